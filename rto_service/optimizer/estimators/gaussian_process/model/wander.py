"""Wander: an output's movement by itself, which is smooth in plant time and comes back. It is noise with a memory."""

from typing import NamedTuple

import numpy as np

from rto_service.arrays import Array

TIMES = 0.3, 1.0, 3.0, 9.0  # over which it may be correlated, in windows. What is slower is a drift
FIRST_TIME = 2
# Its variance has a part at that time, a quicker part, and one that no two observations share. The last two keep a
# wander that is rougher than supposed from being taken for the effect of a move.
SLOW, QUICK, QUICKER_BY, UNSHARED = 0.7, 0.25, 3.0, 0.05
# Each fit tries these multiples of the last size, and the next fit starts from the result.
MULTIPLES = np.array([0.33, 0.5, 0.7, 0.85, 1.0, 1.18, 1.4, 2.0, 3.0, 5.0, 9.0])


class Wander(NamedTuple):
    time: int  # an index of TIMES
    size: float  # the standard deviation


class Suspicion(NamedTuple):
    """What is believed of an output's wander before any two observations are compared."""

    odds: float  # that it has one
    size: float  # the median
    doubt: float  # the standard deviation of its logarithm


def suspicion(noise: float, error: float, *, restless: bool) -> Suspicion:
    """`error` exceeds `noise` when the supervisor has seen the output wander from one window to the next.

    Neighbouring windows share most of it, so it is about three times what they showed. One that was not seen
    would have to be several times the noise to matter. That is rare, unless something else in the plant is `restless`.
    """
    if error > noise:
        return Suspicion(9.0, 3 * error, 1.0)
    return Suspicion(2.0, 3 * noise, 1.2) if restless else Suspicion(0.03, 5 * noise, 1.5)


def correlations(times: Array, spans: Array, counts: Array, time: int) -> Array:
    """Between means over `spans` about `times`, both in windows. A mean over a long span has less of the wander."""
    gaps, blurs = np.subtract.outer(times, times) ** 2, np.add.outer(spans**2, spans**2) / 12

    def part(length: float) -> Array:
        widths = length**2 + blurs
        return np.asarray(length / np.sqrt(widths) * np.exp(-gaps / (2 * widths)))

    return np.asarray(SLOW * part(TIMES[time]) + QUICK * part(TIMES[time] / QUICKER_BY) + np.diag(UNSHARED / counts))
