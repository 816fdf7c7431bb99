"""Wander: an output's movement by itself, which is smooth in plant time and comes back. It is noise with a memory."""

from typing import NamedTuple

import numpy as np

from rto_service.arrays import Array


class Kind(NamedTuple):
    """How a wander is correlated. Its variance has a part at that time, a quicker part, and an unshared one."""

    windows: float
    quick: float = 0.25  # these two keep a wander that is rougher than supposed from passing for the effect of a move
    unshared: float = 0.05


ROUGH = Kind(0.3), Kind(1.0), Kind(3.0), Kind(9.0)  # what is slower is a drift, which moves can follow
# As the weather's daily swing. Trims cancel that, which would otherwise be explained best by shrinking their slopes.
SMOOTH = Kind(12.0, 0.04, 0.002), Kind(24.0, 0.04, 0.002)
KINDS = *ROUGH, *SMOOTH
FIRST_KIND = 2
QUICKER_BY = 3.0
# Each fit tries these multiples of the last size, and the next fit starts from the result.
MULTIPLES = np.array([0.33, 0.5, 0.7, 0.85, 1.0, 1.18, 1.4, 2.0, 3.0, 5.0, 9.0])


class Wander(NamedTuple):
    time: int  # an index of KINDS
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

    windows, quick, unshared = KINDS[time]
    slow = 1 - quick - unshared
    return np.asarray(slow * part(windows) + quick * part(windows / QUICKER_BY) + np.diag(unshared / counts))
