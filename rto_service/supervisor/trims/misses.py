"""By how much the forecasts of one output's bias have really missed. That is what no trim can catch."""

import math
from collections import deque
from dataclasses import dataclass
from typing import NamedTuple

MEMORY = 150.0  # misses: several times a wander's memory, and short enough to forget an upset within a day or so
TRUSTED = 6.0  # misses that a first guess counts as
LARGEST = 3.0  # times the expected miss: an upset counts for no more
KEPT = 400  # forecasts: more than a lab's delay has blocks


class _Forecast(NamedTuple):
    """One forecast that has yet to be checked."""

    due: float  # the time that it is for
    bias: float
    wander: float  # at the time of the forecast, and what was taken to last of that
    lasting: float
    doubt: float  # the variance that the estimator's doubt of moves and disturbances adds to it


@dataclass
class _Variance:
    """One part of the misses' variance, as a running estimate."""

    value: float
    weight: float = TRUSTED

    def learn(self, share: float, ratio: float) -> None:
        """From a miss whose square was `ratio` times what was expected, of which this part was to explain a share."""
        self.weight = min(self.weight + share**2, MEMORY)
        self.value *= max(1 + share / self.weight * (ratio - 1), 0.5)


class Misses:
    """The variance of the misses: a part that is always there, and a kick that follows each move.

    The kick is whatever a lag and a dead time do not describe of a transient. It is counted for a move of max_step,
    and dies away in `lasts` blocks.
    """

    def __init__(self, usual: float, kick: float, lasts: float) -> None:
        """The sizes are first guesses."""
        self._usual, self._kick, self._lasts = _Variance(usual**2), _Variance(kick**2), lasts
        self._forecasts = deque[_Forecast](maxlen=KEPT)
        self._shifted = 0.0
        self._lasted, self._foreseen = TRUSTED, TRUSTED  # running sums for the `persistence`
        self._moved_at, self._stirred = 0.0, 0.0  # the last move, and the squared sizes of all, faded to that time

    @property
    def usual(self) -> float:
        return math.sqrt(self._usual.value)

    @property
    def kick(self) -> float:
        return math.sqrt(self._kick.value)

    @property
    def persistence(self) -> float:
        """The share of the wander that is still there when a trim can act, by least squares."""
        return min(max(self._lasted / self._foreseen, 0.0), 1.0)

    def expected(self, time: float) -> float:
        return math.sqrt(self._usual.value + self._kick.value * self._stir(time))

    def is_calm(self, time: float) -> bool:
        """Whether the kicks of the last moves have died away."""
        return self._kick.value * self._stir(time) < self._usual.value

    def relearn(self) -> None:
        """The plant has changed its ways, so what has been learnt counts for no more than a first guess."""
        self._usual.weight = TRUSTED

    def begin_anew(self) -> None:
        self._forecasts.clear()

    def shift(self, change: float) -> None:
        """The bias has been restated by so much, for a change of the model."""
        self._shifted += change

    def foretold(self, due: float, bias: float, wander: float, doubt: float) -> None:
        self._forecasts.append(_Forecast(due, bias - self._shifted, wander, self.persistence * wander, doubt))

    def moved(self, time: float, size: float) -> None:
        """`size` is in max_steps."""
        self._moved_at, self._stirred = time, self._stir(time) + size**2

    def excuse(self, doubt: float) -> None:
        """Something has come that the open forecasts did not know of, and adds this variance to their misses."""
        if doubt:
            self._forecasts = deque((one._replace(doubt=one.doubt + doubt) for one in self._forecasts), maxlen=KEPT)

    def found(self, time: float, bias: float, variance: float) -> None:
        """The bias at this time, and how well it is known."""
        due = None
        while self._forecasts and self._forecasts[0].due <= time + 0.5:
            due = self._forecasts.popleft()
        kick = self._kick.value * self._stir(time)
        if due and (total := self._usual.value + kick + due.doubt):
            miss = bias - self._shifted - due.bias
            ratio, kept = min((miss**2 + variance) / total, LARGEST**2), 1 - 1 / MEMORY
            if ratio < LARGEST**2 and due.wander:
                self._lasted = kept * self._lasted + due.wander * (due.lasting + miss) / total
                self._foreseen = kept * self._foreseen + due.wander**2 / total
            self._usual.learn(self._usual.value / total, ratio)
            self._kick.learn(kick / total, ratio)

    def _stir(self, time: float) -> float:
        return self._stirred * math.exp(-max(time - self._moved_at, 0.0) / self._lasts)
