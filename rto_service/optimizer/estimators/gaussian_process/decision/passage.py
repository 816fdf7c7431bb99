"""The way to the next point must be safe too: nothing watches a limit on an analyser or lab result meanwhile."""

import numpy as np

from rto_service.arrays import Array, Mask
from rto_service.optimizer.estimators.gaussian_process.decision.margins import Margins
from rto_service.optimizer.estimators.gaussian_process.model.prediction import Prediction

# An input's effect may swing to this many times its final size, as that of an undamped oscillator does, and may do so
# before the inputs that offset it have acted.
OVERSHOOT = 2.0


def first_leg(prediction: Prediction, margins: Margins, goal: Array) -> tuple[Array, Mask]:
    """As much of the move as has room for its transient, and the limits for which the rest is put off.

    The inputs that lead away from those limits go all the way, which makes room for the others next time.
    """
    situation = prediction.situation
    here, limits = situation.u, situation.terms.one_sided
    unwatched = limits & prediction.rests_on_results[1:]
    if not unwatched.any():
        return goal, unwatched
    excesses = prediction.values_at(np.vstack([here, here + np.diag(goal - here)]))[:, 1:]
    expected, pushes = excesses[0], np.maximum(excesses[1:] - excesses[0], 0.0)  # inputs by constraints
    by_the_last_results = situation.functions(here, situation.point.y)[1:]
    room = np.maximum(-np.fmax(expected, by_the_last_results), 0.0)
    cramped = unwatched & (OVERSHOOT * pushes.sum(axis=0) > room)
    if not cramped.any() or (expected[limits] > 0).any():  # the way back from a violation is not held up
        return goal, np.zeros_like(cramped)
    shares = room[cramped] / (OVERSHOOT * pushes[:, cramped].sum(axis=0))
    staggered = here + (goal - here) * np.where(pushes[:, cramped] > 0, shares, 1.0).min(axis=1)
    if _is_as_safe(prediction, margins, staggered, here, goal):
        return staggered, cramped
    return here + (goal - here) * shares.min(), cramped


def _is_as_safe(prediction: Prediction, margins: Margins, point: Array, here: Array, goal: Array) -> bool:
    """A point that is off the straight way may be worse for a limit than both ends are."""
    outlook = prediction.at(np.array([point, here, goal]))
    backed_off = outlook.values[:, 1:] + margins.of(outlook.deviations[:, 1:])
    return bool(
        np.all(backed_off[0] <= backed_off[1:].max(axis=0, initial=0.0), where=prediction.situation.terms.one_sided)
    )
