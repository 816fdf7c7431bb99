"""Loops that fall out of remote mode unless their setpoint is written again and again, changed or not."""

import math
from collections.abc import Collection, Mapping
from dataclasses import dataclass

from rto_service.config.schema import UnitConfig
from rto_service.records import Sample
from rto_service.supervisor.writing.rounding import Rounding

EARLY = 1.5  # sample periods before it is due: the next sample may come a little late


@dataclass
class _Loop:
    """What was last written to one loop, and what it has shown since."""

    written_at: float = -math.inf
    sent: float = math.nan  # the last value that the server took
    sent_at: float = -math.inf  # when it first did
    shown: float = math.nan  # how that value reads, once it has shown
    reading: float = math.nan
    changed_at: float | None = -math.inf  # of the reading. None if a change may be on its way
    overwritten: float | None = None  # someone else's value, which showed just after a refresh


class Refresh:
    """Says which unchanged setpoints are due to be written again, and with what value."""

    def __init__(self, config: UnitConfig, rounding: Rounding) -> None:
        self.config, self._rounding = config, rounding
        self._loops: dict[str, _Loop] = {}
        self.undone: dict[str, float] = {}  # others' values that a refresh has written over, as this sample shows

    def _of(self, name: str) -> _Loop:
        return self._loops.setdefault(name, _Loop())

    def wrote(self, setpoints: Mapping[str, float], statuses: Mapping[str, str], time: float) -> None:
        for name, value in setpoints.items():
            loop = self._of(name)
            loop.written_at = time
            if not statuses.get(name, "").startswith("Good"):
                self.doubt([name])
            elif value != loop.sent:
                loop.sent, loop.sent_at, loop.shown = value, time, math.nan

    def doubt(self, names: Collection[str]) -> None:
        """It is not known what became of the last write of these."""
        for loop in map(self._of, names):
            loop.sent, loop.shown, loop.changed_at = math.nan, math.nan, None

    def interrupt(self) -> None:
        """A move under way is not sent again: not over an operator's, nor through another connection or server."""
        self.doubt([name for name, loop in self._loops.items() if loop.sent_at > -math.inf and math.isnan(loop.shown)])

    def see(self, sample: Sample) -> None:
        self.undone = {}
        for name, spec in self.config.inputs.items():
            if spec.refresh and (now := sample.values.get(name)) is not None:
                loop = self._of(name)
                if loop.changed_at is None or abs(now - loop.reading) > spec.deadband:
                    self._look_for_a_crossing(name, loop, now, sample.time)
                    loop.reading, loop.changed_at = now, sample.time
                elif math.isnan(loop.reading):
                    loop.reading = now
                if math.isnan(loop.shown) and self._shows_what_was_sent(name, loop, sample.time):
                    loop.shown = now

    def _look_for_a_crossing(self, name: str, loop: _Loop, now: float, time: float) -> None:
        """Behind a lagging read-back, a refresh may cross someone else's change.

        That change then shows after the refresh was sent, and gives way to the refreshed value when this shows in turn.
        """
        deadband, link = self.config.inputs[name].deadband, self.config.link
        if time - loop.written_at > link.read_back_time + link.sample_period or math.isnan(loop.shown):
            loop.overwritten = None
        elif abs(now - loop.shown) > deadband:
            loop.overwritten = now if abs(loop.reading - loop.shown) <= deadband else None  # not if it is slewing
        elif loop.overwritten is not None:
            self.undone[name], loop.overwritten = loop.overwritten, None

    def due(self, sample: Sample) -> dict[str, float]:
        soon = sample.time + EARLY * self.config.link.sample_period
        values = {
            name: self._unchanged(name, sample.values[name], sample.time)
            for name, spec in self.config.inputs.items()
            if spec.refresh and name in sample.values and soon > self._of(name).written_at + spec.refresh
        }
        return {name: value for name, value in values.items() if value is not None} | self.undone

    def _shows_what_was_sent(self, name: str, loop: _Loop, time: float) -> bool:
        """Exactly, or nearly if the reading changed in answer to the write and has come to rest there."""
        miss, lag = abs(loop.reading - loop.sent), self.config.link.read_back_time
        answered = loop.changed_at is not None and 0 < loop.changed_at - loop.sent_at <= lag
        nearly = answered and self._rests(loop, time) and miss <= self._rounding.slack(name)
        return miss <= self.config.inputs[name].deadband or nearly

    def _rests(self, loop: _Loop, time: float) -> bool:
        return loop.changed_at is not None and time - loop.changed_at >= self.config.link.read_back_time

    def _unchanged(self, name: str, now: float, time: float) -> float | None:
        """What was sent, for as long as it stands: a tag that shows a little less would creep if it were sent that.

        After someone else's change it is the reading, but only once that rests, since it may be lagging.
        """
        loop = self._of(name)
        stands = abs(now - loop.shown) <= self.config.inputs[name].deadband
        unanswered = loop.changed_at is not None and loop.changed_at <= loop.sent_at and not math.isnan(loop.sent)
        if stands or (unanswered and time - loop.sent_at < self.config.link.read_back_time):
            return loop.sent
        return now if self._rests(loop, time) else None
