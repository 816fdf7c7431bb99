"""Checks each back-off against how often its limit was really crossed."""

import math
from collections.abc import Collection, Mapping

from rto_service.records import Proposal
from rto_service.supervisor.constraints.violation import RECENT, ViolationFilter

ALLOWED = 0.01  # the share of the time over a limit that a back-off is meant to leave
GAIN = 0.02  # by which one look over the limit widens its back-off. A hundred looks inside undo that
LONGEST = 8  # looks of one crossing that count: the rest is an upset's, which no back-off is meant to cover
NARROWEST, WIDEST = 0.8, 2.5  # times the back-off that the spread asks for
NOTABLE = 0.015  # less than one look over the limit gives, and more than the first approach to a limit takes off
NEAR = 2.0  # back-offs. A limit with more room than this says nothing about its back-off
CROSSED = 2.0  # standard errors, so that the meter's noise does not pass for a crossing
WOULD_SHOW = 6.0  # standard errors. Behind a smaller back-off crossings go unseen, so their absence narrows nothing


class CrossingAudit:
    """Widens the back-off of a limit that is crossed too often, and narrows that of one that never is.

    A spread says how often a limit is crossed only if the plant moves as a normal distribution does. Many do not.
    """

    def __init__(self, known: Mapping[str, float]) -> None:
        self.widenings = dict(known)
        self._back_offs: dict[str, float] = {}
        self._over: dict[str, int] = {}  # looks in a row, of the limits that have been seen to be met
        self._looked_at = -math.inf

    @property
    def factors(self) -> dict[str, float]:
        """The widenings that are large enough to act on."""
        return {name: round(factor, 2) for name, factor in self.widenings.items() if abs(factor - 1) >= NOTABLE}

    def proposed(self, proposal: Proposal) -> None:
        self._back_offs = {name: forecast.back_off for name, forecast in proposal.constraints.items()}

    def interrupt(self) -> None:
        """What is crossed while the service is not in charge is not the back-off's fault."""
        self._over.clear()

    def keep_only(self, names: Collection[str]) -> None:
        self.widenings = {name: factor for name, factor in self.widenings.items() if name in names}

    def look(self, time: float, window: float, filters: Mapping[str, ViolationFilter]) -> None:
        if time - self._looked_at < RECENT * window:
            return
        self._looked_at = time
        for name, violation in filters.items():
            back_off = self._back_offs.get(name, 0.0)
            if back_off <= 0 or (excess := violation.recent) is None:
                continue
            if excess.mean <= CROSSED * excess.error:
                self._over[name] = 0
                if excess.mean > -NEAR * back_off:
                    self._adjust(name, -GAIN * ALLOWED, NARROWEST if back_off > WOULD_SHOW * excess.error else 1.0)
            elif self._over.get(name, LONGEST) < LONGEST:
                self._over[name] += 1
                self._adjust(name, GAIN * (1 - ALLOWED), NARROWEST)

    def _adjust(self, name: str, by: float, least: float) -> None:
        was = self.widenings.get(name, 1.0)
        if (now := min(max(was * math.exp(by), min(least, was)), WIDEST)) != was:
            self.widenings[name] = now
