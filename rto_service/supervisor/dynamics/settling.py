"""How long to wait after a move, and by how long the outputs trail a change. Both come from the response models."""

import statistics
from collections import deque
from collections.abc import Sequence

import numpy as np

from rto_service.arrays import Array
from rto_service.config.settings import SteadyState
from rto_service.supervisor.dynamics.responses import USUAL_LAG, ResponseModels

MOVES = 5  # the median over so many counts, so that an upset after one changes nothing
LONGEST = 2.0  # times min_wait + window: a longer wait would be a stall. An unsettled window is still refused
TELLING = 5.0  # times a signal's usual change: a smaller effect of a move says nothing of its course


class Settling:
    """The plant's settling time and lag, and what the last move has done so far."""

    def __init__(
        self, settings: SteadyState, times: list[float], lags: list[float], responses: ResponseModels | None = None
    ) -> None:
        """`lags` are from an earlier version, and serve until the response models know better."""
        self._settings, self._responses, self.lags = settings, responses, lags
        self.times = deque(times, maxlen=MOVES)  # that the latest moves took
        self.before: Array | None = None  # the signals before the move that has yet to settle

    @property
    def wait(self) -> float:
        learnt = statistics.median_high([*[0.0] * (MOVES // 2), *self.times][-MOVES:])  # at first min_wait is trusted
        return max(self._settings.wait, min(learnt, LONGEST * self._settings.cycle))

    @property
    def lag(self) -> float:
        """By how many seconds the outputs trail a slow change."""
        if self._responses and (typical := self._responses.typical):
            return min(typical.mean, self.wait)
        return statistics.median(self.lags) if self.lags else USUAL_LAG * self.wait

    @property
    def disturbance_lag(self) -> float:
        """The same behind a disturbance. A load can show at once where a move takes hours."""
        known = self._responses.known.values() if self._responses else ()
        lags = [response.disturbances.mean for response in known if response.disturbances]
        return min(statistics.median_low(lags), self.wait) if lags else self.lag

    def moved(self, before: Array | None) -> None:
        """Moves with no window between them count as one."""
        self.before = self.before if before is None else before

    def interrupt(self) -> None:
        self.before = None

    def effects(self, means: Array, usual_change: Array) -> Array:
        """What has become of each signal since the move, or zero where that does not stand out."""
        if self.before is None:
            return np.zeros_like(means)
        return np.where(np.abs(means - self.before) > TELLING * usual_change, means - self.before, 0.0)

    def settled(self, changed: Sequence[str]) -> None:
        """The first good window after a move has come. These outputs have clearly changed since."""
        if changed and self._responses and (time := self._responses.learn(changed)) is not None:
            self.times.append(time)
        self.interrupt()
