"""The measured objective against the baseline's, at the same prices and disturbances.

The plant cannot be in both places, so the second is an estimate: the model, corrected by all observations.
"""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from rto_service.arrays import Array
from rto_service.optimizer.adaptation.situation import Point, Situation
from rto_service.optimizer.adaptation.surfaces import sensitivities
from rto_service.optimizer.estimators.gaussian_process.data.learner import Learner
from rto_service.optimizer.estimators.gaussian_process.model.regression import Forecast, Regression
from rto_service.records import Benefit, Earned, Gain, Stretch

# From the values of the running unit to the setpoints that it would have had without the service
Baseline = Callable[[Mapping[str, float]], dict[str, float]]


class _Side(NamedTuple):
    """One stretch of time, as it was or as it would have been."""

    cost: float
    effects: Array  # on that, of one spread of each learnt output


class Comparison:
    """Works out the benefit of the latest observation, and of the time before it."""

    def __init__(self, learner: Learner, regression: Regression, baseline: Baseline) -> None:
        self._learner, self._regression, self._baseline = learner, regression, baseline
        self._situation, point = learner.situation, learner.situation.point
        self._working, self._unread = ~learner.idle(point), np.isin(learner.outputs, point.unread)
        (expected,), self._here = self._expected([point])
        # What an output has wandered by, it would have wandered by at the baseline too.
        self._wanders = np.array([hypothesis.wander is not None for hypothesis in regression.best])
        self._wandered = np.where(self._wanders & ~self._unread, point.y[learner.outputs] - expected, 0.0)

    def benefit(self, now: Mapping[str, float], start: dict[str, float], since: Sequence[Stretch]) -> Benefit | None:
        """`now` has the observation's values. None if the objective has no value at the baseline."""
        found, baseline = self._over([(self._situation, now)], np.ones(1))
        if not np.isfinite(found.value):
            return None
        earned = None
        if since:
            seconds = np.array([stretch.seconds for stretch in since])
            moments = [(self._situation_of(stretch), {**now, **stretch.values}) for stretch in since]
            earned = self._over(moments, seconds / seconds.sum())[0].model_copy(update={"seconds": seconds.sum()})
        return Benefit(
            **found.model_dump(exclude={"seconds"}),
            baseline=self._situation.problem.config.objective.sign * baseline,
            start=start,
            earned=earned if earned and np.isfinite(earned.value) else None,
        )

    def gain(self, now: Mapping[str, float]) -> Gain | None:
        """Of the latest observation alone."""
        found, _ = self._over([(self._situation, now)], np.ones(1))
        uncertainty = float(np.hypot(found.baseline_error, found.measurement_error))
        return Gain(value=found.value, uncertainty=uncertainty) if np.isfinite(found.value + uncertainty) else None

    def _over(self, moments: Sequence[tuple[Situation, Mapping[str, float]]], shares: Array) -> tuple[Earned, float]:
        """The mean benefit, and the baseline's mean cost."""
        situations, scaling = [situation for situation, _ in moments], self._situation.problem.scaling
        points = [situation.point for situation in situations]
        starts = [one.point.model_copy(update={"u": scaling.scaled(self._baseline(values))}) for one, values in moments]
        moved = np.array(
            [not self._situation.same_place(one.u, other.u) for one, other in zip(starts, points, strict=True)]
        )

        readings = np.array([point.y[self._learner.outputs] for point in points])
        if self._unread.any():  # a slow output is not measured here either, and is estimated in the same way
            readings = np.where(self._unread, self._expected(points)[0], readings)
        estimates, there = self._expected(starts)
        estimates = np.where(self._working & moved[:, None], estimates + self._wandered, readings)
        actual = list(map(self._side, situations, points, readings))
        unoptimised = list(map(self._side, situations, starts, estimates))

        def weights(sides: list[_Side]) -> Array:
            return np.asarray((shares * moved)[:, None] * np.array([side.effects for side in sides]))

        gains = np.array([one.cost - other.cost for one, other in zip(unoptimised, actual, strict=True)])
        earned = Earned(
            seconds=0.0,
            value=float(shares @ np.where(moved, gains, 0.0)),
            baseline_error=self._error_of_the_baseline(there, weights(unoptimised)),
            measurement_error=float(np.sqrt(weights(actual).sum(axis=0) ** 2 @ self._regression.noise)),
        )
        return earned, float(shares @ [side.cost for side in actual]) + earned.value

    def _error_of_the_baseline(self, there: Forecast, weights: Array) -> float:
        """`weights` are moments by outputs. Of an output that wanders, only the difference from here is estimated."""
        regression, against = self._regression, weights.sum(axis=0) * self._wanders
        variance = np.einsum("io,ijo,jo->", weights, regression.covariance(there, there), weights)
        variance -= 2 * np.einsum("io,io,o->", weights, regression.covariance(there, self._here)[:, 0], against)
        variance += against**2 @ regression.covariance(self._here, self._here)[0, 0]
        # The covariance leaves out by how much the hypotheses of a mixture disagree.
        disagreement = there.variance - np.einsum("iio->io", regression.covariance(there, there))
        variance += np.sum(np.sum(np.abs(weights) * np.sqrt(np.maximum(disagreement, 0.0)), axis=0) ** 2)
        return float(np.sqrt(max(variance, 0.0)))

    def _expected(self, points: Sequence[Point]) -> tuple[Array, Forecast]:
        """Points by learnt outputs."""
        learner = self._learner
        model = np.array([learner.model_at(point) for point in points])
        forecast = self._regression.forecast(
            learner.places_of(points), (model - learner.scales.middle) / learner.spread
        )
        return model + forecast.mean * learner.spread, forecast

    def _side(self, situation: Situation, point: Point, learnt: Array) -> _Side:
        learner, y = self._learner, point.y.copy()
        y[learner.outputs] = learnt
        effects = sensitivities(situation, point.u, y)[0, learner.outputs] * learner.spread * self._working
        return _Side(float(situation.functions(point.u, y)[0]), effects)

    def _situation_of(self, stretch: Stretch) -> Situation:
        situation, values = self._situation, stretch.values
        problem, point = situation.problem, situation.point

        def in_order(names: Sequence[str], otherwise: Array) -> Array:
            return np.array([values.get(name, old) for name, old in zip(names, otherwise.tolist(), strict=True)])

        then = {
            "u": problem.scaling.scaled(values),
            "y": in_order(list(problem.config.outputs), point.y),
            "disturbances": in_order(list(problem.config.disturbances), point.disturbances),
        }
        return replace(situation, point=point.model_copy(update=then), prices=in_order(problem.given, situation.prices))
