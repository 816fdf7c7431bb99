"""A quadratic stand-in for the model, so that searching costs no model calls.

Value and slopes are exact at the anchor. The estimator anchors it again at each point that it is about to choose.
"""

import numpy as np
from pydantic import BaseModel

from rto_service.arrays import Array, StoredArray
from rto_service.optimizer.estimators.gaussian_process.data.learner import Learner

STEP = 0.02  # of each range, for curvatures: second differences need a long step to rise above a solver's error
REFRESH = 0.1  # distance per input after which the curvatures are measured again: up to n^2 / 2 calls


class Curvature(BaseModel):
    hessians: StoredArray  # outputs by inputs by inputs
    measured_at: StoredArray


class Surrogate:
    def __init__(self, learner: Learner, known: Curvature | None) -> None:
        """Of the learnt outputs, anchored at the present point."""
        situation, u = learner.situation, learner.situation.u
        self._model, self._disturbances = situation.problem.model, situation.point.disturbances
        self._outputs, own = learner.outputs, learner.own[:, : len(u)]
        self._bends = own[:, :, None] & own[:, None, :]  # where each output's Hessian may differ from zero
        self.centre, self._value, self._slopes = u, *self._exact(u)
        stale = known is None or np.linalg.norm(u - known.measured_at) > REFRESH * len(u)
        self.curvature = self._measure() if stale or known is None else known

    def __call__(self, points: Array) -> Array:
        """Points by outputs."""
        steps = points - self.centre
        bends = np.einsum("omi,mi->mo", steps @ self.curvature.hessians, steps)
        return np.asarray(self._value + steps @ self._slopes.T + bends / 2)

    def error_at(self, u: Array) -> Array:
        return np.asarray(self._call(u) - self(u[None])[0])

    def anchor(self, u: Array) -> None:
        """Move the anchor, and correct the curvatures by the change of slopes (Powell's symmetric update)."""
        step, (value, slopes) = u - self.centre, self._exact(u)
        if step @ step > STEP**2:
            hessians = self.curvature.hessians
            miss = slopes - self._slopes - hessians @ step
            steps = step * self._bends.any(axis=1)  # as each output sees it
            along = steps / np.maximum(np.sum(steps**2, axis=1, keepdims=True), STEP**2)
            half = miss[:, :, None] * along[:, None, :]
            overlap = np.sum(miss * steps, axis=1)[:, None, None] * along[:, :, None] * along[:, None, :]
            hessians = hessians + (half + half.transpose(0, 2, 1) - overlap) * self._bends
            self.curvature = Curvature(hessians=hessians, measured_at=self.curvature.measured_at)
        self.centre, self._value, self._slopes = u, value, slopes

    def _call(self, u: Array) -> Array:
        if self._model.absent:
            return np.zeros(len(self._outputs))
        return np.asarray(self._model.outputs(u, self._disturbances)[self._outputs])

    def _works_at(self, u: Array) -> bool:
        return self._model.works_at(u, self._disturbances)

    def _exact(self, u: Array) -> tuple[Array, Array]:
        if self._model.absent:
            return self._call(u), np.zeros((len(self._outputs), len(u)))
        return self._call(u), self._model.slopes(u, self._disturbances)[self._outputs]

    def _measure(self) -> Curvature:
        u, size = self.centre, len(self.centre)
        steps = np.diag(np.where(u > 0.5, -STEP, STEP))
        for step in steps:
            step *= 1 if self._works_at(u + step + step) else -1
        hessians = np.zeros((len(self._outputs), size, size))
        for i, j in np.argwhere(np.triu(self._bends.any(axis=0))):
            corners = u + steps[i] + steps[j], u + steps[i], u + steps[j]
            if all(map(self._works_at, corners)):  # otherwise it is flat until `anchor` corrects that
                both, first, second = map(self._call, corners)
                hessians[:, i, j] = hessians[:, j, i] = (both - first - second + self._value) / (
                    steps[i, i] * steps[j, j]
                )
        return Curvature(hessians=hessians * self._bends, measured_at=u)


class ExactModel(Surrogate):
    """The model itself in the place of its stand-in, for points that lie far apart."""

    def __init__(self, stand_in: Surrogate) -> None:
        vars(self).update(vars(stand_in))

    def __call__(self, points: Array) -> Array:
        return np.array([self._call(u) for u in points])
