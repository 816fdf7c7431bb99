"""Stored observations in the variables of an edited unit file. A value that is not known is NaN."""

import math
from collections.abc import Callable, Mapping

import numpy as np

from rto_service.arrays import Array
from rto_service.config.identities import Renaming
from rto_service.config.schema import UnitConfig
from rto_service.optimizer.adaptation.situation import Point
from rto_service.optimizer.edits.layout import Stored, inputs_in, variables_in
from rto_service.optimizer.problem.scaling import Scaling

# The journal's values, under their present names, for the iteration that lies so many before the last
Past = Callable[[int], Mapping[str, float]]

SAME_ITERATION = 0.05  # of each range: a point's inputs are those of its iteration, less what trims did


def no_past(back: int) -> Mapping[str, float]:
    return {}


class Translator:
    """Turns the points of one stored layout into those of the unit file."""

    def __init__(self, layout: Stored, renaming: Renaming, config: UnitConfig) -> None:
        self._layout, self._renaming, self._config, self._scaling = layout, renaming, config, Scaling(config.inputs)
        self._low, self._high = np.array([ends for _, *ends in layout["inputs"]]).T
        stored = set(variables_in(layout))
        self.origins = {name: origin for name, origin in renaming.origins.items() if origin.name in stored}
        causes = {self.origins[name].name for name in (*config.inputs, *config.disturbances) if name in self.origins}
        self.removed = ~np.isin(inputs_in(layout), list(causes))  # among the stored inputs

    def point(self, old: Point, past: Past = no_past, back: int = 0) -> Point:
        config, layout = self._config, self._layout
        readings = np.where(np.isin(np.arange(len(old.y)), old.idle), np.nan, old.y)
        stored = np.concatenate([self._low + old.u * (self._high - self._low), old.disturbances, readings])
        values = self._renaming.present(dict(zip(variables_in(layout), stored.tolist(), strict=True)))
        values = {name: value for name, value in values.items() if not math.isnan(value)}
        values |= self._looked_up(values, past, back)

        def of_outputs(sizes: Array) -> Array:
            known = self._renaming.differences(dict(zip(layout["outputs"], sizes.tolist(), strict=True)))
            return np.abs([known.get(name, math.nan) for name in config.outputs])

        def rows(indexes: tuple[int, ...]) -> tuple[int, ...]:
            names = {self._renaming.variables(layout["outputs"][index]) for index in indexes}
            return tuple(row for row, name in enumerate(config.outputs) if name in names)

        y, idle = np.array([values.get(name, math.nan) for name in config.outputs]), rows(old.idle)
        y[list(rows(tuple(index for index in old.idle if not math.isnan(old.y[index]))))] = 0.0
        new = tuple(row for row, name in enumerate(config.outputs) if name not in self.origins)
        fields = {
            "u": self._scaling.scaled({name: values.get(name, math.nan) for name in config.inputs}),
            "y": y,
            "errors": of_outputs(old.errors),
            "noise": None if old.noise is None else of_outputs(old.noise),
            "disturbances": np.array([values.get(name, math.nan) for name in config.disturbances]),
            "idle": tuple(sorted({*idle, *new})) if old.sampled is None else (),  # so it is merged with no whole point
            "upset": (),
            "unread": rows(old.unread),
        }
        return old.model_copy(update=fields)

    def _looked_up(self, values: Mapping[str, float], past: Past, back: int) -> dict[str, float]:
        """The missing inputs and disturbances. Counting back may miss the iteration, and its inputs show that."""
        config = self._config
        if not (missing := {*config.inputs, *config.disturbances} - values.keys()):
            return {}
        then = past(back)
        both = config.inputs.keys() & values.keys() & then.keys()
        if any(abs(values[name] - then[name]) > SAME_ITERATION * config.inputs[name].span for name in both):
            return {}
        return {name: then[name] for name in missing & then.keys()}


def is_guessed(point: Point) -> bool:
    return bool(np.isnan(point.u).any() or np.isnan(point.disturbances).any())


def filled(point: Point, u: Array, disturbances: Array) -> Point:
    """With these values in the place of those that are not known."""
    parts = {"u": (point.u, u), "disturbances": (point.disturbances, disturbances)}
    return point.model_copy(update={key: np.where(np.isnan(own), given, own) for key, (own, given) in parts.items()})
