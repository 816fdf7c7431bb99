"""An output that swings but goes nowhere is averaged over its period, and the others with it."""

import math
from dataclasses import replace

import numpy as np

from rto_service.arrays import Array, Mask
from rto_service.supervisor.steady_state.baseline import SignalBaseline
from rto_service.supervisor.steady_state.oscillation import LONGEST, SEARCH, Oscillation, Trace
from rto_service.supervisor.steady_state.shape import Shape
from rto_service.supervisor.steady_state.signal_set import SignalSet
from rto_service.supervisor.steady_state.verdict import SWINGING, Failure, Verdict
from rto_service.text import duration

# A window's mean does not stand for a signal whose means differ by this many times its spread inside a window. The
# ratio is 0.2 for white noise, near 1 for filtered noise and for cycles that mostly average out, and 3.5 for a ramp.
SWINGS = 1.5
# But a shift is immaterial below this share of the signal's size, which is about a flow meter's accuracy, unless it is
# more than this share of the most that a move has done to it.
IMMATERIAL, OF_A_MOVE = 0.01, 0.02


class LongAverage:
    """Averages all signals over the period of an output that oscillates."""

    def __init__(self, signal_set: SignalSet, window: float, period: float) -> None:
        self._signal_set, self._window = signal_set, window
        self.trace = Trace(window, period, len(signal_set.names))
        self.longer: tuple[str, float] | None = None  # a signal that swings, and the seconds averaged because of it
        self._largest_effects = np.zeros(len(signal_set.names))
        self._swing: Oscillation | None = None
        self._searched_at = -math.inf

    def moved_by(self, effects: Array) -> None:
        self._largest_effects = np.maximum(self._largest_effects, np.abs(effects))

    def instead_of(
        self, verdict: Verdict, time: float, shape: Shape, baseline: SignalBaseline, noise: Array
    ) -> Verdict:
        """`verdict` has one window's means, which stand unless an output swings."""
        swinging, failure = self._swinging(shape, baseline)
        if failure is None:
            self._swing = self.longer = None
            return verdict
        if self._search(time, swinging):
            left = duration((SEARCH - self.trace.windows) * self._window)
            text = f"Watching {failure.name} swing, to find its period: {left} to go."
            return Verdict(text, failure.name, failure=failure)
        verdict = replace(verdict, failure=failure)
        return self._over_a_swing(verdict, failure, noise) if self._swing else verdict

    def _swinging(self, shape: Shape, baseline: SignalBaseline) -> tuple[Mask, Failure | None]:
        """The outputs that are never still enough for a window's mean to stand for them, and the worst of them."""
        signal_set, usual = self._signal_set, baseline.usual
        by_moves = np.where(self._largest_effects > 0, OF_A_MOVE * self._largest_effects, np.inf)
        immaterial = np.maximum(np.minimum(IMMATERIAL * np.abs(shape.mean), by_moves), signal_set.negligible)
        limits = np.maximum(np.maximum(SWINGS * usual.spread, immaterial), np.maximum(signal_set.tolerances, 1e-150))
        ratios = np.where(signal_set.outputs & baseline.known & (usual.shift > limits), usual.shift / limits, 0.0)
        if not ratios[row := int(np.argmax(ratios))]:
            return ratios > 0, None
        return ratios > 0, Failure(
            signal_set.names[row], SWINGING, float(usual.shift[row]), float(limits[row]), "limit"
        )

    def _search(self, time: float, swinging: Mask) -> bool:
        """Look for a period whenever there are enough windows. Returns whether the first search must be waited for."""
        trace, needed = self.trace, max(SEARCH, 2 * self._swing.period if self._swing else 0.0)
        if trace.windows >= needed and time - self._searched_at >= self._window:
            self._searched_at, period = time, trace.period(swinging)
            if period:
                self._swing = trace.swing(period)
            elif trace.windows >= min(needed + 2, 2 * LONGEST):  # the tail of a move may have hidden it until now
                self._swing = self.longer = None
        first = self._searched_at == -math.inf and not self._largest_effects.any()
        return first and 2 <= trace.windows < SEARCH and trace.goes_nowhere(swinging)

    def _over_a_swing(self, verdict: Verdict, failure: Failure, noise: Array) -> Verdict:
        assert self._swing is not None
        (period, scatter, size), signal_set, window = self._swing, self._signal_set, self._window
        self.longer = failure.name, period * window
        if (left := (period - self.trace.windows) * window) > 0:
            text = f"Averaging for {duration(period * window)}, since {failure.name} swings: {duration(left)} to go."
            return Verdict(text, failure=failure)
        means, start = self.trace.mean(period)
        if not np.isfinite(means[signal_set.judged & np.isin(signal_set.names, list(verdict.means))]).all():
            return verdict
        averaged, noise = signal_set.judged & np.isfinite(means), noise / math.sqrt(period)
        errors = np.fmax(scatter, noise)
        return replace(
            verdict,
            start=start,
            means=verdict.means | signal_set.named(means, averaged),
            errors=verdict.errors | signal_set.named(errors, averaged),
            noise=signal_set.named(
                np.fmin(noise, errors / 2), averaged & np.isin(signal_set.names, list(verdict.noise))
            ),
            ripple=verdict.ripple | signal_set.named(size, averaged & np.isin(signal_set.names, list(verdict.noise))),
        )
