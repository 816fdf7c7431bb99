"""What a plant's steady state depends on at one moment, and how many steps it is from meeting its limits."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np
from scipy.optimize import minimize

from plant_sims.dcs.control import Dcs
from plant_sims.plant import Plant, Values
from plant_sims.process import Cliff
from plant_sims.soak.limits import Limit
from rto_service.arrays import Array
from rto_service.optimizer.problem.scaling import Scaling

MOST_STEPS = 8  # a violation that takes more is not judged
EXACT = 1e-4  # of a total's size


@dataclass(frozen=True)
class Conditions:
    """The plant's truth at one moment, apart from its setpoints."""

    plant: Plant
    disturbances: Values  # measured or not
    prices: Values
    offsets: Values  # of the outputs, by upsets and the weather
    cliff: Cliff | None
    reach: Mapping[str, tuple[float, float]]  # what each loop can deliver

    @classmethod
    def of(cls, dcs: Dcs) -> "Conditions":
        process = dcs.process
        weather = process.weather.offsets(process.time) if process.weather else {}
        offsets = {name: weather.get(name, 0.0) + process.upsets.get(name, 0.0) for name in dcs.config.outputs}
        stuck = {name: (process.aim(name),) * 2 for name in (*process.stuck, *process.idle & process.loops.keys())}
        return cls(dcs.plant, dict(process.present), dcs.prices, offsets, process.cliff, process.reach | stuck)

    def settled(self, setpoints: Values) -> dict[str, float]:
        """Every value, once the plant has settled at these setpoints."""
        loops = {name: float(np.clip(to, *self.reach.get(name, (-np.inf, np.inf)))) for name, to in setpoints.items()}
        steady = self.plant.steady({**loops, **self.disturbances})
        outputs = {name: steady[name] + offset for name, offset in self.offsets.items()}
        if self.cliff:
            outputs[self.cliff.output] += self.cliff.offset(loops)
        return {**loops, **self.disturbances, **self.prices, **outputs}

    def steps_needed(
        self, setpoints: Values, ranges: Mapping[str, tuple[float, float]], limits: Sequence[Limit]
    ) -> int | None:
        """The fewest moves of max_step, within `ranges`, that meet the totals and leave room to every limit."""
        scaling = Scaling(self.plant.config.inputs)
        low, high = (scaling.scaled({name: ends[side] for name, ends in ranges.items()}) for side in (0, 1))
        if cliff := self.cliff:
            column = scaling.names.index(cliff.input)
            edge = scaling.scaled({**setpoints, cliff.input: cliff.edge})[column] - cliff.side * 1e-6
            safe_side = min if cliff.side > 0 else max
            low[column], high[column] = safe_side(low[column], edge), safe_side(high[column], edge)
        here = scaling.scaled(setpoints)
        for steps in range(1, MOST_STEPS + 1):
            reach = here - steps * scaling.max_step, here + steps * scaling.max_step
            if self._has_room(scaling, here, np.clip(low, *reach), np.clip(high, *reach), limits):
                return steps
        return None

    def _has_room(self, scaling: Scaling, here: Array, low: Array, high: Array, limits: Sequence[Limit]) -> bool:
        config = self.plant.config

        def misses(u: Array) -> Array:
            """Above zero where a limit lacks room, or a total is missed."""
            values = self.settled(scaling.named(np.clip(u, low, high)))
            nothing = values | dict.fromkeys(config.inputs, 0.0)
            totals = [
                abs(config.evaluate(rule, values)) / (abs(config.evaluate(rule, nothing)) or 1.0) - EXACT
                for rule in config.totals.values()
            ]
            return np.array([*(limit.excess(values) / limit.room + 1 for limit in limits), *(100 * x for x in totals)])

        def penalty(u: Array) -> float:
            return float(np.sum(np.maximum(misses(u) + 0.005, 0.0) ** 2))

        found = minimize(penalty, np.clip(here, low, high), bounds=list(zip(low, high, strict=True)), tol=1e-12)
        return bool(np.all(misses(found.x) <= 0))
