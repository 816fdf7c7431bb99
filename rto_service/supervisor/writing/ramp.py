"""A move that is spread over time. All its setpoints go together, so that the plant stays on the move's line."""

import math
from collections import deque
from collections.abc import Mapping

from rto_service.config.schema import UnitConfig
from rto_service.optimizer.problem.totals import Ranges, Totals
from rto_service.records import Move, MoveKind, Sample, WriteResult
from rto_service.supervisor.validation.scan import ValidatedScan
from rto_service.supervisor.writing.read_back import CutShort
from rto_service.supervisor.writing.rounding import Rounding

LONGEST_STEP = 2.0  # sample periods: time that was lost in a delay is not made up for with a jump
AT_FULL_RATE = MoveKind.TAKE_BACK, MoveKind.TRIM


def ramp_time(config: UnitConfig, move: Move) -> float:
    """A take-back or a trim goes as fast as a move of max_step would, and no faster.

    A change of grade also takes a sample for each max_step, which the DCS may check every write against.
    """
    times = [0.0]
    for name, value in move.setpoints.items():
        if move.errand is MoveKind.GRADE and (spec := config.inputs.get(name)):
            times.append(config.link.sample_period * math.ceil(abs(value - move.before[name]) / spec.step))
        if (spec := config.inputs.get(name)) and spec.ramp:
            share = abs(value - move.before[name]) / spec.step if move.errand in AT_FULL_RATE else 1.0
            times.append(spec.ramp * min(share, 1.0))
    return max(times) if max(times) > config.link.sample_period else 0.0


class Ramp:
    """One move in steps along a straight line, with a check that each setpoint follows."""

    def __init__(
        self, config: UnitConfig, rounding: Rounding, move: Move, start: Mapping[str, float], time: float
    ) -> None:
        """It goes from `start`: a setpoint that is outside its limits comes inside with the first step."""
        self._config, self._rounding, self.move = config, rounding, move
        self._start, self._duration, self._time = start, ramp_time(config, move), time
        self.share = 0.0  # of the way that has been sent
        self.reached = dict(move.before)
        self.statuses: dict[str, str] = {}
        self._next_share = 0.0
        self._shown = dict(move.before)
        self._unseen = {name: deque[tuple[float, float]]() for name in move.setpoints}  # steps, and when each left

    @property
    def time_left(self) -> float:
        return (1 - self.share) * self._duration

    def corridors(self, sample: Sample) -> Ranges:
        """A step never goes back from where the DCS has rounded the last one to."""
        ends = self.move.setpoints.items()
        return {
            name: (min(now := sample.values.get(name, self.reached[name]), end), max(now, end)) for name, end in ends
        }

    def next_step(self, scan: ValidatedScan) -> dict[str, float]:
        """The totals go evenly from what they were to what they will be, whatever each input is rounded to."""
        sample = scan.sample
        elapsed = min(sample.time - self._time, LONGEST_STEP * self._config.link.sample_period)
        share = min(self.share + elapsed / self._duration, max(self._reach(sample), self.share))
        self._next_share = share = 1.0 if share > 1 - 1e-9 else share
        on_line = {name: end - (1 - share) * (end - self._start[name]) for name, end in self.move.setpoints.items()}
        if share == 1.0:
            return on_line
        first, last = (
            Totals.as_at(self._config, self._config.totals, {**scan.values, **at})
            for at in (self._start, self.move.setpoints)
        )
        return first.between(last, share).met(scan.values | on_line, self.corridors(sample))

    def _reach(self, sample: Sample) -> float:
        """The share of the way that is within max_step of where the setpoints are read."""
        reach = 1.0
        for name, end in self.move.setpoints.items():
            way, step = abs(end - self._start[name]), self._config.inputs[name].step
            if way > step:
                reach = min(reach, (abs(sample.values.get(name, self.reached[name]) - self._start[name]) + step) / way)
        return reach

    def sent(self, setpoints: Mapping[str, float], statuses: Mapping[str, str], time: float) -> None:
        """`time` is that of the sample on which the step rests."""
        self.share, self._time = self._next_share, time
        for name in setpoints.keys() & self.reached.keys():
            if name in statuses:
                self.statuses[name] = statuses[name]
            if setpoints[name] != self.reached[name]:
                self.reached[name] = setpoints[name]
                self._unseen[name].append((time, setpoints[name]))

    def upsets(self, sample: Sample) -> dict[str, WriteResult]:
        """The setpoints that do not follow. One that someone else has moved is theirs, and counts as stopped."""
        found = {name: self._upset(name, sample) for name in self.reached if name in sample.values}
        return {name: result for name, result in found.items() if result}

    def cut_short(self, verdicts: Mapping[str, WriteResult]) -> CutShort:
        return CutShort(self.reached, verdicts)

    def _upset(self, name: str, sample: Sample) -> WriteResult | None:
        value, unseen = sample.values[name], self._unseen[name]
        if self.statuses.get(name, "").startswith("Bad"):
            return WriteResult.REFUSED
        if abs(value - self._shown[name]) > self._config.inputs[name].deadband and not self._is_ours(name, value):
            return WriteResult.STOPPED
        overdue = [step for time, step in unseen if sample.time - time >= self._config.link.read_back_time]
        direction = 1 if self.move.setpoints[name] > self.move.before[name] else -1
        if overdue and (overdue[-1] - value) * direction > self._rounding.slack(name):
            return WriteResult.NOT_APPLIED
        return None

    def _is_ours(self, name: str, value: float) -> bool:
        """Whether a changed value is one of the steps sent, rounded or on its way there."""
        before, unseen = self._shown[name], self._unseen[name]
        low, high = sorted((before, self.reached[name]))
        nearest = min(unseen, key=lambda step: abs(step[1] - value), default=None)
        if nearest and self._rounding.explains(name, before, nearest[1], value):
            if len(unseen) == 1 or not low <= value <= high:  # otherwise it may only be lagging
                self._rounding.learn(name, before, nearest[1], value)
            while unseen and unseen[0][0] <= nearest[0]:
                unseen.popleft()
        elif not low <= value <= high:
            return False
        self._shown[name] = value
        return True
