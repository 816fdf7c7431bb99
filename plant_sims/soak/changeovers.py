"""Plant events for units with switchable machines or grades."""

import numpy as np

from plant_sims.dcs.sequences import MachineSequence
from plant_sims.dcs.signals import signals_for
from plant_sims.soak.site import Site
from plant_sims.soak.upsets import cycles, next_move

PEAK = 0.88  # of what the running machines can carry
BEYOND = 1.05  # the same, for a demand that needs one more


def _running(site: Site) -> dict[str, MachineSequence]:
    return {name: machine for name, machine in site.dcs.machines.items() if machine.running}


def _load_the_machines(site: Site, share: float) -> None:
    """Shift each demand to this share of what the running machines can carry."""
    config, process = site.config, site.dcs.process
    for rule in config.totals.values():
        for demand in sorted(rule.names & config.disturbances.keys())[:1]:
            loads = {name: 0.0 if name in process.idle else share * spec.max for name, spec in config.inputs.items()}
            values = {**site.dcs.prices, **process.present, **loads}
            miss = config.evaluate(rule, values)
            process.disturbances[demand] += miss / (miss - config.evaluate(rule, values | {demand: values[demand] + 1}))


async def failed_start(site: Site, rng: np.random.Generator) -> None:
    """The demand calls for one more machine, and the first that is asked does not start."""
    dcs, levels = site.dcs, dict(site.dcs.process.disturbances)
    spare = {name: machine for name, machine in dcs.machines.items() if not machine.running}
    for machine in spare.values():
        machine.jammed = True
    _load_the_machines(site, BEYOND if spare else PEAK)
    await site.wait(2 * site.config.steady_state.cycle, lambda: any(one.is_asked for one in spare.values()))
    for machine in spare.values():
        machine.jammed = machine.is_asked
    await cycles(site, rng.uniform(2, 5))
    for machine in spare.values():
        machine.jammed = False
    dcs.process.disturbances |= levels


async def trip_at_peak_load(site: Site, rng: np.random.Generator) -> None:
    dcs, levels = site.dcs, dict(site.dcs.process.disturbances)
    _load_the_machines(site, PEAK)
    await cycles(site, rng.uniform(0.5, 2))
    if len(running := _running(site)) > 1:
        (machine := running[str(rng.choice(list(running)))]).trip(dcs.process.time)
        await cycles(site, rng.uniform(3, 9))
        machine.available = True
    dcs.process.disturbances |= levels


async def switched_by_hand(site: Site, rng: np.random.Generator) -> None:
    machine = site.dcs.machines[str(rng.choice(list(site.dcs.machines)))]
    if not any(one.is_turning for one in site.dcs.machines.values()) and (
        len(_running(site)) > 1 or not machine.running
    ):
        machine.begin(site.dcs.process.time, starts=not machine.running)


async def grade_change_during_a_move(site: Site, rng: np.random.Generator) -> None:
    """Half the time the DCS downloads the recipe itself."""
    dcs, grades = site.dcs, site.config.grades
    await next_move(site, rng)
    new = grades[str(rng.choice([name for name in grades if name != dcs.grade]))]
    dcs.downloads_recipes = bool(rng.integers(2))
    dcs.process.disturbances |= signals_for(site.config, [(new.when, True)], dcs.prices)
    await cycles(site, rng.uniform(2, 5))
