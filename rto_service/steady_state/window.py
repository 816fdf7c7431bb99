"""The moving window: it waits after a move, fills, and is judged."""

import math
from collections import deque
from collections.abc import Collection, Iterator, Mapping
from dataclasses import dataclass, field, replace

import numpy as np

from rto_service.arrays import Array
from rto_service.config.consistency import MIN_WINDOW_SAMPLES
from rto_service.config.schema import Measurement, SteadyState
from rto_service.steady_state.detectors import Measure, cao_rhinehart, drift_and_spread
from rto_service.steady_state.statistics import Signals, grouped
from rto_service.text import duration, number

RETRIES = 10  # an unsteady window is judged again this many times per window length
CLEARLY = 1.3  # times its tolerance: a signal that fails so may look calm next only because it turns
CALM = 0.7  # windows that must then pass
SHIFT_LIMIT = 5.0  # standard errors by which the means of two windows may differ
RESOLUTION = 1e-6  # of a signal's size: about ten times what a 32-bit float resolves
REMAINDER = 1e-4  # of the range that a signal has covered: the tail of a noise-free approach


@dataclass(frozen=True)
class Verdict:
    """Either the averages of a steady window, or what is being waited for."""

    waiting_for: str | None = None
    culprit: str | None = None
    start: float = 0.0
    means: dict[str, float] = field(default_factory=dict)
    errors: dict[str, float] = field(default_factory=dict)

    @property
    def steady(self) -> bool:
        return self.waiting_for is None


