"""Learns plant minus model from all its observations, explores only where that pays, and comes to rest."""

import numpy as np

from rto_service.adaptation.situation import Plan, Point, Situation
from rto_service.adaptation.surfaces import ModelSurface
from rto_service.adaptation.survey import Survey
from rto_service.arrays import Array, StoredArray
from rto_service.config.values import NonNegative, Section
from rto_service.estimators.base import Estimator, Memory
from rto_service.learning.belief import Belief, Learner, Scales, measure_scales
from rto_service.learning.choice import Chooser, Decision
from rto_service.learning.history import merge_repeats, thin
from rto_service.learning.regression import Choice, Regression
from rto_service.learning.surrogate import Curvature, Surrogate
from rto_service.records import Outcome, Purpose
from rto_service.text import number

DOUBT = 5.0  # standard deviations from what was expected
KNOWN_TO_DOUBT = 4  # observations needed before any is doubted
CHANGE_ODDS = 3.0  # the logarithm of how much better an abrupt change must explain the data
CHANGES_KEPT = 8


class GaussianProcessSettings(Section):
    caution: NonNegative = 2.5
    """How many standard deviations of its uncertainty each constraint is backed off."""


class GaussianProcessMemory(Memory):
    scales: Scales | None = None
    curvature: Curvature | None = None
    best: list[Choice] = []
    changes: list[int] = []  # the first observation after each abrupt change
    doubted: Point | None = None
    modifiers: tuple[StoredArray, StoredArray] | None = None  # where, and each function's value and slopes


class GaussianProcess(Estimator[GaussianProcessSettings, GaussianProcessMemory]):
    Settings = GaussianProcessSettings
    Memory = GaussianProcessMemory
    capacity = 300

    def remember(self, point: Point) -> None:
        points = self.memory.points = [*self.memory.points, point]
        if len(points) > 2 * self.capacity:
            disturbances = np.array([point.disturbances for point in points])
            places = np.hstack([[point.u for point in points], disturbances / (np.ptp(disturbances, axis=0) + 1e-300)])
            self.memory.points = thin(points, places, self.capacity)

    def plan(self, situation: Situation) -> Plan:
        memory = self.memory
        memory.scales = memory.scales or measure_scales(situation)
        learner = Learner(situation, memory.scales)
        memory.best = memory.best or [(2, 0)] * len(learner.outputs)
        regression, news = self._learn(learner)
        model = situation.problem.model
        surrogate = Surrogate(model, situation.point.disturbances, learner.outputs, situation.u, memory.curvature)
        belief = Belief(learner, regression, surrogate)
        modifiers = self._modifiers(belief)
        if memory.doubted:
            prices = np.zeros(len(situation.problem.expressions) - 1)
            decision = Decision(situation.u, Purpose.RECHECK, Outcome.OPTIMAL, prices)
        else:
            decision = Chooser(belief, Survey(situation).spread, self.settings.caution).decide()
        memory.curvature = surrogate.curvature
        u = situation.filtered(decision.u)
        outlook, (gain, doubt) = belief.at(u[None]), belief.gain(situation.u, u)
        if decision.worth:
            news += f" What this point teaches is worth {number(decision.worth, 2)} in each later iteration."
        return Plan(
            u,
            decision.purpose,
            news.strip(),
            decision.outcome,
            gain=gain,
            gain_uncertainty=doubt,
            excesses=outlook.values[0, 1:],
            shadow_prices=decision.shadow_prices,
            back_offs=self.settings.caution * outlook.deviations[0, 1:],
            modifiers=(modifiers[:, 0], modifiers[:, 1:]),
        )

    def _learn(self, learner: Learner) -> tuple[Regression, str]:
        """Screen the latest observation, tidy the memory and fit. Returns what the operator should know of that."""
        memory, point, news = self.memory, learner.situation.point, ""
        points = learner.explainable(memory.points)
        fresh = point.index > memory.digested and points[-1].index == point.index
        if fresh and sum(old.count for old in points[:-1]) >= KNOWN_TO_DOUBT:
            points, news = self._screen(learner, points[:-1], point)
        elif memory.doubted and not fresh:
            news = "The last observation is doubtful."
        if fresh:
            points = merge_repeats(points, learner.places_of(points), memory.changes)
            points = thin(points, learner.places_of(points), self.capacity)
        memory.points = points
        regression = learner.fit(points, memory.changes, memory.best)
        memory.best = regression.best if fresh else memory.best
        return regression, news

    def _screen(self, learner: Learner, known: list[Point], point: Point) -> tuple[list[Point], str]:
        """A gross surprise is set aside. If the next observation repeats it, both are believed."""
        memory, doubted = self.memory, self.memory.doubted
        expected = learner.fit(known, memory.changes, memory.best, quickly=True)
        surprise = learner.surprise(expected, point)
        worst, memory.doubted = int(np.argmax(np.abs(surprise))) if surprise.size else 0, None
        if doubted is None:
            if not surprise.size or abs(surprise[worst]) < DOUBT:
                return [*known, point], ""
            memory.doubted, name = point, list(learner.situation.problem.config.outputs)[learner.outputs[worst]]
            return known, f"{name} is {abs(surprise[worst]):.0f} standard deviations from what was expected."
        before = learner.surprise(expected, doubted)
        if (
            np.linalg.norm(surprise) < max(float(np.linalg.norm(surprise - before)), 1.0)
            and abs(surprise[worst]) < DOUBT
        ):
            return [*known, point], "The doubtful observation did not repeat, and is discarded."
        points, changes = [*known, doubted, point], [*memory.changes, doubted.index]
        changed, unchanged = (learner.fit(points, story, memory.best).evidence for story in (changes, memory.changes))
        if changed < unchanged + CHANGE_ODDS:
            return points, "The doubtful observation was confirmed."
        memory.changes = changes[-CHANGES_KEPT:]
        kept = [old for old in points if len(changes) <= CHANGES_KEPT or old.index >= changes[0]]
        return kept, "The plant has changed abruptly, so earlier observations now count for less."

    def _modifiers(self, belief: Belief) -> Array:
        """Functions by value and slopes. A modifier filter makes the belief lag by the part not yet applied."""
        situation, memory = belief.situation, self.memory
        outlook, steps = belief.around(situation.u, 1e-4)
        model = ModelSurface(situation)
        slopes = (outlook.values[1:] - outlook.values[0]).T / steps
        modifiers = np.column_stack([outlook.values[0] - model.values(situation.u), slopes - model.slopes(situation.u)])
        if memory.modifiers is not None and situation.modifier_filter < 1 and not situation.problem.model.absent:
            carried = memory.modifiers[1].copy()
            carried[:, 0] += carried[:, 1:] @ (situation.u - memory.modifiers[0])
            fresh = situation.point.index > memory.digested
            belief.lag = (1 - situation.modifier_filter * fresh) * (carried - modifiers)
        memory.modifiers = situation.u, modifiers + belief.lag
        return memory.modifiers[1]
