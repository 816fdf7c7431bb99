"""What plant minus model is expected to look like. All is in units of the output's spread over the box.

Each shape is scaled to the same typical slope, so that one amplitude means the same for all.
"""

from typing import NamedTuple

import numpy as np

from rto_service.arrays import Array, Indexes

UNIT_SLOPE = 12.0  # the squared slope of a straight line whose spread over [0, 1] is one
OFFSET = 10.0  # next to nothing is known of a constant gap


class Shape(NamedTuple):
    length: float  # of the smooth part, for two inputs
    bowls: float  # variance of a parabola in each input by itself, which needs few data in many dimensions
    prior: float
    gain: float = 0.5  # variance of the part that is proportional to the model itself


SHAPES = (
    Shape(0.25, 0.0, 0.05),
    Shape(0.5, 0.0, 0.2),
    Shape(1.0, 0.0, 0.3),
    Shape(2.0, 0.0, 0.2),
    Shape(2.0, 1.5, 0.25),
    # A model of an impurity or a conversion often has the right form, and is off by a large factor. The prior is low,
    # so that this widens no back-off until the data speak for it.
    Shape(1.0, 0.0, 0.04, gain=50.0),
)


class Drift(NamedTuple):
    rate: float  # variance per observation
    prior: float


DRIFTS = (Drift(0.0, 0.94), Drift(3e-7, 0.02), Drift(1e-5, 0.02), Drift(3e-4, 0.02))
TREND = 2.0  # a drift mostly goes on the way that it went
TREND_AGE = 150.0  # observations for which it does so
JUMP = 0.1  # variance of an abrupt change. An upset also frees the offset
CHANGE_LENGTH = 0.7


class Coupling(NamedTuple):
    """A dependence on variables that are not believed to be an output's own."""

    on_all: float  # variance of a smooth function of every variable, as a share of a dense output's
    on_load: float  # the same of the inputs' mean alone: a common header, or a shared utility
    prior: float


# One model in four is taken to miss a coupling. The last is as wide as knowing nothing of the structure.
COUPLINGS = Coupling(0.0, 0.0, 0.76), Coupling(0.0, 0.3, 0.08), Coupling(0.04, 0.0, 0.08), Coupling(1.0, 0.0, 0.08)
WIDEST = len(COUPLINGS) - 1
COUPLING_LENGTH = 1.0  # that of the likeliest shape
LOAD_LENGTH = 0.5


def squared_distances(first: Array, second: Array) -> Array:
    """First by second. Any axes before the points' own are kept."""
    lengths = np.sum(first**2, axis=-1)[..., :, None] + np.sum(second**2, axis=-1)[..., None, :]
    return np.asarray(np.maximum(lengths - 2 * first @ np.swapaxes(second, -1, -2), 0.0))


def _smooth(distances: Array, slope: float, length: Array | float) -> Array:
    """The squared exponential whose slope along each variable has the variance `slope`."""
    return np.asarray(slope * length**2 * np.exp(distances / (-2 * length**2)))


class Kernels:
    """Places hold so many scaled inputs, less one half, and then scaled disturbances."""

    def __init__(self, inputs: int) -> None:
        self._inputs = inputs
        self._stretch = max(inputs / 2, 1.0) ** 0.5  # distances in a box grow with the root of its dimension
        self.slope = UNIT_SLOPE / max(inputs, 1)  # variance of the slope along one input
        self._lengths = np.array([shape.length for shape in SHAPES])[:, None, None] * self._stretch
        self._bowls = np.array([shape.bowls for shape in SHAPES])[:, None, None] * self.slope

    def between(self, first: Array, second: Array, shapes: Indexes) -> Array:
        """Shapes by first by second, without the model's share. The places may differ from shape to shape."""
        smooth = _smooth(squared_distances(first, second), self.slope, self._lengths[shapes])
        bowls = first[..., : self._inputs] ** 2 @ np.swapaxes(second[..., : self._inputs] ** 2, -1, -2)
        return np.asarray(OFFSET**2 + smooth + self._bowls[shapes] * bowls)

    def at(self, places: Array, shapes: Indexes) -> Array:
        """The diagonal of `between`."""
        bowls = self._bowls[shapes, 0] * np.sum(places[..., : self._inputs] ** 4, axis=-1)
        return np.asarray(OFFSET**2 + self.slope * self._lengths[shapes, 0] ** 2 + bowls)

    def coupled(self, first: Array, second: Array, coupling: Coupling) -> Array:
        """First by second. It is the same all along its diagonal."""
        if coupling.on_load:
            loads = (places[:, : self._inputs].mean(axis=1, keepdims=True) for places in (first, second))
            return coupling.on_load * _smooth(squared_distances(*loads), UNIT_SLOPE, LOAD_LENGTH)
        return coupling.on_all * _smooth(squared_distances(first, second), self.slope, COUPLING_LENGTH * self._stretch)

    def ageing(self, places: Array, ages: Array, jumps: Array, upsets: Array) -> tuple[Array, Array]:
        """How the plant then may differ from the plant now: by drift, for a unit rate, and by abrupt changes."""
        near = np.exp(squared_distances(places, places) / (-2 * (CHANGE_LENGTH * self._stretch) ** 2))
        course = TREND_AGE * np.tanh(ages / TREND_AGE)
        drift = np.minimum.outer(ages, ages) + TREND * np.outer(course, course)
        changes = near * JUMP * np.minimum.outer(jumps, jumps) + OFFSET**2 * np.minimum.outer(upsets, upsets)
        return near * drift, changes
