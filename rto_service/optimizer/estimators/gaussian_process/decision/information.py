"""What one more observation is worth, in cost saved at each later iteration.

It is worth something in two ways. Better slopes at the best point show where a still better one lies, and a better
value of a limiting constraint lets the back-off shrink.
"""

import numpy as np
from scipy.special import ndtr

from rto_service.arrays import Array
from rto_service.optimizer.adaptation.gradient_control import definite
from rto_service.optimizer.adaptation.solve import Solution
from rto_service.optimizer.estimators.gaussian_process.model.prediction import Outlook, Prediction

STEP = 0.01  # of each range, for slopes and curvatures
TRUST = 0.25  # however flat the cost, a surprise of one standard deviation moves the optimum no farther than this
CERTAIN = 10.0  # standard deviations by which a limit holds, beyond which it makes no difference


def _release(margin: Array) -> Array:
    """The share of a free direction's worth that is left when a limit holds by `margin` standard deviations.

    It is E[max(z - margin, 0)²] for a standard normal z: only a surprise beyond the margin frees the direction.
    """
    density = np.exp(-(margin**2) / 2) / np.sqrt(2 * np.pi)
    return np.asarray(np.maximum((1 + margin**2) * ndtr(-margin) - margin * density, 1e-6))


class Information:
    """An error e in the Lagrangian's slopes costs e' C e / 2, where the compliance C is its inverse curvature."""

    def __init__(self, prediction: Prediction, best: Solution, cautions: Array) -> None:
        self._prediction, self.best, self._cautions = prediction, best, cautions
        self._here, self._steps = prediction.around(best.u, STEP)
        self._to_slopes = np.column_stack([-1 / self._steps, np.diag(1 / self._steps)])
        self._lagrangian = np.append(1.0, best.shadow_prices)
        self._weights = (self._lagrangian @ prediction.weights) ** 2  # of each output's variance in the Lagrangian's

        covariance = self._covariance_of_the_slopes()
        self.stiffness = self._stiffness(covariance)
        self._compliance = self._held(np.asarray(np.linalg.inv(self.stiffness)), covariance)
        self._stakes = self._compliance @ covariance
        worths, directions = np.linalg.eig(self._stakes)
        self.directions: Array = directions.real.T[np.argsort(-worths.real)]  # the most worth learning first
        self.total = float(worths.real.sum()) / 2  # what knowing the slopes exactly would be worth

    def all_at_once(self, rng: np.random.Generator) -> Array:
        """A direction that moves every input whose slope is worth learning, since independent parts learn apart."""
        sizes = np.sqrt(np.maximum(np.diag(self._stakes), 0.0))
        direction = self._stakes @ (
            rng.choice([-1.0, 1.0], len(sizes)) / np.maximum(sizes, 1e-3 * sizes.max() + 1e-300)
        )
        return np.asarray(direction / (np.abs(direction).max() + 1e-300))

    def worth(self, outlook: Outlook, *, staying: bool = False) -> Array:
        """Of observing each of the outlook's points. With `staying`, of the results that are awaited instead."""
        regression = self._prediction.regression
        # How far the prediction around the best point shifts for a surprise of one standard deviation there
        shifts = regression.covariance(self._here.forecast, outlook.forecast)
        shifts /= np.sqrt(outlook.forecast.variance + regression.noise)
        shifts *= np.sqrt(self._prediction.teaching(staying=staying))
        return self._for_steering(shifts) + self._for_backing_off(shifts[0])

    def _for_steering(self, shifts: Array) -> Array:
        slopes = self._to_slopes @ shifts.reshape(len(shifts), -1)
        by_output = np.sum(self._compliance @ slopes * slopes, axis=0).reshape(shifts.shape[1:])
        return np.asarray(by_output @ self._weights / 2)

    def _for_backing_off(self, shifts: Array) -> Array:
        """The back-off that is no longer needed, at each limit's shadow price."""
        now = self._here.deviations[0, 1:]
        after = np.sqrt(np.maximum(now**2 - shifts**2 @ self._prediction.weights[1:].T ** 2, 0.0))
        return np.asarray(self._cautions * (now - after) @ self.best.shadow_prices)

    def _covariance_of_the_slopes(self) -> Array:
        values = self._prediction.regression.covariance(self._here.forecast, self._here.forecast) @ self._weights
        return np.asarray(self._to_slopes @ values @ self._to_slopes.T)

    def _hessian(self) -> Array:
        """Of the expected Lagrangian, by forward differences."""
        steps, edges = np.diag(self._steps), self._here.values @ self._lagrangian
        first, second = np.triu_indices(len(steps))
        points = np.vstack([self.best.u, self.best.u + steps[first] + steps[second]])  # see batch.py for why it leads
        corners = np.zeros(steps.shape)
        corners[first, second] = corners[second, first] = self._prediction.values_at(points)[1:] @ self._lagrangian
        bends = corners - edges[1:, None] - edges[1:] + edges[0]
        return np.asarray(np.nan_to_num(bends / np.outer(self._steps, self._steps)))

    def _stiffness(self, covariance: Array) -> Array:
        """The curvature made positive, plus as much as keeps the optimum within TRUST."""
        variances, axes = np.linalg.eigh(covariance)
        doubts = np.sqrt(np.maximum(variances, 0.0))
        return np.asarray(definite(self._hessian(), 1e-6 * doubts.max() + 1e-300) + axes * doubts / TRUST @ axes.T)

    def _walls(self) -> tuple[Array, Array]:
        """The normals of the active bounds and constraints, and the force on each. What cannot give way has no end."""
        best, situation = self.best, self._prediction.situation
        limits, equal, slopes = situation.limits, situation.terms.equal, (self._to_slopes @ self._here.values).T
        bound, active = (best.u <= limits.low + 1e-6) | (best.u >= limits.high - 1e-6), (best.shadow_prices > 0) | equal
        on_bounds = np.where(limits.free, np.abs(self._lagrangian @ slopes), np.inf)
        on_constraints = np.where(equal, np.inf, best.shadow_prices)
        normals = np.vstack([np.eye(len(best.u))[bound], slopes[1:][active]])
        return normals, np.append(on_bounds[bound], on_constraints[active])

    def _held(self, compliance: Array, covariance: Array) -> Array:
        """Stiffen the directions that a wall blocks, as far as it is certain to stay active."""
        normals, forces = self._walls()
        if not len(normals):
            return compliance
        coupling = normals @ compliance @ normals.T
        to_forces = np.linalg.pinv(coupling, 1e-9, hermitian=True) @ normals @ compliance
        doubts = np.sqrt(np.maximum(np.sum(to_forces @ covariance * to_forces, axis=1), 1e-300))
        left = _release(np.minimum(forces / doubts, CERTAIN))
        give = np.linalg.pinv(coupling + np.diag(np.diag(coupling) * left / (1 - left)), 1e-12, hermitian=True)
        return np.asarray(compliance - compliance @ normals.T @ give @ normals @ compliance)
