"""The model as a look-up table: what a site has that trusts its model, and corrects nothing."""

from collections import deque
from collections.abc import Mapping
from contextlib import suppress

import numpy as np

from plant_sims.plant import Plant, Values
from plant_sims.truth import Truth
from rto_service.config.schema import UnitConfig
from rto_service.errors import RtoError
from rto_service.optimizer.problem.problem import Problem

LOOKS = 6  # in a window
ROWS = 40  # of the table, over the span that a disturbance has been seen to cover


class ModelAlone:
    """Steers to the model's optimum for the measured disturbances, by at most `max_step` a cycle if it is `paced`."""

    def __init__(self, config: UnitConfig, start: Values, *, paced: bool = True) -> None:
        self._config, self._problem, self._paced = config, Problem(config), paced
        self._believed = Plant(config, self._modelled, start)
        self._table: dict[tuple[float, ...], Values] = {}
        self._readings: list[list[float]] = []
        self._seen = np.array([[np.inf], [-np.inf]]) * np.ones(len(config.disturbances))
        self._looked_at, timing = 0.0, config.steady_state
        self._last_cycle = deque([start], maxlen=round(LOOKS * timing.cycle / timing.window))

    def step(self, time: float, values: Mapping[str, float]) -> dict[str, float]:
        """As `Service.step`."""
        self._readings.append([values[name] for name in self._config.disturbances])
        if time - self._looked_at < self._config.steady_state.window / LOOKS:
            return {}
        means, self._readings, self._looked_at = np.mean(self._readings, axis=0), [], time
        setpoints = {name: self._in_reach(name, goal) for name, goal in self._looked_up(means).items()}
        self._last_cycle.append(setpoints)
        return setpoints

    def _modelled(self, values: Values) -> Values:
        config, problem = self._config, self._problem
        disturbances = np.array([values[name] for name in config.disturbances])
        outputs = problem.model.outputs(problem.scaling.scaled(values), disturbances)
        return dict(zip(config.outputs, outputs.tolist(), strict=True))

    def _looked_up(self, means: np.ndarray) -> Values:
        """Where the model has no optimum, the setpoints stay."""
        self._seen = np.array([np.minimum(self._seen[0], means), np.maximum(self._seen[1], means)])
        spacing = 2.0 ** np.floor(np.log2(np.maximum(np.ptp(self._seen, axis=0) / ROWS, 1e-9)))
        if (row := tuple((spacing * np.round(means / spacing)).tolist())) not in self._table:
            with suppress(RtoError):
                disturbances = dict(zip(self._config.disturbances, row, strict=True))
                self._table[row] = Truth(self._believed, disturbances).optimum().inputs
        return self._table.get(row, self._last_cycle[-1])

    def _in_reach(self, name: str, goal: float) -> float:
        if not self._paced:
            return goal
        earlier, step = [setpoints[name] for setpoints in self._last_cycle], self._config.inputs[name].step
        return min(max(goal, max(earlier) - step), min(earlier) + step)
