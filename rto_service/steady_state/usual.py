"""The default judge. A window is learnt from unless a signal does something that it does not usually do."""

import math
from dataclasses import replace

import numpy as np

from rto_service.arrays import Array, Mask
from rto_service.config.schema import SteadyState
from rto_service.steady_state.habit import Habit
from rto_service.steady_state.judges import CALM, NoiseJudge
from rto_service.steady_state.panel import CLEARLY, Panel
from rto_service.steady_state.runs import Runs
from rto_service.steady_state.settling import Arrival, Settling
from rto_service.steady_state.shape import Shape, shape_of
from rto_service.steady_state.swing import LONGEST, SEARCH, Swing, Trace
from rto_service.steady_state.upsets import VERBS, Before, beyond_habit, stands_out
from rto_service.steady_state.verdict import SWINGING, Failure, Verdict
from rto_service.text import duration

CREEP = 1.5  # times its usual drift: too little to refuse a window for, but a sign that the next wait should be longer
# A drift that shrinks from one window to the next is a decay, and no part of what is usual. It must shrink to this
# share, or hardly at all if it goes the way that a move has sent it.
DECAY, DECAY_AFTER_A_MOVE = 0.6, 0.97
# A window's mean does not stand for a signal whose means differ by this many times its spread inside a window. The
# ratio is 0.2 for white noise, near 1 for filtered noise and for cycles that mostly average out, and 3.5 for a ramp.
SWINGS = 1.5
# But a shift is immaterial below this share of the signal's size, which is about a flow meter's accuracy, unless it is
# more than this share of the most that a move has done to it.
IMMATERIAL, OF_A_MOVE = 0.01, 0.02
BEYOND_USUAL = "where it usually stays within"


