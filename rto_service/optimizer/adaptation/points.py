"""From an observation, by name and in engineering units, to the arrays that estimators work with."""

import math
from collections.abc import Mapping

import numpy as np

from rto_service.arrays import Array
from rto_service.config.schema import UnitConfig
from rto_service.optimizer.adaptation.situation import Coming, Point, Trimmed
from rto_service.optimizer.problem.problem import Problem
from rto_service.optimizer.problem.scaling import Box
from rto_service.records import Observation, Trimming, Unrest


def point_of(problem: Problem, seen: Observation, before: Point | None) -> Point:
    config = problem.config
    elapsed = seen.elapsed or config.steady_state.cycle
    unrest = seen.unrest or Unrest(interval=elapsed, span=config.steady_state.window)
    felt, idle = seen.disturbances | unrest.felt, config.members_of(seen.out_of_service)
    return Point(
        u=problem.scaling.scaled(seen.inputs),
        y=np.array([seen.outputs.get(name, math.nan) for name in config.outputs]),
        errors=_at_least_the_stated(config, seen.errors),
        noise=_at_least_the_stated(config, seen.errors | unrest.noise) if unrest.noise else None,
        disturbances=np.array([felt[name] for name in config.disturbances]),
        index=before.index + 1 if before else 0,
        elapsed=elapsed,
        time=before.time + unrest.interval if before else 0.0,
        span=unrest.span,
        idle=tuple(index for index, name in enumerate(config.outputs) if name in idle),
        upset=tuple(index for index, name in enumerate(config.outputs) if name in seen.upset),
    )


def followed(problem: Problem, point: Point, now: Observation) -> Point:
    """The last observation, taken on to the present inputs and disturbances and the outputs expected there."""
    config = problem.config
    outputs = [now.outputs.get(name, last) for name, last in zip(config.outputs, point.y.tolist(), strict=True)]
    disturbances = [now.disturbances[name] for name in config.disturbances]
    u = problem.scaling.scaled(now.inputs)
    return point.model_copy(update={"u": u, "y": np.array(outputs), "disturbances": np.array(disturbances)})


def _at_least_the_stated(config: UnitConfig, errors: Mapping[str, float]) -> Array:
    floors = [math.nan if spec.noise is None else spec.noise for spec in config.outputs.values()]
    return np.asarray(np.fmax([abs(errors.get(name, math.nan)) for name in config.outputs], floors))


def coming_from(config: UnitConfig, seen: Observation) -> Coming | None:
    """A total is met as it was measured, and not as it is foreseen."""
    if (unrest := seen.unrest) is None or not (unrest.ahead or unrest.reach or unrest.ripple or unrest.widenings):
        return None
    in_totals = {name for rule in config.totals.values() for name in rule.names}
    ahead = seen.disturbances | {name: value for name, value in unrest.ahead.items() if name not in in_totals}
    return Coming(
        disturbances=np.array([ahead[name] for name in config.disturbances]),
        reach=np.array([unrest.reach.get(name, 0.0) for name in config.disturbances]),
        ripple=np.array([unrest.ripple.get(name, 0.0) for name in config.outputs]),
        widenings=np.array([unrest.widenings.get(name, 1.0) for name in config.constraints]),
    )


def carried_to(seen: Observation, values: Mapping[str, float], errors: Mapping[str, float]) -> Observation:
    """The observation with these values of the trims' in the place of its means, and so much more error.

    The outputs have then felt all of the disturbances.
    """
    if not (values and seen.unrest):
        return seen
    parts = {
        part: {name: values.get(name, mean) for name, mean in getattr(seen, part).items()}
        for part in ("inputs", "outputs", "disturbances")
    }

    def widened(known: Mapping[str, float]) -> dict[str, float]:
        return {name: math.hypot(error, errors.get(name, 0.0)) for name, error in known.items()}

    unrest = seen.unrest.model_copy(update={"felt": {}, "noise": widened(seen.unrest.noise)})
    return seen.model_copy(update={**parts, "unrest": unrest, "errors": widened(seen.errors)})


def trimmed_from(problem: Problem, trimming: Trimming, untrimmed: Point) -> Trimmed:
    config = problem.config
    expected, misses, kicks = (
        np.array([part.get(name, math.nan) for name in config.outputs])
        for part in (trimming.expected, trimming.misses, trimming.kicks)
    )
    ranges = {name: trimming.ranges.get(name, (spec.min, spec.max)) for name, spec in config.inputs.items()}
    low, high = (problem.scaling.scaled({name: ends[side] for name, ends in ranges.items()}) for side in (0, 1))
    of_disturbances = np.array([trimming.misses.get(name, 0.0) for name in config.disturbances])
    return Trimmed(untrimmed, expected, misses, kicks, of_disturbances, Box(low, high))
