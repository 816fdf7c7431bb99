"""The best setpoints under other prices, disturbances or limits, against the best under the present ones."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import NamedTuple

import numpy as np

from rto_service.arrays import Array
from rto_service.errors import ModelError, ModelTimeout
from rto_service.optimizer.accounts.band import Rivals, uncertainty_of_the_gain
from rto_service.optimizer.accounts.optimum import Expected, within
from rto_service.optimizer.adaptation.explanation import MET
from rto_service.optimizer.adaptation.situation import Point, Situation
from rto_service.optimizer.adaptation.solve import Solution
from rto_service.optimizer.adaptation.survey import Survey, design
from rto_service.optimizer.estimators.gaussian_process.data.learner import Learner
from rto_service.optimizer.estimators.gaussian_process.model.prediction import Prediction
from rto_service.optimizer.estimators.gaussian_process.model.regression import Regression
from rto_service.optimizer.estimators.gaussian_process.model.surrogate import Curvature, ExactModel, Surrogate
from rto_service.optimizer.problem.scaling import Box
from rto_service.optimizer.problem.terms import Terms
from rto_service.records import Hold, Outcome, Record
from rto_service.text import listing, number

OTHER_STARTS = 2  # the best points of an even design, for a unit with several hills
POLISHES = 2  # further solves: what the stand-in errs by is small beside the noise, but would pass for a gain
FEW_INPUTS = 8  # with more, no design of a useful size covers the ranges
AT_A_BOUND = 1e-4  # of a range
BEYOND = 0.02  # of a range, or of a disturbance's scale: this far outside all that was observed is an extrapolation


class Learning(NamedTuple):
    """What has been learnt of one grade, and the restrictions of its last iteration."""

    learner: Learner
    regression: Regression
    points: Sequence[Point]
    holds: Sequence[Hold]
    back_offs: Mapping[str, float]


@dataclass(frozen=True)
class Scenario:
    """How one side of the question differs from the last observation."""

    ranges: Mapping[str, tuple[float, float]]  # of the inputs
    off: Sequence[str] = ()  # constraints
    values: Mapping[str, float] = field(default_factory=dict)  # of prices and disturbances
    freed: Sequence[str] = ()  # the inputs whose holds do not count


class Limiting(Record):
    """A constraint, bound or hold that the best setpoints stand on."""

    name: str
    cause: str  # "constraint", "minimum", "maximum", or the words of a hold
    shadow_price: float


class WhatIf(Record):
    """Gains are rates like the objective, and positive is better. Uncertainties are standard deviations."""

    inputs: dict[str, float]
    outputs: dict[str, float]
    objective: float
    gain: float
    gain_uncertainty: float
    inputs_without: dict[str, float]
    objective_without: float
    inputs_now: dict[str, float]
    limited_by: list[Limiting]
    feasible: bool
    warnings: list[str]


class _Optimum:
    """The best point of one scenario."""

    def __init__(self, learning: Learning, scenario: Scenario, curvature: Curvature | None) -> None:
        self._holds = [hold for hold in learning.holds if hold.input not in scenario.freed]
        self.situation = situation = _situation(learning.learner.situation, scenario)
        self._box = within(situation.limits, self._holds, situation.problem.scaling, situation.u)
        self._learner = learner = learning.learner.applied_to(replace(situation, limits=self._box))
        self.prediction = prediction = Prediction(learner, learning.regression, Surrogate(learner, curvature))
        self._expected = Expected.of(prediction, learning.back_offs)
        found = [one for start in self._starts() if (one := self._climb(start))] or [
            self._expected.truly_best(self._box, situation.u)
        ]
        self.best = min(found, key=lambda one: (one.outcome is not Outcome.OPTIMAL, one.cost))
        for _ in range(POLISHES):
            prediction.surrogate.anchor(self.best.u)
            self.best = self._expected.best(self._box, self.best.u)
        self._lagrangian = np.append(1.0, self.best.shadow_prices)
        self.cost = float(prediction.values_at(self.best.u[None])[0, 0])

    def _starts(self) -> Iterator[Array]:
        situation, box = self.situation, self._box
        yield box.clip(situation.u)
        if len(box.low) <= FEW_INPUTS and not (situation.terms.equal.any() or situation.problem.model.absent):
            points = box.low + (box.high - box.low) * design(len(box.low), 8 + 4 * len(box.low))
            points = points[[situation.problem.model.works_at(u, situation.point.disturbances) for u in points]]
            if len(points):
                values = self.prediction.through(ExactModel(self.prediction.surrogate)).values_at(points)
                breaks = situation.terms.misses(values[:, 1:]).any(axis=1)
                yield from points[np.lexsort([values[:, 0], breaks])[:OTHER_STARTS]]

    def _climb(self, start: Array) -> Solution | None:
        try:
            self.prediction.surrogate.anchor(start)
            return self._expected.truly_best(self._box, start)
        except ModelTimeout:
            raise
        except ModelError:
            return None

    @property
    def outputs(self) -> Array:
        return np.asarray(self.prediction.learnt_at(self.best.u[None])[0][0])

    @property
    def given_up(self) -> str:
        config, scale = self.situation.problem.config, Survey(self.situation).spread[1:]
        misses = self.situation.terms.misses(self._expected.values(self.best.u)[1:])
        missed = (name for name, miss, size in zip(config.constraints, misses, scale, strict=True) if miss > MET * size)
        by = dict(zip(config.constraints, misses.tolist(), strict=True))
        return listing(config.shortfall(name, by[name]) for name in missed) or "a back-off"

    @property
    def rivals(self) -> Rivals:
        return Rivals(self._learner, self._expected, self.best)

    def limited_by(self) -> Iterator[Limiting]:
        problem, u, box = self.situation.problem, self.best.u, self._box
        for name, price in zip(problem.config.constraints, self.best.shadow_prices.tolist(), strict=True):
            if price:
                yield Limiting(name=name, cause="constraint", shadow_price=price)
        slopes, ranges = self._lagrangian @ self._expected.slopes(u), self.situation.limits
        is_held = np.where(slopes > 0, u <= box.low + AT_A_BOUND, u >= box.high - AT_A_BOUND)
        is_held &= (np.abs(slopes) > AT_A_BOUND * Survey(self.situation).spread[0]) & ~problem.scaling.shut(u)
        for at in np.flatnonzero(is_held).tolist():
            name, (side, end) = (
                problem.scaling.names[at],
                ("minimum", ranges.low) if slopes[at] > 0 else ("maximum", ranges.high),
            )
            side = side if ranges.free[at] else "it is held there"
            whys = (hold.why for hold in self._holds if hold.input == name and abs(u[at] - end[at]) > AT_A_BOUND)
            yield Limiting(name=name, cause=next(whys, side), shadow_price=abs(slopes[at]) / problem.scaling.span[at])


def what_if(learning: Learning, as_it_is: Scenario, changed: Scenario) -> WhatIf:
    without = _Optimum(learning, as_it_is, None)
    found = without if changed == as_it_is else _Optimum(learning, changed, without.prediction.surrogate.curvature)
    problem, sign = found.situation.problem, found.situation.problem.config.objective.sign
    feasible = found.best.outcome is Outcome.OPTIMAL
    sides = {"with": found} | ({} if found is without else {"without": without})
    warnings = [
        f"No setpoints meet every constraint {side} the changes. These give up {one.given_up}."
        for side, one in sides.items()
        if one.best.outcome is not Outcome.OPTIMAL
    ]
    return WhatIf(
        inputs=problem.scaling.named(found.best.u),
        outputs=dict(zip(problem.config.needed_outputs, found.outputs.tolist(), strict=True)),
        objective=sign * found.cost,
        gain=without.cost - found.cost,
        gain_uncertainty=0.0 if found is without else uncertainty_of_the_gain(without.rivals, found.rivals),
        inputs_without=problem.scaling.named(without.best.u),
        objective_without=sign * without.cost,
        inputs_now=problem.scaling.named(found.situation.u),
        limited_by=list(found.limited_by()),
        feasible=feasible,
        warnings=[*warnings, *_extrapolations(learning, found)],
    )


def _situation(last: Situation, scenario: Scenario) -> Situation:
    problem, values, scaling = last.problem, scenario.values, last.problem.scaling
    config = problem.config

    def changed(names: Sequence[str], old: Array) -> Array:
        return np.array([values.get(name, value) for name, value in zip(names, old.tolist(), strict=True)])

    ends = (scaling.scaled({name: both[side] for name, both in scenario.ranges.items()}) for side in (0, 1))
    is_idle = ~last.limits.free & np.isclose(scaling.engineering(last.limits.high), 0.0)
    low, high = (np.where(is_idle, last.limits.high, end) for end in ends)
    dormant = (name for name, on in zip(config.constraints, last.terms.on, strict=True) if not on)
    return replace(
        last,
        point=last.point.model_copy(
            update={"disturbances": changed(list(config.disturbances), last.point.disturbances)}
        ),
        prices=changed(problem.given, last.prices),
        limits=Box(low, high),
        terms=Terms.of(config, [*dormant, *scenario.off]),
    )


def _extrapolations(learning: Learning, found: _Optimum) -> Iterator[str]:
    problem, learner = found.situation.problem, learning.learner
    seen = np.array([np.append(problem.scaling.engineering(one.u), one.disturbances) for one in learning.points])
    asked = np.append(problem.scaling.engineering(found.best.u), found.situation.point.disturbances)
    leeways = BEYOND * np.append(problem.scaling.span, learner.scales.disturbances)
    names = [*problem.config.inputs, *problem.config.disturbances]
    for name, value, low, high, leeway in zip(names, asked, seen.min(axis=0), seen.max(axis=0), leeways, strict=True):
        if not low - leeway <= value <= high + leeway:
            known = f"at {number(low)}" if number(low) == number(high) else f"from {number(low)} to {number(high)}"
            yield f"This extrapolates: {name} = {number(value)}, and it has only been observed {known}."
