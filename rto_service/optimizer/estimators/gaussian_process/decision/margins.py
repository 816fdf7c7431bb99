"""How far each limit is backed off: for what is not known, and for what the plant does until the next move."""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from rto_service.arrays import Array, Mask
from rto_service.optimizer.estimators.gaussian_process.model.prediction import Prediction

# Standard deviations of the plant's own movement, for each unit of caution. The default caution gives 2.25, which a
# normal wander exceeds about one per cent of the time.
UNREST = 0.9
# The plant may stay with a little less, so that noise does not nudge it to and fro.
STAYING_DOUBT, STAYING_UNREST = 0.5, 0.88


@dataclass(frozen=True)
class Margins:
    """One entry for each constraint."""

    cautions: Array  # standard deviations of what is not known. A negative one is a hope
    staleness: Array  # one standard deviation, for the age of the last results
    unrest: Array  # for wander and cycling
    exposure: Array  # for the measured disturbances
    trimmed: bool = False  # trims will restore a back-off, so no move is needed for that

    @classmethod
    def for_(cls, prediction: Prediction, caution: float) -> Self:
        """An equality has no safe side to back off to."""
        unrest = UNREST * caution * prediction.unrest()[1:]
        cautions, trimmed = np.full(len(unrest), caution), prediction.situation.trimmed is not None
        margins = cls(cautions, prediction.staleness()[1:], unrest, prediction.exposure[1:], trimmed)
        if coming := prediction.situation.coming:
            margins = margins.with_unrest(coming.widenings)
        return margins.only(prediction.situation.terms.one_sided)

    def only(self, kept: Mask) -> Self:
        return replace(self, cautions=self.cautions * kept, unrest=self.unrest * kept, exposure=self.exposure * kept)

    def with_unrest(self, shares: Array | float) -> Self:
        """With these shares of what is kept for the plant's own movement."""
        return replace(self, unrest=self.unrest * shares, exposure=self.exposure * shares)

    def of(self, deviations: Array) -> Array:
        """Doubt and unrest are independent, so they add as squares."""
        doubt = self.cautions * np.hypot(deviations, self.staleness)
        return np.asarray(np.where(doubt < 0, doubt + self.unrest, np.hypot(doubt, self.unrest)) + self.exposure)

    @property
    def for_staying(self) -> Self:
        eased = replace(self, cautions=STAYING_DOUBT * self.cautions, unrest=STAYING_UNREST * self.unrest)
        return eased.with_unrest(0.0) if self.trimmed else eased
