"""What may be written: a proposal, a step of a retreat, or a move that is taken back. All leave by the one door."""

from rto_service.records import Errand, Mode
from rto_service.supervisor.actions import Wait, Wish, Write
from rto_service.supervisor.cycle.front_end import Watch
from rto_service.supervisor.cycle.iteration import Course
from rto_service.supervisor.cycle.phases import Phase, Trigger
from rto_service.supervisor.modes.loops import Loops
from rto_service.supervisor.recovery.recovery import Recovery
from rto_service.supervisor.validation.scan import Scene
from rto_service.supervisor.writing.guard import Refusal
from rto_service.supervisor.writing.ramp import ramp_time
from rto_service.supervisor.writing.writer import Door
from rto_service.text import assignments


class Mover:
    def __init__(self, course: Course, watch: Watch, loops: Loops, recovery: Recovery, door: Door) -> None:
        self._course, self._watch, self._loops, self._recovery, self._door = course, watch, loops, recovery, door

    def take_back(self, scene: Scene) -> Write | None:
        """This waits for nothing but the read-back of the move before."""
        if self._course.phase in (Phase.RAMPING, Phase.VERIFYING) or self._door.why_shut(scene):
            return None
        wish = self._recovery.take_back(scene, self._loops.freedoms)
        return self._write(wish, scene, scene.time) if wish else None

    def retreat(self, scene: Scene) -> Write | None:
        """One step from a lasting violation, once the step before has had its time."""
        pace = self._watch.pace
        if self._door.why_shut(scene) or not pace.ready(scene.time):
            return None
        wish = self._recovery.next_step(scene, self._loops.freedoms, pace.step_share(pace.config.link.sample_period))
        return self._write(wish, scene, scene.time) if wish else None

    def release(self, scene: Scene, time: float, mode: Mode) -> Write | None:
        """Turn the proposal into a move, if the plant is still as it was observed."""
        course, pace, attempt = self._course, self._watch.pace, self._course.attempt
        assert attempt is not None and attempt.proposal is not None
        if mode is Mode.CLOSED_LOOP and (all_held := self._loops.all_held):
            course.drop(None)
            course.wait = all_held
        elif mode is not Mode.CLOSED_LOOP or not attempt.wishes:
            course.stall.progressed()
            course.drop(None)
        elif obstacle := attempt.obstacle(pace.config, scene) or pace.change_since_taken(scene.time):
            pace.dropped()
            course.drop(obstacle)
        else:
            share = pace.step_share(attempt.observation.elapsed)
            setpoints = self._loops.unwinding(attempt.wishes, scene, share) or attempt.wishes
            return self._write(Wish(setpoints=setpoints, reason=attempt.proposal.reason, step_share=share), scene, time)
        return None

    def _write(self, wish: Wish, scene: Scene, time: float) -> Write | None:
        course = self._course
        try:
            move = self._door.approve(wish, scene, time)
        except Refusal as refusal:
            course.drop(f"the guard refused it, as {refusal}")
            return None
        if wish.errand is Errand.PROPOSAL:
            course.stall.progressed()
        else:
            course.stall.set_back(Wait(wish.reason, None, "Look at the events for why it keeps turning back"))
        if not move.setpoints:  # rounded to their tags, they are where they were
            course.drop(None)
            return None
        course.go(Trigger.APPROVED)
        course.wait = Wait(f"Writing {assignments(move.setpoints)}.")
        return Write(move, {} if ramp_time(self._door.config, move) else move.setpoints)
