"""An approved move on its way: sent at once or ramped, and then read back."""

from collections.abc import Mapping

from rto_service.records import Level, Move, MoveKind, WriteResult
from rto_service.supervisor.alarms import Alarms
from rto_service.supervisor.holds import EffectiveLimits
from rto_service.supervisor.validation.scan import ValidatedScan
from rto_service.supervisor.writing.guard import Refusal
from rto_service.supervisor.writing.ramp import Ramp, ramp_time
from rto_service.supervisor.writing.writer import SetpointWriter
from rto_service.text import listing


class Delivery:
    """Sends each move, and steps its ramp if it has one."""

    def __init__(self, writer: SetpointWriter, alarms: Alarms) -> None:
        self._writer, self._alarms = writer, alarms
        self.ramp: Ramp | None = None
        self.step: dict[str, float] = {}  # of the ramp, for this sample
        self.stepped: tuple[MoveKind, float] | None = None  # the ramp's latest step and its time, until that is taken

    def sent(self, statuses: Mapping[str, str], time: float, limits: Mapping[str, EffectiveLimits]) -> Move:
        writer = self._writer
        move = writer.left()
        if ramp_time(writer.config, move):
            start = {name: min(max(value, limits[name].low), limits[name].high) for name, value in move.before.items()}
            self.ramp = Ramp(writer.config, writer.rounding, move, start, time)
        else:
            writer.refresh.wrote(move.setpoints, statuses, time)
            writer.await_result(move, statuses)
        return move

    def advance(self, ramp: Ramp, scan: ValidatedScan, obstacle: str | None) -> bool:
        """Work out the ramp's next step, or end it. Returns whether someone else has taken over."""
        upsets = ramp.upsets(scan.sample)
        taken = [name for name, result in upsets.items() if result is WriteResult.STOPPED]
        if taken := taken + [name for name, step in scan.steps.items() if step.foreign]:
            self._writer.refresh.interrupt()
            self.stop(f"someone else has moved {listing(taken)}", upsets)
        elif upsets:
            self.stop(f"{listing(upsets)} does not follow", upsets)
        elif obstacle:
            self.stop(obstacle)
        else:
            self._take_a_step(ramp, scan)
        return bool(taken)

    def wrote(self, setpoints: Mapping[str, float], statuses: Mapping[str, str], time: float) -> dict[str, str]:
        """Steps and refreshes go out together. Returns the statuses of the refreshes."""
        self._writer.refresh.wrote(setpoints, statuses, time)
        if self.ramp and self.step:
            self._stepped(self.ramp, statuses, time)
        return {name: status for name, status in statuses.items() if name not in self.step}

    def stop(self, why: str, verdicts: Mapping[str, WriteResult] | None = None) -> None:
        """The setpoints stay where the ramp has got to."""
        if ramp := self.ramp:
            self._alarms.note(Level.WARNING, "ramp", f"The ramp was stopped at {ramp.share:.0%} of the move: {why}.")
            self._writer.await_result(ramp.move, ramp.statuses, ramp.cut_short(verdicts or {}))
            self.ramp = None

    def _take_a_step(self, ramp: Ramp, scan: ValidatedScan) -> None:
        try:
            step = self._writer.approve_step(ramp.next_step(scan), ramp.corridors(scan.sample), scan)
        except Refusal as refusal:
            self.stop(str(refusal))
            return
        self.step = {name: value for name, value in step.items() if value != ramp.reached[name]}
        if not self.step:
            self._stepped(ramp, {}, scan.time)

    def _stepped(self, ramp: Ramp, statuses: Mapping[str, str], time: float) -> None:
        ramp.sent(self.step, statuses, time)
        self.stepped = ramp.move.errand, time
        if ramp.share == 1.0:
            self._writer.await_result(ramp.move, ramp.statuses)
            self.ramp = None