class UsualJudge(NoiseJudge):
    """The tests by noise remain the gate for a signal with a tolerance, and any signal that passes them is steady."""

    def __init__(self, settings: SteadyState, panel: Panel, settling: Settling, period: float) -> None:
        super().__init__(settings, panel, settling)
        size = len(panel.names)
        self.habit, self._trace = Habit(size), Trace(settings.window, period, size)
        self._largest_effects = np.zeros(size)
        self._runs = Runs(size)
        self._swing: Swing | None = None
        self._searched_at = -math.inf
        self.restart()

    def restart(self) -> None:
        super().restart()
        self._trace.clear()
        self._drifts: list[Array] = []  # of the latest windows, half a window apart
        self._means: list[tuple[float, Array]] = []  # likewise, with their times
        self._refused_drifts = np.zeros(len(self.panel.names))
        self._noted_at = self._upset_at = -math.inf
        self._refused = self._disturbed = False  # whether an output has failed, and whether any other signal has
        self._good_since: float | None = None  # the start of the first window in the present run of good ones

    def judge(self, times: Array, values: Array) -> Verdict:
        time, shape = float(times[-1]), shape_of(times, values)
        usual = self.habit.usual
        effects = self.settling.effects(shape.mean, np.fmax(np.fmax(usual.shift, usual.drift), shape.error))
        failures = self._failures(times, values, shape, effects)
        if (known := [failure for row, failure in failures.items() if self.habit.known[row]]) or self._calming(time):
            self._trace.clear()  # an upset belongs in no average
            self._upset_at = time if any(failure.ratio >= CLEARLY for failure in known) else self._upset_at
        else:
            self._trace.extend(times, shape.values)
        strangers = [row for row in failures if not self.habit.known[row]]
        self._note(time, shape, effects, failures)
        if any(self.habit.known[row] for row in strangers):  # they failed only for not being known
            self._astir = None
            failures = self._failures(times, values, shape, effects)
        upset = [bool(self.panel.outputs[row]) for row in failures if self.habit.known[row] or effects[row]]
        self._refused, self._disturbed = self._refused or any(upset), self._disturbed or not all(upset)
        self._refused_drifts = np.zeros(len(values))
        for row in (row for row, failure in failures.items() if failure.verb == VERBS[0] and self.habit.known[row]):
            self._refused_drifts[row] = shape.drift[row]
        self._good_since = None if failures else self._good_since or float(times[0])
        if refusal := self.refusal(time, list(failures.values())):
            return refusal
        if self.settling.before is not None:
            self._arrived(time, shape, effects)
        return self._averages(times, shape)

    def _calming(self, time: float) -> bool:
        return time - self._upset_at < CALM * self.settings.window

    def _arrived(self, time: float, shape: Shape, effects: Array) -> None:
        """This is the first good window after a move. An upset from elsewhere hides how long that took."""
        self._largest_effects = np.maximum(self._largest_effects, np.abs(effects))
        creep = np.where(np.abs(shape.drift) > CREEP * self.habit.usual.drift, shape.drift, 0.0)
        telling = np.where(self.panel.outputs & (not self._disturbed), effects, 0.0)
        self.settling.settled(Arrival(time, self._good_since if self._refused else None, shape.mean, telling, creep))

    def _failures(self, times: Array, values: Array, shape: Shape, effects: Array) -> dict[int, Failure]:
        panel, known, usual = self.panel, self.habit.known, self.habit.usual
        shift = self._shift(float(times[-1]), shape.mean)
        sizes, limits = beyond_habit(
            shape, usual, Before(shift, effects, self._refused_drifts), int(panel.judged.sum())
        )
        ratios = sizes / np.maximum(limits, np.maximum(panel.negligible, 1e-150))
        by_habit = known & (panel.tolerances == 0)
        suspects = panel.judged & ~(by_habit & (ratios <= 1).all(axis=0))
        if not suspects.any():
            return {}
        # The tests by noise spare a coarse tag, whose habits say little. But they take a sudden ramp for slow noise.
        plain = by_habit & suspects & (ratios[0] >= CLEARLY) & stands_out(shape, usual)
        doubtful = suspects & ~by_habit if plain.any() else suspects  # one plain upset settles the matter
        failures = panel.failures(panel.groups(times, values, doubtful)) if doubtful.any() else {}
        for row in [*(row for row in failures if by_habit[row]), *np.flatnonzero(plain).tolist()]:
            test = int(np.argmax(ratios[:, row]))
            size = float(sizes[test, row])
            failures[row] = Failure(panel.names[row], VERBS[test], size, size / ratios[test, row], BEYOND_USUAL)
        return failures

    def _shift(self, time: float, mean: Array) -> Array:
        """Per window, since the latest one that does not overlap this. Not a number if there is none."""
        for then, earlier in reversed(self._means):
            if (windows := (time - then) / self.settings.window) > 0.9:
                return np.asarray((mean - earlier) / windows)
        return np.full_like(mean, np.nan)

    def _note(self, time: float, shape: Shape, effects: Array, failures: dict[int, Failure]) -> None:
        """Add the window to the habits. What may be the tail of a move or of an upset is left out."""
        if time - self._noted_at < 0.49 * self.settings.window:
            return
        self._noted_at, self._drifts = time, [*self._drifts[-2:], shape.drift]
        refused = np.zeros(len(effects), dtype=bool)
        refused[list(failures)] = True
        self._runs.add(shape.drift, refused, self.panel.outputs)
        if self._trace.windows >= 2:
            shift = self._trace.shift()
        else:
            shift = np.where(self._runs.lasting, self._shift(time, shape.mean), np.nan)
        self._means = [*self._means[-2:], (time, shape.mean)]
        moving = self.settling.before is not None
        if len(self._drifts) < 3:
            decaying = np.full(len(effects), moving)
        elif moving or self._good_since is None:
            earlier = self._drifts[0]
            least = np.where(effects * shape.drift > 0, DECAY_AFTER_A_MOVE, DECAY)
            decaying = (shape.drift * earlier > 0) & (np.abs(shape.drift) < least * np.abs(earlier))
        else:
            decaying = np.zeros(len(effects), dtype=bool)
        self.habit.add(shape, shift, ~((decaying | (self._runs.fading & self.habit.sure)) & self.panel.outputs))

    def _averages(self, times: Array, shape: Shape) -> Verdict:
        panel, errors = self.panel, self.habit.errors(shape, self.panel.negligible)
        whole, (swinging, failure) = np.isfinite(shape.mean), self._swinging(shape)
        verdict = Verdict(
            start=float(times[0]),
            means=panel.named(shape.mean, whole),
            errors=panel.named(errors.total, whole),
            failure=failure,
            noise=panel.named(errors.noise, whole & errors.wandering & panel.judged),
            ripple=panel.named(errors.cycling, whole & (errors.cycling > panel.negligible)),
        )
        if failure is None:
            self._swing = self.longer = None
            return verdict
        if self._search(float(times[-1]), swinging):
            left = duration((SEARCH - self._trace.windows) * self.settings.window)
            text = f"Watching {failure.name} swing, to find its period: {left} to go."
            return Verdict(text, failure.name, failure=failure)
        return self._over_a_swing(verdict, failure, errors.noise) if self._swing else verdict

    def _swinging(self, shape: Shape) -> tuple[Mask, Failure | None]:
        """The outputs that are never still enough for a window's mean to stand for them, and the worst of them."""
        panel, usual = self.panel, self.habit.usual
        by_moves = np.where(self._largest_effects > 0, OF_A_MOVE * self._largest_effects, np.inf)
        immaterial = np.maximum(np.minimum(IMMATERIAL * np.abs(shape.mean), by_moves), panel.negligible)
        limits = np.maximum(np.maximum(SWINGS * usual.spread, immaterial), np.maximum(panel.tolerances, 1e-150))
        ratios = np.where(panel.outputs & self.habit.known & (usual.shift > limits), usual.shift / limits, 0.0)
        if not ratios[row := int(np.argmax(ratios))]:
            return ratios > 0, None
        return ratios > 0, Failure(panel.names[row], SWINGING, float(usual.shift[row]), float(limits[row]), "limit")

    def _search(self, time: float, swinging: Mask) -> bool:
        """Look for a period whenever there are enough windows. Returns whether the first search must be waited for."""
        trace, needed = self._trace, max(SEARCH, 2 * self._swing.period if self._swing else 0.0)
        if trace.windows >= needed and time - self._searched_at >= self.settings.window:
            self._searched_at, period = time, trace.period(swinging)
            if period:
                self._swing = trace.swing(period)
            elif trace.windows >= min(needed + 2, 2 * LONGEST):  # the tail of a move may have hidden it until now
                self._swing = self.longer = None
        first = self._searched_at == -math.inf and not self._largest_effects.any()
        return first and 2 <= trace.windows < SEARCH and trace.goes_nowhere(swinging)

    def _over_a_swing(self, verdict: Verdict, failure: Failure, noise: Array) -> Verdict:
        assert self._swing is not None
        (period, scatter, size), panel, window = self._swing, self.panel, self.settings.window
        self.longer = failure.name, period * window
        if (left := (period - self._trace.windows) * window) > 0:
            text = f"Averaging for {duration(period * window)}, since {failure.name} swings: {duration(left)} to go."
            return Verdict(text, failure=failure)
        means, start = self._trace.mean(period)
        if not np.isfinite(means[panel.judged & np.isin(panel.names, list(verdict.means))]).all():
            return verdict
        averaged, noise = panel.judged & np.isfinite(means), noise / math.sqrt(period)
        errors = np.fmax(scatter, noise)
        return replace(
            verdict,
            start=start,
            means=verdict.means | panel.named(means, averaged),
            errors=verdict.errors | panel.named(errors, averaged),
            noise=panel.named(np.fmin(noise, errors / 2), averaged & np.isin(panel.names, list(verdict.noise))),
            ripple=verdict.ripple | panel.named(size, averaged & np.isin(panel.names, list(verdict.noise))),
        )
