"""Measured constraint violations: how long each has lasted, and the last point that had none."""

import math
from collections.abc import Mapping

from rto_service.config.expressions import Expression
from rto_service.config.schema import UnitConfig
from rto_service.supervisor.guard import Freedom

SIGNIFICANT = 3.0  # standard errors
CYCLES = 2.5  # the estimator gets two moves of its own before the retreat


class Violations:
    def __init__(self, config: UnitConfig, good_point: Mapping[str, float] | None = None) -> None:
        self._config = config
        self._patience = config.safety.violation_time or CYCLES * config.steady_state.cycle
        self._since: dict[str, float] = {}
        self.persistent: dict[str, float] = {}  # each with its excess
        self.good_point = dict(good_point) if good_point and good_point.keys() == config.inputs.keys() else None

    def judge(self, time: float, values: Mapping[str, float], errors: Mapping[str, float], *, steady: bool) -> None:
        """Take in a window's averages. Only a steady window can make or unmake the good point."""
        config = self._config
        units = [(values, errors)]
        if twins := config.twins:
            units.append(({name: values.get(twins.get(name, name), math.nan) for name in values}, errors))
        excesses = {
            name: excess
            for name, rule in config.constraints.items()
            if (excess := max(self._excess(rule, *unit) for unit in units))
        }
        self._since = {name: self._since.get(name, time) for name in excesses}
        self.persistent = {name: size for name, size in excesses.items() if time - self._since[name] >= self._patience}
        if steady and not excesses:
            self.good_point = {name: values[name] for name in config.inputs}
        elif steady and self.good_point and not self._distances(values):
            self.good_point = None  # the plant has changed, and that point is good no more

    def _excess(self, rule: Expression, values: Mapping[str, float], errors: Mapping[str, float]) -> float:
        """The violation, if it is more than noise could explain."""
        excess, variance = self._config.evaluate(rule, values), 0.0
        if not excess > 0:
            return 0.0
        for name in rule.names & self._config.measurements.keys():
            error = max(errors.get(name, 0.0), self._config.measurements[name].noise or 0.0, 1e-6 * abs(values[name]))
            variance += (self._config.evaluate(rule, {**values, name: values[name] + error}) - excess) ** 2
        return excess if excess > SIGNIFICANT * math.sqrt(variance) else 0.0

    def _distances(self, values: Mapping[str, float]) -> dict[str, float]:
        gaps = {name: good - values[name] for name, good in (self.good_point or {}).items()}
        return {name: gap for name, gap in gaps.items() if abs(gap) > self._config.inputs[name].deadband}

    def retreat(
        self, values: Mapping[str, float], freedoms: Mapping[str, Freedom], step_share: float
    ) -> dict[str, float]:
        """One step straight toward the good point, if a violation persists and there is a way back."""
        if not self.persistent:
            return {}
        specs, gaps = self._config.inputs, {}
        for name, gap in self._distances(values).items():
            free = freedoms[name]
            gap = min(max(values[name] + gap, free.low), free.high) - values[name]
            if not free.held and abs(gap) > specs[name].deadband:
                gaps[name] = gap
        share = min([1.0, *(step_share * specs[name].step / abs(gap) for name, gap in gaps.items())])
        return {
            name: min(max(values[name] + share * gap, freedoms[name].low), freedoms[name].high)
            for name, gap in gaps.items()
        }
