"""Modifier adaptation: correct the model in value and slope, filter the corrections, solve the modified problem."""

from collections.abc import Iterator
from dataclasses import astuple, replace
from functools import cached_property
from typing import Generic, Literal, TypeVar

import numpy as np
from pydantic import BaseModel

from rto_service.arrays import Array, StoredArray
from rto_service.config.schema import UnitConfig
from rto_service.config.values import Section, Share
from rto_service.errors import Mistake
from rto_service.optimizer.adaptation.convex import ConvexProgramme, fit_convex
from rto_service.optimizer.adaptation.gradient_control import NominalOptimum, newton_surface, nominal_optimum
from rto_service.optimizer.adaptation.situation import Plan, Point, Situation
from rto_service.optimizer.adaptation.solve import Programme, Solution
from rto_service.optimizer.adaptation.surfaces import ModelSurface, Modified, Quadratic, Surface, finite
from rto_service.optimizer.adaptation.survey import Survey
from rto_service.optimizer.estimators.base import Estimator, Memory, refusal
from rto_service.records import Outcome, Purpose


class ModifierSettings(Section):
    convex: bool = False
    """Use a convex quadratic fitted to the model in its place. For a model whose curvature has the wrong sign."""
    law: Literal["optimise", "gradient"] = "optimise"
    """`gradient` steps against the gradient with a fixed Hessian, instead of solving the modified problem."""
    gain: Share = 0.5
    """For the `gradient` law: share of the Newton step that is taken."""


class Approximation(BaseModel):
    conditions: StoredArray  # the disturbances and prices at which it was fitted
    parts: list[StoredArray]


class ModifierMemory(Memory):
    centre: StoredArray | None = None  # where the modifiers were taken
    values: StoredArray | None = None
    slopes: StoredArray | None = None
    shadow_prices: StoredArray | None = None
    estimate: tuple[StoredArray, StoredArray] | None = None  # the last unfiltered slopes of the plant, and where
    steepest: float = 0.0  # the largest slope of the plant's cost seen so far
    approximation: Approximation | None = None
    nominal: NominalOptimum | None = None


