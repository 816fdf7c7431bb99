"""The unit's model, of whichever kind, as a function of scaled inputs."""

from collections import OrderedDict
from collections.abc import Callable, Mapping

import numpy as np

from rto_service.arrays import Array
from rto_service.config.schema import UnitConfig
from rto_service.errors import ConfigError, Mistake, ModelError, ModelTimeout
from rto_service.optimizer.problem.fmu import Fmu
from rto_service.optimizer.problem.foreign_code import ForeignFunction
from rto_service.optimizer.problem.scaling import Scaling

Equations = Callable[[Mapping[str, float]], list[float]]

STEP = 1e-5  # of each input's range, for slopes: large enough to rise above an inner solver's tolerance
REMEMBERED = 4096


def open_equations(config: UnitConfig) -> Equations | None:
    if (model := config.model) is None:
        return None
    single = config.first_unit()
    try:
        if model.python:
            equations: Equations = ForeignFunction.from_python(model.python, list(single.outputs), model.timeout)
        elif model.fmu:
            equations = ForeignFunction(model.fmu, lambda: Fmu(single), list(single.outputs), model.timeout)
        else:
            from rto_service.optimizer.problem.equations import EquationModel

            equations = EquationModel(
                model, [*single.inputs, *config.disturbances, *config.parameters], list(single.outputs)
            )
    except ModelError as error:
        text = f"cannot be loaded: {error}. Correct the model.".replace("?.", "?")
        raise ConfigError(config.path, [Mistake("model.python" if model.python else "model.fmu", text)]) from None
    return _for_both_units(equations, config) if config.twins else equations


def _for_both_units(equations: Equations, config: UnitConfig) -> Equations:
    twins, outputs = config.twins, config.first_unit().outputs

    def both(arguments: Mapping[str, float]) -> list[float]:
        first = {name: value for name, value in arguments.items() if name not in twins.values()}
        second = {name: arguments[twins.get(name, name)] for name in first}
        found = dict(zip((twins.get(name, name) for name in outputs), equations(second), strict=True))
        found.update(zip(outputs, equations(first), strict=True))
        return [found[name] for name in config.outputs]

    return both


class Model:
    """Predicts the outputs. Calls are counted, and recent ones remembered, since each may take seconds."""

    def __init__(self, config: UnitConfig, scaling: Scaling) -> None:
        self._equations = open_equations(config)
        self._scaling = scaling
        self._arguments = [*config.inputs, *config.disturbances, *config.parameters]
        self._known: OrderedDict[bytes, Array] = OrderedDict()
        self.parameters = np.array([parameter.value for parameter in config.parameters.values()])
        self.calls = 0

    @property
    def absent(self) -> bool:
        return self._equations is None

    @property
    def flaw(self) -> str | None:
        """One that does not keep it from running."""
        return self._equations.flaw if isinstance(self._equations, ForeignFunction) else None

    def _values(self, u: Array, disturbances: Array, parameters: Array | None) -> Array:
        return np.concatenate(
            [self._scaling.engineering(u), disturbances, self.parameters if parameters is None else parameters]
        )

    def outputs(self, u: Array, disturbances: Array, parameters: Array | None = None) -> Array:
        """A model need not work for a machine that is shut down. That machine is then given its least load."""
        try:
            return self._outputs(u, disturbances, parameters)
        except ModelError as error:
            if isinstance(error, ModelTimeout) or not (shut := self._scaling.shut(u)).any():
                raise
        return self._outputs(np.where(shut, 0.0, u), disturbances, parameters)

    def check(self, u: Array, disturbances: Array) -> None:
        """Raises `ModelError` if it fails there."""
        if not self.absent:
            self.outputs(u, disturbances)

    def works_at(self, u: Array, disturbances: Array) -> bool:
        """A model that hangs still raises `ModelTimeout`."""
        try:
            self.check(u, disturbances)
        except ModelTimeout:
            raise
        except ModelError:
            return False
        return True

    def _outputs(self, u: Array, disturbances: Array, parameters: Array | None) -> Array:
        assert self._equations is not None
        values = self._values(u, disturbances, parameters)
        key = values.tobytes()
        if key in self._known:
            self._known.move_to_end(key)
        else:
            self.calls += 1
            try:
                self._known[key] = np.array(self._equations(dict(zip(self._arguments, values.tolist(), strict=True))))
            except ModelError as error:
                error.inputs = u.tolist()
                raise
            if len(self._known) > REMEMBERED:
                self._known.popitem(last=False)
        return self._known[key]

    def slopes(self, u: Array, disturbances: Array, parameters: Array | None = None) -> Array:
        """Outputs by inputs. Exact where the model can give them, and otherwise by differences inside the ranges."""
        if (exact := getattr(self._equations, "slopes", None)) and not self._scaling.shut(u).any():
            self.calls += 1
            slopes = exact(dict(zip(self._arguments, self._values(u, disturbances, parameters).tolist(), strict=True)))
            if np.isfinite(slopes[:, : len(u)]).all():  # a square root has no slope at zero
                return np.asarray(slopes[:, : len(u)] * self._scaling.span)
        here = self.outputs(u, disturbances, parameters)
        steps = np.where(u + STEP > 1.0, -STEP, STEP)
        there = np.array([self.outputs(u + step, disturbances, parameters) for step in np.diag(steps)])
        return np.asarray((there - here).T / steps)
