"""A few figures that sum up each signal over one window. They are cheap, since all signals go through together."""

from typing import NamedTuple

import numpy as np

from rto_service.arrays import Array
from rto_service.supervisor.steady_state.statistics import correlation, mean_error, own_correlation, spikes


class Shape(NamedTuple):
    """Each signal's mean, drift and ripple over one window. Those of a signal with a gap are not numbers."""

    values: Array  # signals by samples, with lone spikes bridged
    mean: Array
    error: Array  # of the mean, as far as this window alone can tell
    drift: Array  # the rise of a fitted line over the window
    ripple: Array  # the standard deviation about that line
    peak: Array  # the farthest sample from it
    smoothness: Array  # the correlation between neighbouring samples about it


def shape_of(times: Array, values: Array) -> Shape:
    if (wild := spikes(values)).any():
        values = np.where(wild, (np.roll(values, 1, axis=1) + np.roll(values, -1, axis=1)) / 2, values)
    count, offsets = len(times), values - values[:, :1]  # so that the mean of a constant is exact
    offset = offsets.sum(axis=1) / count
    centred, position = offsets - offset[:, None], (times - times.sum() / count) / (times[-1] - times[0])
    drift = centred @ position / (position @ position)
    rest = centred - drift[:, None] * position
    spread, ripple = (np.sqrt(np.einsum("st,st->s", rows, rows) / count) for rows in (centred, rest))
    error = mean_error(spread, own_correlation(centred), count)
    return Shape(values, values[:, 0] + offset, error, drift, ripple, np.abs(rest).max(axis=1), correlation(rest, 0))
