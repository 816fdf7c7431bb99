"""From observations to the regression's terms, and back."""

from collections.abc import Mapping, Sequence
from copy import copy
from typing import NamedTuple, Self

import numpy as np
from pydantic import BaseModel

from rto_service.arrays import Array, Mask, StoredArray
from rto_service.optimizer.adaptation.situation import Point, Situation
from rto_service.optimizer.adaptation.surfaces import sensitivities
from rto_service.optimizer.adaptation.survey import Survey
from rto_service.optimizer.estimators.gaussian_process.model.fitting import Data
from rto_service.optimizer.estimators.gaussian_process.model.hyperparameters import Hyperparameters, rivals
from rto_service.optimizer.estimators.gaussian_process.model.noise import LEAST_NOISE, TYPICAL_NOISE
from rto_service.optimizer.estimators.gaussian_process.model.regression import Regression
from rto_service.optimizer.estimators.gaussian_process.model.tail import TAIL_DOUBT, TAIL_TIME
from rto_service.optimizer.estimators.gaussian_process.model.wander import Suspicion, suspicion


class Change(NamedTuple):
    """An abrupt change of the plant."""

    outputs: Sequence[int] | None  # if not all
    upset: bool  # its step may be of any size, and not just of that of the model's error


Changes = Mapping[int, Change]  # by the first observation after each


class Scales(BaseModel):
    """Fixed at the first plan, from the model."""

    middle: StoredArray  # of each learnt output
    disturbances: StoredArray  # the change of each that counts as much as an input's whole range


def measure_scales(situation: Situation) -> Scales:
    problem, spread = situation.problem, Survey(situation).output_spread
    nominal, model = problem.nominal_disturbances, problem.model
    sizes = np.fmax(np.abs(nominal), np.abs(situation.point.disturbances))
    sizes[sizes == 0] = 1.0
    if model.absent:
        return Scales(middle=np.zeros(problem.needed.sum()), disturbances=sizes)
    middle = model.outputs(situation.u, nominal)
    for index, step in enumerate(np.diag(0.01 * sizes)):
        effect = np.abs(model.outputs(situation.u, nominal + step) - middle) / (np.sqrt(12) * spread)
        sizes[index] /= max(100 * effect[problem.needed].max(initial=0.0), 1.0)
    return Scales(middle=middle[problem.needed], disturbances=sizes)


