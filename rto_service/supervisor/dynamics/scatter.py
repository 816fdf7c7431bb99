"""How an output's means really scatter, for each length that they are taken over.

White noise falls with the root of the length, and a wander hardly at all. Noise that an inventory gives back falls with
the length itself.
"""

import math

import numpy as np

from rto_service.arrays import Array

LENGTHS = 1, 2, 3, 4, 6, 8, 11, 16, 22, 32, 45, 64  # in blocks
FEWEST_PAIRS = 2.0  # of neighbouring means, not counting their overlap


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
