"""Tests of one signal over one window. Each returns what is wrong, or None when the signal is steady."""

import math
from collections.abc import Iterator
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from rto_service.arrays import Array
from rto_service.steady_state.statistics import MAD_TO_SD, Series, correlation, median
from rto_service.text import number

# Standard errors that a fitted shape's size may reach. Shapes picked as the best of many are allowed more.
DRIFT_LIMIT = 3.8
SHAPE_LIMIT = 9.0
WANDER_LIMIT = 6.0  # the window's standard deviation over the noise from one sample to the next
JUMP_LIMIT = 7.0  # one sample's distance from the median, in standard deviations
SHAPE_SAMPLES = 20  # fresh samples needed to tell shapes other than a line from noise


class Excess(NamedTuple):
    verb: str
    size: float
    tolerance: float

    def __str__(self) -> str:
        return f"{self.verb.format(number(self.size, 2))}, tolerance {number(self.tolerance, 2)}"


def drift_and_spread(series: Series, tolerance: float | None, negligible: float, signals: int) -> Excess | None:
    """Judge drift against `tolerance`, or against what the noise could explain; judge spread likewise.

    A change below `negligible` never counts. The limits rise with the number of `signals`, so that chance alone
    does not keep a large unit from ever being steady.
    """
    floor = max(tolerance or 0.0, negligible)
    if np.ptp(series.values) <= floor:
        return None
    return next((found for found in _measures(series, tolerance, floor, signals) if found.size > found.tolerance), None)


def _measures(series: Series, tolerance: float | None, floor: float, signals: int) -> Iterator[Excess]:
    fresh = series.fresh
    if len(fresh.values) < 3:
        yield Excess("changes by {}", float(np.ptp(series.values)), floor)
        return
    chance = 2 * math.log(signals)
    position = (fresh.times - series.times[0]) / (series.times[-1] - series.times[0])
    (drift,), (error,) = _fit(position[None, :], fresh.values)
    yield Excess(
        "drifts {} per window", drift, floor if tolerance else max(floor, math.sqrt(DRIFT_LIMIT**2 + chance) * error)
    )

    noise = fresh.roughness
    yield Excess("wanders by {}", float(fresh.values.std()), max(floor / 2, WANDER_LIMIT * noise))
    distances = np.abs(fresh.values - median(fresh.values))
    if len(fresh.values) >= SHAPE_SAMPLES:
        usual = max(noise, MAD_TO_SD * median(distances))
        yield Excess("jumps by {}", float(distances.max()), max(floor, JUMP_LIMIT * usual))
        verbs, shapes = zip(*_shapes(position, fresh.values), strict=True)
        for verb, size, error in zip(verbs, *_fit(np.array(shapes), fresh.values), strict=True):
            yield Excess(verb, size, max(floor, math.sqrt(SHAPE_LIMIT**2 + chance) * error))


def _shapes(position: Array, values: Array) -> Iterator[tuple[str, Array]]:
    """Ways of not being steady that leave little overall drift. Each shape has a height of one."""
    count, centred = len(values), values - values.mean()
    spectrum = np.fft.rfft(centred, 8 * count)
    peak = 8 + int(np.argmax(np.abs(spectrum[8 : 2 * count + 1])))  # from one cycle a window to four samples a cycle
    yield "oscillates by {}", np.cos(2 * np.pi * peak * np.arange(count) / (8 * count) + np.angle(spectrum[peak])) / 2
    before = np.arange(1, count)
    split = np.argmax(np.abs(np.cumsum(centred)[:-1]) / np.sqrt(before * (count - before)))
    yield "steps by {}", (np.arange(count) > split).astype(float)
    yield "turns by {}", (2 * position - 1) ** 2
    yield "settles by {}", np.exp(-6 * position)
    yield "moves off by {}", np.exp(6 * (position - 1))


def _fit(shapes: Array, values: Array) -> tuple[Array, Array]:
    """Each shape's least-squares size in `values`, and its standard error under the autocorrelation that is left."""
    shapes, values = shapes - shapes.mean(axis=1, keepdims=True), values - values.mean()
    sizes = shapes @ values / (shapes**2).sum(axis=1)
    residuals = values - sizes[:, None] * shapes
    rho = correlation(residuals, 2)[:, None]

    def whitened(rows: Array) -> Array:
        return np.hstack([np.sqrt(1 - rho**2) * rows[:, :1], rows[:, 1:] - rho * rows[:, :-1]])

    variance = (whitened(residuals) ** 2).sum(axis=1) / (len(values) - 2)
    return np.abs(sizes), np.sqrt(variance / (whitened(shapes) ** 2).sum(axis=1))


def cao_rhinehart(series: Series, limit: float, negligible: float) -> Excess | None:
    """The ratio of two filtered variances: about the filtered value, and between neighbours."""
    if np.ptp(series.values) <= negligible:
        return None
    values = series.values.tolist()
    filtered = sum(values[:5]) / len(values[:5])
    between = float(np.mean(np.diff(series.values) ** 2))
    about = between / 1.8
    for previous, value in pairwise(values):
        about += 0.1 * ((value - filtered) ** 2 - about)
        filtered += 0.2 * (value - filtered)
        between += 0.1 * ((value - previous) ** 2 - between)
    ratio = 1.8 * about / between
    return Excess("has a variance ratio of {}", ratio, limit) if ratio >= limit else None
