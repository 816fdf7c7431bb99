"""The daily and the weekly pattern of each disturbance, once it has been seen to repeat."""

import math
from collections.abc import Mapping, Sequence

import numpy as np

from rto_service.arrays import Array, Mask
from rto_service.records import Record

DAY, WEEK = 86400.0, 7 * 86400.0
MOST_BINS = {DAY: 96, WEEK: 336}  # a quarter and half of an hour, as tariffs and shifts go
FEWEST_BINS = 8
NEWEST = 1 / 3  # the least weight of the latest period: three odd days in a row make a new pattern
TRIED = 1 / 8  # of a period, for which a pattern must have been set against the facts before it is used
# Of a period: the span of the changes that a pattern is scored on. Those from bin to bin are mostly the meter's noise.
SCORED_OVER = 1 / 32
USEFUL = 0.5  # of the variance of the changes: a pattern that leaves more unexplained is not used


class PatternState(Record):
    """One disturbance's pattern over one period."""

    period: float
    changes: list[float]  # from each bin to the next
    seen: list[int]  # how often each was
    missed: float  # the mean square by which the pattern has missed the changes
    changed: float  # and that of the changes themselves
    tried: int  # bins


class Pattern:
    """The usual change of each disturbance at each time of a day or a week. Times are on the `ServiceClock`.

    It keeps changes and not levels, so a load that grows from day to day leaves no seam in it.
    """

    def __init__(
        self, period: float, block: float, names: Sequence[str], known: Mapping[str, list[PatternState]]
    ) -> None:
        self._period, self._names, self._bins = period, names, min(MOST_BINS[period], int(period // block))
        self._width = period / max(self._bins, 1)
        self._changes, self._seen = np.zeros((2, self._bins, len(names)))
        self._missed, self._changed, self._tried = np.zeros((3, len(names)))
        for column, name in enumerate(names):
            for one in known.get(name, ()):
                if one.period == period and len(one.changes) == self._bins:
                    self._changes[:, column], self._seen[:, column] = one.changes, one.seen
                    self._missed[column], self._changed[column], self._tried[column] = (
                        one.missed,
                        one.changed,
                        one.tried,
                    )
        self._lately = np.zeros((2, len(names)))  # fading sums of the misses and of the changes
        self._bin, self._open, self._last = -1, list[Array](), np.full(len(names), math.nan)

    @property
    def unexplained(self) -> Array:
        """The share of each disturbance's changes that it misses. Infinite where it is of no use."""
        share = self._missed / np.maximum(self._changed, 1e-300)
        proven = (self._tried >= TRIED * self._bins) & (self._changed > 0) & (self._bins >= FEWEST_BINS)
        return np.where(proven & (share < USEFUL), share, np.inf)

    @property
    def is_disproved(self) -> Mask:
        """Whether it has done worse than no pattern, over at least a whole period."""
        return (self._tried >= self._bins) & (self._missed > self._changed)

    def state(self, name: str) -> PatternState:
        column = self._names.index(name)
        return PatternState(
            period=self._period,
            changes=[float(f"{change:.4g}") for change in self._changes[:, column].tolist()],
            seen=np.minimum(self._seen[:, column], 9).astype(int).tolist(),
            missed=self._missed[column],
            changed=self._changed[column],
            tried=int(self._tried[column]),
        )

    def add(self, time: float, values: Array) -> None:
        """One block's means, at its middle."""
        if self._bins >= FEWEST_BINS and (number := math.floor(time / self._width)) != self._bin:
            mean = np.mean(self._open, axis=0) if self._open else np.full(len(values), math.nan)
            self._learn((self._bin - 1) % self._bins, mean - self._last)
            self._last = mean if number == self._bin + 1 else mean * math.nan
            self._bin, self._open = number, []
        self._open = [*self._open, values] if self._bins >= FEWEST_BINS else []

    def change(self, start: float, ends: Array) -> Array:
        """That is usual from one time to each of the others: those by disturbances."""
        if self._bins < FEWEST_BINS:
            return np.zeros((len(ends), len(self._names)))
        sums = np.vstack([np.zeros(len(self._names)), np.cumsum(self._changes, axis=0)])
        periods, place = np.divmod(np.append(start, ends) / self._width - 0.5, self._bins)
        whole = np.minimum(place.astype(int), self._bins - 1)
        levels = periods[:, None] * sums[-1] + sums[whole] + (place - whole)[:, None] * self._changes[whole]
        return np.asarray(levels[1:] - levels[0])

    def _learn(self, row: int, change: Array) -> None:
        """The pattern is scored on each change before it learns from it."""
        good, change = np.isfinite(change), np.nan_to_num(change)
        scored = good & (self._seen[row] > 0)
        self._tried += scored
        weight = scored / np.clip(self._tried, 1, self._bins)
        kept = max(1 - 1 / (SCORED_OVER * self._bins), 0.0)
        self._lately = scored * (kept * self._lately + [change - self._changes[row], change])
        self._missed += weight * (self._lately[0] ** 2 - self._missed)
        self._changed += weight * (self._lately[1] ** 2 - self._changed)
        self._seen[row] += good
        self._changes[row] += (
            good * np.maximum(1 / np.maximum(self._seen[row], 1), NEWEST) * (change - self._changes[row])
        )
