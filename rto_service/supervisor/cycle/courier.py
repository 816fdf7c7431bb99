"""An approved move on its way: sent at once or ramped, and then read back. Refreshes go along with it."""

from collections.abc import Collection, Mapping

from rto_service.records import Level, MoveKind, WriteResult
from rto_service.supervisor.actions import QuietWrite, Verified, Wait
from rto_service.supervisor.alarms import Alarms
from rto_service.supervisor.constraints.monitor import ConstraintMonitor
from rto_service.supervisor.cycle.front_end import FrontEnd
from rto_service.supervisor.cycle.iteration import Sequencer
from rto_service.supervisor.cycle.phases import Phase, Trigger
from rto_service.supervisor.modes.loops import LoopMonitor
from rto_service.supervisor.recovery.recovery import Recovery
from rto_service.supervisor.validation.scan import ValidatedScan
from rto_service.supervisor.writing.guard import Refusal
from rto_service.supervisor.writing.ramp import Ramp, ramp_time
from rto_service.supervisor.writing.writer import SetpointWriter
from rto_service.text import assignments, duration, listing


class Courier:
    def __init__(
        self,
        sequencer: Sequencer,
        front_end: FrontEnd,
        loops: LoopMonitor,
        limits: ConstraintMonitor,
        recovery: Recovery,
        writer: SetpointWriter,
        alarms: Alarms,
    ) -> None:
        self._sequencer, self._front_end, self._loops, self._constraints = sequencer, front_end, loops, limits
        self._recovery, self._writer, self._alarms = recovery, writer, alarms
        self._ramp: Ramp | None = None
        self._violations: dict[str, float] = {}  # the excesses with which the ramp began
        self._step: dict[str, float] = {}  # of the ramp, for this sample

    @property
    def wait(self) -> Wait | None:
        if ramp := self._ramp:
            return Wait(f"Ramping to {assignments(ramp.move.setpoints)}: {duration(ramp.time_left)} to go.")
        return None

    def sent(self, statuses: Mapping[str, str], time: float) -> None:
        writer = self._writer
        move = writer.left()
        self._front_end.setpoints.sent(move.setpoints)
        self._recovery.sent(move, time)
        self._begin_the_wait(move.errand, time)
        if ramp_time(writer.config, move):
            free = self._loops.input_limits
            start = {name: min(max(value, free[name].low), free[name].high) for name, value in move.before.items()}
            self._ramp, self._violations = (
                Ramp(writer.config, writer.rounding, move, start, time),
                self._constraints.violations,
            )
            self._sequencer.go(Trigger.BEGUN)
        else:
            writer.refresh.wrote(move.setpoints, statuses, time)
            writer.await_result(move, statuses)
            self._sequencer.go(Trigger.SENT)

    def follow(self, scan: ValidatedScan) -> Verified | None:
        """Take the ramp a step on, or end it. Returns what became of the last move, if this sample shows it."""
        self._step = {}
        self._writer.refresh.see(scan.sample)
        if self._ramp:
            self._advance(self._ramp, scan)
        if (sent := self._writer.read_back(scan)) is None:
            return None
        if self._sequencer.phase is Phase.VERIFYING:
            self._front_end.setpoints.arrived(scan.sample)
            self._sequencer.go(Trigger.VERIFIED)
        self._recovery.read_back(sent)
        return Verified(sent.results)

    def quiet_write(self, scan: ValidatedScan, moving: Collection[str]) -> QuietWrite | None:
        """`moving` are about to be written anyway."""
        refreshes = {name: value for name, value in self._writer.refreshes(scan).items() if name not in moving}
        return QuietWrite(refreshes | self._step) if refreshes or self._step else None

    def wrote(self, setpoints: Mapping[str, float], statuses: Mapping[str, str], scan: ValidatedScan) -> dict[str, str]:
        """Returns the statuses of those that were refreshes."""
        self._writer.refresh.wrote(setpoints, statuses, scan.time)
        if self._ramp and self._step:
            self._stepped(self._ramp, statuses, scan.time)
        return {name: status for name, status in statuses.items() if name not in self._step}

    def stop(self, why: str, verdicts: Mapping[str, WriteResult] | None = None) -> None:
        """The setpoints stay where the ramp has got to."""
        if ramp := self._ramp:
            self._alarms.note(Level.WARNING, "ramp", f"The ramp was stopped at {ramp.share:.0%} of the move: {why}.")
            self._writer.await_result(ramp.move, ramp.statuses, ramp.cut_short(verdicts or {}))
            self._ramp = None
            self._sequencer.go(Trigger.SENT)

    def _advance(self, ramp: Ramp, scan: ValidatedScan) -> None:
        upsets = ramp.upsets(scan.sample)
        taken = [name for name, result in upsets.items() if result is WriteResult.STOPPED]
        if taken := taken + [name for name, step in scan.steps.items() if step.foreign]:
            self._recovery.forget_moves()
            self._writer.refresh.interrupt()
            self.stop(f"someone else has moved {listing(taken)}", upsets)
        elif upsets:
            self.stop(f"{listing(upsets)} does not follow", upsets)
        elif obstacle := self._writer.why_shut(scan) or self._danger(ramp, scan):
            self.stop(obstacle)
        else:
            try:
                step = self._writer.approve_step(ramp.next_step(scan), ramp.corridors(scan.sample), scan)
            except Refusal as refusal:
                self.stop(str(refusal))
                return
            self._step = {name: value for name, value in step.items() if value != ramp.reached[name]}
            if not self._step:
                self._stepped(ramp, {}, scan.time)

    def _danger(self, ramp: Ramp, scan: ValidatedScan) -> str | None:
        """The way back from a broken limit goes on regardless."""
        if scan.lineup.changed:
            return "a machine was taken in or out of service"
        if ramp.move.errand is MoveKind.TAKE_BACK:
            return None
        if broken := self._constraints.worse_than(self._violations):
            return f"{listing(broken)} is broken"
        return next((f"{name} {fault}" for name, fault in scan.blocking.items()), None)

    def _stepped(self, ramp: Ramp, statuses: Mapping[str, str], time: float) -> None:
        ramp.sent(self._step, statuses, time)
        self._begin_the_wait(ramp.move.errand, time)
        if ramp.move.errand is MoveKind.PROPOSAL:
            self._sequencer.stall.excuse("The service is working again.")
        if ramp.share == 1.0:
            self._writer.await_result(ramp.move, ramp.statuses)
            self._ramp = None
            self._sequencer.go(Trigger.SENT)

    def _begin_the_wait(self, errand: MoveKind, time: float) -> None:
        if errand is MoveKind.TAKE_BACK:
            self._front_end.scheduler.turned_back(time)
        else:
            self._front_end.scheduler.moved(time)
