"""A run of windows as one observation, whose error covers whatever the outputs did meanwhile."""

import math
from collections.abc import Sequence

import numpy as np

from rto_service.arrays import Array
from rto_service.records import Observation

TREND = 3.0  # standard errors by which the two halves of a period may differ by chance


def _table(rows: Sequence[dict[str, float]], names: Sequence[str]) -> Array:
    return np.array([[row[name] for name in names] for row in rows])


def _shared(rows: Sequence[dict[str, float]]) -> list[str]:
    return [name for name in rows[0] if all(name in row for row in rows)]


def _mean(rows: Sequence[dict[str, float]]) -> dict[str, float]:
    table = _table(rows, names := _shared(rows))
    return dict(zip(names, (table[0] + (table - table[0]).mean(axis=0)).tolist(), strict=True))  # exact for a constant


def _movement(levels: Array, mean: Array, noise: Array) -> Array:
    """The standard deviation of a ramp that reaches the farthest of the windows' means, unless noise explains them."""
    count, half = len(levels), len(levels) // 2
    farthest = np.abs(levels - mean).max(axis=0)
    by_chance = (1 + math.sqrt(2 * math.log(2 * count))) * noise
    movement = np.where(farthest > by_chance, farthest / math.sqrt(3), 0.0)
    if half:
        difference = np.abs(levels[-half:].mean(axis=0) - levels[:half].mean(axis=0))  # half of a ramp's rise
        trending = difference > TREND * noise * math.sqrt(2 / half)
        movement = np.maximum(movement, trending * difference / math.sqrt(3))
    return movement


def averaged(windows: Sequence[Observation], last: dict[str, float] | None = None) -> Observation:
    """The windows do not overlap. `last` has the means of one more, which overlaps them and ends the period."""
    groups = "inputs", "outputs", "disturbances", "prices"
    means = {group: _mean([getattr(window, group) for window in windows]) for group in groups}
    names = _shared(errors := [window.errors for window in windows])
    noises = [window.errors | (window.unrest.noise if window.unrest else {}) for window in windows]
    error, noise = (np.sqrt(np.mean(_table(rows, names) ** 2, axis=0)) for rows in (errors, noises))
    levels = [window.outputs for window in windows] + ([means["outputs"] | last] if last else [])
    movement = _movement(_table(levels, names), _table([means["outputs"]], names)[0], noise)
    # A wander is shared between the windows, so that only the noise averages out.
    total = np.sqrt(np.maximum(error**2 - noise**2, 0.0) + np.minimum(noise, error) ** 2 / len(windows) + movement**2)
    return Observation(
        **means,
        errors=dict(zip(names, total.tolist(), strict=True)),
        out_of_service=windows[-1].out_of_service,
        grade=windows[-1].grade,
        stand_ins=sorted({name for window in windows for name in window.stand_ins}),
    )
