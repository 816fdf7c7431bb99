"""How likely a hidden coupling is. Parallel machines are alike, so what the others show counts for each of them."""

import numpy as np

from rto_service.arrays import Array
from rto_service.optimizer.estimators.gaussian_process.model.fitting import Component
from rto_service.optimizer.estimators.gaussian_process.model.kernels import COUPLINGS, WIDEST

PRIOR_WEIGHT = 3.0  # in outputs: the prior counts as much as three that have shown their kind
REFUTED = 0.01  # likelihood against the best hypothesis. Until a coupling is that unlikely, limits allow for it in full
ROUNDS = 20  # of expectation and maximisation, which settles in about ten


def weighed_by_coupling(fits: list[list[Component]]) -> list[list[Component]]:
    """Each output's hypotheses, with the prior of their coupling in their evidence, and the likeliest first."""
    contested = [found for found in fits if len({component.hypothesis.coupling for component in found}) > 1]
    odds = np.log(_shares(np.array([_likelihoods(found) for found in contested]).reshape(-1, len(COUPLINGS))))
    odds -= odds.max()
    weighed = [
        [part._replace(evidence=part.evidence + odds[part.hypothesis.coupling]) for part in found] for found in fits
    ]
    return [sorted(found, key=lambda component: -component.evidence) for found in weighed]


def may_be_coupled(found: list[Component]) -> bool:
    """By the output's own data alone: a limit is not risked on what other machines have shown."""
    return bool(_likelihoods(found)[WIDEST] > REFUTED)


def _likelihoods(found: list[Component]) -> Array:
    """Of each kind of coupling, against the best."""
    best = np.full(len(COUPLINGS), -np.inf)
    np.maximum.at(best, [part.hypothesis.coupling for part in found], [part.evidence for part in found])
    return np.asarray(np.exp(best - best.max()))


def _shares(likelihoods: Array) -> Array:
    """Of the outputs that have each kind of coupling. `likelihoods` is outputs by kinds."""
    shares = prior = np.array([coupling.prior for coupling in COUPLINGS])
    for _ in range(ROUNDS):
        posteriors = likelihoods * shares / (likelihoods @ shares)[:, None]
        shares = (PRIOR_WEIGHT * prior + posteriors.sum(axis=0)) / (PRIOR_WEIGHT + len(likelihoods))
    return shares
