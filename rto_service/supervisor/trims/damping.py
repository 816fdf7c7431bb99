"""The share of the way that one trim goes. It shrinks while the trims hunt, as when a gain is much too small."""

from collections import deque

import numpy as np

from rto_service.arrays import Array

MOST, LEAST = 0.5, 0.12  # with a half, the loop is stable for gains that are three times off
# An input that goes to and fro by so many max_steps in so many cycles, and gets nowhere, is hunting. The longer span is
# for a loop with a long dead time, which turns only once in a cycle.
WASTED = {1.0: 0.8, 3.0: 1.8}
RECOVERY = 8.0  # cycles in which the share doubles again
DAMPED = 0.75  # of the most. Hunting at a smaller share comes from a wrong delay, which no damping cures


class Damping:
    """Watches the feedback of the last cycles, and halves the share when it goes to and fro.

    The feedforward is left out. It goes to and fro with the disturbances, and closes no loop that could hunt.
    """

    def __init__(self, cycle: float) -> None:
        self._cycle, self.share = cycle, MOST
        self._steps = deque[tuple[float, Array]]()
        self._time: float | None = None
        self.has_failed = False  # the last trim showed that they hunt though they are damped

    def trimmed(self, step: Array, time: float) -> None:
        """`step` is the part of a trim that answers the biases, in max_steps."""
        cycle = self._cycle
        self.share = min(self.share * 2 ** min((time - (self._time or time)) / cycle / RECOVERY, 9.0), MOST)
        self._time = time
        self._steps.append((time, step))
        while time - self._steps[0][0] > max(WASTED) * cycle:
            self._steps.popleft()
        hunts = any(self._wasted_since(time - span * cycle) > most for span, most in WASTED.items())
        self.has_failed = hunts and self.share < DAMPED * MOST
        if hunts:
            self.share = max(self.share / 2, LEAST)
            self._steps.clear()

    def _wasted_since(self, start: float) -> float:
        """The most that an input has travelled beyond one turn, which is no hunting."""
        steps = np.array([step for time, step in self._steps if time >= start])
        levels = np.cumsum(np.vstack([0 * steps[0], steps]), axis=0)
        return float(np.max(np.abs(steps).sum(axis=0) - (2 * np.ptp(levels, axis=0) - np.abs(levels[-1]))))
