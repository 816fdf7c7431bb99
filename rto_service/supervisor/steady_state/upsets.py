"""How far a window may go beyond a signal's habits before it counts as an upset, or as an unsettled move."""

import math
from typing import NamedTuple

import numpy as np

from rto_service.arrays import Array, Mask
from rto_service.supervisor.steady_state.baseline import Usual
from rto_service.supervisor.steady_state.shape import Shape

VERBS = "drifts {} per window", "wanders by {}", "jumps by {}"
UPSET = 3.0  # times the usual size. Chance gets a little more where there are many signals
UPSET_OF_NOISE = 1.7  # the spread and the peak of white noise differ little from one window to the next
# A drift that carries on a shift from the window before needs less: together they may reach this many times UPSET,
# though the drift alone is always allowed this many times its usual size.
TOGETHER, ALWAYS = 1.5, 1.5
# A move has not settled while an output goes on the same way by this share of the move's effect in a window, and by
# this many times its usual drift.
TAIL, TAIL_OVER_USUAL = 0.05, 2.0


class Excess(NamedTuple):
    """The size and the limit of each test, in the order of `VERBS`, by signals."""

    sizes: Array
    limits: Array


class Before(NamedTuple):
    """What led up to a window, for each signal."""

    shift: Array  # from the window before, if that is known
    effects: Array  # of a move that has yet to settle, or zero
    refused_drift: Array  # for which the last window was refused, or zero


def beyond_habit(shape: Shape, usual: Usual, before: Before, signals: int) -> Excess:
    factor, effects = math.sqrt(UPSET**2 + 2 * math.log(max(signals, 1))), before.effects
    carried_on = np.fmax(before.shift * np.sign(shape.drift) / np.maximum(usual.shift, 1e-150), 0.0)
    carried_on[before.refused_drift * shape.drift > 0] = np.inf  # a ramp is not over because it has eased a little
    drift = np.clip(TOGETHER * factor - carried_on, ALWAYS, factor) * usual.drift
    tail = np.maximum(TAIL * np.abs(effects), TAIL_OVER_USUAL * usual.drift)
    drift = np.where(effects * shape.drift > 0, np.minimum(drift, tail), drift)
    # A line that usually rises may also bend, as where a historian joins its points.
    ripple, peak = np.maximum(usual.ripple, usual.drift / math.sqrt(12)), np.maximum(usual.peak, usual.drift / 2)
    by_smoothness = UPSET_OF_NOISE + (factor - UPSET_OF_NOISE) * usual.smoothness
    return Excess(
        np.array([np.abs(shape.drift), shape.ripple, shape.peak]),
        np.array([drift, by_smoothness * ripple, by_smoothness * peak]),
    )


def stands_out(shape: Shape, usual: Usual) -> Mask:
    """Whether the drift is more than the signal's ripple could make it seem."""
    return np.asarray(np.abs(shape.drift) > np.maximum(UPSET * usual.ripple, UPSET_OF_NOISE * shape.ripple))
