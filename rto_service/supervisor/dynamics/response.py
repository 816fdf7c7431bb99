"""The response model of one output: a lag and a dead time behind its causes, and noise with a memory."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy.signal import lfilter

from rto_service.arrays import Array
from rto_service.records import Record


class Delay(NamedTuple):
    """A first-order lag after a dead time, in seconds."""

    lag: float
    dead_time: float = 0.0

    @property
    def mean(self) -> float:
        """By how long the output trails a ramp."""
        return self.lag + self.dead_time

    def felt(self, causes: Array, block: float) -> Array:
        """The output's block means for these of its causes, which lie along the first axis and begin at rest."""
        kept = math.exp(-block / self.lag)
        to_come = (1 - kept) * self.lag / block  # the mean, over a block, of a gap that is one at its start
        whole, part = divmod(self.dead_time / block, 1.0)
        lagging = np.convolve([1 - to_come, to_come - kept], [1 - part, part])
        delayed = np.append(np.zeros(int(whole)), lagging)
        return np.asarray(causes[0] + lfilter(delayed, [1.0, -kept], causes - causes[0], axis=0))


def felt(causes: Array, delays: Sequence[Delay], block: float) -> Array:
    """As `Delay.felt`, with a delay for each column."""
    found = np.empty_like(causes)
    for delay in set(delays):
        columns = [column for column, one in enumerate(delays) if one == delay]
        found[:, columns] = delay.felt(causes[:, columns], block)
    return found


class Noise(NamedTuple):
    """White noise on a block's mean, plus a wander: white noise that has passed through one lag or two."""

    white: float  # standard deviations
    wander: float
    memory: float  # the time constant of each lag, in seconds
    smooth: bool  # whether there are two

    def correlation(self, seconds: Array) -> Array:
        """Of the wander with itself, so much later."""
        apart = seconds / self.memory
        return np.asarray((1 + apart * self.smooth) * np.exp(-apart))

    def transition(self, seconds: float) -> tuple[Array, Array]:
        """For the wander and its rate times `memory`: what so many seconds keep of them, and the covariance added."""
        apart = seconds / self.memory
        kept = math.exp(-apart) * np.array([[1 + apart, apart], [-apart, 1 - apart]] if self.smooth else np.eye(2))
        return kept, self.wander**2 * (np.eye(2) - kept @ kept.T)


class Response(Record):
    """What has been learnt of how one output moves in time. A part is None until the data have shown it."""

    inputs: Delay | None = None
    disturbances: Delay | None = None
    noise: Noise | None = None
    lags_by_gains: tuple[float, float] | None = None  # behind inputs and disturbances, if trims know the gains
    scatter: list[tuple[float, float]] = []  # spans in seconds, and the standard deviation of means over each
