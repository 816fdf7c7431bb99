"""The observations that are believed: doubting gross surprises, noticing abrupt changes, and keeping memory bounded."""

import numpy as np
from pydantic import BaseModel

from rto_service.adaptation.situation import Point, Situation
from rto_service.learning.belief import Learner, Scales, measure_scales
from rto_service.learning.history import merge_repeats, thin
from rto_service.learning.regression import Choice, Regression

CAPACITY = 300  # points
DOUBT = 5.0  # standard deviations from what was expected
KNOWN_TO_DOUBT = 4  # observations needed before any is doubted
CHANGE_ODDS = 3.0  # the logarithm of how much better an abrupt change must explain the data
CHANGES_KEPT = 8
FIRST_CHOICE = 2, 0  # a middling shape, and no drift


class Knowledge(BaseModel):
    points: list[Point] = []
    scales: Scales | None = None
    best: list[Choice] = []
    changes: list[int] = []  # the first observation after each abrupt change
    doubted: Point | None = None

    def remember(self, point: Point) -> None:
        self.points = [*self.points, point]
        if len(self.points) > 2 * CAPACITY:  # many observations and no plan, as when history is replayed
            disturbances = np.array([point.disturbances for point in self.points])
            sizes = np.maximum(np.ptp(disturbances, axis=0), np.abs(disturbances).max(axis=0)) + 1e-300
            self.points = thin(
                self.points, np.hstack([[point.u for point in self.points], disturbances / sizes]), CAPACITY
            )

    def learn(self, situation: Situation, *, fresh: bool) -> tuple[Learner, Regression, str]:
        """Screen the latest observation if it is `fresh`, tidy up and fit. The text is what an operator should know."""
        self.scales = self.scales or measure_scales(situation)
        learner = Learner(situation, self.scales)
        self.best = self.best or [FIRST_CHOICE] * len(learner.outputs)
        points = learner.explainable(self.points)
        news = "The last observation is doubtful." if self.doubted else ""
        if fresh and sum(old.count for old in points[:-1]) >= KNOWN_TO_DOUBT:
            points, news = self._screen(learner, points[:-1], situation.point)
        if fresh:
            points = merge_repeats(points, learner.places_of(points), self.changes)
            points = thin(points, learner.places_of(points), CAPACITY)
        regression = learner.fit(points, self.changes, self.best)
        self.points, self.best = points, regression.best if fresh else self.best
        return learner, regression, news

    def _screen(self, learner: Learner, known: list[Point], point: Point) -> tuple[list[Point], str]:
        """A gross surprise is set aside. If the next observation repeats it, both are believed."""
        doubted, self.doubted = self.doubted, None
        expected = learner.fit(known, self.changes, self.best, quickly=True)
        surprise = learner.surprise(expected, point)
        worst = np.abs(surprise).max()
        if doubted is None:
            if worst < DOUBT:
                return [*known, point], ""
            self.doubted, output = point, learner.outputs[np.argmax(np.abs(surprise))]
            name = list(learner.situation.problem.config.outputs)[output]
            return known, f"{name} is {worst:.0f} standard deviations from what was expected."
        if worst < DOUBT and np.linalg.norm(surprise) < np.linalg.norm(surprise - learner.surprise(expected, doubted)):
            return [*known, point], "The doubtful observation did not repeat, and is discarded."
        points, changes = [*known, doubted, point], [*self.changes, doubted.index]
        changed, unchanged = (learner.fit(points, story, self.best).evidence for story in (changes, self.changes))
        if changed < unchanged + CHANGE_ODDS:
            return points, "The doubtful observation was confirmed."
        self.changes = changes[-CHANGES_KEPT:]
        kept = [old for old in points if len(changes) <= CHANGES_KEPT or old.index >= changes[0]]
        return kept, "The plant has changed abruptly, so earlier observations now count for less."
