"""A unit's cost and constraints as one vector of functions: the cost first, then each constraint's excess."""

from functools import cached_property

import numpy as np

from rto_service.arrays import Array, Mask
from rto_service.config.schema import UnitConfig
from rto_service.optimizer.problem.models import Model
from rto_service.optimizer.problem.scaling import Scaling
from rto_service.optimizer.problem.structure import structure


class Problem:
    def __init__(self, config: UnitConfig) -> None:
        self.config = config
        self.scaling = Scaling(config.inputs)
        self.model = Model(config, self.scaling)
        self.expressions = [config.objective.expression, *(limit.rule for limit in config.constraints.values())]
        self.labels = ["the objective", *(f"constraint {name}" for name in config.constraints)]
        self.nominal_disturbances = np.array([spec.nominal for spec in config.disturbances.values()])
        self._running = config.running()
        self.given = [*config.prices, *self._running]  # the names in an array of prices. The machines may be left out
        self.needed = np.isin(list(config.outputs), config.needed_outputs)

    def take_grade(self, config: UnitConfig) -> None:
        """The same unit with another grade's prices and parameters. The model stays loaded."""
        self.config = config
        self.model.parameters = np.array([parameter.value for parameter in config.parameters.values()])

    @cached_property
    def structure(self) -> Mask:
        """Outputs by inputs and then disturbances: what each is believed to depend on."""
        return structure(self.config, self.model)

    def functions(
        self, u: Array, y: Array, disturbances: Array, prices: Array, parameters: Array | None = None
    ) -> Array:
        """Cost and excesses along the last axis. `u` and `y` may hold many points along the axes before it."""
        config = self.config
        values = dict(zip(config.inputs, self.scaling.engineering(u).T, strict=True))
        values.update(zip(config.outputs, y.T, strict=True))
        values.update(zip(config.disturbances, disturbances, strict=True))
        values.update(self._running | dict(zip(self.given, prices, strict=False)))
        values.update(zip(config.parameters, self.model.parameters if parameters is None else parameters, strict=True))
        result = np.empty((len(self.expressions), *(y if y.ndim > u.ndim else u).T.shape[1:]))
        for index, expression in enumerate(self.expressions):
            result[index] = expression(values)
        result[0] *= config.objective.sign
        return result.T
