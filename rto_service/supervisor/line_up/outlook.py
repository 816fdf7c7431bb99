"""The demands and prices of the coming hours: by their daily or weekly pattern, and by the trend of the rest."""

import math
from collections import deque
from collections.abc import Mapping

import numpy as np

from rto_service.arrays import Array, Indexes
from rto_service.config.schema import UnitConfig
from rto_service.optimizer.line_up.question import Period
from rto_service.supervisor.dynamics.patterns import DAY, WEEK, Pattern, PatternState

BLOCK = 300.0  # seconds, or one sample if that is longer: short beside any least run time
KEPT = 144  # blocks by which the patterns are compared: half a day, so that a weekend soon shows
COMPARED_OVER = 12  # blocks of change: about the time that a start or a stop must pay for
CLEARLY_BETTER = 0.5  # of another's squared misses: the noise that a pattern has learnt adds at most a third
DAILY, WEEKLY, NO_PATTERN = range(3)
TREND, TREND_LASTS = 6, 3600.0  # blocks that show the trend, and the seconds in which it dies away
RECENT, SURELY = 72, 0.9  # of the forecasts of so many blocks, this share has missed by less than the doubt
LEAST_DOUBT, FIRST_DOUBT = 0.01, 0.05  # of a value's size: always, and until there are forecasts to go by
LATEST = 5  # samples, whose median is the present value
POINTS = 7  # in each period


class LoadOutlook:
    """Foretells the disturbances, and the prices from tags, that the objective and the constraints use."""

    def __init__(self, config: UnitConfig, known: Mapping[str, list[PatternState]]) -> None:
        used = config.objective.expression.names.union(*(rule.names for rule in config.constraints.values()))
        tags = [*config.disturbances, *(name for name, spec in config.prices.items() if spec.node)]
        self._names, self._block = [name for name in tags if name in used], max(BLOCK, config.link.sample_period)
        self._patterns = [Pattern(period, self._block, self._names, known) for period in (DAY, WEEK)]
        self._latest = deque[list[float]](maxlen=LATEST)
        self._open: list[list[float]] = []
        self._number = -1  # of the open block
        self._blocks = deque[Array](maxlen=KEPT)
        self._usual = deque[Array](maxlen=KEPT)  # what the patterns, and last of all none, had foretold of each

    @property
    def patterns(self) -> dict[str, list[PatternState]]:
        return {name: [pattern.state(name) for pattern in self._patterns] for name in self._names}

    @property
    def present(self) -> dict[str, float]:
        return dict(zip(self._names, np.median(self._latest, axis=0).tolist(), strict=True)) if self._latest else {}

    def add(self, clock: float, values: Mapping[str, float]) -> None:
        if not all(name in values for name in self._names):
            return
        if (number := math.floor(clock / self._block)) != self._number:
            self._end_the_block(gap=number - self._number > TREND)
            self._number = number
        self._latest.append(row := [values[name] for name in self._names])
        self._open.append(row)

    def periods(self, clock: float, spans: list[tuple[float, float]]) -> list[Period]:
        """Each span is a start and an end, in seconds from now."""
        now, (best, rest) = np.array(list(self.present.values())), self._best_patterns()
        slopes = _slopes(rest) / self._block
        found = []
        for start, end in spans:
            times = np.linspace(start, end, POINTS)
            usual = np.take_along_axis(self._usual_change(clock, clock + times), best[None, None], axis=0)[0]
            path = now + usual + np.outer(_lasting(times), slopes[-1] if len(slopes) else 0 * now)
            below, above = np.maximum(self._doubts(rest, slopes, end, now), LEAST_DOUBT * np.abs(now))
            expected = dict(zip(self._names, path.mean(axis=0).tolist(), strict=True))
            ranges, doubts = self._pairs(path.min(axis=0), path.max(axis=0)), self._pairs(below, above)
            found.append(Period(start=start, end=end, expected=expected, ranges=ranges, doubts=doubts))
        return found

    def _pairs(self, firsts: Array, seconds: Array) -> dict[str, tuple[float, float]]:
        return dict(zip(self._names, zip(firsts.tolist(), seconds.tolist(), strict=True), strict=True))

    def _end_the_block(self, *, gap: bool) -> None:
        if self._open:
            middle, row = (self._number + 0.5) * self._block, np.median(self._open, axis=0)
            change = self._usual_change(middle - self._block, np.array([middle]))[:, 0]
            self._usual.append(self._usual[-1] + change if self._usual else change)
            self._blocks.append(row)
            for pattern in self._patterns:
                pattern.add(middle, row)
        self._open = []
        if gap:
            for record in (self._blocks, self._usual, self._latest):
                record.clear()

    def _usual_change(self, start: float, ends: Array) -> Array:
        """Patterns by times by names."""
        changes = [pattern.change(start, ends) for pattern in self._patterns]
        return np.array([*changes, np.zeros_like(changes[0])])

    def _best_patterns(self) -> tuple[Indexes, Array]:
        """For each name, the one with the best record, unless another has lately done clearly better.

        A quiet night cannot tell them apart, and must not hide the morning's step. Also returns what each has left.
        """
        daily, weekly = self._patterns
        best = np.select([weekly.unexplained < daily.unexplained, daily.is_disproved], [WEEKLY, NO_PATTERN], DAILY)
        if not self._blocks:
            return best, np.zeros((0, len(best)))
        rests = np.array(self._blocks)[:, None] - np.array(self._usual)
        if len(rests) > COMPARED_OVER:
            misses = ((rests[COMPARED_OVER:] - rests[:-COMPARED_OVER]) ** 2).sum(axis=0)
            is_beaten = misses.min(axis=0) < CLEARLY_BETTER * misses[best, np.arange(len(best))]
            best = np.where(is_beaten, misses.argmin(axis=0), best)
        return best, rests[:, best, np.arange(len(best))]

    def _doubts(self, rest: Array, slopes: Array, seconds: float, now: Array) -> Array:
        """Below and above. A demand that has surprised by falling need not do so by rising."""
        steps = max(round(seconds / self._block), 1)
        if len(slopes) < steps + TREND:
            return FIRST_DOUBT * np.abs([now, now])
        misses = rest[TREND + steps :] - rest[TREND:-steps] - slopes[:-steps] * _lasting(np.array(seconds))
        return np.asarray(np.quantile([-misses[-RECENT:], misses[-RECENT:]], SURELY, axis=1))


def _slopes(blocks: Array) -> Array:
    """For each block that has enough before it. A median, so that a step is no trend."""
    if len(blocks) <= TREND:
        return blocks[:0]
    return np.asarray(np.median(np.lib.stride_tricks.sliding_window_view(np.diff(blocks, axis=0), TREND, 0), axis=-1))


def _lasting(seconds: Array) -> Array:
    """The time for which a trend has gone on at its first slope, so long from now."""
    return np.asarray(TREND_LASTS * (1 - np.exp(-seconds / TREND_LASTS)))
