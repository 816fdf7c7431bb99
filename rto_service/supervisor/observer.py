"""Whether there is an observation: a window that is steady, of live readings, with every loop accounted for."""

from rto_service.supervisor.limit_watch import LimitWatch
from rto_service.supervisor.loops import Loops
from rto_service.supervisor.messages import Solve, Wait
from rto_service.supervisor.recovery import Recovery
from rto_service.supervisor.watch import Scene, Watch

UNSTEADY_REMEDY = "Calm that signal or, if it is as steady as it gets, give it a tolerance: `rto replay` suggests one"


class Observer:
    def __init__(self, watch: Watch, loops: Loops, limits: LimitWatch, recovery: Recovery) -> None:
        self._watch, self._loops, self._limits, self._recovery = watch, loops, limits, recovery

    def observe(self, scene: Scene, *, wanted: bool) -> Solve | Wait | None:
        """The next solve, or what it waits for. The window is judged even while no solve is `wanted`."""
        watch, pace = self._watch, self._watch.pace
        verdict = pace.verdict(scene.sample)
        if verdict.waiting_for:
            return Wait(verdict.waiting_for, verdict.culprit, UNSTEADY_REMEDY if verdict.culprit else "")
        if watch.intake.finds_dead(verdict.means, self._loops.saturating):
            pace.interrupt(scene.time)
            return None
        if isinstance(delivered := self._loops.delivered(scene, verdict), Wait):
            return delivered
        if not wanted:
            return None
        elapsed, landmark = pace.take(verdict, scene.time)
        observation = watch.observation(scene, verdict, delivered).model_copy(update={"elapsed": elapsed})
        if landmark:
            watch.believe(landmark)
            self._limits.settled()
            self._recovery.observed({name: landmark.means[name] for name in observation.inputs} | delivered)
        bounds = self._loops.limits(scene, observation)
        return Solve(observation, self._recovery.cliffs.narrowed(bounds, observation.inputs))
