"""Tests of signals over one window. Each gives measures, and a signal is steady if none exceeds its tolerance."""

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from rto_service.arrays import Array
from rto_service.supervisor.steady_state.statistics import MAD_TO_SD, Signals, correlation, median

# Standard errors that a fitted shape's size may reach. Shapes picked as the best of many are allowed more.
DRIFT_LIMIT = 3.8
SHAPE_LIMIT = 9.0
WANDER_LIMIT = 6.0  # the window's standard deviation over the noise from one sample to the next
JUMP_LIMIT = 7.0  # one sample's distance from the median, in standard deviations
LONE_LIMIT = 5.0  # among fewer samples: its distance from all the others, over their range
SHAPE_SAMPLES = 20  # fresh samples needed to tell a jump or an oscillation from noise


class Measure(NamedTuple):
    """The size of one kind of movement in each signal, and how much of it is allowed."""

    verb: str
    size: Array  # for each signal
    tolerance: Array


def drift_and_spread(signals: Signals, tolerance: Array, negligible: Array, count: int) -> Iterator[Measure]:
    """Judge drift against `tolerance` or, where that is zero, against what the noise could explain; then the spread.

    A change below `negligible` never counts. The limits rise with the `count` of all signals, so that chance alone
    does not keep a large unit from ever being steady.
    """
    fresh, position, extent = signals.fresh, signals.position, np.ptp(signals.values, axis=1)
    floor = np.maximum(tolerance, negligible)
    floor[extent <= floor] = np.inf
    if len(position) < 3:
        yield Measure("changes by {}", extent, floor)
        return
    chance = 2 * math.log(count)
    drift, error = _fit(position[None, None, :], fresh)
    by_noise = np.where(tolerance > 0, 0.0, math.sqrt(DRIFT_LIMIT**2 + chance) * error[0])
    yield Measure("drifts {} per window", drift[0], np.maximum(floor, by_noise))

    noise = signals.roughness
    yield Measure("wanders by {}", fresh.std(axis=1), np.maximum(floor / 2, WANDER_LIMIT * noise))
    if len(position) >= SHAPE_SAMPLES:
        distances = np.abs(fresh - median(fresh)[:, None])
        usual = np.maximum(noise, MAD_TO_SD * median(distances))
        yield Measure("jumps by {}", distances.max(axis=1), np.maximum(floor, JUMP_LIMIT * usual))
    else:
        ordered = np.sort(signals.values)
        gap = np.maximum(ordered[:, 1] - ordered[:, 0], ordered[:, -1] - ordered[:, -2])
        yield Measure("jumps by {}", gap, np.maximum(floor, LONE_LIMIT * (extent - gap)))
    if len(position) >= 4:
        verbs, shapes = zip(*_shapes(position, fresh), strict=True)
        for verb, size, error in zip(verbs, *_fit(np.array(np.broadcast_arrays(*shapes)), fresh), strict=True):
            yield Measure(verb, size, np.maximum(floor, math.sqrt(SHAPE_LIMIT**2 + chance) * error))


def _shapes(position: Array, values: Array) -> Iterator[tuple[str, Array]]:
    """Ways of not being steady that leave little overall drift. Each shape has a height of one."""
    count, centred = len(position), values - values.mean(axis=1, keepdims=True)
    numbers = np.arange(count)
    if count >= SHAPE_SAMPLES:
        spectrum = np.fft.rfft(centred, 8 * count)
        peak = 8 + np.argmax(np.abs(spectrum[:, 8 : 2 * count + 1]), axis=1)[:, None]  # down to four samples a cycle
        phase = np.angle(np.take_along_axis(spectrum, peak, axis=1))
        yield "oscillates by {}", np.cos(2 * np.pi * peak * numbers / (8 * count) + phase) / 2
    contrast = np.abs(np.cumsum(centred, axis=1)[:, :-1]) / np.sqrt(numbers[1:] * (count - numbers[1:]))
    yield "steps by {}", (numbers > np.argmax(contrast, axis=1)[:, None]).astype(float)
    yield "turns by {}", (2 * position - 1) ** 2
    yield "settles by {}", np.exp(-6 * position)
    yield "moves off by {}", np.exp(6 * (position - 1))


def _fit(shapes: Array, values: Array) -> tuple[Array, Array]:
    """Shapes by signals: the least-squares size, and its standard error under the autocorrelation that is left."""
    shapes, values = shapes - shapes.mean(axis=-1, keepdims=True), values - values.mean(axis=-1, keepdims=True)
    sizes = (shapes * values).sum(axis=-1) / (shapes**2).sum(axis=-1)
    residuals = values - sizes[..., None] * shapes
    rho = correlation(residuals, 2)

    def whitened_power(rows: Array) -> Array:
        rest = rows[..., 1:] - rho[..., None] * rows[..., :-1]
        return np.asarray((1 - rho**2) * rows[..., 0] ** 2 + (rest**2).sum(axis=-1))

    return np.abs(sizes), np.sqrt(whitened_power(residuals) / (values.shape[-1] - 2) / whitened_power(shapes))


def cao_rhinehart(signals: Signals, limit: float, negligible: Array) -> Iterator[Measure]:
    """The ratio of two filtered variances: about the filtered value, and between neighbours."""
    values = signals.values
    changes = (values[:, 1:] - values[:, :-1]) ** 2
    filtered, between = values[:, :5].mean(axis=1), changes.mean(axis=1)
    about = between / 1.8
    for value, change in zip(values.T[1:], changes.T, strict=True):
        about = about + 0.1 * ((value - filtered) ** 2 - about)
        filtered = filtered + 0.2 * (value - filtered)
        between = between + 0.1 * (change - between)
    limits = np.where(np.ptp(values, axis=1) <= negligible, np.inf, limit)
    yield Measure("has a variance ratio of {}", 1.8 * about / np.maximum(between, 1e-300), limits)
