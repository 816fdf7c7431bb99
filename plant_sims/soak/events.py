"""What happens to a plant in an ordinary week. Each lasts for cycles, while the shorter faults go on."""

import math
from dataclasses import replace
from functools import partial

import numpy as np

from plant_sims.process import Cliff
from plant_sims.soak import changeovers, upsets
from plant_sims.soak.faults import Fault, feed_step, move_by_hand
from plant_sims.soak.site import Site
from plant_sims.soak.upsets import cycles

CATALYST_LOSS = 0.3
LEAK = 0.02  # of the feed, through a shut valve. A meter with a low cut-off reads none


def _any_input(site: Site, rng: np.random.Generator) -> str:
    return str(rng.choice(list(site.config.inputs)))


async def trip(site: Site, rng: np.random.Generator) -> None:
    """Operators park the setpoints, analysers may keep their last values, and it may restart on another feed."""
    dcs = site.dcs
    dcs.process.running, dcs.leak = False, float(rng.choice([0.0, LEAK]))
    dcs.hung = set(site.config.outputs) if dcs.feed and rng.random() < 0.3 else set()
    await cycles(site, rng.uniform(0.1, 0.5))
    for name in site.config.inputs:
        move_by_hand(site, name, rng)
    await cycles(site, rng.uniform(1, 6))
    if site.config.disturbances:
        await feed_step(site, rng)
    dcs.process.running, dcs.hung = True, set()


async def loop_in_manual(site: Site, rng: np.random.Generator) -> None:
    site.dcs.set_manual(name := _any_input(site, rng), True)
    await cycles(site, rng.uniform(3, 9))
    site.dcs.set_manual(name, False)


async def valve_saturated(site: Site, rng: np.random.Generator) -> None:
    """The loop can no longer deliver what it did."""
    process, spec = site.dcs.process, site.config.inputs[name := _any_input(site, rng)]
    now, shortfall = process.loops[name], rng.uniform(0.04, 0.15) * spec.span
    process.reach[name] = (-math.inf, now - shortfall) if now - shortfall > spec.min else (now + shortfall, math.inf)
    await cycles(site, rng.uniform(3, 9))
    del process.reach[name]


async def setpoint_refused(site: Site, rng: np.random.Generator) -> None:
    """One setpoint refuses every write, just when the service has a reason to move them all."""
    for name in site.config.inputs:
        move_by_hand(site, name, rng)
    site.dcs.refusing.add(name := _any_input(site, rng))
    await cycles(site, rng.uniform(2, 5))
    site.dcs.refusing.discard(name)


async def readings_dead(site: Site, rng: np.random.Generator, *, whole_plc: bool) -> None:
    """They keep their values and their Good quality, while an operator moves the plant."""
    dcs, config = site.dcs, site.config
    everything = {*config.measurements, *(f"{name}.measured" for name in config.inputs)}
    dcs.hung = everything if whole_plc else {str(rng.choice(config.needed_outputs))}
    move_by_hand(site, _any_input(site, rng), rng)
    await cycles(site, rng.uniform(0.5, 3))
    dcs.hung = set()


async def cliff(site: Site, rng: np.random.Generator) -> None:
    """An operator moves away from the optimum, and a cliff then lies across the way back."""
    process, name = site.dcs.process, _any_input(site, rng)
    limit, before = site.harm.limits[rng.integers(len(site.harm.limits))], process.setpoints[name]
    move_by_hand(site, name, rng)
    await site.wait(site.config.steady_state.wait / 2)
    gap = before - process.loops[name]
    found = Cliff(name, process.loops[name], math.copysign(1, gap), limit.output, limit.leap)
    process.cliff = replace(found, edge=found.edge + gap * rng.uniform(0.3, 0.8))
    await cycles(site, rng.uniform(4, 12))
    process.cliff = None


async def unmeasured_change(site: Site, rng: np.random.Generator) -> None:
    """Such as a catalyst that loses activity at once, until it is next renewed."""
    hidden, present = site.dcs.plant.hidden, site.dcs.process.disturbances
    name = str(rng.choice(list(hidden)))
    present[name] = hidden[name] * (1 - CATALYST_LOSS * (present[name] == hidden[name]))


def events_for(site: Site) -> dict[str, Fault]:
    noisy = all(site.dcs.plant.noise.get(name) for name in site.config.needed_outputs)
    can_break = site.harm.limits and all(math.isfinite(limit.leap) for limit in site.harm.limits)
    possible: list[tuple[str, Fault, object]] = [
        ("trip and restart", trip, True),
        ("loop in manual", loop_in_manual, True),
        ("valve saturated", valve_saturated, site.config.followers.keys() == site.config.inputs.keys()),
        ("setpoint refused", setpoint_refused, True),
        ("PLC stopped", partial(readings_dead, whole_plc=True), noisy),
        ("analyser hung", partial(readings_dead, whole_plc=False), noisy and site.config.needed_outputs),
        ("cliff", cliff, can_break),
        ("upset", upsets.upset, can_break),
        ("upset after a move", upsets.upset_after_a_move, can_break),
        ("wild disturbance", upsets.wild_disturbance, site.config.disturbances),
        ("analyser stops", upsets.analyser_stops, site.dcs.analysers),
        ("failed start", changeovers.failed_start, site.config.commanded),
        ("trip at peak load", changeovers.trip_at_peak_load, site.dcs.machines),
        ("machine switched by hand", changeovers.switched_by_hand, site.dcs.machines),
        ("grade change during a move", changeovers.grade_change_during_a_move, len(site.config.grades) > 1),
        ("unmeasured change", unmeasured_change, site.dcs.plant.hidden),
    ]
    return {name: event for name, event, can in possible if can}
