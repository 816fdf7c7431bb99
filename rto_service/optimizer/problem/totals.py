"""Making setpoints meet the totals exactly, in engineering units. The optimiser and the supervisor both use this."""

from collections.abc import Callable, Collection, Mapping

import numpy as np

from rto_service.arrays import Array
from rto_service.config.schema import UnitConfig

NUDGE = 1e-6  # of max_step, for slopes
EXACT = 1e-12  # of max_step: a correction this small is rounding error
NEWTON_STEPS = 20  # for curved totals, besides one step for each input that reaches an end of its range

Ranges = Mapping[str, tuple[float, float]]


class Totals:
    """`aims` holds, for each total that is to be met, what its left side less its right side is to come to."""

    def __init__(self, config: UnitConfig, aims: Mapping[str, float]) -> None:
        self._config, self._aims = config, aims
        self._rules = [config.constraints[name] for name in aims]
        self.inputs = [name for name in config.inputs if any(name in rule.names for rule in self._rules)]

    @classmethod
    def exactly(cls, config: UnitConfig, names: Collection[str]) -> "Totals":
        return cls(config, dict.fromkeys(names, 0.0))

    @classmethod
    def as_at(cls, config: UnitConfig, names: Collection[str], values: Mapping[str, float]) -> "Totals":
        """To be missed by just as much as at these values. One that has no value there is left out."""
        excesses = {name: config.value_at(config.constraints[name].rule, values) for name in names}
        return cls(config, {name: excess for name, excess in excesses.items() if excess is not None})

    def between(self, other: "Totals", share: float) -> "Totals":
        aims = {name: aim + share * (other._aims.get(name, aim) - aim) for name, aim in self._aims.items()}
        return Totals(self._config, aims)

    def misses(self, values: Mapping[str, float]) -> Array:
        excesses = [self._config.evaluate(rule, values) for rule in self._rules]
        return np.nan_to_num(np.subtract(excesses, list(self._aims.values())), posinf=0.0, neginf=0.0)

    def missed(self, values: Mapping[str, float], share: float) -> dict[str, float]:
        """The size of each miss that is more than this share of the effect of a max_step of every input."""
        misses, effects = np.abs(self.misses(values)), np.abs(self.slopes(values, self.inputs)).sum(axis=1)
        sizes = zip(self._aims, misses.tolist(), effects.tolist(), strict=True)
        return {name: miss for name, miss, effect in sizes if miss > share * effect}

    def slopes(self, values: Mapping[str, float], inputs: list[str]) -> Array:
        """Totals by inputs, for one max_step of each."""
        config, nudges = self._config, NUDGE * np.eye(len(inputs) + 1)  # the last column is the point itself
        given = config.defaults | dict(values)
        nudged = {
            name: values[name] + row * config.inputs[name].step for name, row in zip(inputs, nudges, strict=False)
        }
        excesses = np.zeros((len(self._rules), len(nudges)))
        for row, rule in enumerate(self._rules):
            excesses[row] = rule({name: nudged.get(name, np.float64(given.get(name))) for name in rule.names})
        excesses = np.nan_to_num(excesses, posinf=0.0, neginf=0.0)
        return np.asarray((excesses[:, :-1] - excesses[:, -1:]) / NUDGE)

    def met(self, values: Mapping[str, float], ranges: Ranges) -> dict[str, float]:
        """The inputs that have `ranges`, changed as little as will meet the totals, or come closest to that."""
        point = {**values, **{name: min(max(values[name], low), high) for name, (low, high) in ranges.items()}}
        free = [name for name in self.inputs if name in ranges and ranges[name][0] < ranges[name][1]]
        for _ in range(len(free) + NEWTON_STEPS):
            steps = -np.linalg.pinv(self.slopes(point, free)) @ self.misses(point) if free else np.zeros(0)
            if np.abs(steps).max(initial=0.0) < EXACT:
                break
            for name, step in zip(list(free), steps.tolist(), strict=True):
                wish = point[name] + step * self._config.inputs[name].step
                point[name] = min(max(wish, ranges[name][0]), ranges[name][1])
                if point[name] != wish:
                    free.remove(name)
        return {name: point[name] for name in ranges}

    def met_in_steps(
        self, values: Mapping[str, float], inputs: Collection[str], nearest: Callable[[str, float], float]
    ) -> dict[str, float]:
        """For rounded values: one input at a time takes up what is missed, for as long as that helps.

        `nearest` gives the value closest to a wish that an input may have and its tag can hold.
        """
        point, free = dict(values), [name for name in self.inputs if name in inputs]
        slopes = self.slopes(point, free)
        sizes = np.maximum(np.linalg.norm(slopes, axis=1), 1e-300)  # so that totals in any units weigh the same
        effects = dict(zip(free, (slopes / sizes[:, None]).T, strict=True))
        for _ in range(2 * len(free)):
            missed, options = self.misses(point) / sizes, []
            for name, effect in effects.items():
                if strength := float(effect @ effect):
                    unit = self._config.inputs[name].step
                    value = nearest(name, point[name] - unit * float(effect @ missed) / strength)
                    options.append((np.linalg.norm(missed + effect * (value - point[name]) / unit), name, value))
            left, name, value = min(options, default=(np.inf, "", 0.0))
            if left > np.linalg.norm(missed) - NUDGE * NUDGE:
                break
            point[name] = value
        return {name: point[name] for name in free}
