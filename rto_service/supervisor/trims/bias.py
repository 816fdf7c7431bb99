"""How far one output is from what the local model says, and how far it will be: the bias update."""

import math
from collections import deque

import numpy as np

from rto_service.supervisor.dynamics.blocks import PER_WINDOW
from rto_service.supervisor.dynamics.response import Noise
from rto_service.supervisor.trims.misses import Misses

LEVEL, WANDER, RATE, TO_COME = range(4)  # the states. The last is the part of a gain's error that has yet to show
DRIFT = 0.01  # of the noise, in a block: the level walks by this, so that no offset can last
SURPRISE = 3.5  # standard deviations. Two such misses in a row, on the same side, show a step
CHART_MEMORY = 3 * PER_WINDOW  # blocks: the mean of so many misses shows a step of 1.5 times a window's noise
SAME_STEP = 1.5  # blocks: a step that comes within one block shows in the next as well
PATH = 100  # blocks for which the bias is kept: more than any horizon has
LEAD = 2.0  # blocks for which a rate is followed: any longer, and the trims would hunt
AGREES = 3.0  # standard deviations within which the estimator's level is heeded


class BiasFilter:
    """A Kalman filter for the residual, as a level plus the output's wander. Times are in blocks."""

    def __init__(
        self, noise: Noise, block: float, time: float, bias: float, level_error: float, misses: Misses
    ) -> None:
        self.misses = misses
        self.noise, self._block, self.time = noise, block, time
        self._state = np.array([bias, 0.0, 0.0, 0.0])
        self._covariance = np.diag([level_error**2, noise.wander**2, noise.wander**2, 0.0])
        self._path = deque[float](maxlen=PATH)  # of the bias, by the first model
        self.shifted = 0.0  # what later models have taken off the bias
        misses.begin_anew()
        self._lasting = 0.0  # the wander's mean of late, which is answered in full
        self._surprised = 0.0  # the last miss, if it was a surprise
        self._leaning = 0.0  # the misses' moving average, in their standard deviations
        self._last_step = -math.inf, 0.0  # when one was found, and its size

    def shift(self, change: float) -> None:
        """The model's output has changed by so much, and the plant's has not."""
        self._state[LEVEL] -= change
        self.misses.shift(-change)
        self.shifted += change

    def heed(self, level_error: float) -> None:
        """The estimator has a new level, from all its results. These overlap with the filter's own data, so it
        draws the level nearer without making it surer. A live output has no need of that, and would lose its bias.
        """
        variance = self._covariance[LEVEL, LEVEL] + level_error**2
        if 0 < self._state[LEVEL] ** 2 < AGREES**2 * variance:
            change = -self._covariance[LEVEL] * self._state[LEVEL] / variance
            self._state, self._lasting = self._state + change, self._lasting + change[WANDER]

    def moved(self, time: float, size: float, error: float) -> None:
        """By so many max_steps, with an effect that is in doubt by `error`."""
        self.misses.moved(time, size)
        self.doubt(error)

    def doubt(self, error: float) -> None:
        """Something has changed whose effect is still to come, and is in doubt by so much."""
        self._covariance[TO_COME, TO_COME] += error**2
        self.misses.excuse(error**2)

    def update(self, time: float, residual: float, lag: float, *, at_once: bool = False) -> bool:
        """Returns whether a drift has begun. With `at_once`, a single surprise is taken for a step."""
        self._state, self._covariance = self._ahead(time, lag)
        self.time, seen = max(time, self.time), np.array([1.0, 1.0, 0.0, 0.0])
        miss, variance = residual - seen @ self._state, self.noise.white**2
        expected = math.sqrt(max(seen @ self._covariance @ seen + variance, 1e-300))
        surprising = abs(miss) > SURPRISE * expected
        small_step = self._small_step(miss / expected) * expected
        self._covariance[LEVEL, LEVEL] += small_step**2
        confirmed, self._surprised = surprising and (at_once or miss * self._surprised > 0), miss * surprising
        if drifts := self._follows_another(miss if confirmed else small_step):
            self.misses.relearn()
        if confirmed:
            self._covariance[LEVEL, LEVEL] += miss**2
        elif surprising:  # it may be a spike, and counts for no more than the least surprise would
            variance = (miss / SURPRISE) ** 2
        shared = self._covariance @ seen
        gain = shared / max(seen @ shared + variance, 1e-300)
        self._state, self._covariance = self._state + gain * miss, self._covariance - np.outer(gain, shared)
        self._path.append(float(seen @ self._state) + self.shifted)
        self.misses.found(time, float(seen @ self._state), max(float(seen @ self._covariance @ seen), 0.0))
        return drifts

    def forecast(self, time: float, lag: float) -> tuple[float, float]:
        """The bias then, with all of the last move's error in it, and by how much that may miss."""
        level, wander = self._parts(time, lag)
        variance = self.misses.expected(time) ** 2 + max(self._covariance[TO_COME, TO_COME], 0.0)
        return level + self.misses.persistence * wander, math.sqrt(variance)

    def travelled(self, blocks: float) -> float:
        """The range that the bias has covered in the last blocks."""
        path = list(self._path)[-math.ceil(blocks) - 1 :]
        return max(path, default=0.0) - min(path, default=0.0)

    def commit(self, time: float, lag: float) -> None:
        """Note that forecast, to see later by how much it has missed."""
        self._lasting += (self._state[WANDER] - self._lasting) / max(time - self.time, 1.0)
        (level, wander), doubt = self._parts(time, lag), max(self._covariance[TO_COME, TO_COME], 0.0)
        self.misses.foretold(time, level + self.misses.persistence * wander, wander, doubt)

    def _follows_another(self, step: float) -> bool:
        """Whether this step goes on from a recent one, with no move to explain them. That is how a drift shows."""
        if not step:
            return False
        (then, earlier), self._last_step = self._last_step, (self.time, step)
        return step * earlier > 0 and SAME_STEP < self.time - then <= CHART_MEMORY and self.misses.is_calm(self.time)

    def _small_step(self, miss: float) -> float:
        """By an EWMA chart of the misses, and like them in standard deviations. Zero while it shows none."""
        self._leaning += (min(max(miss, -SURPRISE), SURPRISE) - self._leaning) / CHART_MEMORY
        if abs(self._leaning) <= SURPRISE / math.sqrt(2 * CHART_MEMORY - 1):
            return 0.0
        step, self._leaning = self._leaning, 0.0
        return step

    def _parts(self, time: float, lag: float) -> tuple[float, float]:
        """The level, with the wander that has lasted for a horizon, and the rest of the wander."""
        level, wander, _, to_come = self._ahead(min(time, self.time + LEAD), lag)[0].tolist()
        return level + to_come + self._lasting, wander - self._lasting

    def _ahead(self, time: float, lag: float) -> tuple[np.ndarray, np.ndarray]:
        blocks = max(time - self.time, 0.0)
        transition, added = np.eye(4), np.zeros((4, 4))
        transition[1:3, 1:3], added[1:3, 1:3] = self.noise.transition(blocks * self._block)
        transition[TO_COME, TO_COME] = kept = math.exp(-blocks * self._block / lag)
        transition[LEVEL, TO_COME] = 1 - kept
        added[LEVEL, LEVEL] = blocks * DRIFT**2 * (self.noise.white**2 + self.noise.wander**2)
        return transition @ self._state, transition @ self._covariance @ transition.T + added
