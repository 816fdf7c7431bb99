"""Seeded sequences of upsets, faults, edits and restarts, on plants of several kinds, under the soak's judge."""

from contextlib import suppress
from dataclasses import replace

import numpy as np

from plant_sims.dcs.control import Dcs
from plant_sims.plants import bundled
from plant_sims.plants.generated.plant import generated
from plant_sims.soak import events, faults, upsets
from plant_sims.soak.conditions import Conditions
from plant_sims.soak.stepped import SteppedSite
from plant_sims.soak.upsets import cycles, next_move
from rigs import boilers
from rigs.small_unit import COMPANIONS, HANDSHAKE, MODEL, plant_for, steady, under, using, write_unit
from rto_service.config.reading import read_tables
from rto_service.config.tags import REQUEST
from rto_service.errors import ModelError
from rto_service.optimizer.problem.problem import Problem
from rto_service.unit_file import validate

GP = using("gaussian-process")
QUALITY = """
[outputs.quality]
node = "nsu=urn:test;s=QUALITY"
updates_every = "200s"
delay = "100s"
[constraints.spec]
rule = "quality <= 30"
rank = 2
"""
NOX = '[outputs.nox]\nnode = "nsu=urn:test;s=NOX"\n' + boilers.limit("stack", "nox <= 155")


def small(folder, rng, model=MODEL):
    noise, handshake = rng.choice([1, 10]), rng.random() < 0.5
    edits = [GP, ("noise = 0.002", f"noise = {0.002 * noise}"), *[COMPANIONS] * handshake]
    edits += [under("outputs.profit", "critical = false")] * (rng.random() < 0.5)
    start = {"x": rng.uniform(1, 7), "z": rng.uniform(105, 135)}
    path = write_unit(folder, *edits, extra=HANDSHAKE * handshake, model=model)
    return plant_for(path, start=start, noise={"profit": 0.02, "load": 0.002 * noise, "feed": 0.0005})


def with_analyser(folder, rng):
    """A second limit, of lower rank and with room to spare, is on an analyser."""
    model = MODEL.replace('"load": load', '"load": load, "quality": 30 - x - 0.04 * z')
    path = write_unit(folder, GP, extra=QUALITY, model=model)
    return plant_for(
        path,
        steady=lambda values: steady(values) | {"quality": 31 - 1.2 * values["x"] - 0.04 * values["z"]},
        noise={"profit": 0.02, "load": 0.002, "quality": 0.01},
    )


def with_failing_model(folder, rng):
    domain = rng.choice(["x < 4.5", "x + 0.02 * z < 7.8", "z < 140"])
    plant = small(folder, rng, MODEL.replace("    return", f"    assert {domain}\n    return"))
    return replace(plant, start={"x": 2.0, "z": 120.0})


def boiler_house(folder, rng):
    """The cheapest boiler makes the most NOx."""

    def outputs(values):
        loads = np.array([values[name] for name in boilers.LOADS])
        return boilers.fuel(values) | {"nox": float([0.6, 0.8, 0.5] @ loads + [0.002, 0.008, 0.002] @ loads**2)}

    model = 'f1 = "3', 'nox = "0.7 * (s1 + s2 + s3) + 0.003 * s1**2 + 0.006 * s2**2 + 0.003 * s3**2"\nf1 = "3'
    steps = "max = 100.0\n", f"max = 100.0\nmax_step = {rng.choice([8.0, 20.0])}\n"
    plant = boilers.boilers(folder, model, steps, extra=NOX, steady=outputs)
    return replace(plant, noise={**plant.noise, "nox": 0.05})


def reactor(folder, rng):
    plant = bundled("williams-otto")
    tables = read_tables(plant.config.path)
    tables["prices"]["limit"], tables["constraints"]["waste"] = {"value": 0.1}, "X_G <= limit"
    return replace(plant, config=validate(tables, plant.config.path))


def unseen(folder, rng):
    return generated(int(rng.integers(2000, 3000)), int(rng.integers(2, 5)), int(rng.integers(1, 3)))


PLANTS = small, with_analyser, with_failing_model, boiler_house, reactor, unseen


def edited(config, table, name, **changes):
    entries = getattr(config, table)
    return config.model_copy(update={table: entries | {name: entries[name].model_copy(update=changes)}})


async def take_up(site, config, *, restart):
    """The judge goes by the new file from the moment at which the service has accepted it."""
    site.dcs.config = config
    if restart or site.is_down:
        site.keep_down(10 * site.period)
    else:
        site.pair.service.reconfigure(config)


async def awkward_moment(site, rng):
    """Any time, just after a write, in the wait after one, or during a solve."""
    match rng.integers(4):
        case 1:
            await next_move(site, rng)
        case 2:
            await next_move(site, rng)
            await site.wait(site.config.steady_state.wait * rng.uniform(*upsets.AFTER_A_MOVE))
        case 3:
            await in_a_solve(site)


