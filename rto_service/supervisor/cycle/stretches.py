"""The time between two observations in a few means, so that the benefit counts all of it."""

import numpy as np

from rto_service.config.schema import UnitConfig
from rto_service.records import Stretch
from rto_service.supervisor.validation.scan import ValidatedScan

MOST = 8  # stretches. Each costs a call of the model
FIRST_LENGTH = 0.5  # of a window
GAP = 3.0  # sample periods: a sample does not stand for a longer time without any


def counted_values(config: UnitConfig) -> list[str]:
    """All that the objective may rest on."""
    return [*config.inputs, *config.needed_outputs, *config.disturbances, *config.prices]


class Stretches:
    """Averages the good samples of the running unit. When it has too many means, it joins them in pairs."""

    def __init__(self, config: UnitConfig) -> None:
        self._config, self._time = config, -np.inf
        self._names = [name for name in counted_values(config) if name not in config.slow_outputs]
        self._begin()

    def _begin(self) -> None:
        self._sums = np.zeros((MOST, 1 + len(self._names)))  # the seconds, and each value times those
        self._length, self._open = FIRST_LENGTH * self._config.steady_state.window, 0

    def add(self, scan: ValidatedScan) -> None:
        seconds, self._time = scan.time - self._time, scan.time
        if scan.lineup.changed:  # the benefit is that of one line-up
            self._begin()
        if scan.halt or scan.blocking or not all(name in scan.values for name in self._names):
            return
        if self._sums[self._open, 0] >= self._length:
            self._open += 1
        if self._open == MOST:
            pairs = self._sums[::2] + self._sums[1::2]
            self._sums, self._length, self._open = np.vstack([pairs, 0 * pairs]), 2 * self._length, MOST // 2
        period = self._config.link.sample_period
        row = np.array([1.0, *(scan.values[name] for name in self._names)])
        self._sums[self._open] += (seconds if seconds <= GAP * period else period) * row

    def take(self) -> list[Stretch]:
        rows = self._sums[self._sums[:, 0] > 0]
        self._begin()
        return [
            Stretch(seconds=row[0], values=dict(zip(self._names, (row[1:] / row[0]).tolist(), strict=True)))
            for row in rows
        ]
