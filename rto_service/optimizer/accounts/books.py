"""What the accounts keep from one iteration to the next."""

from collections.abc import Collection, Mapping

import numpy as np

from rto_service.config.schema import UnitConfig
from rto_service.optimizer.adaptation.situation import Point
from rto_service.optimizer.estimators.gaussian_process.data.thinning import merged
from rto_service.optimizer.estimators.gaussian_process.data.training_set import TrainingSet
from rto_service.optimizer.estimators.gaussian_process.model.surrogate import Curvature
from rto_service.records import Hold


class Books(TrainingSet):
    """The baseline and the last restrictions. Under any estimator but the default, also points of their own."""

    start: dict[str, float] = {}
    holds: list[Hold] = []
    back_offs: dict[str, float] = {}
    curvature: Curvature | None = None
    gathered: Point | None = None  # a continuous estimator's samples, averaged until they cover a cycle
    seconds: float = 0.0
    count: int = 0

    def note_the_start(self, config: UnitConfig, inputs: Mapping[str, float], idle: Collection[str]) -> None:
        """An input without a baseline gets its present value.

        An idle machine's load gets the part load that the others have at theirs. Its other inputs wait until it runs.
        """
        stated = {name: spec.baseline for name, spec in config.inputs.items() if spec.baseline is not None}
        known = {name: value for name, value in self.start.items() if name in config.inputs} | stated
        start = {name: value for name, value in inputs.items() if name not in idle} | known
        for total in config.totals.values():
            loads = {name: spec.max for name, spec in config.inputs.items() if name in total.names and spec.max > 0}
            if parts := [start[name] / most for name, most in loads.items() if name in start]:
                start = {name: float(np.mean(parts)) * most for name, most in loads.items()} | start
        self.start = {name: start[name] for name in config.inputs if name in start}

    def gather(self, sample: Point, cycle: float) -> Point | None:
        """The mean of the samples, each time that they have covered a cycle."""
        sample = sample.model_copy(update={"errors": np.full_like(sample.y, np.nan)})
        self.gathered = merged(self.gathered, sample) if self.gathered else sample
        self.seconds += sample.elapsed
        if self.seconds < cycle:
            return None
        point, self.gathered, self.seconds = self.gathered, None, 0.0
        return point.model_copy(update={"count": 1})
