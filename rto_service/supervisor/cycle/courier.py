"""An approved move on its way: sent at once or ramped, and then read back. Refreshes go along with it."""

from collections.abc import Collection, Mapping

from rto_service.records import Errand, Level, WriteResult
from rto_service.supervisor.actions import QuietWrite, Verified, Wait
from rto_service.supervisor.alarms import Alarms
from rto_service.supervisor.constraints.monitor import LimitWatch
from rto_service.supervisor.cycle.front_end import Watch
from rto_service.supervisor.cycle.iteration import Course
from rto_service.supervisor.cycle.phases import Phase, Trigger
from rto_service.supervisor.modes.loops import Loops
from rto_service.supervisor.recovery.recovery import Recovery
from rto_service.supervisor.validation.scan import Scene
from rto_service.supervisor.writing.guard import Refusal
from rto_service.supervisor.writing.ramp import Ramp, ramp_time
from rto_service.supervisor.writing.writer import Door
from rto_service.text import assignments, duration, listing


class Courier:
    def __init__(
        self,
        course: Course,
        watch: Watch,
        loops: Loops,
        limits: LimitWatch,
        recovery: Recovery,
        door: Door,
        alarms: Alarms,
    ) -> None:
        self._course, self._watch, self._loops, self._limits = course, watch, loops, limits
        self._recovery, self._door, self._alarms = recovery, door, alarms
        self._ramp: Ramp | None = None
        self._violations: dict[str, float] = {}  # the excesses with which the ramp began
        self._step: dict[str, float] = {}  # of the ramp, for this sample

    @property
    def wait(self) -> Wait | None:
        if ramp := self._ramp:
            return Wait(f"Ramping to {assignments(ramp.move.setpoints)}: {duration(ramp.time_left)} to go.")
        return None

    def sent(self, statuses: Mapping[str, str], time: float) -> None:
        door = self._door
        move = door.left()
        self._watch.setpoints.sent(move.setpoints)
        self._recovery.sent(move, time)
        self._begin_the_wait(move.errand, time)
        if ramp_time(door.config, move):
            free = self._loops.freedoms
            start = {name: min(max(value, free[name].low), free[name].high) for name, value in move.before.items()}
            self._ramp, self._violations = Ramp(door.config, door.rounding, move, start, time), self._limits.violations
            self._course.go(Trigger.BEGUN)
        else:
            door.refresh.wrote(move.setpoints, statuses, time)
            door.await_result(move, statuses)
            self._course.go(Trigger.SENT)

    def follow(self, scene: Scene) -> Verified | None:
        """Take the ramp a step on, or end it. Returns what became of the last move, if this sample shows it."""
        self._step = {}
        self._door.refresh.see(scene.sample)
        if self._ramp:
            self._advance(self._ramp, scene)
        if (sent := self._door.read_back(scene)) is None:
            return None
        if self._course.phase is Phase.VERIFYING:
            self._watch.setpoints.arrived(scene.sample)
            self._course.go(Trigger.VERIFIED)
        self._recovery.read_back(sent)
        return Verified(sent.results)

    def quiet_write(self, scene: Scene, moving: Collection[str]) -> QuietWrite | None:
        """`moving` are about to be written anyway."""
        refreshes = {name: value for name, value in self._door.refreshes(scene).items() if name not in moving}
        return QuietWrite(refreshes | self._step) if refreshes or self._step else None

    def wrote(self, setpoints: Mapping[str, float], statuses: Mapping[str, str], scene: Scene) -> dict[str, str]:
        """Returns the statuses of those that were refreshes."""
        self._door.refresh.wrote(setpoints, statuses, scene.time)
        if self._ramp and self._step:
            self._stepped(self._ramp, statuses, scene.time)
        return {name: status for name, status in statuses.items() if name not in self._step}

    def stop(self, why: str, verdicts: Mapping[str, WriteResult] | None = None) -> None:
        """The setpoints stay where the ramp has got to."""
        if ramp := self._ramp:
            self._alarms.note(Level.WARNING, "ramp", f"The ramp was stopped at {ramp.share:.0%} of the move: {why}.")
            self._door.await_result(ramp.move, ramp.statuses, ramp.cut_short(verdicts or {}))
            self._ramp = None
            self._course.go(Trigger.SENT)

    def _advance(self, ramp: Ramp, scene: Scene) -> None:
        upsets = ramp.upsets(scene.sample)
        taken = [name for name, result in upsets.items() if result is WriteResult.STOPPED]
        if taken := taken + [name for name, step in scene.steps.items() if step.foreign]:
            self._recovery.forget_moves()
            self._door.refresh.interrupt()
            self.stop(f"someone else has moved {listing(taken)}", upsets)
        elif upsets:
            self.stop(f"{listing(upsets)} does not follow", upsets)
        elif obstacle := self._door.why_shut(scene) or self._danger(ramp, scene):
            self.stop(obstacle)
        else:
            try:
                step = self._door.approve_step(ramp.next_step(scene), ramp.corridors(scene.sample), scene)
            except Refusal as refusal:
                self.stop(str(refusal))
                return
            self._step = {name: value for name, value in step.items() if value != ramp.reached[name]}
            if not self._step:
                self._stepped(ramp, {}, scene.time)

    def _danger(self, ramp: Ramp, scene: Scene) -> str | None:
        """The way back from a broken limit goes on regardless."""
        if scene.lineup.changed:
            return "a machine was taken in or out of service"
        if ramp.move.errand is Errand.TAKE_BACK:
            return None
        if broken := self._limits.worse_than(self._violations):
            return f"{listing(broken)} is broken"
        return next((f"{name} {fault}" for name, fault in scene.blocking.items()), None)

    def _stepped(self, ramp: Ramp, statuses: Mapping[str, str], time: float) -> None:
        ramp.sent(self._step, statuses, time)
        self._begin_the_wait(ramp.move.errand, time)
        if ramp.move.errand is Errand.PROPOSAL:
            self._course.stall.excuse("The service is working again.")
        if ramp.share == 1.0:
            self._door.await_result(ramp.move, ramp.statuses)
            self._ramp = None
            self._course.go(Trigger.SENT)

    def _begin_the_wait(self, errand: Errand, time: float) -> None:
        if errand is Errand.TAKE_BACK:
            self._watch.pace.turned_back(time)
        else:
            self._watch.pace.moved(time)
