"""The share of the way that one trim goes. It shrinks while the trims hunt, as when a gain is much too small."""

from collections import deque

import numpy as np

from rto_service.arrays import Array

MOST, LEAST = 0.5, 0.06  # with a half, the loop is stable for gains that are three times off
WASTED = 0.8  # of max_step in a cycle: an input that goes to and fro by more, and gets nowhere, is hunting
RECOVERY = 8.0  # cycles in which the share doubles again


class Damping:
    """Watches the feedback of the last cycle, and halves the share when it goes to and fro.

    The feedforward is left out. It goes to and fro with the disturbances, and closes no loop that could hunt.
    """

    def __init__(self, cycle: float) -> None:
        self._cycle, self.share = cycle, MOST
        self._steps = deque[tuple[float, Array]]()
        self._time: float | None = None

    def trimmed(self, step: Array, time: float) -> None:
        """`step` is the part of a trim that answers the biases, in max_steps."""
        cycle = self._cycle
        self.share = min(self.share * 2 ** min((time - (self._time or time)) / cycle / RECOVERY, 9.0), MOST)
        self._time = time
        self._steps.append((time, step))
        while time - self._steps[0][0] > cycle:
            self._steps.popleft()
        steps = np.array([step for _, step in self._steps])
        levels = np.cumsum(np.vstack([0 * steps[0], steps]), axis=0)
        wasted = np.abs(steps).sum(axis=0) - (2 * np.ptp(levels, axis=0) - np.abs(levels[-1]))  # one turn is no hunting
        if wasted.max() > WASTED:
            self.share = max(self.share / 2, LEAST)
            self._steps.clear()
