"""Telling trims from moves by what the DCS received, and the pace that both must keep together."""

import math
from collections import defaultdict, deque

from rto_service.config.schema import UnitConfig
from rto_service.config.variables import Input

SMALL = 0.25  # of max_step
ROUNDING = 0.1  # of max_step: what the DCS's registers may add to a trim, or to the changes of a cycle


class Trims:
    """Follows the service's own changes of each input, as the judge sees them."""

    def __init__(self, config: UnitConfig) -> None:
        self.in_use = config.adaptation.trim
        self._last: dict[str, tuple[float, float]] = {}  # where each input's last write went from and to
        self._changes = defaultdict[str, deque[tuple[float, float]]](deque)  # when, and by how much

    def is_trim(self, spec: Input, before: float, value: float) -> bool:
        return self.in_use and abs(value - before) <= (SMALL + ROUNDING) * spec.step + (spec.resolution or 0.0)

    def explains(self, name: str, spec: Input, shown: float) -> bool:
        """Whether a setpoint that has changed shows the last trim."""
        before, value = self._last.get(name, (math.nan, math.nan))
        return self.is_trim(spec, before, value) and self.is_trim(spec, value, shown)

    def received(self, name: str, before: float, value: float) -> None:
        self._last[name] = before, value

    def forget(self, name: str) -> None:
        """A move to another grade or line-up does not count against the pace."""
        self._changes[name].clear()

    def arrived(self, name: str, time: float, shown: float) -> None:
        """The input's last write has changed it. Someone else may have had a hand in that."""
        before, value = self._last[name]
        self._changes[name].append((time, min(value - before, shown - before, key=abs)))

    def keeps_the_pace(self, name: str, spec: Input, change: float, since: float) -> bool:
        """Whether this change leaves it within max_step of wherever the service has had it since then."""
        changes = self._changes[name]
        while changes and changes[0][0] < since:
            changes.popleft()
        for _, earlier in reversed(changes) if self.in_use else ():
            if abs(change := change + earlier) > (1 + ROUNDING) * spec.step + (spec.resolution or 0.0):
                return False
        return True
