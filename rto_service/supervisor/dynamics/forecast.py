"""Where the measured disturbances are, and how far they may go before the next move."""

import math
from collections import deque
from collections.abc import Collection, Mapping, Sequence
from typing import NamedTuple

import numpy as np

from rto_service.arrays import Array
from rto_service.supervisor.dynamics.blocks import PER_WINDOW, BlockRecord
from rto_service.supervisor.dynamics.deadband import Deadband
from rto_service.supervisor.dynamics.patterns import DAY, WEEK, Pattern, PatternState
from rto_service.supervisor.dynamics.smoothing import NEEDED, foretold

KEPT = 600  # blocks
SURPRISE = 2.0  # standard deviations of the forecast's error that are allowed for
ONE_SIGMA = 0.7  # the share of a normal error that lies within about one standard deviation
BEYOND_NOISE = 6.0  # times the blocks' median second difference. White noise gives a reach of about twice that
UNTRIED = 0.5  # the share of a trend that is taken to go on, give or take as much, until the record shows


class Trend(NamedTuple):
    """The recent past and near future of one disturbance."""

    felt: float  # the value that the outputs of the window answer to
    ahead: float  # the middle of the values that the plant will feel until the next move
    reach: float  # how far from that they may lie

    def is_left_by(self, mean: float, error: float) -> bool:
        return abs(mean - self.ahead) > self.reach + SURPRISE * error and not math.isclose(mean, self.ahead)


class DisturbanceForecast:
    """Foretells each disturbance by its daily or weekly pattern, and the rest as far as its trends have lasted."""

    def __init__(
        self,
        names: Sequence[str],
        record: BlockRecord,
        known: Mapping[str, list[PatternState]],
        demands: Collection[str] = (),
    ) -> None:
        """`demands` are those that a total has to meet."""
        self._names, self._record, self._length = list(names), record, record.length
        self._patterns = [Pattern(period, record.length, self._names, known) for period in (DAY, WEEK)]
        self._blocks = deque[Array](maxlen=KEPT)  # since the last gap
        self._usual = deque[Array](maxlen=KEPT)  # the part of each that the patterns had foretold
        self._taken, self._time = 0, 0.0  # how many blocks, and the middle of the last on the `ServiceClock`
        self._deadband = Deadband(demands)
        self._present: dict[str, float] | None = None  # worked out once for each block
        self._misses: dict[str, float] = {}  # likewise

    @property
    def patterns(self) -> dict[str, list[PatternState]]:
        return {name: [pattern.state(name) for pattern in self._patterns] for name in self._names}

    def catch_up(self, time: float, clock: float) -> None:
        """Take the blocks that have ended. `clock` is the sample's `time` on the `ServiceClock`."""
        record = self._record
        if not self._names or record.count == self._taken:
            return
        rows, self._taken = record.of(self._names, record.count - self._taken), record.count
        self._present = None
        for age, row in zip(range(len(rows), 0, -1), rows, strict=True):
            middle = clock + (record.count - age + 0.5 - record.place(time)) * self._length
            if np.isfinite(row).all():
                self._usual.append(
                    self._usual[-1] + self._usual_change(np.array([middle]))[0] if self._usual else 0 * row
                )
                self._blocks.append(row)
            else:
                self._blocks.clear()
                self._usual.clear()
            self._time = middle
            for pattern in self._patterns:
                pattern.add(middle, row)

    def present(self) -> dict[str, float]:
        """Their values in the coming block. One that only shows noise stands still."""
        if self._blocks and self._present is None:
            columns = zip(self._names, np.array(list(self._blocks)[-NEEDED:]).T, strict=True)
            found = {name: foretold(blocks) for name, blocks in columns}
            self._present = {name: self._deadband.value(name, *both) for name, both in found.items()}
            self._misses = {name: miss for name, (_, miss) in found.items()}
        return dict(self._present or {})

    def misses(self) -> Array:
        """The rms by which each has lately differed from its `present` value."""
        self.present()
        return np.array([self._misses.get(name, 0.0) for name in self._names])

    def usual_course(self, blocks: float) -> Array:
        """What the patterns add to the `present` values in each of so many further blocks. No rows without one.

        The course goes on from the last window, since a rise that is due in this very block may come a little late.
        """
        course = self._usual_change(self._time + self._length * np.arange(2.0, blocks + 2))
        if not (self._blocks and course.any()):
            return course[:0]
        recent, usual = (np.array(list(part)[-PER_WINDOW:]) for part in (self._blocks, self._usual))
        offsets = np.mean(recent - usual, axis=0) + usual[-1] - list(self.present().values())
        return np.asarray(course + offsets * course.any(axis=0))

    def trend(self, name: str, mean: float, span: float, lag: float, horizon: float) -> Trend:
        """`mean` is over the last `span` seconds. The outputs trail by `lag`, and the next move is `horizon` away."""
        if (base := min(PER_WINDOW, len(self._blocks) - 1)) < 1:
            return Trend(mean, mean, 0.0)
        column = self._names.index(name)
        record = np.array(self._blocks)[:, column]
        slope, persistence, doubt = self._unusual_trend(record - np.array(self._usual)[:, column], base, horizon)
        # The last block ended half a block ago, on average, and its middle lies half a block before that.
        times = self._length + np.linspace(0, horizon, PER_WINDOW + 1)
        path = record[-1] + self._usual_change(self._time + times)[:, column] + persistence * slope * times

        def past_slope(blocks: int) -> float:
            return float(record[-1] - record[-1 - blocks]) / (blocks * self._length)

        # Some outputs feel a change at once, and others only after the lag.
        path = np.append(path, path[0] - lag * past_slope(base))
        felt = mean - lag * past_slope(min(max(round(span / self._length), 1), len(record) - 1))
        return Trend(felt, float(path.min() + path.max()) / 2, float(np.ptp(path)) / 2 + SURPRISE * doubt)

    def is_beyond_noise(self, name: str, trend: Trend) -> bool:
        """Whether more lies ahead than noise explains. A load can be still in most windows, and step between them."""
        if len(self._blocks) <= PER_WINDOW:
            return False
        bends = np.diff(np.array(self._blocks)[:, self._names.index(name)], 2)
        return trend.reach > BEYOND_NOISE * float(np.median(np.abs(bends)))

    def _unusual_trend(self, record: Array, base: int, horizon: float) -> tuple[float, float, float]:
        """Of what the patterns leave: its slope, the share of that which goes on, and the error that this leaves."""
        slopes = (record[base:] - record[:-base]) / (base * self._length)
        slope, steps = float(slopes[-1]), max(round(horizon / self._length), 1)
        changes, before = record[base + steps :] - record[base:-steps], horizon * slopes[:-steps]
        if len(changes) < 2 * steps:
            return slope, UNTRIED, UNTRIED * horizon * abs(slope)
        persistence = float(np.clip(changes @ before / (before @ before + 1e-300), 0.0, 1.0))
        return slope, persistence, float(np.quantile(np.abs(changes - persistence * before), ONE_SIGMA))

    def _usual_change(self, ends: Array) -> Array:
        """From the last block to these times, by the pattern that serves each disturbance best, if any does."""
        change, least = np.zeros((len(ends), len(self._names))), np.full(len(self._names), np.inf)
        for pattern in self._patterns:
            if (better := pattern.unexplained < least).any():
                change, least = (
                    np.where(better, pattern.change(self._time, ends), change),
                    np.fmin(least, pattern.unexplained),
                )
        return change
