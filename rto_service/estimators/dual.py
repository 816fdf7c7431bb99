"""Takes the slopes from the last n + 1 points, and keeps each next point informative.

After Marchetti, Chachuat and Bonvin (2009).
"""

import math
from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from rto_service.adaptation.excitation import MAX_ERROR_BOUND_INPUTS, ErrorBound, Excitation
from rto_service.adaptation.situation import Plan, Point, Situation
from rto_service.adaptation.solve import Solution
from rto_service.config.schema import UnitConfig
from rto_service.config.values import Positive
from rto_service.errors import Mistake
from rto_service.estimators.base import refusal
from rto_service.estimators.finite_difference import DifferenceMemory, DifferenceSettings, Sweeping
from rto_service.estimators.modifier import Adapter

LENIENCY = 1.5  # points that miss the bound by less than this factor still give a gradient


class DualSettings(DifferenceSettings):
    error_bound: Positive | None = None
    """Largest error of the gradient, with inputs scaled to [0, 1]. Default: that of finite differences."""


class Dual(Sweeping[DualSettings, DifferenceMemory]):
    Settings = DualSettings
    Memory = DifferenceMemory

    @classmethod
    def objections(cls, config: UnitConfig) -> Iterator[Mistake]:
        if len(config.inputs) > MAX_ERROR_BOUND_INPUTS:
            yield refusal(
                config,
                f"can bound the gradient's error for at most {MAX_ERROR_BOUND_INPUTS} inputs, and there are "
                f"{len(config.inputs)}. Use finite-difference.",
            )

    def plan(self, situation: Situation) -> Plan:
        adapter, memory = self.adapter(situation), self.memory
        sweeping = memory.sweep or memory.slopes is None or (adapter.fresh and not self._learn(adapter))
        if sweeping and (plan := self.sweep(adapter)):
            return plan
        if solution := self._informative_optimum(adapter):
            return adapter.step(solution, "The point is chosen to keep the next gradient accurate.")
        return adapter.optimise("No point within reach gives an accurate gradient, so probes will follow.")

    def _recent(self, situation: Situation, count: int) -> list[Point]:
        """The last points, newest first, with repeats left out. Fewer if an input that is now held was moved."""
        held, found = ~situation.limits.free, [situation.point]
        for point in self.memory.points[::-1]:
            if len(found) >= count or not situation.same_place(point.u * held, situation.u * held):
                break
            if not situation.same_place(point.u, found[-1].u):
                found.append(point)
        return found

    def _learn(self, adapter: Adapter) -> bool:
        """Update the modifiers from the last points, if they lie well enough for that."""
        situation, free = adapter.situation, adapter.situation.limits.free
        point, *past = self._recent(situation, free.sum() + 1)
        if not past or len(past) < free.sum() or self._excitation(adapter, past).ratios(point.u[free]).max() > LENIENCY:
            return False
        adapter.update(point, adapter.slopes_through(point, past))
        return True

    def _excitation(self, adapter: Adapter, past: list[Point]) -> Excitation:
        situation = adapter.situation
        rows = np.array([point.u[situation.limits.free] for point in past])
        interval, curvature = self.error_sources(adapter)
        length = min(self.probe_length(adapter), situation.max_step[situation.limits.free].min())
        by_differences = math.sqrt(len(rows)) * (curvature * length / 2 + interval / length)
        if len(rows) == 1:
            by_differences *= 1.25  # with one input, only a step of exactly that length would meet the bound
        return ErrorBound(rows, interval, curvature, self.settings.error_bound or by_differences)

    def _informative_optimum(self, adapter: Adapter) -> Solution | None:
        """The better of the optima on the two sides of the hyperplane through the last points."""
        situation, free = adapter.situation, adapter.situation.limits.free
        past = self._recent(situation, free.sum())
        if len(past) != free.sum() or (excitation := self._excitation(adapter, past)).heights is None:
            return None
        best_height = excitation.heights[1]

        def solve(side: float) -> Solution | None:
            start = situation.u.copy()
            start[free] = excitation.middle + side * best_height * excitation.normal
            programme = replace(adapter.programme, rules=lambda u: excitation.rules(situation.filtered(u)[free], side))
            return programme.solve_strictly([situation.u + (start - situation.u) / situation.input_filter])

        return min(filter(None, map(solve, (1.0, -1.0))), key=lambda solution: solution.cost, default=None)
