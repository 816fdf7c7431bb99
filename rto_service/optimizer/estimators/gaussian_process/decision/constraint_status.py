"""How the present point stands with each constraint: whether it is violated, and how far it may be risked."""

from copy import copy
from typing import Self

import numpy as np

from rto_service.arrays import Array, Mask
from rto_service.optimizer.estimators.gaussian_process.decision.margins import Margins
from rto_service.optimizer.estimators.gaussian_process.model.prediction import Prediction

STEP = 0.01  # of each range, for the slopes and their doubt
SURELY = 2.0  # standard deviations beyond a limit, before it counts as violated
TOLERANCE = 1e-5  # of a constraint's spread: what the solver leaves
# A move that is to show which way is safe must stand out of the noise, or be large enough to tell where there is none.
TELLING_NOISE, TELLING_SPREAD = 4.0, 0.02
ON_TARGET = 0.5  # standard deviations of the estimate: a smaller offset may as well lie on the other side
ON_TOTAL = 1e-3  # of a total's spread: a smaller miss is shared out among the setpoints without planning anew
# A constraint that has been given up may be missed by a little more than it must be, in its noise or its spread.
# Otherwise the only room left would be the point itself, and no cheaper one could ever be tried.
ELBOW_NOISE, ELBOW_SPREAD = 2.0, 0.005
MADE_DO = 0.97  # of the most room that a limit can have: asking for all of it would likewise leave only one point


class ConstraintStatus:
    """How the present point stands with the constraints. Arrays have one entry for each constraint."""

    def __init__(self, prediction: Prediction, scale: Array, caution: float) -> None:
        situation = prediction.situation
        self._prediction, self._terms, self._scale, self._caution = prediction, situation.terms, scale[1:], caution
        self._outlook, self._steps = prediction.around(situation.u, STEP)
        values = self._outlook.values[:, 1:]
        self._slopes = (values[1:] - values[0]) / self._steps[:, None]  # inputs by constraints
        self.excesses: Array = values[0]
        self.deviations: Array = self._outlook.deviations[0, 1:]
        self.margins = Margins.for_(prediction, caution)
        self.violated: Mask = self._terms.misses(self.excesses) > SURELY * self.deviations + self._tolerances()
        self.cornered: Mask = self._cornered()
        self.allowances: Array = np.where(self.cornered & ~self.violated, self._telling_risk(), 0.0)
        self.ceilings: Array = np.where(self.allowances > 0, self._no_worse(), np.inf)
        self._elbow_room = np.zeros_like(self.allowances)

    def conceding(self, excesses: Array) -> Self:
        """The same, with each constraint whose excess is not zero moved out to that, and no longer backed off."""
        lost, eased = excesses != 0, copy(self)
        eased._elbow_room = lost * np.maximum(ELBOW_NOISE * self._prediction.noise[1:], ELBOW_SPREAD * self._scale)
        eased.allowances = np.where(lost, excesses + np.sign(excesses) * eased._elbow_room, self.allowances)
        eased.margins, eased.ceilings = self.margins.only(~lost), np.where(lost, np.inf, self.ceilings)
        return eased

    def making_do_with(self, u: Array) -> tuple[Self, Mask] | None:
        """The same with the back-offs that `u` has room for, and the limits for which that is less than they need.

        None unless it has room for the doubt, and lacks some for the plant's own movement.
        """
        outlook = self._prediction.at(u[None])
        room, deviations = self.allowances - outlook.values[0, 1:], outlook.deviations[0, 1:]
        needed, for_doubt = self.margins.of(deviations), self.margins.with_unrest(0.0).of(deviations)
        short = self._terms.one_sided & (needed > room + TOLERANCE * self._scale)
        if not short.any() or (for_doubt >= room)[short].any():
            return None
        shares, eased = np.ones_like(room), copy(self)
        shares[short] = MADE_DO * (room - for_doubt)[short] / (needed - for_doubt)[short]
        eased.margins = self.margins.with_unrest(shares)
        return eased, short

    @property
    def safe(self) -> Mask:
        """Whether the plant may stay here."""
        backed_off = self.excesses + self.margins.for_staying.of(self.deviations) - self.allowances
        leeway = self._tolerances() + self._elbow_room + ON_TARGET * self.deviations * self._terms.equal
        return self._terms.misses(backed_off) <= leeway

    def _tolerances(self) -> Array:
        """An equality cannot be met more finely than the setpoints can be stored."""
        resolution = self._prediction.situation.problem.scaling.resolution
        coarseness = np.max(np.abs(self._slopes) * resolution[:, None] / 2, axis=0)
        of_totals = ON_TOTAL * self._scale * (self.deviations == 0)
        return np.asarray(np.maximum(TOLERANCE * self._scale, np.maximum(coarseness, of_totals) * self._terms.equal))

    def _cornered(self) -> Mask:
        """The limits with no sure way off them: caution × sd(steepest slope) > |steepest slope|."""
        steepness = np.linalg.norm(self._slopes, axis=0)
        return np.asarray(self._terms.one_sided & (self._caution * self._doubt_of_the_slope(steepness) > steepness))

    def _doubt_of_the_slope(self, steepness: Array) -> Array:
        """The standard deviation of each constraint's slope in its steepest direction."""
        prediction, forecast = self._prediction, self._outlook.forecast
        direction = self._slopes / np.maximum(steepness, 1e-300) + 1e-9  # where all is flat, any direction will do
        ends = direction / np.linalg.norm(direction, axis=0) / self._steps[:, None]
        differences = np.vstack([-ends.sum(axis=0), ends])  # the weights of the stencil's values in that slope
        covariance = prediction.regression.covariance(forecast, forecast) @ prediction.weights[1:].T ** 2
        return np.asarray(np.sqrt(np.maximum(np.einsum("ic,ijc,jc->c", differences, covariance, differences), 0.0)))

    def _telling_risk(self) -> Array:
        """Only a small risk can teach which way is safe: the backed-off excess here, plus one telling change."""
        telling = np.maximum(TELLING_NOISE * self._prediction.noise[1:], TELLING_SPREAD * self._scale)
        return np.asarray(np.maximum(self.excesses + self._caution * self.deviations + telling, 0.0))

    def _no_worse(self) -> Array:
        """That risk is taken on the doubt alone. No move is expected to use up the room for the plant's own movement,
        or more of it than is used up here. Trims win that room back, so with them the plan must have all of it.
        """
        with_room = -self.margins.of(0 * self.deviations)
        return with_room if self.margins.trimmed else np.maximum(self.excesses + TOLERANCE * self._scale, with_room)
