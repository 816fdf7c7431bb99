"""A move's way to the plant: through the guard, out, and back as what the setpoints then read."""

from collections.abc import Mapping

from rto_service.config.schema import UnitConfig
from rto_service.optimizer.problem.totals import Ranges
from rto_service.records import Hold, HoldKind, Level, Mode, Move, MoveKind, Sample, WriteResult
from rto_service.supervisor.actions import MoveRequest
from rto_service.supervisor.alarms import Alarms
from rto_service.supervisor.holds import bar
from rto_service.supervisor.modes.manager import ModeManager
from rto_service.supervisor.modes.permissives import unit_holds
from rto_service.supervisor.validation.scan import ValidatedScan
from rto_service.supervisor.writing import guard
from rto_service.supervisor.writing.ramp import ramp_time
from rto_service.supervisor.writing.read_back import CutShort, SentCommand, SentMove
from rto_service.supervisor.writing.refresh import Refresh
from rto_service.supervisor.writing.rounding import Rounding
from rto_service.text import assignments, number

ROUTINE = MoveKind.PROPOSAL, MoveKind.TRIM


class SetpointWriter:
    """Passes each move through the guard, and checks that its setpoints have arrived."""

    def __init__(self, config: UnitConfig, modes: ModeManager, alarms: Alarms, unverified: Move | None) -> None:
        self.config = config
        self.barred: str | None = None  # why nothing may be moved
        self.rounding = Rounding(config, alarms)
        self.refresh = Refresh(config, self.rounding)
        self._modes, self._alarms = modes, alarms
        self._approved: Move | None = None
        self._last_reason = ""
        self._uncounted_failure = False
        self._sent: SentMove | None = None
        if unverified:  # a ramp is never taken up again
            self.await_result(unverified, {}, CutShort() if ramp_time(config, unverified) else None)
            self.refresh.doubt(unverified.setpoints)

    def reconfigure(self, config: UnitConfig) -> None:
        self.config = self.rounding.config = self.refresh.config = config

    def holds(self, scan: ValidatedScan) -> list[Hold]:
        """Those on the unit as a whole."""
        holds = list(unit_holds(self.config, scan))
        if (mode := self._modes.authority.mode) is not Mode.CLOSED_LOOP:
            holds.append(Hold(HoldKind.MODE, f"the mode is {mode}"))
        elif self._modes.listening:
            holds.append(Hold(HoldKind.MODE, "another writer is being listened for"))
        return [*holds, Hold(HoldKind.JOURNAL, self.barred)] if self.barred else holds

    def why_shut(self, scan: ValidatedScan, move: MoveKind) -> str | None:
        """Why no move of this kind may be made now."""
        hold = bar(self.holds(scan), move)
        return hold.why if hold else None

    def inhibit(self, reason: str | None) -> None:
        self.barred = reason
        if reason:
            self._alarms.set("journal", "", Level.ALARM, f"Moves are stopped: {reason}.")
        else:
            self._alarms.clear("journal", "", "The journal can be written again.")

    def approve(self, wish: MoveRequest, scan: ValidatedScan, time: float) -> Move:
        """Raises `Refusal`, which counts as a failed write."""
        mode, types = self._modes.authority.mode, self._modes.types
        margins = {} if wish.errand is MoveKind.TAKE_BACK else self.rounding.margins  # it has stood there before
        try:
            self._approved = guard.approve(
                self.config, wish, scan=scan, time=time, mode=mode, types=types, margins=margins
            )
        except guard.Refusal:
            self._modes.count("write", failed=True)
            raise
        return self._approved

    def approve_step(self, setpoints: dict[str, float], corridors: Ranges, scan: ValidatedScan) -> dict[str, float]:
        """Of a ramp. Raises `Refusal`, which only means that things have changed since it began."""
        mode, types, wish = self._modes.authority.mode, self._modes.types, MoveRequest(setpoints=setpoints, reason="")
        return guard.approve(
            self.config, wish, scan=scan, time=scan.time, mode=mode, types=types, corridors=corridors
        ).setpoints

    def refreshes(self, scan: ValidatedScan) -> dict[str, float]:
        """They go on through bad data and doubts, which the loops should not be lost for, but not through a stop."""
        modes = self._modes
        if modes.listening or (scan.halt and scan.halt.down) or not (due := self.refresh.due(scan.sample)):
            return {}
        approved = guard.approve_refresh(self.config, due, scan=scan, mode=modes.authority.mode, types=modes.types)
        for name, value in self.refresh.undone.items():
            done = "It is written again" if name in approved else "Take the loop out of remote, and set it again"
            text = f"A refresh seems to have undone the change of {name} to {number(value, 5)}. {done}."
            self._alarms.note(Level.WARNING, "refresh", text)
        return approved

    def objection(self, scan: ValidatedScan | None, time: float) -> str | None:
        """Why the approved move may not be sent after all."""
        assert self._approved is not None
        if scan is None:
            return self.barred or "the link was lost"
        return self.why_shut(scan, self._approved.errand) or self.staleness(scan.sample, time)

    def staleness(self, sample: Sample, time: float) -> str | None:
        try:
            guard.check_fresh(self.config, sample, time, self._modes.authority.mode)
        except guard.Refusal as refusal:
            return str(refusal)
        return None

    def left(self) -> Move:
        """The approved move has been sent, or its ramp has begun."""
        assert self._approved is not None
        move, self._sent = self._approved, None
        if move.errand not in ROUTINE and move.reason != self._last_reason:  # no iteration tells of these
            level = Level.WARNING if move.errand.turns_back else Level.INFO
            self._alarms.note(level, move.errand, f"{move.reason} Written: {assignments(move.setpoints)}.")
        self._last_reason = move.reason
        return move

    def await_result(self, move: Move, statuses: Mapping[str, str], cut: CutShort | None = None) -> None:
        if move.errand is MoveKind.COMMAND:
            self._sent = SentCommand(self.config, self.rounding, move, statuses)
        else:
            self._sent = SentMove(self.config, self.rounding, move, statuses, cut)

    def read_back(self, scan: ValidatedScan) -> SentMove | None:
        """The last move, if this sample shows what became of it, or that it has been reverted since."""
        sent = self._sent
        if self._uncounted_failure:
            self._modes.count("write", failed=True)
            self._uncounted_failure = False
        if sent is None or not sent.follow(scan.sample):
            return None
        # One machine that takes no command must not cost all the setpoints, and a recipe's download is no failure.
        failed = {name for name, found in sent.results.items() if found.result.failed}
        if sent.move.errand is MoveKind.COMMAND or (failed and failed <= scan.grade.at_recipe):
            self._sent = None
        elif sent.failed:
            self._alarms.note(Level.WARNING, "write", f"A move did not arrive as sent: {sent}.")
            # A shed must not come before the chance to take a partial move back, so that one counts a sample later.
            self._uncounted_failure = bool(sent.stranded) and sent.move.errand is not MoveKind.TAKE_BACK
            if not self._uncounted_failure:
                self._modes.count("write", failed=True)
            self._sent = None
        return sent

    def observed(self) -> None:
        """A move that has lasted until the next observation was a success. Taking one back proves nothing."""
        sent, self._sent = self._sent, None
        applied = sent and all(found.result is WriteResult.APPLIED for found in sent.results.values())
        if sent and applied and sent.move.errand is not MoveKind.TAKE_BACK:
            self._modes.count("write", failed=False)
