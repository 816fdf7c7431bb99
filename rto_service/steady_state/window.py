"""The moving window: it waits after a move, fills, and is judged."""

from collections import deque
from collections.abc import Collection, Mapping
from dataclasses import dataclass, field

import numpy as np

from rto_service.arrays import Array
from rto_service.config.consistency import MIN_WINDOW_SAMPLES
from rto_service.config.schema import Measurement, SteadyState
from rto_service.steady_state.detectors import Excess, cao_rhinehart, drift_and_spread
from rto_service.steady_state.statistics import Series
from rto_service.text import duration

RETRIES = 10  # an unsteady window is judged again this many times per window length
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
        self._signals = dict(signals)
        self._columns = {name: index for index, name in enumerate(signals)}
        self._required = np.array([name not in optional for name in signals])
        self._period = period
        self._times: deque[float] = deque()
        self._rows: deque[Array] = deque()
        self._extremes = np.full((2, len(signals)), np.nan)
        self._opens = self._filling_since = self._judged = -np.inf
        self._verdict = Verdict("")

    def restart(self, time: float, *, moved: bool = False) -> None:
        """Begin a new window: at once, or after the wait that follows a move."""
        self._times.clear()
        self._rows.clear()
        self._judged = -np.inf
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
        self._verdict = self._judge()
        return self._verdict

    def series(self) -> dict[str, Series]:
        times, rows = np.array(self._times), np.array(self._rows)
        whole = np.isfinite(rows.sum(axis=0))
        return {name: Series(times, rows[:, index]) for name, index in self._columns.items() if whole[index]}

    def _shortfall(self, time: float) -> str | None:
        if time < self._opens:
            return f"Waiting for the plant to settle: {duration(self._opens - time)} to go."
        filled = self._times[-1] - self._filling_since + self._period if self._times else 0.0
        if filled < self._settings.window - self._period / 2 or len(self._times) < MIN_WINDOW_SAMPLES:
            return f"Collecting a window of samples: {duration(max(self._settings.window - filled, 0))} to go."
        return None

    def _judge(self) -> Verdict:
        series = self.series()
        latest = self._rows[-1]
        self._extremes = np.array([np.fmin(self._extremes[0], latest), np.fmax(self._extremes[1], latest)])
        judged = {name: spec for name in series if (spec := self._signals[name])}
        for name in sorted(judged, key=lambda name: name != self._verdict.culprit):
            series[name] = series[name].without_spikes()
            if excess := self._test(name, judged[name], series[name], len(judged)):
                return Verdict(f"Waiting for steady state: {name} {excess}.", name)
        return Verdict(
            start=self._times[0],
            means={name: signal.mean for name, signal in series.items()},
            errors={name: series[name].standard_error for name in judged},
        )

    def negligible(self, name: str, value: float) -> float:
        """A change of this signal that is too small to matter."""
        low, high = self._extremes[:, self._columns[name]]
        spec = self._signals[name]
        noise = spec.noise or 0.0 if spec and not spec.tolerance else 0.0
        return float(np.nanmax([RESOLUTION * abs(value), REMAINDER * (high - low), 2 * noise]))

    def _test(self, name: str, spec: Measurement, series: Series, count: int) -> Excess | None:
        negligible = self.negligible(name, series.values[-1])
        if self._settings.detector == "cao-rhinehart":
            return cao_rhinehart(series, self._settings.ratio_limit, max(negligible, spec.tolerance or 0.0))
        return drift_and_spread(series, spec.tolerance, negligible, count)