async def in_a_solve(site):
    """The solve ends with the next sample."""
    site.pair.paused = True
    await site.wait(2 * site.config.steady_state.cycle, lambda: site.pair.service.request)
    site.pair.paused = False


async def tighter_limit(site, rng):
    limit, before = site.harm.limits[0], site.dcs.config.prices["limit"].value
    excess = limit.excess(Conditions.of(site.dcs).settled(site.dcs.process.setpoints))
    for value in (before + min(excess, 0) - rng.uniform(*upsets.OVER_BY) * limit.span, before):
        await take_up(site, edited(site.dcs.config, "prices", "limit", value=value), restart=rng.random() < 0.5)
        await cycles(site, rng.uniform(4, 8) * (value != before))


async def lower_max(site, rng):
    name = str(rng.choice(list(site.config.inputs)))
    spec, now = site.config.inputs[name], site.dcs.process.setpoints[name]
    lower = min(max(now + rng.uniform(-0.3, 0.1) * spec.step, spec.min + spec.step), spec.max)
    for top in (lower, spec.max):
        await take_up(site, edited(site.dcs.config, "inputs", name, max=top, max_step=spec.step), restart=False)
        await cycles(site, rng.uniform(2, 6) * (top == lower))


async def demand_step(site, rng):
    site.dcs.values["demand"] = float(rng.uniform(130, 185))
    await cycles(site, rng.uniform(3, 8))


async def restart(site, rng):
    site.keep_down(site.period * rng.choice([2, 10]))


async def long_outage(site, rng):
    """An operator may move the plant meanwhile."""
    site.keep_down(seconds := site.config.steady_state.cycle * rng.uniform(2, 8))
    await site.wait(seconds / 2)
    if rng.random() < 0.6:
        await faults.operator_move(site, rng)
    await site.wait(seconds / 2)


async def mode_off(site, rng):
    site.operator_busy, site.dcs.values[REQUEST] = True, int(rng.integers(2))
    await cycles(site, rng.uniform(0.2, 8))
    site.operator_busy, site.dcs.values[REQUEST] = False, 2


async def meter_dead(site, rng):
    live = [name for name in site.config.outputs if name not in site.config.slow_outputs]
    site.readings[name := str(rng.choice(live))] = lambda value: (0.0, "BadSensorFailure")
    await cycles(site, rng.uniform(0.5, 10))
    del site.readings[name]


def decks(site):
    """What breaks the limits, and what gets in the way meanwhile."""
    config, dcs = site.config, site.dcs
    plant = [
        (upsets.upset, True),
        (upsets.upset_after_a_move, True),
        (tighter_limit, "limit" in config.prices),
        (demand_step, config.totals),
        (demand_step, config.totals),
        (events.cliff, not config.totals),
    ]
    others = [
        (faults.operator_move, True),
        (restart, True),
        (long_outage, True),
        (lower_max, True),
        (meter_dead, True),
        (events.trip, dcs.feed or config.signals),
        (mode_off, REQUEST in dcs.tags),
        (faults.input_taken, "x.enabled" in dcs.tags or "F_B.enabled" in dcs.tags),
        (upsets.wild_disturbance, config.disturbances),
        *[(upsets.analyser_stops, config.slow_outputs)] * 4,
    ]
    return [[event for event, possible in deck if possible] for deck in (plant, others)]


def play(plant, folder, *scripts, seed=0):
    """Run until every script has ended, and six cycles more. Returns the site, with the judge's findings."""
    site, running = SteppedSite(Dcs(plant, seed=seed, rearm=False), folder / "state"), list(scripts)
    problem = Problem(plant.config)

    def model_works():
        with suppress(ModelError):
            if not problem.model.absent:
                problem.model.outputs(problem.scaling.scaled(site.dcs.process.setpoints), problem.nominal_disturbances)
            return True
        return False

    async def lane(script):
        await script(site)
        running.remove(script)
        await site.wait(float("inf"), lambda: not running)
        await cycles(site, 6)

    site.harm.lingering.model_works = model_works
    site.run(*map(lane, scripts), site.run_operator())
    site.audit_journal(folder / "state")
    return site


def random_sequence(seed, folder, tell=lambda site, text: None):
    plant = PLANTS[seed % len(PLANTS)](folder, np.random.default_rng([seed, 0]))

    def script(lane):
        async def deal(site):
            rng, deck = np.random.default_rng([seed, 1 + lane]), decks(site)[lane]
            await cycles(site, len(site.config.inputs) + 1)  # nothing is known of a plant's slopes before that
            for _ in range(3):
                await cycles(site, rng.uniform(0.5, 4))
                await awkward_moment(site, rng)
                tell(site, (event := deck[rng.integers(len(deck))]).__name__)
                await event(site, rng)
                tell(site, f"{event.__name__} has ended")

        return deal

    return play(plant, folder, script(0), script(1), seed=seed)
