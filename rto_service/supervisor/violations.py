"""Measured constraint violations: how long each has lasted, and the last point that had none."""

import math
from collections.abc import Mapping

import numpy as np

from rto_service.config.expressions import Expression
from rto_service.config.schema import UnitConfig
from rto_service.records import Level
from rto_service.steady_state.window import Window
from rto_service.supervisor.alarms import Alarms
from rto_service.supervisor.guard import Freedom
from rto_service.supervisor.pace import Pace
from rto_service.supervisor.watch import Scene
from rto_service.text import number

SIGNIFICANT = 3.0  # standard errors
CYCLES = 2.5  # the estimator gets two moves of its own before the retreat


class Violations:
    """It has a window of its own, so that a bad tag hides only the constraints that use it."""

    def __init__(self, config: UnitConfig, good_point: Mapping[str, float] | None, alarms: Alarms) -> None:
        self._alarms = alarms
        self._since: dict[str, float] = {}
        self.persistent: dict[str, float] = {}  # each with its excess
        self.good_point = dict(good_point) if good_point and good_point.keys() == config.inputs.keys() else None
        self.configure(config)

    def configure(self, config: UnitConfig) -> None:
        self._config = config
        self._patience = config.safety.violation_time or CYCLES * config.steady_state.cycle
        used = set(config.inputs).union(*(rule.names for rule in config.constraints.values()))
        used |= {twin for name, twin in config.twins.items() if name in used}
        self._names = [name for name in (*config.inputs, *config.measurements) if name in used]
        signals = {name: config.measurements.get(name) for name in self._names}
        self._window = Window(config.steady_state, signals, config.link.sample_period, optional=self._names)
        self.persistent = {name: excess for name, excess in self.persistent.items() if name in config.constraints}

    def sampled(self, scene: Scene, pace: Pace) -> None:
        if not self._config.constraints or scene.halt:
            return
        if scene.steps:
            type(pace)(self._config, self._window).moved(scene.time)
        self._window.add(scene.time, np.array([scene.sample.values.get(name, math.nan) for name in self._names]))
        if self._window.due(scene.time):
            means, errors = self._window.average(scene.time)
            prices = {name: scene.values[name] for name in self._config.prices if name in scene.values}
            self.judge(scene.time, prices | means, errors, steady=False)
        texts = {name: f"{name} stays violated, by {number(excess, 3)}." for name, excess in self.persistent.items()}
        self._alarms.keep_only("violation", Level.ALARM, texts, "{} is met again.")

    def judge(self, time: float, values: Mapping[str, float], errors: Mapping[str, float], *, steady: bool) -> None:
        """A constraint whose tags are bad stays as it was. Only a steady window can make or unmake the good point."""
        config, units = self._config, [values]
        if twins := config.twins:
            units.append({name: values.get(twins.get(name, name), math.nan) for name in values})
        for name, rule in config.constraints.items():
            excess = float(np.max([self._excess(rule, unit, errors) for unit in units]))
            if excess == 0:
                self._since.pop(name, None)
                self.persistent.pop(name, None)
            elif excess > 0 and time - self._since.setdefault(name, time) >= self._patience:
                self.persistent[name] = excess
        if steady and self._since.keys().isdisjoint(config.constraints):
            self.good_point = {name: values[name] for name in config.inputs}
        elif steady and self.good_point and not self._distances(values):
            self.good_point = None  # the plant has changed, and that point is good no more

    def _excess(self, rule: Expression, values: Mapping[str, float], errors: Mapping[str, float]) -> float:
        """The violation, if it is more than noise could explain; otherwise zero, or NaN if it cannot be told."""
        excess, variance = self._config.evaluate(rule, values), 0.0
        if not excess > 0:
            return excess if math.isnan(excess) else 0.0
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
