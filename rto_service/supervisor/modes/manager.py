"""The service's side of the handshake: the mode in force, telling the DCS of it, and giving closed loop up."""

from collections.abc import Mapping

from rto_service.config.registers import NumberType
from rto_service.config.schema import UnitConfig
from rto_service.config.tags import ACCEPT, HEARTBEAT, STATUS
from rto_service.records import Level, Mode, Proposal, Sample
from rto_service.supervisor.actions import Signal
from rto_service.supervisor.alarms import Alarms
from rto_service.supervisor.modes.failures import FailureCounter
from rto_service.supervisor.modes.handshake import Authority, Heartbeat


class ModeManager:
    """Reads the operator's request, answers the DCS, and gives closed loop up after repeated failures."""

    def __init__(self, config: UnitConfig, authority: Authority, alarms: Alarms) -> None:
        self.config = config
        self.authority = authority
        self.types: Mapping[str, NumberType] = {}  # of the tags that can be written
        self._alarms = alarms
        self.heartbeat = Heartbeat()
        self._failures = FailureCounter()
        self._announced: Mode | None = None
        self._accept: float | None = None
        self._time = 0.0

    @property
    def listening(self) -> bool:
        """Whether it is still making sure that nothing else writes the heartbeat."""
        return HEARTBEAT in self.types and self.heartbeat.listening

    def read(self, sample: Sample, types: Mapping[str, NumberType], lost_tag: str | None) -> list[Signal]:
        """Take the operator's request, and answer with the heartbeat and the status."""
        self.types, self._time = types, sample.time
        if self.authority.read(sample):
            self._alarms.note(Level.INFO, "operator-request", "The request for closed loop was withdrawn.")
        if lost_tag:
            self.authority.give_up(lost_tag)
        answer = self.heartbeat.beat(sample, types)
        handshake = self.config.handshake
        for tag, node in ((HEARTBEAT, handshake.heartbeat), (STATUS, handshake.status)):
            if node and tag not in types:  # the DCS must hear of the service
                self.count(f"write of {tag}", failed=True)
        if STATUS in types and not self.listening:
            if sample.values.get(STATUS) == self.authority.mode.code:
                self.count(f"write of {STATUS}", failed=False)
            else:
                answer[STATUS] = self.authority.mode.code
        return [Signal(answer)] if answer else []

    def accepts(self, sample: Sample) -> bool:
        """Whether the operator has just set the accept tag. One that is left on accepts nothing further."""
        before, self._accept = self._accept, sample.values.get(ACCEPT)
        return before == 0 and bool(self._accept)

    def signalled(self, statuses: Mapping[str, str]) -> None:
        for tag, status in statuses.items():
            if status.startswith("Good"):
                self._alarms.clear("signal", tag, f"{tag} can be written again.")
            else:
                self._alarms.set("signal", tag, Level.WARNING, f"{tag} cannot be written: {status}.")
            if tag in (HEARTBEAT, STATUS, *self.config.inputs):
                what = "refresh" if tag in self.config.inputs else "write"
                self.count(f"{what} of {tag}", failed=not status.startswith("Good"))

    def solved(self, proposal: Proposal, time: float, *, good_data: bool, needed: bool) -> None:
        """A failed solve does not count against closed loop while that is `needed` to mend a limit."""
        failed = proposal.outcome.failed
        self.count("solve", failed=failed and not needed)
        self._alarms.keep_only(
            "solve", Level.WARNING, {"": proposal.reason if failed else None}, "The solve works again."
        )
        if good_data and self._failures.passed(time):
            self.authority.recovered()

    def count(self, what: str, *, failed: bool) -> None:
        """Enough failures in a row end closed loop."""
        if reason := self._failures.count(self.config, what, self._time, failed=failed):
            self.authority.give_up(reason)

    def announce(self, *, linked: bool) -> None:
        authority = self.authority
        if authority.shed:
            self._alarms.set("shed", "", Level.ALARM, f"Closed loop is given up: {authority.why_shed}.")
        else:
            self._alarms.clear("shed", "", "Closed loop is available again.")
        if linked and authority.mode is not self._announced:
            self._announced = authority.mode
            self._alarms.note(Level.INFO, "mode", f"The mode is {authority.mode}: {authority.why}.")
