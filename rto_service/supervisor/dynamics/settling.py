"""How long the plant takes to respond to a move and to settle, learnt from the moves themselves."""

import math
import statistics
from collections import deque
from typing import NamedTuple

import numpy as np

from rto_service.arrays import Array, Mask
from rto_service.config.schema import SteadyState

MOVES = 5  # the median over so many counts, so that an upset after one changes nothing
EASING = 0.8  # a move that had settled in time may have done so sooner. It counts as this share of the wait
LONGEST = 2.0  # times min_wait + window: a longer wait would be a stall. An unsettled window is still refused
TELLING = 5.0  # times a signal's usual change: a smaller effect of a move says nothing of its course
SETTLED = 0.03  # the share of a move's effect that may still be to come
USUAL_LAG = 0.25  # of the wait, until it is known: a plant that has settled by then has had four time constants


class Arrival(NamedTuple):
    """The first good window after a move."""

    time: float
    since: float | None  # the start of the run of good windows, if one before it was refused
    means: Array
    effects: Array  # of the move on the outputs, or zero where that does not stand out
    creep: Array  # each signal's drift per window, or zero where that is no more than usual


class Settling:
    """Estimates the plant's settling time and lag from the latest moves."""

    def __init__(self, settings: SteadyState, times: list[float], lags: list[float]) -> None:
        self._settings = settings
        self.times = deque(times, maxlen=MOVES)  # that the latest moves took; zero for one that min_wait covered
        self.lags = deque(lags, maxlen=MOVES)
        self._moved_at: float | None = None
        self.before: Array | None = None  # the signals before the move that has yet to settle
        self._total: Array | float = 0.0
        self._count = 0

    @property
    def wait(self) -> float:
        learnt = statistics.median_high([*[0.0] * (MOVES // 2), *self.times][-MOVES:])  # at first min_wait is trusted
        return max(self._settings.wait, min(learnt, LONGEST * self._settings.cycle))

    @property
    def lag(self) -> float:
        """By how many seconds the outputs trail a slow change."""
        return statistics.median(self.lags) if self.lags else USUAL_LAG * self.wait

    def moved(self, time: float, before: Array | None) -> None:
        """Moves with no window between them count as one, from the last."""
        self._moved_at, self._total, self._count = time, 0.0, 0
        self.before = self.before if before is None else before

    def interrupt(self) -> None:
        self._moved_at = self.before = None

    def add(self, total: Array, count: int = 1) -> None:
        """The sum of so many samples."""
        if self.before is not None:
            self._total, self._count = self._total + total, self._count + count

    def effects(self, means: Array, usual_change: Array) -> Array:
        """What the move has done to each signal, or zero where that does not stand out."""
        if self.before is None:
            return np.zeros_like(means)
        return np.where(np.abs(means - self.before) > TELLING * usual_change, means - self.before, 0.0)

    def settled(self, arrival: Arrival) -> None:
        """Only a move whose effect stands out says how long the plant takes."""
        telling = arrival.effects != 0
        if self._moved_at is not None and self._count and telling.any():
            lag = self._mean_delay(arrival, telling, arrival.time - self._moved_at)
            waited = self.wait if arrival.since is None else arrival.since - self._moved_at
            more = self._still_needed(arrival.creep[telling] / arrival.effects[telling], lag)
            eased = EASING * waited if EASING * waited > self._settings.wait else 0.0
            self.times.append(waited + more if more or arrival.since is not None else eased)
            self.lags.append(lag)
        self.interrupt()

    def _mean_delay(self, arrival: Arrival, telling: Mask, seconds: float) -> float:
        """The area between a response and its final value, over its height."""
        areas = (arrival.means - self._total / self._count)[telling] * seconds
        return float(np.clip(np.nan_to_num(np.median(areas / arrival.effects[telling])), 0.0, self.wait))

    def _still_needed(self, creeps: Array, lag: float) -> float:
        """A tail that dies away with this lag has its present rate, times the lag, still to go."""
        to_come = float(creeps.max()) * lag / self._settings.window
        return lag * math.log(max(to_come / SETTLED, 1.0))
