"""The moving window: it waits after a move, fills, and is judged."""

import math
from collections import deque
from collections.abc import Collection, Iterable, Mapping
from itertools import compress

import numpy as np

from rto_service.arrays import Array
from rto_service.config.consistency import MIN_WINDOW_SAMPLES
from rto_service.config.settings import SteadyState
from rto_service.config.variables import Measurement
from rto_service.records import Record
from rto_service.supervisor.dynamics.response import Response
from rto_service.supervisor.dynamics.responses import Modelled, ResponseModels
from rto_service.supervisor.dynamics.settling import Settling
from rto_service.supervisor.steady_state.adaptive import AdaptiveDetector
from rto_service.supervisor.steady_state.noise_detector import NoiseDetector
from rto_service.supervisor.steady_state.signal_set import Following, SignalSet
from rto_service.supervisor.steady_state.verdict import Verdict
from rto_service.supervisor.steady_state.whole_cycle import WholeCycle
from rto_service.text import duration

RETRIES = 10  # an unsteady window is judged again this many times per window length
SHIFT_LIMIT = 5.0  # standard errors by which the means of two windows may differ


class WindowState(Record):
    """What a window has learnt of the plant, and would take long to learn again."""

    settling_times: list[float] = []  # of the latest moves
    lags: list[float] = []  # from a version that had no response models
    responses: dict[str, Response] = {}
    window: float = 0.0  # the length for which the habits hold
    habits: dict[str, list[float]] = {}  # as in `Usual`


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
        known: WindowState | None = None,
        modelled: Modelled | None = None,
    ) -> None:
        self._settings, self._period, known = settings, period, known or WindowState()
        self._signal_set = signal_set = SignalSet(settings, signals)
        modelled = modelled or Modelled({}, list(compress(signals, signal_set.outputs)), [])
        self.responses = ResponseModels(settings, period, modelled, known.responses)
        self.whole_cycle = WholeCycle(settings, self.responses)
        self._recorded = [signal_set.names.index(name) for name in self.responses.record.columns]
        self.settling = settling = Settling(settings, known.settling_times, known.lags, self.responses)
        by_habit = settings.detector == "usual-behaviour"
        self._detector = (
            AdaptiveDetector(settings, signal_set, settling, period)
            if by_habit
            else NoiseDetector(settings, signal_set, settling)
        )
        if isinstance(self._detector, AdaptiveDetector) and known.window == settings.window:
            for row, name in enumerate(signals):
                if name in known.habits:
                    self._detector.baseline.recall(row, known.habits[name])
        self._required = np.array([name not in optional for name in signals], dtype=bool)
        self.longest_gap = max(settings.window / 4, 2.5 * period)  # between samples of one window
        self._times: deque[float] = deque()
        self._rows: deque[Array] = deque()
        self._opens = self._filling_since = self._judged = -np.inf
        self._verdict = Verdict("")

    @property
    def longer(self) -> tuple[str, float] | None:
        """A signal that swings, and the seconds that are averaged because of it."""
        return self._detector.longer

    @property
    def experience(self) -> WindowState:
        habits = {}
        if isinstance(self._detector, AdaptiveDetector):
            sizes = np.array(self._detector.baseline.usual).T
            sure = np.flatnonzero(self._detector.baseline.sure & np.isfinite(sizes.sum(axis=1)))
            habits = dict(zip((self._signal_set.names[row] for row in sure), sizes[sure].tolist(), strict=True))
        return WindowState(
            settling_times=list(self.settling.times),
            lags=self.settling.lags,
            responses=self.responses.known,
            window=self._settings.window,
            habits=habits,
        )

    def take_habits_of(self, other: "Window") -> None:
        """Start with what another has learnt of the same signals."""
        if isinstance(self._detector, AdaptiveDetector) and isinstance(other._detector, AdaptiveDetector):
            self._detector.baseline = other._detector.baseline

    def allow_for(self, following: Following) -> None:
        """A ramp of a demand that trims are following is no upset."""
        self._signal_set.following = following

    def judge_also(self, names: Collection[str]) -> None:
        """These signals must be steady too, until this is called again."""
        self._signal_set.judged = self._signal_set.measured | np.isin(self._signal_set.names, list(names))

    def restart(self, time: float, *, moved: bool = False) -> None:
        """Begin a new window: at once, or after the wait that follows a move."""
        if moved:
            latest = list(self._rows)[-1 - len(self._rows) // 4 :]
            self.settling.moved(np.mean(latest, axis=0) if latest else None)
            self.responses.moved(time)
        else:
            self.responses.interrupted(time)
            self.settling.interrupt()
        self.whole_cycle.restart(time, moved=moved)
        self._times.clear()
        self._rows.clear()
        self._detector.restart()
        self._judged = -np.inf
        self._opens = max(self._opens, time + self.settling.wait if moved else time)

    def add(self, time: float, row: Array) -> None:
        """A row that lacks a required value is passed over. A long gap begins a new window."""
        if np.isnan(row[self._required]).any() or (self._times and time <= self._times[-1]):
            return
        self.responses.record.add(time, row[self._recorded])
        if time < self._opens:
            return
        self._append([time], [row])

    def extend(self, times: Array, rows: Array) -> None:
        """As `add` for each row. They lack no value, and no gap lies between them."""
        for time, row in zip(times.tolist(), rows[:, self._recorded], strict=True):
            self.responses.record.add(time, row)
        if (first := int(np.searchsorted(times, self._opens))) < len(times):
            self._append(times[first:].tolist(), rows[first:])

    def _append(self, times: list[float], rows: Iterable[Array]) -> None:
        window = self._settings.window
        if self._times and times[0] - self._times[-1] > self.longest_gap:
            self.restart(times[0])
        if not self._times:
            self._filling_since = times[0]
        self._times.extend(times)
        self._rows.extend(rows)
        while times[-1] - self._times[0] > window - self._period / 2 and len(self._times) > MIN_WINDOW_SAMPLES:
            self._times.popleft()
            self._rows.popleft()

    @property
    def next_due(self) -> float:
        """No judgement is due before this time."""
        full = (self._filling_since if self._times else self._opens) + self._settings.window - 1.5 * self._period
        return float(max(full, self._judged + self._settings.window / RETRIES * 0.999))

    def due(self, time: float) -> bool:
        """Whether the window is full and has moved on enough to be judged again."""
        return self._shortfall(time) is None and time >= self.next_due

    def verdict(self, time: float) -> Verdict:
        """The latest judgement, which is renewed when it is due."""
        if shortfall := self._shortfall(time):
            return Verdict(shortfall)
        return self.judge(time) if self.due(time) else self._verdict

    def judge(self, time: float) -> Verdict:
        if shortfall := self._shortfall(time):
            return Verdict(shortfall)
        self._judged = time
        self._signal_set.note(self._rows[-1])
        self.responses.learn_if_due()
        self._verdict = self._detector.judge(np.array(self._times), np.array(self._rows).T)
        return self._verdict

    def average(self, time: float) -> Verdict:
        """In place of a judgement: the means and their standard errors, steady or not."""
        self._judged = time
        everything = np.ones(len(self._required), dtype=bool)
        return self._detector.averages(
            time, self._signal_set.groups(np.array(self._times), np.array(self._rows).T, everything)
        )

    def _shortfall(self, time: float) -> str | None:
        if time < self._opens:
            return f"Waiting for the plant to settle: {duration(self._opens - time)} to go."
        filled = self._times[-1] - self._filling_since + self._period if self._times else 0.0
        if filled < self._settings.window - self._period / 2 or len(self._times) < MIN_WINDOW_SAMPLES:
            return f"Collecting a window of samples: {duration(max(self._settings.window - filled, 0))} to go."
        return None

    def shifted(self, earlier: Verdict, later: Verdict) -> tuple[str, float] | None:
        """A signal whose mean differs between two steady windows by more than its noise and its tolerance allow."""
        signal_set = self._signal_set
        allowances = np.where(signal_set.judged, np.maximum(signal_set.tolerances, signal_set.negligible), np.inf)
        for name, allowed in zip(signal_set.names, allowances.tolist(), strict=True):
            if name in earlier.errors and name in later.errors:
                shift = later.means[name] - earlier.means[name]
                if abs(shift) > max(SHIFT_LIMIT * math.hypot(earlier.errors[name], later.errors[name]), allowed):
                    return name, shift
        return None
