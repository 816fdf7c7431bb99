"""What the methods that act on every sample share: the gradient-control law, an offset, and the rate limit.

After Srinivasan, François and Bonvin (2011). Their default times are multiples of min_wait + window, which stands
for the plant's settling time.
"""

import math
from abc import abstractmethod
from typing import ClassVar, Generic, NamedTuple, TypeVar

import numpy as np

from rto_service.arrays import Array, StoredArray
from rto_service.config.values import Duration, Section
from rto_service.optimizer.adaptation.gradient_control import NominalOptimum, newton_surface, nominal_optimum
from rto_service.optimizer.adaptation.situation import Plan, Situation
from rto_service.optimizer.adaptation.solve import Programme, Solution
from rto_service.optimizer.adaptation.surfaces import ModelSurface, Quadratic, finite
from rto_service.optimizer.adaptation.survey import Survey
from rto_service.optimizer.estimators.base import Estimator, Memory
from rto_service.optimizer.problem.scaling import Box
from rto_service.optimizer.problem.terms import Terms
from rto_service.records import Outcome, Purpose


class ContinuousSettings(Section):
    time_constant: Duration | None = None
    """One over the adaptation gain k. Default: what suits the method, from min_wait + window."""


class ContinuousMemory(Memory):
    nominal: NominalOptimum | None = None
    scale: StoredArray | None = None
    values: StoredArray | None = None  # the latest prediction at the centre
    slopes: StoredArray | None = None
    known: StoredArray | None = None  # two rows: the inputs last observed, and those last proposed
    offsets: StoredArray | None = None  # their distances from the centre


class Prediction(NamedTuple):
    """The functions' values and slopes at the centre, and the offset from it that the next sample should have."""

    values: Array
    slopes: Array
    offset: Array | None = None


SettingsT = TypeVar("SettingsT", bound=ContinuousSettings)
MemoryT = TypeVar("MemoryT", bound=ContinuousMemory)


class Continuous(Estimator[SettingsT, MemoryT], Generic[SettingsT, MemoryT]):
    continuous = True
    capacity = 1
    why: ClassVar[str]

    @abstractmethod
    def believe(self, situation: Situation, centre: Array, elapsed: float) -> Prediction:
        """Update the estimate with the latest sample. `elapsed` is zero if that sample was used before."""

    def settling_times(self, situation: Situation) -> float:
        """The default time constant."""
        return 0.5

    def margin(self, situation: Situation) -> Array:
        """The largest offset, which the centre must leave room for."""
        return np.zeros_like(situation.u)

    def plan(self, situation: Situation) -> Plan:
        memory, u = self.memory, situation.u
        nominal = nominal_optimum(situation, memory.nominal)
        if nominal is not memory.nominal or memory.scale is None:
            memory.nominal, memory.scale = nominal, Survey(situation).spread
        offset = self._offset_in_force(situation)
        centre, elapsed = u - offset, situation.point.elapsed
        prediction = self.believe(situation, centre, elapsed * (situation.point.index > memory.digested))
        memory.values, memory.slopes = prediction.values, finite(situation, u, prediction.slopes)

        limits = situation.limits
        margin = np.minimum(self.margin(situation), (limits.high - limits.low) / 2)
        back_offs = np.abs(prediction.slopes[1:]) @ margin
        surface = newton_surface(
            centre, prediction.values + np.append(0.0, back_offs), prediction.slopes, nominal.hessian
        )
        solution = self._newton(
            surface, Box(limits.low + margin, limits.high - margin, limits.cuts), memory.scale, situation.terms
        )
        cycle = situation.problem.config.steady_state.cycle
        time_constant = self.settings.time_constant or self.settling_times(situation) * cycle
        step = -math.expm1(-elapsed / time_constant) * situation.input_filter * (solution.u - centre)

        # The offset has first call on the rate limit. The step is shortened to what is left, keeping its direction.
        shifted = situation.reach.clip(centre + (0.0 if prediction.offset is None else prediction.offset))
        room = situation.max_step - np.sign(step) * (shifted - u)
        step *= np.min(room[step != 0] / np.abs(step[step != 0]), initial=1.0)
        target = situation.reach.clip(shifted + step)
        following = np.zeros_like(u) if prediction.offset is None else np.clip(target - centre - step, -margin, margin)
        memory.known, memory.offsets = np.array([u, target]), np.array([offset, following])
        return self._plan(situation, target, surface, solution, back_offs)

    def _plan(
        self, situation: Situation, target: Array, surface: Quadratic, solution: Solution, back_offs: Array
    ) -> Plan:
        here, there = surface.values(situation.u), surface.values(target)
        purpose = Purpose.PROFIT if there[0] <= here[0] else Purpose.LEARNING
        model = ModelSurface(situation)
        return Plan(
            target,
            Purpose.FEASIBILITY
            if there[0] > here[0] and situation.terms.misses(here[1:] - back_offs).any()
            else purpose,
            self.why,
            solution.outcome,
            gain=float(here[0] - there[0]),
            excesses=there[1:] - back_offs,
            shadow_prices=solution.shadow_prices,
            back_offs=back_offs,
            modifiers=(self.measured(situation) - model.values(situation.u), surface.slope - model.slopes(situation.u)),
        )

    def measured(self, situation: Situation) -> Array:
        return finite(situation, situation.u, situation.functions(situation.u, situation.point.y))

    def _offset_in_force(self, situation: Situation) -> Array:
        """The last proposal's if the plant took it, the one before if not, and none after anyone else's move."""
        known, offsets = self.memory.known, self.memory.offsets
        if known is not None and offsets is not None:
            nearest = int(np.argmin(np.abs(known - situation.u).max(axis=1)))
            if situation.same_place(known[nearest], situation.u):
                return np.asarray(offsets[nearest])
        return np.zeros_like(situation.u)

    @staticmethod
    def _newton(surface: Quadratic, box: Box, scale: Array, terms: Terms) -> Solution:
        free = surface.centre - np.linalg.solve(surface.hessians[0], surface.slope[0])
        if not box.cuts and np.array_equal(box.clip(free), free) and np.all(surface.values(free)[1:] <= 0):
            return Solution(Outcome.OPTIMAL, free, 0.0, np.zeros(len(scale) - 1))
        return Programme(surface, box, scale, terms).solve([surface.centre])
