"""The best setpoints by what has been learnt, without the step limit and without experiments."""

from collections.abc import Iterable, Mapping
from copy import copy
from dataclasses import dataclass

import numpy as np

from rto_service.arrays import Array
from rto_service.optimizer.adaptation.solve import Programme, Solution
from rto_service.optimizer.adaptation.survey import Survey
from rto_service.optimizer.estimators.gaussian_process.model.prediction import Prediction
from rto_service.optimizer.problem.scaling import Box, Scaling
from rto_service.records import Hold

STEP = 1e-5  # of each range, for slopes
PRECISION = 1e-6  # of each function's spread
ANCHORINGS = 8  # of the model's stand-in, at most. A far optimum takes more than a move does


@dataclass(frozen=True)
class Expected:
    """A surface: the expected cost and excesses, with back-offs that are the same everywhere."""

    prediction: Prediction
    back_offs: Array

    @classmethod
    def of(cls, prediction: Prediction, back_offs: Mapping[str, float]) -> "Expected":
        names = prediction.situation.problem.config.constraints
        return cls(prediction, np.array([0.0, *(back_offs.get(name, 0.0) for name in names)]))

    def copy(self) -> "Expected":
        """With a stand-in that can be anchored elsewhere."""
        return Expected(self.prediction.through(copy(self.prediction.surrogate)), self.back_offs)

    def values(self, u: Array) -> Array:
        return np.asarray(self.prediction.values_at(u[None])[0] + self.back_offs)

    def slopes(self, u: Array) -> Array:
        values = self.prediction.values_at(np.vstack([u, u + STEP * np.eye(len(u))]))
        return np.asarray((values[1:] - values[0]).T / STEP)

    def best(self, box: Box, start: Array) -> Solution:
        """On the model's stand-in, which may be taken beyond the inputs' ranges."""
        situation = self.prediction.situation
        return Programme(self, box, Survey(situation).spread, situation.terms, precision=PRECISION).solve([start])

    def truly_best(self, box: Box, start: Array, anchorings: int = ANCHORINGS) -> Solution:
        """Again from the answer, as long as the model itself differs there. That is asked only within the ranges."""
        found = self.best(box, start)
        for _ in range(anchorings):
            if self.prediction.holds_at(inside := self.prediction.situation.limits.clip(found.u)):
                break
            self.prediction.surrogate.anchor(inside)
            found = self.best(box, found.u)
        return found


def within(box: Box, holds: Iterable[Hold], scaling: Scaling, u: Array) -> Box:
    """The box, narrowed by each hold in turn. `u` is where the inputs are."""
    low, high = box.low.copy(), box.high.copy()
    for hold in (hold for hold in holds if hold.input in scaling.names):
        at = scaling.names.index(hold.input or "")
        if hold.low is None and hold.high is None:
            low[at] = high[at] = u[at]
        if hold.low is not None:
            low[at] = np.clip((hold.low - scaling.low[at]) / scaling.span[at], low[at], high[at])
        if hold.high is not None:
            high[at] = np.clip((hold.high - scaling.low[at]) / scaling.span[at], low[at], high[at])
    return Box(low, high)
