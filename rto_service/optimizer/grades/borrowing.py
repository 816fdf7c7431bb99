"""A new grade borrows another's observations of an output, if they foretell its own first reading of that.

They count as from before an abrupt change. So they give the first slopes, and soon yield to the grade's own.
"""

from collections.abc import Iterable

import numpy as np

from rto_service.arrays import Array, Mask
from rto_service.optimizer.adaptation.situation import Point, Situation
from rto_service.optimizer.edits.points import is_guessed
from rto_service.optimizer.estimators.gaussian_process.data.training_set import KNOWN_TO_DOUBT, TrainingSet
from rto_service.optimizer.grades.shelf import Shelved
from rto_service.optimizer.problem.problem import Problem

AGREES = 2.5  # standard deviations of the forecast and the reading together
MOST = 40  # points of one grade: its latest, so that the borrower's own memory keeps room


def borrow(training_set: TrainingSet, situation: Situation, others: Iterable[Shelved]) -> None:
    """`training_set` has just the first observation, and the results that came with it."""
    lenders = [points for other in others if len(points := _restated(other, situation.problem)) >= KNOWN_TO_DOUBT]
    if not lenders:
        return
    misses = np.array([_misses(points, training_set, situation) for points in lenders])
    best, agrees = misses.argmin(axis=0), misses.min(axis=0) < AGREES
    lent = [_only(point, agrees & (best == row)) for row, points in enumerate(lenders) for point in points]
    if lent := _in_the_past([point for point in lent if np.isfinite(point.readings).any()], situation):
        training_set.points, training_set.changes = [*lent, *training_set.points], [situation.point.index]


def _restated(other: Shelved, problem: Problem) -> list[Point]:
    """Its own points since its last abrupt change, less what the model says that the grades differ by."""
    if other.snapshot["point"] is None:
        return []
    since, model = max(other.snapshot["memory"].get("changes") or [0]), problem.model
    stored = map(Point.model_validate, other.snapshot["memory"]["points"])
    points = [point for point in stored if point.index >= since and not is_guessed(point)][-MOST:]
    if model.absent:
        return points
    theirs = np.array([other.parameters.get(name, spec.value) for name, spec in problem.config.parameters.items()])

    def shift(point: Point) -> Array:
        return model.outputs(point.u, point.disturbances) - model.outputs(point.u, point.disturbances, theirs)

    return [point.model_copy(update={"y": point.y + shift(point)}) for point in points]


def _misses(points: list[Point], own: TrainingSet, situation: Situation) -> Array:
    """Of each output, in standard deviations. Infinite for one that either side has no reading of."""
    learner, regression, _ = TrainingSet(points=_in_the_past(points, situation)).learn(situation, fresh=False)
    known = np.isfinite([learner.readings(point) for point in points]).any(axis=0)
    found = np.full(len(situation.point.y), np.nan)
    for point in (*own.points, *own.arrivals):
        read = known & np.isfinite(learner.readings(point))
        surprises = np.where(read, np.abs(learner.surprise(regression, point)), np.nan)
        found[learner.outputs] = np.fmax(found[learner.outputs], surprises)
    return np.where(np.isnan(found), np.inf, found)


def _only(point: Point, outputs: Mask) -> Point:
    return point.model_copy(update={"y": np.where(outputs, point.y, np.nan)})


def _in_the_past(points: list[Point], situation: Situation) -> list[Point]:
    """A cycle apart, and before the first of the grade's own."""
    cycle = situation.problem.config.steady_state.cycle
    return [
        point.model_copy(update={"index": index, "time": index * cycle, "upset": ()})
        for index, point in enumerate(points, -len(points))
    ]
