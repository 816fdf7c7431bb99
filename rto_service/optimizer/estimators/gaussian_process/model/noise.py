"""The accounts of an output's noise that a fit weighs: independent errors alone, or with a wander beside them."""

from typing import NamedTuple

import numpy as np
from scipy.linalg import cholesky, solve_triangular

from rto_service.arrays import Array
from rto_service.optimizer.estimators.gaussian_process.model.wander import MULTIPLES, Suspicion, Wander, correlations

GIVEN_NOISE = np.array([1.0, 2.0, 4.0, 10.0]), np.array([0.97, 0.02, 0.007, 0.003])  # multiples, with their priors
UNKNOWN_NOISE = np.geomspace(1e-4, 0.4, 13)
TYPICAL_NOISE, NOISE_DOUBT = 0.01, 1.5
LEAST_NOISE = 1e-4
UNKNOWN_BESIDE_WANDER = 0.3  # of the wander's size: the independent noise, where no error is given
STUDENT_PEAK = 0.38  # the density at the centre of Student's t with five degrees of freedom


class Noise(NamedTuple):
    """The observations' covariance is some level squared, times a matrix that `whitening` turns into the identity."""

    whitening: Array  # a vector stands for a diagonal
    levels: Array
    log_priors: Array  # of the levels
    independent: float  # variance of a new observation at level one, apart from the wander
    shared: float = 0.0  # and from the wander
    wander: Wander | None = None  # at level one


def log_prior(values: Array, typical: float, doubt: float) -> Array:
    """Student's t in the logarithm, so that data can overrule it."""
    return np.asarray(-3 * np.log1p((np.log(values / typical) / doubt) ** 2 / 5))


def _sizes(errors: Array, counts: Array) -> tuple[Array, float]:
    """Each point's error, and that of a typical single observation."""
    typical = float(np.nanmedian(errors * np.sqrt(counts)))
    return np.maximum(np.where(np.isnan(errors), typical, errors), LEAST_NOISE / np.sqrt(counts)), max(
        typical, LEAST_NOISE
    )


def independent(errors: Array, doubts: Array, counts: Array) -> Noise:
    """Where the noise is unknown, a point is weighted by how its doubt compares with a typical noise."""
    if np.isnan(errors).all():
        weights = np.sqrt(counts / (1 + counts * (doubts / TYPICAL_NOISE) ** 2))
        return Noise(weights, UNKNOWN_NOISE, log_prior(UNKNOWN_NOISE, TYPICAL_NOISE, NOISE_DOUBT), 1.0)
    sizes, typical = _sizes(errors, counts)
    return Noise(1 / np.hypot(sizes, doubts), GIVEN_NOISE[0], np.log(GIVEN_NOISE[1]), typical**2)


def wandering(
    errors: Array, doubts: Array, counts: Array, times: Array, spans: Array, wander: Wander, prior: Suspicion
) -> Noise:
    """A wander below the noise cannot be told from none, so no level makes it that small."""
    if np.isnan(errors).all():
        errors = UNKNOWN_BESIDE_WANDER * wander.size / np.sqrt(counts)
    sizes, typical = _sizes(errors, counts)
    size = max(wander.size, typical)
    covariance = np.diag(sizes**2 + doubts**2) + size**2 * correlations(times, spans, counts, wander.time)
    whitening = solve_triangular(cholesky(covariance, lower=True), np.eye(len(sizes)), lower=True)
    widths = np.gradient(np.log(MULTIPLES)) * STUDENT_PEAK / prior.doubt
    log_priors = log_prior(MULTIPLES * size, prior.size, prior.doubt) + np.log(prior.odds * widths)
    possible = MULTIPLES * size >= typical
    shared = float(size**2 * correlations(np.zeros(1), spans[-1:], np.ones(1), wander.time)[0, 0])
    return Noise(whitening, MULTIPLES[possible], log_priors[possible], typical**2, shared, wander._replace(size=size))
