"""From the trims' target to setpoints: a damped step that keeps the holds and totals, and that tags can show."""

import math
from collections.abc import Mapping, Sequence

import numpy as np

from rto_service.config.schema import UnitConfig
from rto_service.optimizer.problem.scaling import Box, Scaling
from rto_service.optimizer.problem.totals import Ranges, Totals
from rto_service.records import Hold
from rto_service.supervisor.holds import bounds
from rto_service.supervisor.trims.law import Target
from rto_service.supervisor.trims.pace import LARGEST
from rto_service.supervisor.validation.scan import ValidatedScan
from rto_service.supervisor.writing.rounding import Rounding


class TrimStep:
    """One trim. `given` has the disturbances and prices that it is for."""

    share: float  # of the way to the target that it goes
    gains: dict[str, float]  # what that should take off each constraint's miss

    def __init__(
        self,
        config: UnitConfig,
        scan: ValidatedScan,
        holds: Sequence[Hold],
        given: Mapping[str, float],
        rounding: Rounding,
    ) -> None:
        self._config, self._scaling, self._rounding = config, Scaling(config.inputs), rounding
        self._values = {**scan.values, **given}
        self._totals = [name for name in config.totals if name not in scan.lineup.ignored]
        self._ranges = {name: self._range(name, holds) for name in config.inputs}
        self.u = self._scaling.scaled(self._values)
        low, high = ({name: ends[side] for name, ends in self._ranges.items()} for side in (0, 1))
        self.box = Box(self._scaling.scaled(low), self._scaling.scaled(high))

    def toward(self, target: Target, damping: float) -> dict[str, float]:
        """The totals go the whole way, since nothing about them is in doubt."""
        config, now, way = self._config, self._values, target.u - self.u
        largest = np.maximum(LARGEST * self._scaling.max_step, self._scaling.resolution)
        self.share = min(damping, float(np.min(largest / np.maximum(np.abs(way), 1e-300))))
        self.gains = {name: self.share * one.to_gain for name, one in target.standings.items()}
        reach = dict(zip(config.inputs, (largest * self._scaling.span).tolist(), strict=True))
        ranges = {
            name: (max(low, now[name] - reach[name]), min(high, now[name] + reach[name]))
            for name, (low, high) in self._ranges.items()
            if low < high
        }
        exact = self._scaling.named(self.u + self.share * way)
        wishes = {name: to if name in ranges and self._shows(name, to) else now[name] for name, to in exact.items()}
        wishes = self._rounded_safely(wishes, exact, ranges, target)
        found = Totals.as_at(config, self._totals, now | self._scaling.named(target.u)).met(now | wishes, ranges)
        moved = {name: value for name, value in found.items() if value != now[name]}
        return moved if any(self._shows(name, value) for name, value in moved.items()) else {}

    def _rounded_safely(
        self, wishes: dict[str, float], exact: Mapping[str, float], ranges: Ranges, target: Target
    ) -> dict[str, float]:
        """A coarse tag goes to its step on the other side of the `exact` value, if the nearer one is worse for a limit.

        Otherwise half of a small way back to a limit would round to nothing.
        """
        allowed, now, others = target.shortfalls(self._scaling.scaled(exact)), self._values, {}
        for name, (low, high) in ranges.items():
            if step := self._config.inputs[name].resolution:
                nearer = now[name] + step * round((wishes[name] - now[name]) / step)
                other = nearer + math.copysign(step, exact[name] - nearer)
                wishes = wishes | {name: min(max(nearer, low), high)}
                if low <= other <= high and abs(exact[name] - nearer) > self._config.inputs[name].deadband:
                    others[name] = other

        def worse_by(setpoints: Mapping[str, float]) -> tuple[float, float]:
            u = self._scaling.scaled(setpoints)
            excess = float(np.maximum(target.shortfalls(u) - allowed, 0.0).sum())
            return excess, float(np.linalg.norm((u - target.u) / self._scaling.max_step))

        while others and worse_by(wishes)[0] > 0:
            name = min(others, key=lambda name: worse_by(wishes | {name: others[name]}))
            if worse_by(changed := wishes | {name: others.pop(name)})[0] >= worse_by(wishes)[0]:
                break
            wishes = changed
        return wishes

    def _shows(self, name: str, value: float) -> bool:
        return abs(value - self._values[name]) > self._rounding.least_change(name)

    def _range(self, name: str, holds: Sequence[Hold]) -> tuple[float, float]:
        """In whole steps of its tag. A setpoint that is outside its limits is left for an iteration to bring in."""
        spec, now = self._config.inputs[name], self._values[name]
        free = bounds(name, spec, now, holds)
        if not free.low - spec.deadband <= now <= free.high + spec.deadband:
            return now, now
        if not spec.resolution:
            return free.low, free.high
        down, up = (math.floor((room + spec.deadband) / spec.resolution) for room in (now - free.low, free.high - now))
        return max(now - down * spec.resolution, free.low), min(now + up * spec.resolution, free.high)
