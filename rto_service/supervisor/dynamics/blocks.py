"""The recent past of the inputs, outputs and disturbances, as means over short blocks of time."""

import math
from collections.abc import Sequence

import numpy as np

from rto_service.arrays import Array, Mask

PER_WINDOW = 6  # blocks: short enough to show a lag, and long enough to average a tag's noise
KEPT = 1440  # blocks, which hold some 300 results of an analyser that reports once in a window
MOST_VALUES = 2_000_000  # a unit with thousands of signals keeps fewer blocks
TRIMMED_FROM = 5  # samples in a block: from so many the highest and lowest are left out, as either may be a spike


class BlockRecord:
    """Means of every signal over equal blocks of time, moving or not. A block without a good sample is NaN.

    Blocks are numbered from the first sample, and `place` gives any time in those numbers.
    """

    def __init__(self, names: Sequence[str], noisy: Mask, window: float, period: float) -> None:
        self.columns = {name: column for column, name in enumerate(names)}
        self.length = period * max(round(window / PER_WINDOW / period), 1)  # seconds
        self.count = 0  # of the blocks that have ended
        self._noisy, self._period, self._origin = noisy, period, math.nan
        self._kept = min(KEPT, max(MOST_VALUES // max(len(names), 1), 4 * PER_WINDOW))
        self._table, self._filled = np.empty((2 * self._kept, len(names))), 0
        self._open: list[Array] = []

    @property
    def rows(self) -> Array:
        """Blocks by signals. The last is block number `count - 1`."""
        return self._table[max(self._filled - self._kept, 0) : self._filled]

    def of(self, names: Sequence[str], blocks: int = KEPT) -> Array:
        """The latest blocks of these signals."""
        return self.rows[-blocks:, [self.columns[name] for name in names]]

    def place(self, time: float) -> float:
        if math.isnan(self._origin):
            self._origin = time - self._period / 2
        return (time - self._origin) / self.length

    def ends_a_block(self, time: float) -> bool:
        return math.floor(self.place(time + self._period)) > self.count

    def add(self, time: float, row: Array) -> None:
        """A block ends with its last sample, and does not wait for the next."""
        self._end_before(self.place(time))
        self._open.append(row)
        self._end_before(self.place(time + self._period))

    def amend(self, place: float, name: str, value: float) -> None:
        """Enter a result of an analyser or the lab in the block of its sample."""
        if name in self.columns and 0 < (back := self.count - math.floor(place)) <= len(self.rows):
            self.rows[-back, self.columns[name]] = value

    def _end_before(self, place: float) -> None:
        if (ended := math.floor(place) - self.count) > 0:
            for _ in range(min(ended, self._kept)):
                self._append(self._mean())
            self.count += ended

    def _mean(self) -> Array | float:
        samples, self._open = np.array(self._open), []
        if not len(samples):
            return math.nan
        offsets = samples - samples[0]  # so that the mean of a constant is exact
        total = offsets.sum(axis=0)
        if len(samples) < TRIMMED_FROM:
            return np.asarray(samples[0] + total / len(samples))
        trimmed = (total - offsets.max(axis=0) - offsets.min(axis=0)) / (len(samples) - 2)
        return np.asarray(samples[0] + np.where(self._noisy, trimmed, total / len(samples)))

    def _append(self, row: Array | float) -> None:
        if self._filled == len(self._table):
            self._table[: self._kept], self._filled = self._table[self._kept :], self._kept
        self._table[self._filled] = row
        self._filled += 1


def bridged(rows: Array) -> Array:
    """With each missing value replaced by the one before it, or else by the first that there is, or zero."""
    if (good := np.isfinite(rows)).all():
        return rows
    latest = np.maximum.accumulate(np.where(good, np.arange(len(rows))[:, None], 0), axis=0)
    return np.asarray(np.nan_to_num(np.take_along_axis(rows, np.maximum(latest, good.argmax(axis=0)), axis=0)))
