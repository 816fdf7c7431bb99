"""The default detector. A window is learnt from unless a signal does something that it does not usually do."""

import math

import numpy as np

from rto_service.arrays import Array, Mask
from rto_service.config.settings import SteadyState
from rto_service.supervisor.dynamics.settling import Settling
from rto_service.supervisor.steady_state.baseline import SignalBaseline
from rto_service.supervisor.steady_state.long_average import LongAverage
from rto_service.supervisor.steady_state.noise_detector import CALM, NoiseDetector
from rto_service.supervisor.steady_state.runs import Runs
from rto_service.supervisor.steady_state.shape import Shape, shape_of
from rto_service.supervisor.steady_state.signal_set import CLEARLY, SignalSet
from rto_service.supervisor.steady_state.upsets import VERBS, Before, beyond_habit, stands_out
from rto_service.supervisor.steady_state.verdict import Failure, Verdict

# A drift that shrinks from one window to the next is a decay, and no part of what is usual. It must shrink to this
# share, or hardly at all if it goes the way that a move has sent it.
DECAY, DECAY_AFTER_A_MOVE = 0.6, 0.97
BEYOND_USUAL = "where it usually stays within"


class AdaptiveDetector(NoiseDetector):
    """Tests a window against what each signal usually does.

    The tests by noise remain the gate for a signal with a tolerance, or whose baseline is not yet known.
    """

    def __init__(self, settings: SteadyState, signal_set: SignalSet, settling: Settling, period: float) -> None:
        super().__init__(settings, signal_set, settling)
        size = len(signal_set.names)
        self.baseline, self._runs, self._long = (
            SignalBaseline(size),
            Runs(size),
            LongAverage(signal_set, settings.window, period),
        )
        self._trace = self._long.trace
        self.restart()

    def restart(self) -> None:
        super().restart()
        self._trace.clear()
        self._drifts: list[Array] = []  # of the latest windows, half a window apart
        self._means: list[tuple[float, Array]] = []  # likewise, with their times
        self._refused_drifts = np.zeros(len(self.signal_set.names))
        self._noted_at = self._upset_at = -math.inf
        self._was_good = False  # the last window

    def judge(self, times: Array, values: Array) -> Verdict:
        time, shape = float(times[-1]), shape_of(times, values)
        usual = self.baseline.usual
        effects = self.settling.effects(shape.mean, np.fmax(np.fmax(usual.shift, usual.drift), shape.error))
        failures = self._failures(times, values, shape, effects)
        self._trace_unless_upset(times, shape, failures)
        strangers = [row for row in failures if not self.baseline.known[row]]
        self._note(time, shape, effects, failures)
        if any(self.baseline.known[row] for row in strangers):  # they failed only for not being known
            self._astir = None
            failures = self._failures(times, values, shape, effects)
        self._remember(shape, failures)
        if refusal := self.refusal(time, list(failures.values())):
            return refusal
        if self.settling.before is not None:
            self._arrived(effects)
        return self._averages(times, shape)

    def _trace_unless_upset(self, times: Array, shape: Shape, failures: dict[int, Failure]) -> None:
        """An upset belongs in no long average, and nor does the time in which it calms down."""
        upsets = [failure for row, failure in failures.items() if self.baseline.known[row]]
        if any(failure.ratio >= CLEARLY for failure in upsets):
            self._upset_at = float(times[-1])
        if upsets or times[-1] - self._upset_at < CALM * self.settings.window:
            self._trace.clear()
        else:
            self._trace.extend(times, shape.values)

    def _remember(self, shape: Shape, failures: dict[int, Failure]) -> None:
        """What the next windows need to know of this one's failures."""
        drifting = [row for row, failure in failures.items() if failure.verb == VERBS[0] and self.baseline.known[row]]
        self._refused_drifts = np.zeros(len(shape.drift))
        self._refused_drifts[drifting] = shape.drift[drifting]
        self._was_good = not failures

    def _arrived(self, effects: Array) -> None:
        """This is the first good window after a move."""
        self._long.moved_by(effects)
        self.settling.settled(list(self.signal_set.named(effects, self.signal_set.outputs & (effects != 0))))

    def _failures(self, times: Array, values: Array, shape: Shape, effects: Array) -> dict[int, Failure]:
        signal_set, known, usual = self.signal_set, self.baseline.known, self.baseline.usual
        shift = self._shift(float(times[-1]), shape.mean)
        sizes, limits = beyond_habit(
            shape, usual, Before(shift, effects, self._refused_drifts), int(signal_set.judged.sum())
        )
        limits[0] += signal_set.expected_drifts(shape.drift)
        ratios = sizes / np.maximum(limits, np.maximum(signal_set.negligible, 1e-150))
        by_habit = known & (signal_set.tolerances == 0)
        suspects = signal_set.judged & ~(by_habit & (ratios <= 1).all(axis=0))
        if not suspects.any():
            return {}
        # The tests by noise spare a coarse tag, whose habits say little. But they take a sudden ramp for slow noise.
        plain = by_habit & suspects & (ratios[0] >= CLEARLY) & stands_out(shape, usual)
        doubtful = suspects & ~by_habit if plain.any() else suspects  # one plain upset settles the matter
        failures = signal_set.failures(signal_set.groups(times, values, doubtful)) if doubtful.any() else {}
        for row in [*(row for row in failures if by_habit[row]), *np.flatnonzero(plain).tolist()]:
            test = int(np.argmax(ratios[:, row]))
            size = float(sizes[test, row])
            failures[row] = Failure(signal_set.names[row], VERBS[test], size, size / ratios[test, row], BEYOND_USUAL)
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
        self._runs.add(shape.drift, refused, self.signal_set.outputs)
        if self._trace.windows >= 2:
            shift = self._trace.shift()
        else:
            shift = np.where(self._runs.lasting, self._shift(time, shape.mean), np.nan)
        self._means = [*self._means[-2:], (time, shape.mean)]
        tails = self._decaying(shape.drift, effects) | (self._runs.fading & self.baseline.sure)
        self.baseline.add(shape, shift, ~(tails & self.signal_set.outputs))

    def _decaying(self, drift: Array, effects: Array) -> Mask:
        """After a move or an upset, by comparison with the window before. Just after a move, all signals may be."""
        moving = self.settling.before is not None
        if len(self._drifts) < 3 or (self._was_good and not moving):
            return np.full(len(drift), moving)
        earlier, least = self._drifts[0], np.where(effects * drift > 0, DECAY_AFTER_A_MOVE, DECAY)
        return np.asarray((drift * earlier > 0) & (np.abs(drift) < least * np.abs(earlier)))

    def _averages(self, times: Array, shape: Shape) -> Verdict:
        signal_set, errors = self.signal_set, self.baseline.errors(shape, self.signal_set.negligible)
        whole = np.isfinite(shape.mean)
        verdict = Verdict(
            start=float(times[0]),
            means=signal_set.named(shape.mean, whole),
            errors=signal_set.named(errors.total, whole),
            noise=signal_set.named(errors.noise, whole & errors.wandering & signal_set.judged),
            ripple=signal_set.named(errors.cycling, whole & (errors.cycling > signal_set.negligible)),
        )
        verdict = self._long.instead_of(verdict, float(times[-1]), shape, self.baseline, errors.noise)
        self.longer = self._long.longer
        return verdict
