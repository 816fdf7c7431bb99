"""Which blocks of a trial run at the baseline."""

import math

import numpy as np

from rto_service.records import Record


class Schedule(Record):
    """The blocks form groups of 1 / `share`, and one of each group is drawn. So no long run is all of one kind."""

    share: float
    block: float  # seconds
    origin: float  # on the `ServiceClock`
    seed: int

    def number_at(self, clock: float) -> int:
        return math.floor((clock - self.origin) / self.block)

    def start_of(self, number: int) -> float:
        return self.origin + number * self.block

    def is_at_baseline(self, number: int) -> bool:
        return self.next_at_baseline(number) == number

    def next_at_baseline(self, number: int) -> int:
        """This block or a later one."""
        group = max(math.floor(number * self.share) - 1, 0)
        while (drawn := self._drawn(group)) < number:
            group += 1
        return drawn

    def _drawn(self, group: int) -> int:
        first, end = (math.ceil(round(edge / self.share, 9)) for edge in (group, group + 1))
        return int(np.random.default_rng([self.seed, group]).integers(first, end))
