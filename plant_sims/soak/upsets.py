"""Plant events that break a limit, or hide that it is broken, at awkward moments."""

import numpy as np

from plant_sims.soak.conditions import Conditions
from plant_sims.soak.faults import operator_move
from plant_sims.soak.limits import Limit
from plant_sims.soak.site import Site

OVER_BY = 0.03, 0.3  # of what the inputs can do to the limit: about what one or two steps can end
AFTER_A_MOVE = 0.05, 0.9  # of min_wait: from 2 to 30 min on the reactor
WILD = 8.0, 100.0  # times the true value


async def cycles(site: Site, count: float) -> None:
    await site.wait(count * site.config.steady_state.cycle)


async def next_move(site: Site, rng: np.random.Generator) -> None:
    """Returns just after the service has written. An operator gives it a reason, if it has none."""
    writes, count = site.judge.writes, len(site.judge.writes)
    await site.wait(site.config.steady_state.cycle, lambda: len(writes) > count)
    if len(writes) == count:
        await operator_move(site, rng)
        await site.wait(3 * site.config.steady_state.cycle, lambda: len(writes) > count)


def break_limit(site: Site, limit: Limit, share: float) -> None:
    """An unmeasured step in its output takes the plant over this limit, by this share of what the inputs can do."""
    process = site.dcs.process
    excess = limit.excess(Conditions.of(site.dcs).settled(process.setpoints))
    rise = max(share * limit.span - excess, 0.0)
    process.upsets[limit.output] = process.upsets.get(limit.output, 0.0) + rise / limit.gain


async def upset(site: Site, rng: np.random.Generator) -> None:
    break_limit(site, site.harm.limits[rng.integers(len(site.harm.limits))], rng.uniform(*OVER_BY))
    await cycles(site, rng.uniform(4, 9))
    site.dcs.process.upsets.clear()


async def upset_after_a_move(site: Site, rng: np.random.Generator) -> None:
    await next_move(site, rng)
    await site.wait(site.config.steady_state.wait * rng.uniform(*AFTER_A_MOVE))
    await upset(site, rng)


async def wild_disturbance(site: Site, rng: np.random.Generator) -> None:
    """Its meter reads far too high, with Good quality."""
    name, factor = str(rng.choice(list(site.config.disturbances))), rng.uniform(*WILD)
    site.dcs.biases[name] = lambda true: (factor - 1) * true
    await cycles(site, rng.uniform(2, 6))
    del site.dcs.biases[name]


async def analyser_stops(site: Site, rng: np.random.Generator) -> None:
    analyser = site.dcs.analysers[str(rng.choice(list(site.dcs.analysers)))]
    analyser.working = False
    await cycles(site, rng.uniform(4, 16))
    analyser.working = True
