"""The short faults, of the network, the computer, sensors and operators. Each begins, lasts and ends."""

import math
from collections.abc import Awaitable, Callable
from functools import partial

import numpy as np

from plant_sims.soak.site import Site
from rto_service.config.tags import REQUEST

Fault = Callable[[Site, np.random.Generator], Awaitable[None]]

GARBAGE = 1e6
DOUBTFUL = ("uncertain", "forced", "at its limit", "held")  # what accept_uncertain lets through
FEED_LEVELS = (0.9, 1.0, 1.1, 1.2)  # of nominal


async def server_restart(site: Site, rng: np.random.Generator) -> None:
    async with site.slowly():
        site.restart_server()
        await site.wait(1.5 * site.period)


async def stall(site: Site, rng: np.random.Generator) -> None:
    """Sometimes shorter than the daemon's timeout, sometimes longer."""
    async with site.slowly():
        await site.stall(rng.uniform(0.3, 1.6))


async def half_open(site: Site, rng: np.random.Generator) -> None:
    async with site.slowly():
        site.go_dead()


async def kill_daemon(site: Site, rng: np.random.Generator) -> None:
    async with site.slowly():
        await site.wait(site.period * rng.random())
        site.end_daemon(kindly=False)


async def kill_worker(site: Site, rng: np.random.Generator) -> None:
    site.kill_worker()


async def sensor(how: str, site: Site, rng: np.random.Generator) -> None:
    names = [name for name in site.config.measurements if how != "frozen" or site.dcs.plant.noise.get(name)]
    name = names[rng.integers(len(names))]
    held, noise = site.dcs.values[name], site.dcs.plant.noise.get(name, 0.0)
    site.readings[name] = {
        "bad": lambda value: (GARBAGE, "BadSensorFailure"),
        "uncertain": lambda value: (GARBAGE, "UncertainSensorNotAccurate"),
        "forced": lambda value: (GARBAGE, "GoodLocalOverride"),
        "at its limit": lambda value: (GARBAGE, "GoodHighLimit"),
        "held": lambda value: (held, "GoodConstant"),
        "nan": lambda value: (math.nan, "Good"),
        "frozen": lambda value: (held, "Good"),
        "spike": lambda value: (value + max(300 * noise, 0.5 * abs(value)), "Good"),
    }["bad" if how in DOUBTFUL and site.config.measurements[name].accept_uncertain else how]
    reads = site.reads
    await site.wait(
        site.config.steady_state.window * rng.uniform(0.1, 1.5), lambda: how == "spike" and site.reads > reads
    )
    del site.readings[name]


async def operator_move(site: Site, rng: np.random.Generator) -> None:
    move_by_hand(site, str(rng.choice(list(site.config.inputs))), rng)


def move_by_hand(site: Site, name: str, rng: np.random.Generator) -> None:
    spec, setpoints = site.config.inputs[name], site.dcs.process.setpoints
    wish = np.float32(setpoints[name] + rng.choice([-1, 1]) * rng.uniform(0.05, 0.2) * spec.span)
    setpoints[name] = float(np.float32(np.clip(wish, spec.min + 0.01 * spec.span, spec.max - 0.01 * spec.span)))
    site.harm.moved_by_hand()


async def at_write(how: str, site: Site, rng: np.random.Generator) -> None:
    """An operator's move gives the service a reason to write, and the fault strikes that write."""
    setpoints, struck = site.dcs.process.setpoints, dict[str, float]()

    def trap(name: str, value: float) -> str | None:
        if struck:
            return None  # the rest of this move goes through, so it is partly applied
        struck[name] = setpoints[name]
        if how == "clamped":
            setpoints[name] = float(np.float32((setpoints[name] + value) / 2))
        elif how in ("unanswered", "killed", "stopped"):
            site.set_pace(slow=True, at_once=True)
            site.go_dead() if how == "unanswered" else site.end_daemon(kindly=how == "stopped")
        return {"refused": "BadUserAccessDenied", "clamped": "GoodClamped"}.get(how)

    await operator_move(site, rng)
    site.trap = trap
    await site.wait(3 * site.config.steady_state.cycle, lambda: struck)
    site.trap = None
    if how == "reverted":
        await site.wait(site.period * rng.uniform(0, 8))
        setpoints.update(struck)
    elif how == "stopped":
        await site.wait(4 * site.period)  # it goes on sampling until it has read the move back
    await site.speed_up()


async def mode_change(site: Site, rng: np.random.Generator) -> None:
    site.operator_busy, site.dcs.values[REQUEST] = True, int(rng.integers(2))
    await site.wait(site.config.steady_state.cycle * rng.uniform(0.1, 1.0))
    site.operator_busy, site.dcs.values[REQUEST] = False, 2


def _switches(site: Site) -> list[str]:
    return [tag for tag in site.dcs.tags if tag.endswith((".enabled", ".remote", ".operator_max"))]


async def input_taken(site: Site, rng: np.random.Generator) -> None:
    """Switched off, put in local, or given a tight limit, just when the service has a reason to move it."""
    dcs, tag = site.dcs, str(rng.choice(_switches(site)))
    name, _, role = tag.partition(".")
    await operator_move(site, rng)
    before = dcs.values[tag]
    dcs.values[tag] = dcs.process.setpoints[name] if role == "operator_max" else 0.0
    dcs.local = {name} if role == "remote" else set()
    await site.wait(site.config.steady_state.cycle * rng.uniform(0.5, 1.5))
    dcs.values[tag], dcs.local = before, set()


async def feed_step(site: Site, rng: np.random.Generator) -> None:
    name = str(rng.choice(list(site.config.disturbances)))
    site.dcs.process.disturbances[name] = site.config.disturbances[name].nominal * float(rng.choice(FEED_LEVELS))


KILLS: dict[str, Fault] = {
    "daemon killed": kill_daemon,
    "daemon killed at a write": partial(at_write, "killed"),
    "daemon stopped at a write": partial(at_write, "stopped"),
    "worker killed": kill_worker,
}


def faults_for(site: Site) -> dict[str, Fault]:
    sensors = ["bad", *DOUBTFUL, "nan", "spike", *(["frozen"] if any(site.dcs.plant.noise.values()) else [])]
    optional: list[tuple[str, Fault, object]] = [
        ("mode change", mode_change, REQUEST in site.dcs.tags),
        ("input taken", input_taken, _switches(site)),
        ("feed step", feed_step, site.config.disturbances),
    ]
    return {
        "server restart": server_restart,
        "stall": stall,
        "half-open connection": half_open,
        "operator move": operator_move,
        **{f"sensor {how}": partial(sensor, how) for how in sensors},
        **{f"write {how}": partial(at_write, how) for how in ("refused", "clamped", "reverted", "unanswered")},
        **{name: fault for name, fault, possible in optional if possible},
        **KILLS,
    }
