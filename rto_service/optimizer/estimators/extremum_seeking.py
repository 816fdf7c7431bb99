"""Adds a sine wave to each input, and takes the slopes from the correlation with the measurements."""

import math
from collections.abc import Iterator
from typing import Any

import numpy as np

from rto_service.arrays import Array
from rto_service.config.schema import UnitConfig
from rto_service.config.values import Duration, Share, Wait
from rto_service.errors import Mistake
from rto_service.optimizer.adaptation.situation import Situation
from rto_service.optimizer.estimators.continuous import Continuous, ContinuousMemory, ContinuousSettings, Prediction

SHORTEST_PERIOD = 3.0  # settling times
LAGS_IN_A_WAIT = 6.0  # min_wait is set to between four and eight of the plant's time constants


class SeekingSettings(ContinuousSettings):
    amplitude: Share = 0.04
    """Of each sine wave, as a share of the input's range. At most a third of max_step is used."""
    periods: list[Duration] | None = None
    """One for each input, all different. Default: from 3 to 6 times min_wait + window."""
    filter_time: Duration | None = None
    """Time constant of the filters on the mean and the slopes. Default: 2 x inputs x (min_wait + window)."""
    lag: Wait | None = None
    """The plant's time constant, which is allowed for in the slopes. Default: a sixth of min_wait."""


class SeekingMemory(ContinuousMemory):
    time: float = 0.0


class ExtremumSeeking(Continuous[SeekingSettings, SeekingMemory]):
    Settings = SeekingSettings
    Memory = SeekingMemory
    why = "A sine wave on each input reveals the slopes."

    @classmethod
    def objections(cls, config: UnitConfig) -> Iterator[Mistake]:
        periods, count = cls.settings_in(config).periods, len(config.inputs)
        if periods is not None and not len(periods) == len(set(periods)) == count:
            yield Mistake("adaptation.periods", f"must be {count} different durations. Give one for each input.")

    def settling_times(self, situation: Situation) -> float:
        return 10.0 * len(situation.u)

    def margin(self, situation: Situation) -> Array:
        return np.asarray(np.minimum(situation.problem.scaling.max_step / 3, self.settings.amplitude))

    def believe(self, situation: Situation, centre: Array, elapsed: float) -> Prediction:
        memory, size, cycle = self.memory, len(centre), situation.problem.config.steady_state.cycle
        measured, amplitudes = self.measured(situation), self.margin(situation)
        mean = measured if memory.values is None else memory.values
        slopes = np.zeros((len(measured), size)) if memory.slopes is None else memory.slopes
        filter_time = self.settings.filter_time or 2 * size * cycle
        periods = np.array(self.settings.periods or SHORTEST_PERIOD * cycle / (1 - np.arange(size) / (2 * size)))
        frequencies, share = 2 * np.pi / periods, -math.expm1(-elapsed / filter_time)

        in_phase = situation.u - centre
        quadrature = amplitudes * np.cos(frequencies * memory.time) * (in_phase != 0)
        correction = self._to_steady_state(situation, frequencies, filter_time)
        reference = correction.real * in_phase - correction.imag * quadrature
        correlation = np.outer(measured - mean, 2 * reference / amplitudes**2)

        memory.time += elapsed
        offset = amplitudes * np.sin(frequencies * memory.time)
        return Prediction(mean + share * (measured - mean), slopes + share * (correlation - slopes), offset)

    def _to_steady_state(self, situation: Situation, frequencies: Array, filter_time: float) -> Any:
        """The factor by which the response at each frequency is turned, so that its real part is the steady slope.

        A cost usually has a part that follows an input at once, such as what it consumes, and a part that lags. Its
        response is a + b / (1 + jωτ). At the optimum a + b is zero, but the real part of that response is not, so a
        plain correlation settles beside the optimum. The real part of the response times (1 + jωτ) is a + b. The
        second factor undoes the filter that takes the mean away.
        """
        wait = situation.problem.config.steady_state.wait
        lag = wait / LAGS_IN_A_WAIT if self.settings.lag is None else self.settings.lag
        return (1 + 1j * frequencies * lag) * (1 + 1 / (1j * frequencies * filter_time))