class Window:
    """Holds one row of values per sample. Signals without a `Measurement` are averaged but not judged.

    The `optional` signals may be NaN. They are left out of a window in which they ever are.
    """

    def __init__(
        self,
        settings: SteadyState,
        signals: Mapping[str, Measurement | None],
        period: float,
        optional: Collection[str] = (),
    ) -> None:
        self._settings = settings
        self._names, specs = list(signals), list(signals.values())
        self._measured = self._judged_rows = np.array([spec is not None for spec in specs])
        self._tolerances = np.array([(spec and spec.tolerance) or 0.0 for spec in specs])
        self._noise_floor = np.array([2 * ((spec and spec.noise) or 0.0) for spec in specs]) * (self._tolerances == 0)
        self._negligible: Array = self._noise_floor
        self._required = np.array([name not in optional for name in signals], dtype=bool)
        self._period = period
        self._times: deque[float] = deque()
        self._rows: deque[Array] = deque()
        self._lowest = self._highest = np.full(len(signals), np.nan)
        self._opens = self._filling_since = self._judged = -np.inf
        self._verdict = Verdict("")
        self._astir: tuple[float, str | None] = -np.inf, None  # when a signal last failed clearly, and which

    def judge_also(self, names: Collection[str]) -> None:
        """These signals must be steady too, until this is called again."""
        self._judged_rows = self._measured | np.isin(self._names, list(names))

    def restart(self, time: float, *, moved: bool = False) -> None:
        """Begin a new window: at once, or after the wait that follows a move."""
        self._times.clear()
        self._rows.clear()
        self._judged, self._astir = -np.inf, (-np.inf, None)
        self._opens = max(self._opens, time + self._settings.wait if moved else time)

    def add(self, time: float, row: Array) -> None:
        """A row that lacks a required value is passed over. A long gap begins a new window."""
        if time < self._opens or np.isnan(row[self._required]).any() or (self._times and time <= self._times[-1]):
            return
        if self._times and time - self._times[-1] > max(self._settings.window / 4, 2.5 * self._period):
            self.restart(time)
        if not self._times:
            self._filling_since = time
        self._times.append(time)
        self._rows.append(row)
        while (
            time - self._times[0] > self._settings.window - self._period / 2 and len(self._times) > MIN_WINDOW_SAMPLES
        ):
            self._times.popleft()
            self._rows.popleft()

    def due(self, time: float) -> bool:
        """Whether the window is full and has moved on enough to be judged again."""
        return self._shortfall(time) is None and time - self._judged >= self._settings.window / RETRIES * 0.999

    def verdict(self, time: float) -> Verdict:
        """The latest judgement, which is renewed when it is due."""
        if shortfall := self._shortfall(time):
            return Verdict(shortfall)
        return self.judge(time) if self.due(time) else self._verdict

    def judge(self, time: float) -> Verdict:
        if shortfall := self._shortfall(time):
            return Verdict(shortfall)
        self._judged = time
        self._verdict = self._judge(time)
        return self._verdict

    def average(self, time: float) -> tuple[dict[str, float], dict[str, float]]:
        """In place of a judgement: the means and their standard errors, steady or not."""
        self._judged = time
        return self._averages(self._groups())

    def _groups(self) -> list[Signals]:
        values = np.array(self._rows).T
        whole = np.flatnonzero(np.isfinite(values.sum(axis=1)))
        return [replace(group, rows=whole[group.rows]) for group in grouped(np.array(self._times), values[whole])]

    def _averages(self, groups: list[Signals]) -> tuple[dict[str, float], dict[str, float]]:
        means, errors = {}, {}
        for group in groups:
            for row, mean, error in zip(group.rows, group.mean.tolist(), group.standard_error.tolist(), strict=True):
                means[self._names[row]], errors[self._names[row]] = mean, error
        return means, errors

    def _shortfall(self, time: float) -> str | None:
        if time < self._opens:
            return f"Waiting for the plant to settle: {duration(self._opens - time)} to go."
        filled = self._times[-1] - self._filling_since + self._period if self._times else 0.0
        if filled < self._settings.window - self._period / 2 or len(self._times) < MIN_WINDOW_SAMPLES:
            return f"Collecting a window of samples: {duration(max(self._settings.window - filled, 0))} to go."
        return None

    def _judge(self, time: float) -> Verdict:
        latest, groups = self._rows[-1], self._groups()
        self._lowest, self._highest = np.fmin(self._lowest, latest), np.fmax(self._highest, latest)
        self._negligible = np.fmax(
            np.fmax(RESOLUTION * np.abs(latest), REMAINDER * (self._highest - self._lowest)), self._noise_floor
        )
        worst, culprit, complaint = 1.0, None, ""
        for group in (group for group in groups if self._judged_rows[group.rows].any()):
            for verb, size, tolerance in self._measures(group):
                ratios = self._judged_rows[group.rows] * size / np.maximum(tolerance, 1e-150)
                if ratios[index := int(np.argmax(ratios))] > worst and worst < CLEARLY:
                    worst, culprit = ratios[index], self._names[group.rows[index]]
                    complaint = f"{verb.format(number(size[index], 2))}, tolerance {number(tolerance[index], 2)}"
        if worst >= CLEARLY:
            self._astir = time, culprit
        elif culprit is None and time - self._astir[0] < CALM * self._settings.window:
            culprit, complaint = self._astir[1], "has only just calmed down, and may be turning"
        if culprit:
            return Verdict(f"Waiting for steady state: {culprit} {complaint}.", culprit)
        return Verdict(None, None, self._times[0], *self._averages(groups))

    def _measures(self, group: Signals) -> Iterator[Measure]:
        tolerance, negligible = self._tolerances[group.rows], self._negligible[group.rows]
        if self._settings.detector == "cao-rhinehart":
            return cao_rhinehart(group, self._settings.ratio_limit, np.maximum(negligible, tolerance))
        return drift_and_spread(group, tolerance, negligible, int(self._judged_rows.sum()))

    def shifted(self, earlier: Verdict, later: Verdict) -> tuple[str, float] | None:
        """A signal whose mean differs between two steady windows by more than its noise and its tolerance allow."""
        allowances = np.where(self._judged_rows, np.maximum(self._tolerances, self._negligible), np.inf)
        for name, allowed in zip(self._names, allowances.tolist(), strict=True):
            if name in earlier.errors and name in later.errors:
                shift = later.means[name] - earlier.means[name]
                if abs(shift) > max(SHIFT_LIMIT * math.hypot(earlier.errors[name], later.errors[name]), allowed):
                    return name, shift
        return None
