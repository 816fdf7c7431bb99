"""How far one output is from what the local model says, and how far it will be: the bias update."""

import math

import numpy as np

from rto_service.supervisor.dynamics.response import Noise

LEVEL, WANDER, RATE, TO_COME = range(4)  # the states. The last is the part of a move's error that has yet to show
DRIFT = 0.01  # of the noise, in a block: the level walks by this, so that no offset can last
SURPRISE = 3.5  # standard deviations. Two such misses in a row, on the same side, show a step
AGREES = 3.0  # standard deviations within which the estimator's level is heeded


class BiasFilter:
    """A Kalman filter for the residual, as a level plus the output's wander. Times are in blocks."""

    def __init__(self, noise: Noise, block: float, time: float, bias: float, level_error: float) -> None:
        self.noise, self._block, self.time = noise, block, time
        self._state = np.array([bias, 0.0, 0.0, 0.0])
        self._covariance = np.diag([level_error**2, noise.wander**2, noise.wander**2, 0.0])
        self._surprised = 0.0  # the last miss, if it was a surprise

    def shift(self, change: float) -> None:
        """The model's output has changed by so much, and the plant's has not."""
        self._state[LEVEL] -= change

    def heed(self, level_error: float) -> None:
        """The estimator has a new level, from all its observations. These overlap with the filter's own data, so it
        draws the level nearer without making it surer.
        """
        variance = self._covariance[LEVEL, LEVEL] + level_error**2
        if 0 < self._state[LEVEL] ** 2 < AGREES**2 * variance:
            self._state = self._state - self._covariance[LEVEL] * self._state[LEVEL] / variance

    def moved(self, error: float) -> None:
        """By a move whose effect is in doubt by so much."""
        self._covariance[TO_COME, TO_COME] += error**2

    def update(self, time: float, residual: float, lag: float, misfit: float, *, at_once: bool = False) -> None:
        """`misfit` is what a transient may add to the noise. With `at_once`, a single surprise is taken for a step."""
        self._state, self._covariance = self._ahead(time, lag)
        self.time, seen = max(time, self.time), np.array([1.0, 1.0, 0.0, 0.0])
        miss, variance = residual - seen @ self._state, self.noise.white**2 + misfit**2
        surprising = miss**2 > SURPRISE**2 * (seen @ self._covariance @ seen + variance)
        confirmed, self._surprised = surprising and (at_once or miss * self._surprised > 0), miss * surprising
        if confirmed:
            self._covariance[LEVEL, LEVEL] += miss**2
        elif surprising:  # it may be a spike, and counts for no more than the least surprise would
            variance = (miss / SURPRISE) ** 2
        shared = self._covariance @ seen
        gain = shared / max(seen @ shared + variance, 1e-300)
        self._state, self._covariance = self._state + gain * miss, self._covariance - np.outer(gain, shared)

    def forecast(self, time: float, lag: float) -> tuple[float, float]:
        """The bias then, with all of the last move's error in it, and its standard deviation."""
        state, covariance = self._ahead(time, lag)
        whole = np.array([1.0, 1.0, 0.0, 1.0])
        return float(whole @ state), math.sqrt(max(float(whole @ covariance @ whole), 0.0))

    def _ahead(self, time: float, lag: float) -> tuple[np.ndarray, np.ndarray]:
        blocks = max(time - self.time, 0.0)
        transition, added = np.eye(4), np.zeros((4, 4))
        transition[1:3, 1:3], added[1:3, 1:3] = self.noise.transition(blocks * self._block)
        transition[TO_COME, TO_COME] = kept = math.exp(-blocks * self._block / lag)
        transition[LEVEL, TO_COME] = 1 - kept
        added[LEVEL, LEVEL] = blocks * DRIFT**2 * (self.noise.white**2 + self.noise.wander**2)
        return transition @ self._state, transition @ self._covariance @ transition.T + added
