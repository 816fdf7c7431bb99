"""Which setpoints have moved, whether the service moved them, and which only track a measurement."""

import statistics
from collections import deque
from collections.abc import Collection
from typing import NamedTuple

from rto_service.config.schema import UnitConfig
from rto_service.config.settings import SteadyState
from rto_service.config.variables import Input
from rto_service.records import Move, Sample
from rto_service.supervisor.validation.block import SampleBlock

TRACKING = 4  # changes by someone else within one min_wait + window: more than an operator makes by hand
# A tracking setpoint has stepped when it is this many of its usual changes from its level, within these shares of
# its range. Six are about six standard deviations of its noise.
STEP_CHANGES, STEP_OF_RANGE = 6.0, (0.02, 0.1)
USUAL_OF = 30  # changes


class Step(NamedTuple):
    """A change of one setpoint."""

    old: float | None  # None if only the wait begins anew, as at the first sample
    new: float
    foreign: bool  # made by someone else


class Setpoint:
    """Follows one setpoint, and infers when it only tracks its measurement, as in manual on many a DCS."""

    def __init__(self, time: float, value: float) -> None:
        self.tracking = False
        self.anchor = self._level = value
        self.time, self._astray = time, False
        self._changes = deque[tuple[float, float]](maxlen=USUAL_OF)  # when, and how large

    def step(self, time: float, value: float, spec: Input, timing: SteadyState, *, awaited: bool) -> Step | None:
        old, elapsed, self.time = self.anchor, time - self.time, time
        if changed := abs(value - old) > spec.deadband:
            self.anchor = value
            self._changes.extend([(time, abs(value - old))] * (not awaited))
        if self.tracking and time - self._changes[-1][0] >= timing.window:
            self.tracking = False
            self._changes.clear()
            return Step(None, value, foreign=False)
        if self.tracking:
            return self._step_of_the_level(value, spec, min(elapsed / timing.window, 1.0))
        if len(self._changes) >= TRACKING and changed and time - self._changes[-TRACKING][0] <= timing.cycle:
            self.tracking, self._level = True, value
        return Step(old, value, foreign=not awaited) if changed else None

    def _step_of_the_level(self, value: float, spec: Input, weight: float) -> Step | None:
        """As when the operator moves the valve. One sample alone may be a spike, and only begins the wait anew."""
        least, most = (share * spec.span for share in STEP_OF_RANGE)
        usual = statistics.median(size for _, size in self._changes)
        was_astray, self._astray = self._astray, abs(value - self._level) > min(max(STEP_CHANGES * usual, least), most)
        if self._astray and was_astray:
            old, self._level, self._astray = self._level, value, False
            return Step(old, value, foreign=True)
        if self._astray:
            return Step(None, value, foreign=False)
        self._level += weight * (value - self._level)
        return None


class SetpointTracker:
    """Finds the steps of all setpoints, and tells the service's own from other people's."""

    def __init__(self, config: UnitConfig) -> None:
        self.config = config
        self._each: dict[str, Setpoint] = {}
        self.awaited: Collection[str] = ()
        self.trim: Move | None = None  # if that is what is awaited

    @property
    def tracking(self) -> frozenset[str]:
        return frozenset(name for name, setpoint in self._each.items() if setpoint.tracking)

    def sent(self, names: Collection[str], trim: Move | None = None) -> None:
        """Until `arrived`, a change of these is the service's own. That of a `trim` is no step at all."""
        self.awaited, self.trim = names, trim

    def arrived(self, sample: Sample) -> None:
        for name in self._each.keys() & self.awaited & sample.values.keys():
            self._each[name].anchor = sample.values[name]
        self.awaited, self.trim = (), None

    def excuse(self) -> None:
        """The latest changes were the steps of a download, and no sign of a loop in manual."""
        self._each = {name: Setpoint(one.time, one.anchor) for name, one in self._each.items()}

    def rest(self, block: SampleBlock) -> bool:
        """Whether none of them moves in these samples."""
        inputs = self.config.inputs
        if self.tracking or self._each.keys() != inputs.keys():
            return False
        changes = abs(block.of(inputs) - [self._each[name].anchor for name in inputs])
        return bool((changes <= [spec.deadband for spec in inputs.values()]).all())

    def steps(self, sample: Sample, idle: Collection[str] = ()) -> dict[str, Step]:
        """What the `idle` do is of no account, and they come back as if seen for the first time."""
        steps, timing = {}, self.config.steady_state
        for name in idle:
            self._each.pop(name, None)
        for name, spec in self.config.inputs.items():
            if name in idle or (value := sample.values.get(name)) is None:
                continue
            if name not in self._each:
                self._each[name], steps[name] = Setpoint(sample.time, value), Step(None, value, foreign=False)
            elif step := self._each[name].step(sample.time, value, spec, timing, awaited=name in self.awaited):
                steps |= {} if self._is_trimmed(name, value) else {name: step}
        return steps

    def _is_trimmed(self, name: str, value: float) -> bool:
        """The tag may have rounded the trim, by as much again as its size."""
        if self.trim is None or name not in self.trim.setpoints:
            return False
        sent = self.trim.setpoints[name]
        return abs(value - sent) <= abs(sent - self.trim.before[name]) + self.config.inputs[name].deadband
