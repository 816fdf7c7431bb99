"""The way back from a lasting violation: toward the last good point, for as long as that helps."""

import math
from collections.abc import Mapping
from enum import Enum, auto

from rto_service.config.schema import UnitConfig
from rto_service.supervisor.constraints.circumstances import Circumstances
from rto_service.supervisor.constraints.monitor import ConstraintMonitor
from rto_service.supervisor.constraints.violation import SIGNIFICANT, Average
from rto_service.supervisor.holds import EffectiveLimits
from rto_service.supervisor.recovery.trail import TOGETHER


class Effect(Enum):
    """What a step of the retreat did to the violation."""

    HELPED = auto()
    NONE = auto()
    HARMED = auto()


def step_toward(
    config: UnitConfig,
    goal: Mapping[str, float],
    now: Mapping[str, float],
    input_limits: Mapping[str, EffectiveLimits],
    share: float,
) -> dict[str, float]:
    """One straight step of at most `share` of max_step, by the inputs that may move. Empty if there is no way to go."""
    gaps: dict[str, float] = {}
    for name in goal.keys() & input_limits.keys():
        if not (free := input_limits[name]).held:
            gap = min(max(goal[name], free.low), free.high) - now[name]
            gaps |= {name: gap} if abs(gap) > config.inputs[name].deadband else {}
    part = min([1.0, *(share * config.inputs[name].step / abs(gap) for name, gap in gaps.items())])
    return {
        name: min(max(now[name] + part * gaps[name], input_limits[name].low), input_limits[name].high)
        for name in config.inputs
        if name in gaps
    }


class Retreat:
    """A good point is a steady state of the running unit that met every limit. It holds only in like circumstances."""

    def __init__(
        self, config: UnitConfig, circumstances: Circumstances, point: dict[str, float] | None, then: dict[str, float]
    ) -> None:
        self.config, self._circumstances = config, circumstances
        self.point = point if point and point.keys() == config.inputs.keys() else None
        self.then = then  # the circumstances at the good point
        self._trial: tuple[float, dict[str, Average]] | None = None  # when a step began, and from what excesses

    def observed(self, inputs: dict[str, float], violated: list[str]) -> None:
        if not violated:
            self.point, self.then = inputs, self._circumstances.now
        elif self.point and all(
            abs(v - self.point[name]) <= self.config.inputs[name].deadband for name, v in inputs.items()
        ):
            self.point = None  # the plant has changed, and that point is good no more

    def interrupt(self) -> None:
        """Something else has changed the plant, so the step in hand cannot be judged."""
        self._trial = None

    def give_up(self) -> None:
        self.point = self._trial = None

    def goal(self, limits: ConstraintMonitor) -> dict[str, float]:
        unwanted = any(name in limits.pressing for name in limits.lasting)
        return self.point if self.point and unwanted and self._circumstances.like(self.then) else {}

    def stepped(self, time: float, limits: ConstraintMonitor) -> None:
        self._trial = self._trial or (time, {name: violation.average for name, violation in limits.filters.items()})

    def judge(self, time: float, limits: ConstraintMonitor) -> Effect | None:
        """Once a step has had its time: it helped if some violation has shrunk and none has grown."""
        if self._trial is None or time - self._trial[0] < TOGETHER * self.config.steady_state.cycle:
            return None
        before, self._trial = self._trial[1], None
        changes = []
        for name in (before.keys() & limits.filters.keys()) - limits.outdated:
            old, new = before[name], limits.filters[name].average
            change = max(new.mean, 0.0) - max(old.mean, 0.0)
            changes += [change] * (abs(change) > SIGNIFICANT * math.hypot(old.error, new.error))
        if not set(limits.violated) - limits.outdated or (changes and max(changes) < 0):
            return Effect.HELPED
        return Effect.HARMED if changes else Effect.NONE
