"""Where the noise swamps the slopes: each experiment is set against a base point, which moves only on evidence.

This is evolutionary operation. The best guess of a regression on such data lies anywhere, often in a corner of the
ranges, and a plant that follows it wanders into places of which nothing is known.
"""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from rto_service.arrays import Array, Mask
from rto_service.optimizer.estimators.gaussian_process.decision.acquisition import Acquisition
from rto_service.optimizer.estimators.gaussian_process.decision.margins import Margins
from rto_service.optimizer.estimators.gaussian_process.model.prediction import Prediction

# Standard deviations by which a visited point must beat the base point to take its place: odds of two to one.
# Asking for more keeps the plant at a poor point for longer than a wrong step costs.
EVIDENCE = 0.5
RIVALS = 30  # of the latest observations are candidates for the base point


def is_swamped(prediction: Prediction) -> bool:
    """Whether max_step along one input typically does less to the cost than the noise of one observation does."""
    situation = prediction.situation
    if prediction.is_a_sum_of_machines or situation.terms.equal.any() or not situation.limits.free.any():
        return False  # machines are measured one by one, and an equality leaves no input to move alone
    steps = np.diag(situation.max_step)[situation.limits.free]
    ends = situation.limits.clip(situation.u + np.vstack([steps, -steps]))
    effects = np.hypot(*prediction.gains(situation.u, ends)).reshape(2, -1).max(axis=0)
    return bool(np.sqrt(np.mean(effects**2)) < prediction.noise[0])


class BasePoint:
    """The best of the points that the plant has been at, as far as the evidence goes."""

    def __init__(self, prediction: Prediction, margins: Margins, last: Array | None, visited: Sequence[Array]) -> None:
        self._prediction, self._situation = prediction, prediction.situation
        self._staying = Acquisition(prediction, margins.for_staying, np.zeros(len(margins.cautions)))
        here = self._situation.u
        self.u = last if last is not None and self._are_allowed(last[None])[0] else here
        rivals = np.array([here, *visited])
        gains, doubts = prediction.gains(self.u, rivals)
        leads = np.where(self._are_allowed(rivals), gains - EVIDENCE * doubts, -np.inf)
        if leads.max() > 0:
            self.u = rivals[np.argmax(leads)]

    @property
    def binds(self) -> bool:
        """It never holds the plant beyond a limit or a back-off."""
        return bool(self._are_allowed(self._situation.u[None])[0])

    def nearby(self) -> Prediction:
        """The same prediction, with only the points within max_step of the base point to choose from, and staying."""
        situation = self._situation
        box = situation.limits.near(self.u, situation.max_step)
        return self._prediction.within(
            replace(box, low=np.minimum(box.low, situation.u), high=np.maximum(box.high, situation.u))
        )

    def _are_allowed(self, points: Array) -> Mask:
        limits = self._situation.limits
        excesses = self._staying.of(self._prediction.at(points))[:, 1:][:, self._situation.terms.on]
        inside = [np.array_equal(limits.clip(u), u) and not limits.is_cut_off(u, 0.0) for u in points]
        return np.asarray(np.all(excesses <= 0, axis=1) & inside)
