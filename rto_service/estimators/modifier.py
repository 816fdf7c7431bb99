"""Modifier adaptation: correct the model in value and slope, filter the corrections, solve the modified problem."""

from dataclasses import replace
from functools import cached_property
from typing import Generic, TypeVar

import numpy as np

from rto_service.adaptation.situation import Plan, Point, Situation
from rto_service.adaptation.solve import Programme, Solution
from rto_service.adaptation.surfaces import ModelSurface, Modified, Surface, finite
from rto_service.adaptation.survey import Survey
from rto_service.arrays import Array, StoredArray
from rto_service.config.values import Section
from rto_service.estimators.base import Estimator, Memory
from rto_service.records import Outcome, Purpose


class ModifierSettings(Section):
    pass


class ModifierMemory(Memory):
    centre: StoredArray | None = None  # where the modifiers were taken
    values: StoredArray | None = None
    slopes: StoredArray | None = None
    shadow_prices: StoredArray | None = None
    steepest: float = 0.0  # the largest slope of the plant's cost seen so far


class Adapter:
    """One iteration's view of the modified problem. It keeps the modifiers in the estimator's memory."""

    def __init__(self, situation: Situation, settings: ModifierSettings, memory: ModifierMemory) -> None:
        self.situation = situation
        self.settings = settings
        self.memory = memory
        self.survey = Survey(situation)
        self.model = ModelSurface(situation)
        self.fresh = situation.point.index > memory.digested

    @cached_property
    def nominal(self) -> Surface:
        return self.model

    @property
    def weights(self) -> Array:
        """The weights that sum the functions to the Lagrangian."""
        prices = self.memory.shadow_prices
        return np.append(1.0, np.zeros(len(self.survey.spread) - 1) if prices is None else prices)

    @property
    def noise(self) -> float:
        """The standard deviation of one observation of the Lagrangian."""
        return float(np.linalg.norm(self.weights * self.survey.noise))

    def measured(self, point: Point) -> Array:
        """The functions at a past point, brought to today's prices and, through the model, today's disturbances."""
        model, y = self.situation.problem.model, point.y
        if not model.absent and not np.array_equal(point.disturbances, self.situation.point.disturbances):
            y = y + self.model.outputs(point.u) - model.outputs(point.u, point.disturbances)
        return finite(self.situation, point.u, self.situation.functions(point.u, y))

    def slopes_through(self, base: Point, others: list[Point]) -> Array:
        """The plant's slopes from differences. In directions that they leave open, the present belief stands."""
        belief = self.nominal.slopes(base.u) + self.slope_modifiers
        if not others:
            return belief
        steps = np.array([point.u - base.u for point in others])
        rises = np.array([self.measured(point) for point in others]) - self.measured(base)
        return np.asarray(belief + np.linalg.lstsq(steps, rises - steps @ belief.T, rcond=1e-4)[0].T)

    @property
    def slope_modifiers(self) -> Array:
        shape = len(self.situation.problem.expressions), len(self.situation.u)
        return np.zeros(shape) if self.memory.slopes is None else self.memory.slopes

    def update(self, point: Point, plant_slopes: Array | None = None) -> None:
        """Filter the modifiers toward plant minus model at `point`.

        The first value modifier is taken whole, so that a constraint is never believed to be where the model has it.
        """
        memory, share = self.memory, self.situation.modifier_filter
        gap = self.measured(point) - self.nominal.values(point.u)
        if memory.centre is not None and memory.values is not None and not self.situation.problem.model.absent:
            carried = memory.values + self.slope_modifiers @ (point.u - memory.centre)
            gap = carried + share * (gap - carried)
        memory.centre, memory.values = point.u, gap
        if plant_slopes is not None:
            memory.slopes = (1 - share) * self.slope_modifiers + share * (plant_slopes - self.nominal.slopes(point.u))
            memory.steepest = max(memory.steepest, float(np.linalg.norm(self.weights @ plant_slopes)))

    @property
    def surface(self) -> Modified:
        """The modified model. With no model, the cost curves as if its optimum had been half a range away."""
        memory = self.memory
        assert memory.centre is not None and memory.values is not None
        if self.situation.problem.model.absent:
            anchor = next((point for point in memory.points[::-1] if np.array_equal(point.u, memory.centre)), None)
            gap = self.measured(anchor) - self.nominal.values(memory.centre) if anchor else memory.values
            return Modified(self.nominal, memory.centre, gap, self.slope_modifiers, 2 * memory.steepest)
        return Modified(self.nominal, memory.centre, memory.values, self.slope_modifiers)

    @property
    def programme(self) -> Programme:
        return Programme(self.surface, self.situation.aim, self.survey.spread)

    def optimise(self, why: str = "") -> Plan:
        return self.step(self.programme.solve([self.situation.u]), why)

    def step(self, solution: Solution, why: str = "") -> Plan:
        """The filtered step toward a solution."""
        if solution.outcome is Outcome.OPTIMAL:
            self.memory.shadow_prices = solution.shadow_prices
        plan = self.forecast(self.situation.filtered(solution.u), Purpose.PROFIT, why)
        if plan.gain is not None and plan.gain < 0:
            violated = (self.surface.values(self.situation.u)[1:] > 1e-4 * self.survey.spread[1:]).any()
            plan = replace(plan, purpose=Purpose.FEASIBILITY if violated else Purpose.LEARNING)
        return replace(plan, outcome=solution.outcome)

    def forecast(self, u: Array, purpose: Purpose, why: str) -> Plan:
        surface = self.surface
        here, there = surface.values(self.situation.u), surface.values(u)
        return Plan(
            u,
            purpose,
            why,
            gain=float(here[0] - there[0]),
            excesses=there[1:],
            shadow_prices=self.memory.shadow_prices,
            modifiers=(surface.value_modifiers, surface.slope_modifiers),
        )


SettingsT = TypeVar("SettingsT", bound=ModifierSettings)
MemoryT = TypeVar("MemoryT", bound=ModifierMemory)


class ModifierEstimator(Estimator[SettingsT, MemoryT], Generic[SettingsT, MemoryT]):
    modifier_filter = 0.5

    def adapter(self, situation: Situation) -> Adapter:
        return Adapter(situation, self.settings, self.memory)
