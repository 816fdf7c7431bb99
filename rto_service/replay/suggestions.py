"""A window, tolerances and noise levels that suit the data."""

import math
from typing import NamedTuple

import numpy as np

from rto_service.arrays import Array
from rto_service.config.schema import UnitConfig
from rto_service.history.export import Export
from rto_service.history.timeline import usual_step
from rto_service.replay.periods import Period
from rto_service.steady_state.detectors import DRIFT_LIMIT
from rto_service.steady_state.statistics import grouped

SAMPLES = 30  # the least that a window should hold
INDEPENDENT = 10  # the least that it should be worth, were they independent
STRETCHES = 300  # looked at
ROUND_TIMES = np.array(
    [1, 2, 5, 10, 20, 30, 60, 120, 180, 300, 600, 900, 1200, 1800, 2700, 3600, 7200, 10800, 14400, 21600, 43200, 86400]
)


class Suggestions(NamedTuple):
    window: float
    noise: dict[str, float]
    tolerance: dict[str, float]


def _rounded(value: float) -> float:
    return float(f"{value:.2g}")


def _stretches(export: Export, periods: list[Period], length: int) -> list[slice]:
    """Windows inside the steady periods or, if there are none, anywhere."""
    spans = [(period.first, period.last + 1) for period in periods if period.last + 1 - period.first >= length]
    found = [
        slice(start, start + length)
        for first, end in spans or [(0, len(export.times))]
        for start in range(first, end - length + 1, length)
    ]
    return found[:: len(found) // STRETCHES + 1]


def _noise(times: Array, values: Array, stretches: list[slice], share: float) -> tuple[float, float] | None:
    """A window's standard error, and how many samples are worth one independent one."""
    found = []
    for stretch in stretches:
        if np.isfinite(part := values[stretch]).all() and np.ptp(part):
            (signal,) = grouped(times[stretch], part[None])
            error = float(signal.standard_error[0])
            found.append((error, error**2 * len(part) / part.var()))
    return (
        (float(np.quantile([error for error, _ in found], share)), float(np.median([worth for _, worth in found])))
        if found
        else None
    )


def suggest_settings(config: UnitConfig, export: Export, periods: list[Period]) -> Suggestions:
    """Without a steady period, the calmest tenth of the data stands in for one."""
    step, names = usual_step(export.times), [name for name in config.measurements if name in export.columns]
    length = min(max(round(config.steady_state.window / step), 8), len(export.times))
    stretches = _stretches(export, periods, length)
    found = {
        name: noise
        for name in names
        if (noise := _noise(export.times, export.columns[name], stretches, 0.5 if periods else 0.1))
    }
    samples = max([SAMPLES, *(INDEPENDENT * worth for _, worth in found.values() if periods)])
    needed = max(samples * step, config.steady_state.window if length <= 4 * samples else 0.0)
    window = (
        float(next(iter(ROUND_TIMES[0.9 * needed <= ROUND_TIMES]), needed))
        if needed != config.steady_state.window
        else needed
    )
    errors = {name: error * math.sqrt(length * step / window) for name, (error, _) in found.items()}
    drift_errors = DRIFT_LIMIT * math.sqrt(12)  # a slope's standard error is sqrt(12) times the mean's
    return Suggestions(
        window,
        {name: _rounded(error) for name, error in errors.items()},
        {name: _rounded(drift_errors * error) for name, error in errors.items()},
    )
