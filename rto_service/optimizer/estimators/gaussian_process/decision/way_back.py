"""When a limit lacks room and its slopes are a guess, the way to mend that is the way that the plant came."""

from collections.abc import Sequence
from dataclasses import replace
from itertools import compress

import numpy as np

from rto_service.arrays import Array, Mask
from rto_service.optimizer.adaptation.situation import Point, Situation
from rto_service.optimizer.estimators.gaussian_process.decision.acquisition import Acquisition
from rto_service.optimizer.estimators.gaussian_process.decision.choice import Decision
from rto_service.optimizer.estimators.gaussian_process.decision.constraint_status import ConstraintStatus
from rto_service.optimizer.estimators.gaussian_process.model.prediction import Prediction
from rto_service.records import Outcome, Purpose
from rto_service.text import listing

ELSEWHERE = 0.5  # of max_step: two points that are nearer than this stand or fall together


def way_back(prediction: Prediction, points: Sequence[Point], scale: Array, caution: float) -> Decision | None:
    """A move toward the middle of the points that met the limits, if a cornered one has been broken and lacks room.

    A guessed slope may have the wrong sign. To follow it leads deeper, where each rise passes for a further upset.
    """
    situation = prediction.situation
    if not (situation.observed and situation.terms.one_sided.any()):
        return None
    status = ConstraintStatus(prediction, scale, caution)
    lacks_room = (status.excesses + status.margins.for_staying.unrest > 0) | _broken(situation, situation.point)
    if not (cramped := status.cornered & lacks_room).any():
        return None
    broken = np.array([_broken(situation, point) for point in points])
    cramped &= broken.any(axis=0)
    if not cramped.any() or (goal := _safe_ground(points, np.any(broken, axis=1), situation.max_step)) is None:
        return None
    found = _toward(goal, prediction, status, scale)
    if found is None or np.max(np.abs(found - situation.u) / situation.max_step) < ELSEWHERE:
        return None
    names = listing(compress(situation.problem.config.constraints, cramped))
    why = f"The slopes of {names} are too uncertain to go by, so the move is toward where the limits were met."
    return Decision(found, Purpose.FEASIBILITY, Outcome.OPTIMAL, np.zeros(len(cramped)), why=why)


def _broken(situation: Situation, point: Point) -> Mask:
    """The limits, by the readings of that point and as they are set now."""
    values = situation.problem.functions(point.u, point.readings, point.disturbances, situation.prices)
    return np.asarray(situation.terms.one_sided & (values[1:] > 0))


def _safe_ground(points: Sequence[Point], broke: Mask, max_step: Array) -> Array | None:
    """The middle of the points that no limit was broken at or near. One that was met only at times does not count."""
    places, counts = np.array([point.u for point in points]), np.array([point.count for point in points])
    distances = np.abs((places[:, None] - places[broke]) / max_step).max(axis=2)
    safe = distances.min(axis=1) >= ELSEWHERE
    return np.asarray(np.average(places[safe], axis=0, weights=counts[safe])) if safe.any() else None


def _toward(goal: Array, prediction: Prediction, status: ConstraintStatus, scale: Array) -> Array | None:
    """As near as one move gets. The equalities are kept, and no limit whose slopes are known is left worse."""
    terms = prediction.situation.terms
    as_now = np.maximum(status.excesses + status.margins.of(status.deviations), 0.0) * terms.one_sided
    known = replace(terms, on=terms.on & ~status.cornered)
    found = Acquisition(prediction, status.margins, as_now).nearest_to(goal, scale, known)
    return found.u if found.outcome is Outcome.OPTIMAL else None
