"""What the accounts keep from one iteration to the next."""

import numpy as np

from rto_service.optimizer.adaptation.situation import Point
from rto_service.optimizer.estimators.gaussian_process.knowledge import Knowledge
from rto_service.optimizer.estimators.gaussian_process.surrogate import Curvature
from rto_service.optimizer.estimators.gaussian_process.thinning import merged
from rto_service.records import Hold


class Books(Knowledge):
    """The baseline and the last restrictions. Under any estimator but the default, also points of their own."""

    start: dict[str, float] = {}
    holds: list[Hold] = []
    back_offs: dict[str, float] = {}
    curvature: Curvature | None = None
    gathered: Point | None = None  # a continuous estimator's samples, averaged until they cover a cycle
    seconds: float = 0.0
    count: int = 0

    def gather(self, sample: Point, cycle: float) -> Point | None:
        """The mean of the samples, each time that they have covered a cycle."""
        sample = sample.model_copy(update={"errors": np.full_like(sample.y, np.nan)})
        self.gathered = merged(self.gathered, sample) if self.gathered else sample
        self.seconds += sample.elapsed
        if self.seconds < cycle:
            return None
        point, self.gathered, self.seconds = self.gathered, None, 0.0
        return point.model_copy(update={"count": 1})
