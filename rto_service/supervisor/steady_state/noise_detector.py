"""Judging a full window. This detector goes by the noise between its samples; the default one is in `adaptive.py`."""

import math

import numpy as np

from rto_service.arrays import Array
from rto_service.config.settings import SteadyState
from rto_service.supervisor.dynamics.settling import Settling
from rto_service.supervisor.steady_state.signal_set import CLEARLY, SignalSet
from rto_service.supervisor.steady_state.statistics import Signals
from rto_service.supervisor.steady_state.verdict import Failure, Verdict

CALM = 0.7  # windows that must pass after a clear failure


class NoiseDetector:
    """Tests a window against the noise between its samples, for `drift-spread` and `cao-rhinehart`."""

    def __init__(self, settings: SteadyState, signal_set: SignalSet, settling: Settling) -> None:
        self.settings, self.signal_set, self.settling = settings, signal_set, settling
        self.longer: tuple[str, float] | None = None  # a signal that swings, and the seconds averaged because of it
        self._astir: tuple[float, Failure] | None = None  # the last clear failure

    def restart(self) -> None:
        self._astir = None

    def judge(self, times: Array, values: Array) -> Verdict:
        groups = self.signal_set.groups(times, values, np.ones(len(values), dtype=bool))
        return self.refusal(times[-1], list(self.signal_set.failures(groups).values())) or self.averages(
            times[0], groups
        )

    def refusal(self, time: float, failures: list[Failure]) -> Verdict | None:
        worst = max(failures, key=lambda failure: failure.ratio, default=None)
        if worst and worst.ratio >= CLEARLY:
            self._astir = time, worst
        if worst:
            return Verdict(f"Waiting for steady state: {worst}.", worst.name, failure=worst)
        when, last = self._astir or (-math.inf, None)
        if last and time - when < CALM * self.settings.window:
            return Verdict(
                f"Waiting for steady state: {last.name} has only just calmed down, and may be turning.",
                last.name,
                failure=last,
            )
        return None

    def averages(self, start: float, groups: list[Signals]) -> Verdict:
        means, errors, names = {}, {}, self.signal_set.names
        for group in groups:
            for row, mean, error in zip(group.rows, group.mean.tolist(), group.standard_error.tolist(), strict=True):
                means[names[row]], errors[names[row]] = mean, error
        return Verdict(None, None, float(start), means, errors)
