"""Where the measured disturbances are, and how far they may go before the next move."""

import math
from collections import deque
from typing import NamedTuple

import numpy as np

from rto_service.config.schema import UnitConfig

BLOCKS = 4  # in a window. The last one's mean is the present value
KEPT = 400  # blocks
SURPRISE = 2.0  # standard deviations of the forecast's error that are allowed for
ONE_SIGMA = 0.7  # the share of a normal error that lies within about one standard deviation
UNTRIED = 0.5  # the share of a trend that is taken to go on, give or take as much, until the record shows


class Trend(NamedTuple):
    """The recent past and near future of one disturbance."""

    felt: float  # the value that the outputs of the window answer to
    ahead: float  # the middle of the values that the plant will feel until the next move
    reach: float  # how far from that they may lie

    def is_left_by(self, mean: float, error: float) -> bool:
        return abs(mean - self.ahead) > self.reach + SURPRISE * error and not math.isclose(mean, self.ahead)


class DisturbanceForecast:
    """Extrapolates each disturbance to the next move, as far as its trends have lasted before."""

    def __init__(self, config: UnitConfig) -> None:
        self._names, self._timing = list(config.disturbances), config.steady_state
        self._length = self._timing.window / BLOCKS
        self._blocks = deque[list[float]](maxlen=KEPT)
        self._open: list[list[float]] = []
        self._closes = -math.inf

    def clear(self) -> None:
        self._blocks.clear()
        self._open, self._closes = [], -math.inf

    def add(self, time: float, values: list[float]) -> None:
        """The disturbances, in the unit file's order. The record begins anew after a gap."""
        if not values:
            return
        if time >= self._closes + self._length:
            self.clear()
        if time >= self._closes:
            self._blocks.extend([np.median(self._open, axis=0).tolist()] if self._open else [])
            self._open, self._closes = [], max(self._closes, time - self._length / 2) + self._length
        self._open.append(values)

    def trend(self, name: str, mean: float, span: float, lag: float, horizon: float) -> Trend:
        """`mean` is over the last `span` seconds. The outputs trail by `lag`, and the next move is `horizon` away."""
        record = np.array(self._blocks)[:, self._names.index(name)] if self._blocks else np.zeros(0)
        if (base := min(BLOCKS, len(record) - 1)) < 1:
            return Trend(mean, mean, 0.0)
        slopes = (record[base:] - record[:-base]) / (base * self._length)
        slope, steps = float(slopes[-1]), max(round(horizon / self._length), 1)
        changes, before = record[base + steps :] - record[base:-steps], horizon * slopes[:-steps]
        if len(changes) < 2 * steps:
            persistence, doubt = UNTRIED, UNTRIED * horizon * abs(slope)
        else:
            persistence = float(np.clip(changes @ before / (before @ before + 1e-300), 0.0, 1.0))
            doubt = float(np.quantile(np.abs(changes - persistence * before), ONE_SIGMA))
        # The last closed block ended half a block ago, on average, and its middle lies half a block before that.
        now = float(record[-1]) + persistence * slope * self._length
        # Some outputs feel a change at once, and others only after the lag.
        ends = now - lag * slope, now, now + persistence * horizon * slope
        back = min(round(span / self._length), len(record) - 1)
        past_slope = float(record[-1] - record[-1 - back]) / (back * self._length)
        middle, half_width = (min(ends) + max(ends)) / 2, (max(ends) - min(ends)) / 2
        return Trend(mean - lag * past_slope, middle, half_width + SURPRISE * doubt)
