"""The lag of each output once its steady-state gains are known.

The first part of a response shows only the gain over the lag. So a fit with free gains finds the lag of the quickest
part, while a prediction by the estimator's gains needs the one that goes with those.
"""

import math
from collections.abc import Sequence

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from rto_service.arrays import Array
from rto_service.supervisor.dynamics.response import Delay

SPACING = math.sqrt(2)  # between the lags that are tried
SHORTEST = 0.125  # blocks
ORDER, VALUES_FOR_EACH = 8, 8  # earlier changes that foretell the next: over a window of them, if the data go round
FEWEST = 4  # changes, below which any lag fits
# In log likelihood: for leaving the present lag at all, and for each step from it. Chance seldom gives that much.
LEAVING, EACH_STEP = 2.0, 0.5


def best_lags(causes: Array, outputs: Array, delays: Sequence[Delay], block: float, longest: float) -> list[float]:
    """Both arrays are blocks by outputs: where the causes would take each in the end, and where it was, or NaN.

    This is the prediction-error method: the best lag leaves the residual that is best foretold from its own past.
    The residual that changes least would not do. Trims keep the output flat, so the longest lag would always win.
    """
    lags = block * SHORTEST * SPACING ** np.arange(max(math.log(longest / block / SHORTEST, SPACING), 0.0) + 0.5)
    residuals = np.empty((len(lags), *outputs.shape))
    for dead_time in {delay.dead_time for delay in delays}:
        columns = [column for column, delay in enumerate(delays) if delay.dead_time == dead_time]
        for row, lag in enumerate(lags.tolist()):
            residuals[row][:, columns] = outputs[:, columns] - Delay(lag, dead_time).felt(causes[:, columns], block)
    found = []
    for column, delay in enumerate(delays):
        changes = np.diff(residuals[:, np.isfinite(outputs[:, column]), column])
        steps = np.abs(np.log(lags / delay.lag)) / math.log(SPACING)
        found.append(float(lags[np.argmin(_misfits(changes) + LEAVING * (steps > 0.5) + EACH_STEP * steps)]))
    return found


def _misfits(series: Array) -> Array:
    """The negative log likelihood of each row under its own best autoregression, but for a constant."""
    if (count := series.shape[1]) < FEWEST:
        return np.zeros(len(series))
    with_their_past = sliding_window_view(series, min(count // VALUES_FOR_EACH, ORDER) + 1, axis=1)
    # The last entry of R is the length of what least squares on the other columns leaves of the last one.
    unexplained = np.asarray(np.linalg.qr(with_their_past, mode="r"))[:, -1, -1] ** 2
    return np.asarray(with_their_past.shape[1] / 2 * np.log(unexplained + 1e-300))
