"""How an output's means really scatter, for each length that they are taken over.

White noise falls with the root of the length, and a wander hardly at all. Noise that an inventory gives back falls with
the length itself.
"""

import math

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from rto_service.arrays import Array

LENGTHS = 1, 2, 3, 4, 6, 8, 11, 16, 22, 32, 45, 64  # in blocks
FEWEST_PAIRS = 2.0  # of neighbouring means, not counting their overlap
TURNS = 3  # from one side of the mean to the other: an upset makes one, and its end a second
RARE = 0.15  # of the time: a few spikes make no swing, however large they are. A weekend is twice that
RIVAL = 0.5  # of the largest excursion. Another must be as large, with a return to half of that in between
CLEAR = 0.4  # standard deviations from the mean, to be on one side of it. Five days in seven are 0.6 from it


def scatter_of(residuals: Array, steps: Array, block: float) -> list[tuple[float, float]]:
    """The Allan deviation: from the differences between neighbouring means, with none of the `steps` between them."""
    good = np.isfinite(residuals)
    sums = np.append(0.0, np.cumsum(np.where(good, residuals, 0.0)))
    stepped = np.diff(steps, axis=0, prepend=steps[:1]).any(axis=1)
    breaks, found = np.append(0, np.cumsum(stepped | ~good)), []
    for length in (length for length in LENGTHS if 2 * length <= len(residuals)):
        whole = breaks[2 * length :] == breaks[: -2 * length]
        differences = (sums[2 * length :] - 2 * sums[length:-length] + sums[: -2 * length])[whole] / length
        runs = np.count_nonzero(np.diff(whole, prepend=False) & whole)
        if runs + (len(differences) - runs) / length >= FEWEST_PAIRS:
            found.append((length * block, math.sqrt(float(np.mean(differences**2)) / 2)))
    return found


def recurring_scatter(residuals: Array, length: int, apart: float) -> float:
    """Of means over `length` blocks, as far as two that are so many `apart` do not share it.

    It is zero unless they go to and fro. They are then taken to share as much as two points of a sine wave do.
    """
    means = sliding_window_view(residuals, length).mean(axis=1) if len(residuals) >= length else np.zeros(0)
    if not (seen := means[np.isfinite(means)]).size:
        return 0.0
    offsets, scatter = seen - seen.mean(), float(seen.std())
    turns = np.count_nonzero(np.diff(np.sign(offsets[np.abs(offsets) > CLEAR * scatter])))
    shared = math.cos(math.pi * min(apart * turns / len(means), 0.5))
    return scatter * math.sqrt(1 - shared) if turns >= TURNS and _is_a_habit(seen - np.median(seen)) else 0.0


def _is_a_habit(offsets: Array) -> bool:
    """Whether they are often away from zero, and their largest excursion has a rival on the same side."""
    heights = offsets / (offsets[np.argmax(np.abs(offsets))] or 1.0)
    is_out = heights[(heights > RIVAL) | (heights < RIVAL / 2)] > RIVAL
    excursions = np.count_nonzero(np.diff(is_out, prepend=False) & is_out)
    return bool(excursions > 1 and np.mean(np.abs(offsets) > CLEAR * offsets.std()) > RARE)
