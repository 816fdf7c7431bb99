"""From a plan to setpoints in engineering units: inside the bounds and max_step, and on the totals."""

import math
from collections.abc import Mapping
from dataclasses import replace
from itertools import compress

import numpy as np

from rto_service.optimizer.adaptation.situation import Plan, Situation
from rto_service.optimizer.problem.totals import Ranges, Totals
from rto_service.records import Outcome, Purpose

SINGLE_PRECISION = 1.2e-7  # of a value: as near as the usual tag comes to it
MET = 1e-7  # of the effect of a max_step of every input: a total that is missed by less is met


def setpoints(
    situation: Situation, plan: Plan, observed: Mapping[str, float], bounds: Ranges, *, continuous: bool
) -> tuple[Plan, dict[str, float]]:
    """They are clipped in engineering units, so that rounding cannot cross a limit. The plan is amended to fit.

    `observed` holds the inputs, disturbances and prices.
    """
    config, now = situation.problem.config, observed
    ranges = {name: _within_reach(now[name], spec.step, *bounds[name]) for name, spec in config.inputs.items()}
    if plan.stands:
        return plan, {name: now[name] for name in config.inputs} | dict(situation.standing or {})
    if plan.movable is not None:
        ranges |= {name: (now[name], now[name]) for name in compress(config.inputs, ~plan.movable)}
    still = np.abs(plan.u - situation.u) < 1e-9
    if not continuous and situation.same_place(plan.u, situation.u):
        still[:] = True
    wishes = situation.problem.scaling.named(plan.u)
    found = {
        name: min(max(now[name] if stays else wishes[name], low), high)
        for (name, (low, high)), stays in zip(ranges.items(), still, strict=True)
    }
    return _on_the_totals(situation, plan, observed, found, ranges) if config.totals else (plan, found)


def _within_reach(now: float, step: float, low: float, high: float) -> tuple[float, float]:
    least, most = (end if abs(end - now) <= step else math.nextafter(end, now) for end in (now - step, now + step))
    return min(max(low, least), most), min(max(high, least), most)


def _on_the_totals(
    situation: Situation, plan: Plan, observed: Mapping[str, float], found: dict[str, float], ranges: Ranges
) -> tuple[Plan, dict[str, float]]:
    """A solver meets a total only to its tolerance, and a filtered step or a rest not at all once the total moves."""
    config, terms = situation.problem.config, situation.terms
    given, now = dict(observed), {name: observed[name] for name in config.inputs}
    yielding = terms.outranked(terms.one_sided) & (plan.outcome is Outcome.INFEASIBLE)
    rows = [row for row, name in enumerate(config.constraints) if name in config.totals and terms.on[row]]
    names = list(config.constraints)
    totals = Totals.exactly(config, [names[row] for row in rows if not yielding[row]])
    left_to_trims = plan.local_model is not None and plan.outcome is Outcome.OPTIMAL
    left_alone = plan.movable is not None and not plan.movable.any()
    if found == now and (left_to_trims or left_alone or _as_near_as_tags_go(situation, totals, given | found, ranges)):
        return plan, found
    found = totals.met(given | found, ranges)

    every = Totals.exactly(config, [names[row] for row in rows])
    misses, sizes = every.misses(given | found), np.abs(every.slopes(given | found, every.inputs)).sum(axis=1)
    excesses = plan.excesses.copy()
    excesses[rows] = np.where(np.abs(misses) > MET * sizes, misses, 0.0)
    outcome = Outcome.INFEASIBLE if excesses[rows].any() else plan.outcome
    purpose = Purpose.FEASIBILITY if plan.purpose in (Purpose.REST, Purpose.RECHECK) and found != now else plan.purpose
    return replace(plan, excesses=excesses, outcome=outcome, purpose=purpose), found


def _as_near_as_tags_go(situation: Situation, totals: Totals, values: Mapping[str, float], ranges: Ranges) -> bool:
    """Whether no free input could come closer with the finest change that its tag can make."""
    specs = situation.problem.config.inputs
    free = [name for name in totals.inputs if ranges[name][0] < ranges[name][1]]
    finest = [
        max((specs[name].resolution or 0.0) / 2, SINGLE_PRECISION * abs(values[name])) / specs[name].step
        for name in free
    ]
    effects = np.abs(totals.slopes(values, free)) * finest
    least = np.where(effects > 0, effects, np.inf).min(axis=1, initial=np.inf)
    return bool(np.all(np.abs(totals.misses(values)) <= np.nan_to_num(least, posinf=0.0)))
