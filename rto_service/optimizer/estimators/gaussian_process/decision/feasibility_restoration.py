"""Where to go when no point within reach is surely safe, and when to accept that constraints conflict."""

from dataclasses import replace

import numpy as np

from rto_service.arrays import Array
from rto_service.optimizer.adaptation.solve import Solution
from rto_service.optimizer.estimators.gaussian_process.decision.acquisition import Acquisition
from rto_service.optimizer.estimators.gaussian_process.decision.constraint_status import TOLERANCE, ConstraintStatus
from rto_service.optimizer.estimators.gaussian_process.model.prediction import Prediction

OVERSHOOT = 0.2  # of a violation: it aims this far inside, so as not to creep up to the limit for ever
HEADWAY = 0.8  # a move that is expected to leave more of a violation than this does not know the way
HOPE = -1.0  # the caution with which it then looks for one
NUDGE = 0.25  # of max_step: that search starts a little aside, since at an observed point the doubt has no slope


class FeasibilityRestoration:
    """Finds the point at which the violated limits are expected to hold or, failing that, well might."""

    def __init__(self, prediction: Prediction, status: ConstraintStatus, scale: Array) -> None:
        self._prediction, self._status, self._scale = prediction, status, scale
        situation = prediction.situation
        self._terms, self.needed = situation.terms, bool(status.violated.any())
        self.best = self._expected = self._solve(0.0, situation.u)
        self._stuck = self.needed and self._violation(self.best.u) > HEADWAY * self._violation(situation.u)
        if self._stuck:
            nudge = situation.rng.normal(size=len(situation.u)) * situation.max_step * NUDGE
            self.best = self._solve(HOPE, situation.aim.clip(self.best.u + nudge))

    @property
    def falls_short(self) -> bool:
        return self.needed and self._violation(self.best.u) > 0

    def concession(self) -> Array | None:
        """The least excesses of the constraints that must yield to higher ones, if not even hope would save them."""
        excesses = self._prediction.values_at(self._expected.u[None])[0, 1:]
        least = self._misses(excesses)
        if not (self._stuck and (lost := least > 0).any() and self._terms.outranked(~lost)[lost].all()):
            return None
        outlook = self._prediction.at(self.best.u[None])
        hoped = self._misses(outlook.values[0, 1:]) + HOPE * outlook.deviations[0, 1:] / self._scale[1:]
        return np.where(lost, excesses, 0.0) if np.all(hoped[lost] > HEADWAY * least[lost]) else None

    def _solve(self, caution: float, start: Array) -> Solution:
        """Violated constraints get this caution. The others get no worse, and higher ones keep their back-off."""
        status, terms = self._status, self._terms
        as_now = np.maximum(status.excesses + status.margins.cautions * status.deviations, status.allowances)
        firm = terms.levels < min(terms.levels[status.violated], default=0)
        aims = np.where(status.violated, -OVERSHOOT * status.excesses, np.where(firm, status.allowances, as_now))
        margins = replace(status.margins, cautions=np.where(status.violated, caution, status.margins.cautions))
        acquisition = Acquisition(self._prediction, margins, aims * terms.one_sided, ceilings=status.ceilings)
        return acquisition.best(self._scale, start)

    def _misses(self, excesses: Array) -> Array:
        """In spreads. An equality is met only to the solver's tolerance."""
        misses = self._terms.misses(excesses) / self._scale[1:]
        return np.where(self._terms.equal & (misses <= 2 * TOLERANCE), 0.0, misses)

    def _violation(self, u: Array) -> float:
        return float(self._misses(self._prediction.values_at(u[None])[0, 1:]).sum())
