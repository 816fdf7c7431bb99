"""How far the gain between two optima may be off.

Plants are drawn from what is believed. Each has its own two optima, which are looked for among rivals of the expected
ones. A limit that such a plant has elsewhere acts through its shadow price.
"""

from collections.abc import Iterator

import numpy as np
from scipy.linalg import null_space

from rto_service.arrays import Array
from rto_service.optimizer.accounts.optimum import Expected
from rto_service.optimizer.adaptation.solve import Solution
from rto_service.optimizer.adaptation.surfaces import sensitivities
from rto_service.optimizer.estimators.gaussian_process.data.learner import Learner

RIVALS, NEAREST, FARTHEST = 40, 0.005, 0.3  # points of each kind, and their distances in the inputs' ranges
RELEASED = 3  # of the active limits, each in its turn: a drawn plant may not need to stand on it
DRAWS = 400
# The fit takes its own smoothness and amplitude as known. Away from the data its errors have heavier tails than that
# gives, about as Student's distribution with three degrees of freedom has at 95 %.
HEAVY_TAILS = 1.6


class Rivals:
    """The best point first, and then others that might be the best."""

    def __init__(self, learner: Learner, expected: Expected, best: Solution) -> None:
        self._expected, self._best, self._situation = expected, best, learner.situation
        prediction, self.regression = expected.prediction, expected.prediction.regression
        points, prices = map(np.vstack, zip(*self._kinds(), strict=True))
        lagrangians = np.column_stack([np.ones(len(points)), prices])
        values = prediction.values_at(points) + expected.back_offs
        breaks = (self._situation.terms.misses(values[:, 1:]) * (prices == 0)).any(axis=1)
        kept = (np.isfinite(values).all(axis=1) & ~breaks) | (np.arange(len(points)) == 0)
        self.added: Array = np.maximum(np.sum((values - values[0]) * lagrangians, axis=1), 0.0)[kept]  # to the cost

        outputs, self.forecast = prediction.learnt_at(points[kept])
        y = np.nan_to_num(self._situation.point.y)
        y[learner.outputs] = outputs[0]
        effects = sensitivities(self._situation, best.u, y)[:, learner.outputs] * learner.spread
        self.effects: Array = lagrangians[kept] @ effects * prediction.weights.any(axis=0)  # points by learnt outputs
        self.for_the_back_offs = float(lagrangians[0] @ expected.back_offs)

    def _kinds(self) -> Iterator[tuple[Array, Array]]:
        """Points with their shadow prices: along all active constraints, and along all but one."""
        u, prices, terms, box = self._best.u, self._best.shadow_prices, self._situation.terms, self._situation.limits
        slopes, rng = self._expected.slopes(u)[1:], np.random.default_rng(0)
        yield u[None], prices[None]
        for released in [-1, *np.flatnonzero((prices != 0) & terms.one_sided)[:RELEASED]]:
            binding = np.arange(len(prices)) != released
            along = null_space(np.vstack([slopes[binding & ((prices != 0) | terms.equal)], np.eye(len(u))[~box.free]]))
            steps = rng.normal(size=(RIVALS, along.shape[1])) @ along.T
            steps *= (np.geomspace(NEAREST, FARTHEST, RIVALS) / np.maximum(np.linalg.norm(steps, axis=1), 1e-300))[
                :, None
            ]
            yield box.clip(u + steps), np.tile(prices * binding, (RIVALS, 1))


def uncertainty_of_the_gain(without: Rivals, changed: Rivals) -> float:
    """A root mean square. The back-offs may or may not be needed, so half their part in the gain is added."""
    sides, first = (without, changed), len(without.added)

    def covariance(one: Rivals, other: Rivals) -> Array:
        return np.asarray(
            np.einsum(
                "io,ijo,jo->ij", one.effects, one.regression.covariance(one.forecast, other.forecast), other.effects
            )
        )

    joint = np.block([[covariance(one, other) for other in sides] for one in sides])
    rng = np.random.default_rng(0)
    errors = HEAVY_TAILS * rng.multivariate_normal(
        np.zeros(len(joint)), joint, DRAWS, check_valid="ignore", method="eigh"
    )
    misses = (errors[:, :first] + without.added).min(axis=1) - (errors[:, first:] + changed.added).min(axis=1)
    # The covariance leaves out by how much the hypotheses of a mixture disagree.
    rests = [
        max(one.forecast.variance[0] @ one.effects[0] ** 2 - joint[at, at], 0.0)
        for one, at in zip(sides, (0, first), strict=True)
    ]
    disagreement = HEAVY_TAILS * (np.sqrt(rests[0]) - np.sqrt(rests[1]))
    for_back_offs = (without.for_the_back_offs - changed.for_the_back_offs) / 2
    return float(np.sqrt(np.mean(misses**2) + disagreement**2 + for_back_offs**2))