class Learner:
    """Turns points into the regression's terms."""

    def __init__(self, situation: Situation, scales: Scales) -> None:
        self.situation, self.scales = situation, scales
        self.outputs = np.flatnonzero(situation.problem.needed)
        self.spread: Array = Survey(situation).output_spread[self.outputs]
        self.own = situation.problem.structure[self.outputs]  # learnt outputs by variables
        self.sparse: Mask = np.asarray(~self.own.all(axis=1))

    def applied_to(self, situation: Situation) -> Self:
        """For using a fit elsewhere. The spread stays that of the fit: without a model it goes by the observation."""
        other = copy(self)
        other.situation = situation
        return other

    def idle(self, point: Point, among: Mask | bool = True) -> Mask:
        """The outputs of idle machines: those said to be, and those whose own inputs are all shut and `among` these."""
        working = self.own[:, : len(point.u)] & ~(self.situation.problem.scaling.shut(point.u) & among)
        shut = self.sparse & self.own[:, : len(point.u)].any(axis=1) & ~working.any(axis=1)
        return np.asarray(shut | np.isin(self.outputs, point.idle) if point.idle else shut)

    def readings(self, point: Point) -> Array:
        """The learnt outputs, with NaN for those that this point says nothing of."""
        return np.where(self.idle(point), np.nan, point.readings[self.outputs])

    def places(self, u: Array, disturbances: Array) -> Array:
        scaled = (disturbances - self.situation.problem.nominal_disturbances) / self.scales.disturbances
        return np.hstack([u - 0.5, np.broadcast_to(scaled, (len(u), len(self.scales.disturbances)))])

    def places_of(self, points: Sequence[Point]) -> Array:
        return self.places(np.array([point.u for point in points]), np.array([point.disturbances for point in points]))

    def model_at(self, point: Point) -> Array:
        model = self.situation.problem.model
        return self.scales.middle if model.absent else model.outputs(point.u, point.disturbances)[self.outputs]

    def explainable(self, points: Sequence[Point]) -> tuple[list[Point], list[Point]]:
        """The points at which the model works, and the others."""
        self.model_at(self.situation.point)
        model, sorted_out = self.situation.problem.model, (list[Point](), list[Point]())
        for point in points:
            sorted_out[not model.works_at(point.u, point.disturbances)].append(point)
        return sorted_out

    def data(self, points: Sequence[Point], changes: Changes) -> Data:
        model, spread = np.array([self.model_at(point) for point in points]), self.spread
        indexes = np.array([point.index for point in points])
        timing = self.situation.problem.config.steady_state
        measured = np.array([self.readings(point) for point in points])
        jumps, upsets = np.zeros(model.shape), np.zeros(model.shape)
        for index, (outputs, upset) in changes.items():
            before = np.outer(indexes < index, np.isin(self.outputs, self.outputs if outputs is None else outputs))
            jumps, upsets = jumps + before, upsets + upset * before
        return Data(
            places=self.places_of(points),
            inputs=len(self.situation.u),
            own=self.own,
            model=(model - self.scales.middle) / spread,
            gaps=(measured - model) / spread,
            errors=np.array([point.independent_errors[self.outputs] for point in points]) / spread,
            doubts=np.outer([point.doubt for point in points], 1 / spread),
            counts=np.array([float(point.count) for point in points]),
            ages=(self.situation.point.index - indexes).astype(float),
            jumps=jumps,
            upsets=upsets,
            times=np.array([point.time for point in points]) / timing.window,
            spans=np.array([point.span for point in points]) / timing.window,
            tail_time=TAIL_TIME * timing.cycle / timing.window,
        )

    def fit(
        self, points: Sequence[Point], changes: Changes, best: list[Hyperparameters], open_to: Mask | bool = True
    ) -> Regression:
        """Rival hypotheses are tried for the outputs that are `open_to` them. The others keep their `best`."""
        data, priors, hypotheses = self.data(points, changes), self._suspicions(), []
        counts, doubted = np.isfinite(data.gaps).sum(axis=0).tolist(), np.broadcast_to(open_to, len(best))
        config = self.situation.problem.config
        trims = config.adaptation.trim
        for hypothesis, count, prior, sparse, contested in zip(best, counts, priors, self.sparse, doubted, strict=True):
            kept = hypothesis._replace(coupling=hypothesis.coupling if sparse else 0, tail=hypothesis.tail and trims)
            hypotheses.append(rivals(kept, count, prior, sparse=bool(sparse), trims=trims) if contested else [kept])
        return Regression(data, hypotheses, priors, np.isin(config.needed_outputs, config.limited_outputs))

    def related(self, output: int) -> Mask:
        """The outputs that share a variable with this one, and so would share its troubles."""
        return np.asarray(
            (self.own & self.own[output])[:, : len(self.situation.u)].any(axis=1) | (np.arange(len(self.own)) == output)
        )

    def _suspicions(self) -> list[Suspicion]:
        point = self.situation.point
        sizes = np.array([point.independent_errors, point.errors])[:, self.outputs] / self.spread
        sizes = np.maximum(np.nan_to_num(sizes, nan=TYPICAL_NOISE), LEAST_NOISE)
        restless = point.noise is not None or self.situation.coming is not None
        unwatched = np.isin(self.outputs, point.unread)  # no window could have shown a slow output's wander
        return [
            suspicion(noise, error, restless=restless or slow)
            for (noise, error), slow in zip(sizes.T.tolist(), unwatched, strict=True)
        ]

    def toward_a_limit(self, output: int, change: float) -> bool:
        situation = self.situation
        effects = sensitivities(situation, situation.u, situation.point.y)[1:, self.outputs[output]]
        return bool(np.any(effects[situation.terms.one_sided] * change > 0))

    def wandering_errors(self, regression: Regression) -> dict[str, float]:
        """The standard deviation of one observation, for the outputs that are found to wander."""
        names, errors = list(self.situation.problem.config.outputs), np.sqrt(regression.noise) * self.spread
        found = zip(self.outputs, errors.tolist(), regression.best, strict=True)
        return {names[output]: error for output, error, hypothesis in found if hypothesis.wander}

    def expected(self, regression: Regression, point: Point) -> Array:
        """The learnt outputs at that point's inputs and disturbances."""
        data = self.data([point], {})
        return np.asarray(self.model_at(point) + regression.mean(data.places, data.model)[0] * self.spread)

    def surprise(self, regression: Regression, point: Point) -> Array:
        """By how many standard deviations each output misses what was expected."""
        data = self.data([point], {})
        forecast = regression.forecast(data.places, data.model)
        tails = regression.tails(data.places[0], data.times[0])
        unsettled = data.doubts[0] ** 2 + (TAIL_DOUBT * tails) ** 2
        variance = forecast.variance[0] + np.fmax(regression.noise, data.errors[0] ** 2) + unsettled
        return np.asarray(np.nan_to_num((data.gaps[0] - forecast.mean[0] - tails) / np.sqrt(variance)))