class Adapter:
    """One iteration's view of the modified problem. It keeps the modifiers in the estimator's memory."""

    def __init__(
        self, situation: Situation, settings: ModifierSettings, memory: ModifierMemory, parameters: Array | None = None
    ) -> None:
        self.situation = situation
        self.settings = settings
        self.memory = memory
        self.survey = Survey(situation)
        self.model = ModelSurface(situation, parameters)
        self.fresh = situation.point.index > memory.digested

    @cached_property
    def nominal(self) -> Surface:
        """What the modifiers correct: the model, or its convex approximation."""
        if not self.settings.convex:
            return self.model
        situation, known = self.situation, self.memory.approximation
        fitted = np.empty(0) if self.model.parameters is None else self.model.parameters
        conditions = np.concatenate([situation.point.disturbances, situation.prices, fitted])
        if known is None or not np.allclose(known.conditions, conditions, rtol=0.05, atol=0):
            parts = astuple(fit_convex(self.model, len(situation.u), self.survey.spread))
            known = self.memory.approximation = Approximation(conditions=conditions, parts=list(parts))
        return Quadratic(*known.parts)

    def undigested(self) -> list[Point]:
        return [point for point in self.memory.points if point.index > self.memory.digested]

    @property
    def weights(self) -> Array:
        """The weights that sum the functions to the Lagrangian."""
        prices = self.memory.shadow_prices
        return np.append(1.0, np.zeros(len(self.survey.spread) - 1) if prices is None else prices)

    @property
    def noise(self) -> float:
        """The standard deviation of one observation of the Lagrangian."""
        return float(np.linalg.norm(self.weights * self.survey.noise))

    def measured_at(self, points: list[Point]) -> Array:
        """The functions at past points, brought to today's prices and, through the model, today's disturbances."""
        situation, model = self.situation, self.situation.problem.model
        outputs = np.array([point.y for point in points])
        for y, point in zip(outputs, points, strict=True):
            if not model.absent and not np.array_equal(point.disturbances, situation.point.disturbances):
                y += self.model.outputs(point.u) - model.outputs(point.u, point.disturbances, self.model.parameters)
        values = situation.functions(np.array([point.u for point in points]), outputs, self.model.parameters)
        return finite(situation, points[-1].u, values.T).T

    def measured(self, point: Point) -> Array:
        return np.asarray(self.measured_at([point])[0])

    def slopes_through(self, base: Point, others: list[Point]) -> Array:
        """The plant's slopes from differences. In directions that they leave open, the present prediction stands."""
        prediction = self.nominal.slopes(base.u) + self.slope_modifiers
        if not others:
            return prediction
        steps = np.array([point.u - base.u for point in others])
        rises = self.measured_at(others) - self.measured(base)
        return np.asarray(prediction + np.linalg.lstsq(steps, rises - steps @ prediction.T, rcond=1e-4)[0].T)

    @property
    def slope_modifiers(self) -> Array:
        shape = len(self.situation.problem.expressions), len(self.situation.u)
        return np.zeros(shape) if self.memory.slopes is None else self.memory.slopes

    def update_values(self, point: Point) -> None:
        """Filter the value modifiers toward plant minus model at `point`.

        The first is taken whole, so that a constraint is never believed to be where the model has it.
        """
        memory, share = self.memory, self.situation.modifier_filter
        gap = self.measured(point) - self.nominal.values(point.u)
        if memory.centre is not None and memory.values is not None and not self.situation.problem.model.absent:
            carried = memory.values + self.slope_modifiers @ (point.u - memory.centre)
            gap = carried + share * (gap - carried)
        memory.centre, memory.values = point.u, gap

    def update_slopes(self, point: Point, plant_slopes: Array) -> None:
        memory, share = self.memory, self.situation.modifier_filter
        memory.slopes = (1 - share) * self.slope_modifiers + share * (plant_slopes - self.nominal.slopes(point.u))
        memory.estimate = point.u, plant_slopes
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

    @cached_property
    def programme(self) -> Programme:
        """The modified problem. Ask for it only once the modifiers are updated."""
        situation, surface, u = self.situation, self.surface, self.situation.u
        if self.settings.law == "gradient":
            self.memory.nominal = nominal_optimum(situation, self.memory.nominal)
            hessian = self.memory.nominal.hessian / self.settings.gain
            newton = newton_surface(u, surface.values(u), surface.slopes(u), hessian)
            return Programme(newton, situation.aim, self.survey.spread, situation.terms)
        if isinstance(self.nominal, Quadratic):
            convex = Quadratic(u, surface.values(u), surface.slopes(u), self.nominal.hessians)
            return ConvexProgramme(convex, situation.aim, self.survey.spread, situation.terms)
        return Programme(surface, situation.aim, self.survey.spread, situation.terms)

    def optimise(self, why: str = "") -> Plan:
        return self.step(self.programme.solve([self.situation.u]), why)

    def step(self, solution: Solution, why: str = "") -> Plan:
        """The filtered step toward a solution."""
        if solution.outcome is Outcome.OPTIMAL:
            self.memory.shadow_prices = solution.shadow_prices
        plan = self.forecast(self.situation.filtered(solution.u), Purpose.PROFIT, why)
        if plan.gain is not None and plan.gain < 0:
            misses = self.situation.terms.misses(self.surface.values(self.situation.u)[1:])
            violated = (misses > 1e-4 * self.survey.spread[1:]).any()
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
            slopes=surface.slopes(self.situation.u)[1:],
            modifiers=(surface.value_modifiers, surface.slope_modifiers),
        )


SettingsT = TypeVar("SettingsT", bound=ModifierSettings)
MemoryT = TypeVar("MemoryT", bound=ModifierMemory)


class ModifierEstimator(Estimator[SettingsT, MemoryT], Generic[SettingsT, MemoryT]):
    modifier_filter = 0.5

    @classmethod
    def objections(cls, config: UnitConfig) -> Iterator[Mistake]:
        if config.model is None and cls.settings_in(config).convex:
            yield Mistake("adaptation.convex", "approximates the model, and there is none. Remove this key.")

    def adapter(self, situation: Situation) -> Adapter:
        return Adapter(situation, self.settings, self.memory)


def needs_model(config: UnitConfig, because: str) -> Iterator[Mistake]:
    if config.model is None:
        yield refusal(config, f"{because}, and there is no model. Add [model], or use dual.")
