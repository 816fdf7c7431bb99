"""The local model as arrays, and the cost and constraints that follow from it."""

from collections.abc import Mapping
from functools import cached_property

import numpy as np

from rto_service.arrays import Array, Mask
from rto_service.config.schema import UnitConfig
from rto_service.optimizer.problem.scaling import Scaling
from rto_service.records import LocalModel
from rto_service.supervisor.steady_state.signal_set import Following

NUDGE = 1e-6  # of an input's range, or of an output's size, for slopes


def fits(model: LocalModel, config: UnitConfig) -> bool:
    return model.layout == [
        list(config.inputs),
        config.needed_outputs,
        list(config.disturbances),
        list(config.constraints),
    ]


class Plane:
    """Evaluates a `LocalModel`. Inputs are scaled to their ranges."""

    def __init__(self, config: UnitConfig, model: LocalModel) -> None:
        self.config, self.model, self.scaling = config, model, Scaling(config.inputs)
        self.inputs, self.outputs, self.disturbances, self.constraints = model.layout
        self.aim, self.planned_for = np.array(model.aim), np.array(model.disturbances)
        self.gains, self._way_back = np.array(model.gains), np.subtract(model.start, model.aim)
        self.disturbance_gains, self._disturbance_bends = (
            np.reshape(part, (len(self.outputs), -1)) for part in (model.disturbance_gains, model.disturbance_bends)
        )
        self.limited: Mask = np.isin(self.outputs, config.limited_outputs)
        self.live: Mask = ~np.isin(self.outputs, list(config.slow_outputs))  # measured all the time
        self.seldom: Mask = np.isin(self.outputs, config.seldom_outputs)
        self._expressions = [config.objective.expression, *(one.rule for one in config.constraints.values())]

    @cached_property
    def following(self) -> Following:
        in_totals = {name for rule in self.config.totals.values() for name in rule.names}
        gains = {
            output: {name: gain for name, gain in zip(self.inputs, row, strict=True) if gain and name in in_totals}
            for output, row in zip(self.outputs, (self.gains / self.scaling.span).tolist(), strict=True)
        }
        return Following(in_totals.intersection(self.disturbances), gains)

    def by_inputs(self, u: Array) -> Array:
        """The outputs at the disturbances that were planned for. They bend only along the last move."""
        step, way = u - self.aim, self._way_back
        back = np.clip(step @ way / max(float(way @ way), 1e-300), 0.0, 1.0)
        return np.asarray(self.model.outputs + self.gains @ step + back**2 * np.array(self.model.bends))

    def by_disturbances(self, values: Array) -> Array:
        """What other disturbances add to that. With a row of `values` for each time, it has a row for each too."""
        change = values - self.planned_for
        return np.asarray(change @ self.disturbance_gains.T + change**2 @ self._disturbance_bends.T)

    def linearised(self, u: Array, y: Array, given: Mapping[str, float]) -> tuple[Array, Array]:
        """The cost and the excesses at these inputs and outputs, and their slopes along the inputs."""
        steps = NUDGE * np.vstack([np.zeros_like(u), np.eye(len(u))])
        values = self.functions(u + steps, y + steps @ self.gains.T, given)
        return values[0], (values[1:] - values[0]).T / NUDGE

    def sensitivities(self, u: Array, y: Array, given: Mapping[str, float]) -> Array:
        """Functions by outputs."""
        steps = NUDGE * np.where(y == 0, 1.0, np.abs(y))
        values = self.functions(u[None], y + np.vstack([np.zeros_like(y), np.diag(steps)]), given)
        return np.asarray(np.nan_to_num((values[1:] - values[0]).T / steps, posinf=0.0, neginf=0.0))

    def direct_effects(self, u: Array, y: Array, given: Mapping[str, float], changes: Array) -> Array:
        """Functions by disturbances: what each change does to the expressions that name it, at the same outputs."""
        here, effects = self.functions(u[None], y[None], given)[0], np.zeros((len(self._expressions), len(changes)))
        for column, (name, change) in enumerate(zip(self.disturbances, changes.tolist(), strict=True)):
            if any(name in limit.names for limit in self.config.limits.values()):
                effects[:, column] = self.functions(u[None], y[None], {**given, name: given[name] + change})[0] - here
        return np.nan_to_num(effects, posinf=0.0, neginf=0.0)

    def is_toward_a_limit(self, output: int, change: float, given: Mapping[str, float]) -> bool:
        known = {name: value for name, value in given.items() if name not in (*self.inputs, *self.outputs)}
        effects = self.sensitivities(self.aim, np.array(self.model.outputs), known)[1:, output]
        return any(
            effect * change > 0 and name in self.config.limits
            for name, effect in zip(self.constraints, effects, strict=True)
        )

    def functions(self, u: Array, y: Array, given: Mapping[str, float]) -> Array:
        """Points by functions. `given` has the disturbances and prices."""
        values = {name: np.float64(value) for name, value in self.config.defaults.items()}
        values |= {name: np.float64(value) for name, value in given.items()}
        values.update(zip(self.inputs, self.scaling.engineering(u).T, strict=True))
        values.update(zip(self.outputs, y.T, strict=True))
        table = np.empty((len(y), len(self._expressions)))
        for column, expression in enumerate(self._expressions):
            table[:, column] = expression(values)
        table[:, 0] *= self.config.objective.sign
        return table
