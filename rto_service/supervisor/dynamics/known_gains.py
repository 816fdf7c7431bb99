"""The lag of each output once its steady-state gains are known.

The first part of a response shows only the gain over the lag. So a fit with free gains finds the lag of the quickest
part, while a prediction by the estimator's gains needs the one that goes with those.
"""

import math
from collections.abc import Sequence

import numpy as np

from rto_service.arrays import Array
from rto_service.supervisor.dynamics.blocks import PER_WINDOW
from rto_service.supervisor.dynamics.response import Delay

SPACING = math.sqrt(2)  # between the lags that are tried
SHORTEST = 0.125  # blocks
APART = PER_WINDOW  # blocks between the residuals that are compared: about as far as a trim looks ahead
PULL = 0.03  # the share by which a lag must lessen the misses for each squared step from the present one


def best_lags(causes: Array, outputs: Array, delays: Sequence[Delay], block: float, longest: float) -> list[float]:
    """Both arrays are blocks by outputs: where the causes would take each in the end, and where it was, or NaN.

    The best lag leaves the residual that changes least. What does not change, a bias takes up.
    """
    lags = block * SHORTEST * SPACING ** np.arange(max(math.log(longest / block / SHORTEST, SPACING), 0.0) + 0.5)
    residuals = np.empty((len(lags), *outputs.shape))
    for dead_time in {delay.dead_time for delay in delays}:
        columns = [column for column, delay in enumerate(delays) if delay.dead_time == dead_time]
        for row, lag in enumerate(lags.tolist()):
            residuals[row][:, columns] = outputs[:, columns] - Delay(lag, dead_time).felt(causes[:, columns], block)
    found = []
    for column, delay in enumerate(delays):
        rows = np.flatnonzero(np.isfinite(outputs[:, column]))
        later = np.searchsorted(rows, rows + APART)
        first, second = rows[later < len(rows)], rows[later[later < len(rows)]]
        misses = np.sum((residuals[:, second, column] - residuals[:, first, column]) ** 2, axis=1)
        steps = np.log(lags / delay.lag) / math.log(SPACING)
        scores = (misses + 1e-300) * (1 + PULL * steps**2) ** (PER_WINDOW**2 / (PER_WINDOW**2 + len(first)) + 0.2)
        found.append(float(lags[np.argmin(scores)]))
    return found
