"""Noticing that the rows of one tag are two series, such as its minima and maxima, or the same tag of two plants."""

from collections import Counter
from collections.abc import Sequence

import numpy as np

from rto_service.arrays import Array
from rto_service.commissioning.exports.files.cells import Row
from rto_service.commissioning.exports.values.numbers import is_number

CLEARLY_APART = 3  # times the change from one time to the next: noise alone gives 1, and so does a ramp
LEAST_CLASHES = 3  # one or two are an edited value, or a step stored with both its ends
MOST_SERIES = 20  # a column with more different texts holds data, not the names of series
LEAST_SHARE = 0.1  # of the rows: a rarer text is a remark on single values, such as Manual


def clash(times: Array, values: Array, share: float) -> bool:
    """Whether more than this share of the times have several values, which lie too far apart to be one signal."""
    known = np.isfinite(values)
    times, values = times[known], values[known]
    if (np.diff(times) > 0).all():
        return False
    order = np.argsort(times, kind="stable")
    starts = np.flatnonzero(np.diff(times[order], prepend=-np.inf))
    low, high = (extreme.reduceat(values[order], starts) for extreme in (np.minimum, np.maximum))
    if (differ := high > low).sum() < max(LEAST_CLASHES, share * len(starts)):
        return False
    several = np.diff(starts, append=len(times))[differ]
    spread = (high - low)[differ] / np.sqrt(several - 1)  # the range of mere noise grows with the number of values
    return bool(np.median(spread) > CLEARLY_APART * np.median(np.abs(np.diff(low))) + _rounding(high))


def _rounding(values: Array) -> float:
    """Exports that overlap may differ in their last digit."""
    return 1e-4 * float(np.median(np.abs(values)))


def side_by_side(times: Array, keys: Sequence[str], *, tags: bool) -> bool:
    """Whether the two commonest keys run at the same time, rather than one after the other.

    Two spellings of a tag need only overlap. The texts of another column must also take turns.
    """
    if len(set(keys)) < 2:
        return False
    common = Counter(keys).most_common(2)
    usual, other = (times[np.fromiter((key == one for key in keys), dtype=bool)] for one, _ in common)
    within = np.mean((usual.min() < other) & (other < usual.max()))
    if tags:
        return bool(within >= 0.5)
    turns = len(np.unique(np.searchsorted(np.sort(usual), other)))
    return bool(within >= 0.5 and len(other) >= LEAST_SHARE * len(keys) and turns >= max(len(other) / 4, LEAST_CLASHES))


def telling_column(rows: Sequence[Row], time: Sequence[int], columns: Sequence[int]) -> int | None:
    """The column of a few different texts that best tells apart the rows of one time. Names go before numbers."""
    times = [tuple(row[column] for column in time) for row in rows]
    clashes, ranks = len(rows) - len(set(times)), {}
    for column in columns:
        cells = [row[column] for row in rows]
        left = len(rows) - len(set(zip(times, cells, strict=True)))
        if len(set(cells)) <= min(MOST_SERIES, len(rows) / 2) and left <= clashes / 2:
            ranks[column] = left, is_number(cells[0])
    return min(ranks, key=ranks.__getitem__, default=None)
