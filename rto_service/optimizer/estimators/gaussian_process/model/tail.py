"""The tail of a transient: the part of a response that outlasts the wait, and is too slow for a window to show.

In a column, more boil-up makes the top much purer at first, and hours later only a little. Taken for a steady state,
such a tail passes for a slope. So an output may also depend on how much of each past change is still unsettled.

Tails are looked for only with trims: near the true optimum a tail may break a limit, and only trims catch it.
"""

import numpy as np

from rto_service.arrays import Array
from rto_service.optimizer.estimators.gaussian_process.model.kernels import Kernels

TAIL_TIME = 1.0  # cycles: a quicker tail is over by the observation, and a much slower one cannot be told from a slope
TAIL_DOUBT = 0.5  # of a tail that is expected, since its real time constant may well be half or twice that
TAIL_ODDS = 0.25  # most plants have settled when their wait is over
TAIL_POINTS = 12  # the first observations all come just after a move, where a tail and a slope look alike
SIZE = 2.0  # times the model's typical error in a slope: a transient goes with the whole slope, and not with its error


def unsettled(places: Array, times: Array, time_constant: float) -> Array:
    """For each point, what is left of the changes that led there. The points may be in any order.

    A change is taken to have come right after the observation before it.
    """
    order, left = np.argsort(times, kind="stable"), np.zeros_like(places)
    steps, fading = np.diff(places[order], axis=0), np.exp(-np.diff(times[order]) / time_constant)
    for earlier, later, step, kept in zip(order[:-1], order[1:], steps, fading, strict=True):
        left[later] = kept * (left[earlier] + step)
    return left


def tail_covariance(first: Array, second: Array, kernels: Kernels) -> Array:
    """Between two sets of observations, each given by what is unsettled."""
    return np.asarray(SIZE**2 * kernels.slope * first @ second.T)
