"""A noisy signal's value in the coming block, by whichever of a few filters has lately foretold it best."""

from functools import cache

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from rto_service.arrays import Array

# The degree of a polynomial, and the number of blocks that it is fitted to. The first suits a signal that has stepped.
FILTERS = (0, 1), (0, 2), (0, 4), (0, 8), (0, 24), (1, 2), (1, 3), (1, 5), (1, 8), (2, 8), (2, 14)
LONGEST = max(length for _, length in FILTERS)
SCORED = 18  # blocks, on which the filters are compared
FADING = 0.9  # of a block's weight in that, for each block of its age
STEP = 4.0  # times the usual miss: a larger one shows a step, which no line may extrapolate
NEEDED = LONGEST + SCORED


@cache
def _weights() -> Array:
    """Blocks by filters."""
    table = np.zeros((LONGEST, len(FILTERS)))
    for column, (degree, length) in enumerate(FILTERS):
        table[-length:, column] = np.linalg.pinv(np.vander(np.arange(-length, 0.0), degree + 1))[-1]
    return table


def foretold(blocks: Array) -> tuple[float, float]:
    """From the latest block means. Returns the next, and by how much a block usually differs from what was foretold."""
    offsets = np.pad(blocks[-NEEDED:], (max(NEEDED - len(blocks), 0), 0), mode="mean") - blocks[-1]
    forecasts = sliding_window_view(offsets, LONGEST) @ _weights()
    misses = np.abs(offsets[LONGEST:, None] - forecasts[:-1])[-max(len(blocks) - 1, 1) :]
    best = int(np.argmin(FADING ** np.arange(len(misses))[::-1] @ misses**2))
    usual = 1.25 * float(np.sort(misses[:, best])[: max(len(misses) - 2, 1)].mean())  # 1.25: from a mean size to an rms
    stepped = misses[-1, best] > STEP * usual
    return float(blocks[-1] + forecasts[-1, 0 if stepped else best]), usual
