"""When the line-up is reviewed, and over which periods it is planned."""

import math
from collections.abc import Mapping
from itertools import pairwise

import numpy as np

from rto_service.config.schema import UnitConfig
from rto_service.optimizer.line_up.question import Period
from rto_service.supervisor.line_up.outlook import LoadOutlook

EVERY = 600.0  # seconds, or one cycle if that is shorter: a demand does not go far in this time
PERIODS = 8  # of growing length
HORIZON = 6 * 3600.0  # seconds, at least: a start must pay within about a shift
SURPRISE = 2.0  # times the forecast's doubt: a demand or a price that has gone farther is news
SETTLED = 2  # samples for which news must stand before it prompts a review: one may be a misreading


class ReviewSchedule:
    """A review is due at regular times, and soon after any news."""

    def __init__(self, config: UnitConfig, outlook: LoadOutlook) -> None:
        self._outlook, specs = outlook, config.switchable.values()
        self.interval = min(EVERY, config.steady_state.cycle)
        # A machine that is not started now must wait for the next review, which may be late, and then for its start.
        first = 1.5 * self.interval + max((spec.start_time or 0.0 for spec in specs), default=0.0)
        last = max([HORIZON, 2 * first, *(2 * max(spec.min_run, spec.min_off) for spec in specs)])
        self._spans = list(pairwise([0.0, *np.geomspace(first, last, PERIODS).tolist()]))
        self._rest = first + max((spec.min_off for spec in specs), default=0.0)
        self._reviewed_at, self._first = -math.inf, Period(start=0, end=0, expected={}, ranges={}, doubts={})
        self._facts: object = None
        self._reviewed_facts: object = None
        self._news_for = 0  # samples

    def add(self, facts: object) -> None:
        """`facts` are whatever the plan rests on besides the forecast."""
        self._facts = facts
        has_news = facts != self._reviewed_facts or self._is_unforeseen(self._outlook.present)
        self._news_for = self._news_for + 1 if has_news else 0

    def is_due(self, clock: float) -> bool:
        return clock - self._reviewed_at >= self.interval or self._news_for >= SETTLED

    def begin(self, clock: float) -> tuple[list[Period], Period]:
        """Returns the periods, and the time for which a machine that is stopped now is lost."""
        *periods, resting = self._outlook.periods(clock, [*self._spans, (0.0, self._rest)])
        self._reviewed_at, self._reviewed_facts, self._news_for, self._first = clock, self._facts, 0, periods[0]
        return periods, resting

    def _is_unforeseen(self, present: Mapping[str, float]) -> bool:
        ends = {name: self._first.ends(name, SURPRISE) for name in self._first.ranges}
        return any(not low <= present.get(name, low) <= high for name, (low, high) in ends.items())
