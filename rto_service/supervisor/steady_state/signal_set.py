"""The signals of a window, and the tests that go by their noise and the user's tolerances."""

from collections.abc import Collection, Iterator, Mapping
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from rto_service.arrays import Array, Mask
from rto_service.config.settings import SteadyState
from rto_service.config.variables import Disturbance, Measurement
from rto_service.supervisor.steady_state.detectors import Measure, cao_rhinehart, drift_and_spread
from rto_service.supervisor.steady_state.statistics import Signals, grouped
from rto_service.supervisor.steady_state.verdict import Failure

CLEARLY = 1.3  # times its limit: a signal that fails so may look calm next only because it turns
RESOLUTION = 1e-6  # of a signal's size: about ten times what a 32-bit float resolves
REMAINDER = 1e-4  # of the range that a signal has covered: the tail of a noise-free approach
ROUGHLY = 1.5  # times what the learnt gains give: they are not exact


class Following(NamedTuple):
    """The demands that trims are following, and what each load that they move for that does to each output."""

    demands: Collection[str]
    gains: Mapping[str, Mapping[str, float]]


NOTHING_FOLLOWS = Following((), {})


class SignalSet:
    """The signals of a window. Those without a `Measurement` are averaged, and judged only when asked."""

    def __init__(self, settings: SteadyState, signals: Mapping[str, Measurement | None]) -> None:
        self._settings = settings
        self.names, specs = list(signals), list(signals.values())
        self.measured = self.judged = np.array([spec is not None for spec in specs])
        self.outputs: Mask = self.measured & ~np.array([isinstance(spec, Disturbance) for spec in specs])
        self.tolerances = np.array([(spec and spec.tolerance) or 0.0 for spec in specs])
        self._noise_floor = np.array([2 * ((spec and spec.noise) or 0.0) for spec in specs]) * (self.tolerances == 0)
        self.negligible: Array = self._noise_floor  # a change that never counts
        self.following = NOTHING_FOLLOWS
        self._lowest = self._highest = np.full(len(signals), np.nan)

    def note(self, latest: Array) -> None:
        self._lowest, self._highest = np.fmin(self._lowest, latest), np.fmax(self._highest, latest)
        by_size = np.fmax(RESOLUTION * np.abs(latest), REMAINDER * (self._highest - self._lowest))
        self.negligible = np.fmax(by_size, self._noise_floor)

    def expected_drifts(self, drifts: Array) -> Array:
        """What the trims account for while they follow the demands: any drift of those, and the loads' effects."""
        of, found = dict(zip(self.names, drifts.tolist(), strict=True)), np.zeros(len(drifts))
        for name, gains in self.following.gains.items():
            found[self.names.index(name)] = ROUGHLY * sum(abs(gain * of[load]) for load, gain in gains.items())
        found[[self.names.index(name) for name in self.following.demands]] = np.inf
        return found

    def named(self, values: Array, which: Mask) -> dict[str, float]:
        return {
            name: value
            for name, value, wanted in zip(self.names, values.tolist(), which.tolist(), strict=True)
            if wanted
        }

    def groups(self, times: Array, values: Array, which: Mask) -> list[Signals]:
        """Of those signals that have no missing value."""
        whole = np.flatnonzero(which & np.isfinite(values.sum(axis=1)))
        return [replace(group, rows=whole[group.rows]) for group in grouped(times, values[whole])]

    def failures(self, groups: list[Signals]) -> dict[int, Failure]:
        """For each signal that fails, the first test that it fails clearly, or else the worst."""
        found: dict[int, Failure] = {}
        for group in (group for group in groups if self.judged[group.rows].any()):
            for verb, size, limit in self._measures(group):
                for index in np.flatnonzero(self.judged[group.rows] & (size > np.maximum(limit, 1e-150))):
                    row = int(group.rows[index])
                    failure = Failure(self.names[row], verb, float(size[index]), float(limit[index]))
                    if row not in found or found[row].ratio < min(failure.ratio, CLEARLY):
                        found[row] = failure
        return found

    def _measures(self, group: Signals) -> Iterator[Measure]:
        tolerance, negligible = self.tolerances[group.rows], self.negligible[group.rows]
        if self._settings.detector == "cao-rhinehart":
            return cao_rhinehart(group, self._settings.ratio_limit, np.maximum(negligible, tolerance))
        return drift_and_spread(group, tolerance, negligible, int(self.judged.sum()))
