"""Limits that the plant has broken by itself. The estimator sees only averages, and would lay that to its last move."""

import math
from collections.abc import Iterable, Mapping

from rto_service.supervisor.constraints.circumstances import Circumstances
from rto_service.supervisor.constraints.violation import BEYOND_NOISE, RECENT, ViolationFilter
from rto_service.supervisor.validation.scan import ValidatedScan

STILL = 0.01  # of a disturbance's size: a larger change may be the cause, and the estimator knows of that


class UpsetDetector:
    """Notes a limit whose excess rises into a violation while the setpoints and the disturbances stand still."""

    def __init__(self, circumstances: Circumstances) -> None:
        self._circumstances = circumstances
        self.found: set[str] = set()
        self._moved_at = math.inf
        self._settled: dict[str, float] = {}  # the excesses when the plant had settled, or was last observed
        self._then: dict[str, float] = {}

    def note(self, limits: Iterable[str]) -> None:
        """These are known by other means not to be a move's doing."""
        self.found.update(limits)

    def add(
        self, scan: ValidatedScan, window: float, filters: Mapping[str, ViolationFilter], broken: list[str]
    ) -> None:
        if scan.steps or scan.halt or scan.lineup.changed:
            self._moved_at, self._settled = scan.time, {}
        elif not self._settled or not self._circumstances.like(self._then, STILL):
            if scan.time - self._moved_at >= scan.settling.wait + RECENT * window:
                self._settled = {name: recent.mean for name, one in filters.items() if (recent := one.recent)}
                self._then = self._circumstances.now
        else:
            for name in (self._settled.keys() & broken) - self.found:
                now, noise = filters[name].recent, filters[name].noise
                if now and now.mean > self._settled[name] + BEYOND_NOISE * noise:
                    self.found.add(name)

    def take(self) -> set[str]:
        """For an observation."""
        found, self.found, self._settled = self.found, set(), {}
        return found
