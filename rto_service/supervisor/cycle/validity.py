"""Whether the last steady state still describes the plant. Every figure that rests on it is shown by this."""

from collections.abc import Callable
from enum import StrEnum

from rto_service.config.schema import UnitConfig
from rto_service.records import Record
from rto_service.supervisor.validation.scan import ValidatedScan
from rto_service.text import duration

LASTS = 4.0  # cycles, besides the time that a lab takes. After so long without an iteration the service is stalled


class Validity(StrEnum):
    """How far the figures of a steady state can be relied on."""

    CURRENT = "current"
    LAST_KNOWN = "last-known"  # the plant may still be like that, but nothing shows it
    LAPSED = "lapsed"  # the plant has changed since


class Dated(Record):
    """When a figure was measured, and whether it still holds."""

    validity: Validity = Validity.LAST_KNOWN
    cause: str | None = None  # why it is not current. It reads on from "as"
    time: float = 0.0  # on the `ServiceClock`

    def doubted(self, cause: str) -> "Dated":
        """The first cause stands."""
        is_news = self.validity is Validity.CURRENT or self.cause is None
        return Dated(validity=Validity.LAST_KNOWN, cause=cause, time=self.time) if is_news else self

    def lapsed(self, cause: str) -> "Dated":
        is_news = self.validity is not Validity.LAPSED
        return Dated(validity=Validity.LAPSED, cause=cause, time=self.time) if is_news else self


class Validities(Record):
    """Of the last iteration, and of the last that had a benefit."""

    steady_state: Dated = Dated()
    benefit: Dated = Dated()


class ValidityMonitor:
    """Follows the last steady state, and the one that is being solved, through all that happens after them."""

    def __init__(self, known: Validities) -> None:
        self.state, self._being_solved = known, Dated()
        self.doubt("the service was restarted")

    def observed(self, scan: ValidatedScan) -> None:
        self._being_solved = Dated(validity=Validity.CURRENT, time=scan.clock)

    def solved(self, *, has_benefit: bool) -> None:
        new = self._being_solved
        self.state = Validities(steady_state=new, benefit=new if has_benefit else self.state.benefit)

    def doubt(self, cause: str) -> None:
        self._change(lambda one: one.doubted(cause))

    def _change(self, change: Callable[[Dated], Dated]) -> None:
        self._being_solved = change(self._being_solved)
        self.state = Validities(steady_state=change(self.state.steady_state), benefit=change(self.state.benefit))

    def check(self, scan: ValidatedScan, config: UnitConfig) -> None:
        longest = LASTS * config.steady_state.cycle + config.longest_result_time
        current = [one for one in (self.state.steady_state, self.state.benefit) if one.validity is Validity.CURRENT]
        if cause := _change_of_plant(scan):
            self._change(lambda one: one.lapsed(cause))
        elif any(scan.clock - one.time > longest for one in current):
            too_old = f"no newer one has come for more than {duration(longest)}"
            self._change(lambda one: one.doubted(too_old) if scan.clock - one.time > longest else one)


def _change_of_plant(scan: ValidatedScan) -> str | None:
    if scan.halt and scan.halt.down:
        return "the unit has stopped since"
    if scan.grade.changed:
        return "the grade has changed since"
    return "a machine has started or stopped since" if scan.lineup.changed else None
