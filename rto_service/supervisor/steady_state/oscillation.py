"""The last few windows in coarse blocks, and the slow swings that show there. A mean over one period has none."""

import math
from typing import NamedTuple

import numpy as np

from rto_service.arrays import Array, Mask

BLOCKS = 10  # in a window, if it has the samples for them
LONGEST = 6  # windows in one average. Twice that are kept, since a swing must be seen twice
SEARCH = 6  # windows in which swings of up to three are seen twice
REPEATS = 0.8  # correlation of a swing with itself one period later
REVERSES = -0.5  # and half a period later


class Oscillation(NamedTuple):
    """A cycle that is slower than a window."""

    period: float  # in windows
    scatter: Array  # of each signal's means over one period
    size: Array  # each signal's standard deviation about those means


class Trace:
    """The last few windows of all signals, as means of short blocks."""

    def __init__(self, window: float, period: float, signals: int) -> None:
        self.per_window = int(min(BLOCKS, max(window / period // 2, 1)))
        self._length, self._period = window / self.per_window, period
        self._blocks = np.empty((signals, 0))
        self._end = -math.inf  # of the last block

    @property
    def windows(self) -> float:
        """How many it holds."""
        return float(self._blocks.shape[1] / self.per_window)

    def clear(self) -> None:
        self._blocks, self._end = self._blocks[:, :0], -math.inf

    def extend(self, times: Array, values: Array) -> None:
        """Take what is new from a window."""
        if self._end < times[0] - 1.5 * self._period:
            self._blocks, self._end = self._blocks[:, :0], float(times[0] - self._period / 2)
        if count := int((times[-1] + 0.51 * self._period - self._end) / self._length):
            edges = np.searchsorted(times, self._end + self._length * np.arange(count + 1))
            # A block that missing samples have left empty takes the next sample.
            starts = np.minimum(edges[:-1], edges[-1] - 1)
            sums = np.add.reduceat(values[:, : edges[-1]], starts, axis=1)
            fresh = sums / np.maximum(np.diff(starts, append=edges[-1]), 1)
            self._blocks = np.hstack([self._blocks, fresh])[:, -2 * LONGEST * self.per_window :]
            self._end += count * self._length

    def shift(self) -> Array:
        """From the window before the last to the last."""
        size = self.per_window
        return np.asarray((self._blocks[:, -size:] - self._blocks[:, -2 * size : -size]).sum(axis=1) / size)

    def mean(self, windows: float) -> tuple[Array, float]:
        """Over so many windows, and when they began."""
        count = round(windows * self.per_window)
        return self._blocks[:, -count:].mean(axis=1), self._end - count * self._length + self._period / 2

    def goes_nowhere(self, rows: Mask) -> bool:
        """Whether one of these signals has come at least half way back."""
        blocks = self._blocks[rows]
        return bool(np.any(np.abs(blocks[:, -1] - blocks[:, 0]) < np.ptp(blocks, axis=1) / 2))

    def period(self, rows: Mask) -> float | None:
        """In windows, of the clearest swing among these signals that is slower than a window."""
        blocks = self._without_trend(rows)
        lags = np.arange(self.per_window + 1, blocks.shape[1] // 2 + 1)
        if not (blocks.size and lags.size):
            return None
        repeats, reverses = (np.array([_likeness(blocks, lag // part) for lag in lags]) for part in (1, 2))
        clearness = np.where((repeats > REPEATS) & (reverses < REVERSES), repeats, 0.0).max(axis=1)
        if not clearness.any():
            return None
        first = lags < 1.5 * lags[np.argmax(clearness > 0)]  # and not three periods, which also repeat and reverse
        return float(lags[np.argmax(clearness * first)] / self.per_window)

    def swing(self, period: float) -> Oscillation:
        count, sums = round(period * self.per_window), np.cumsum(self._blocks - self._blocks[:, :1], axis=1)
        means = (sums[:, count:] - sums[:, :-count]) / count
        middle = self._blocks[:, (count + 1) // 2 :][:, : means.shape[1]]
        return Oscillation(period, means.std(axis=1), (middle - means).std(axis=1))

    def _without_trend(self, rows: Mask) -> Array:
        blocks = self._blocks[rows]
        blocks = blocks[np.isfinite(blocks.sum(axis=1))]
        position = np.linspace(-1, 1, blocks.shape[1])
        centred = blocks - blocks.mean(axis=1, keepdims=True)
        return np.asarray(centred - np.outer(centred @ position, position) / (position @ position))


def _likeness(rows: Array, lag: int) -> Array:
    """One if each row repeats exactly after `lag`, and minus one if it is mirrored."""
    early, late = rows[:, : rows.shape[1] - lag], rows[:, lag:]
    return np.asarray(2 * (early * late).sum(axis=1) / np.maximum((early**2 + late**2).sum(axis=1), 1e-300))
