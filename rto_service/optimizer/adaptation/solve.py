"""Minimising a surface's cost within its constraints and a box."""

import warnings
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from scipy.optimize import Bounds, approx_fprime, minimize, nnls

from rto_service.arrays import Array, Indexes, Mask
from rto_service.optimizer.adaptation.surfaces import Surface
from rto_service.optimizer.problem.scaling import Box
from rto_service.optimizer.problem.terms import Terms
from rto_service.records import Outcome

TOLERANCE = 1e-6  # on a constraint, as a share of its scale
NEARLY = 1e-3  # the same: a search for the least violation that ends this near may just have stopped early

Rules = Callable[[Array], Array]


@dataclass(frozen=True)
class Solution:
    outcome: Outcome
    u: Array
    cost: float
    shadow_prices: Array


@dataclass(frozen=True)
class Programme:
    """A nonlinear programme. `scale` is each function's typical change over the inputs' ranges."""

    surface: Surface
    box: Box
    scale: Array
    terms: Terms
    rules: Rules | None = None  # further conditions, of size about one, that must not be positive
    penalty: Callable[[Array], float] | None = None  # added to the cost
    precision: float = 1e-9  # of the cost, as a share of its scale
    haven: Array | None = None  # a point that meets every condition, for an answer that does not to be drawn back to

    def solve(self, starts: Sequence[Array]) -> Solution:
        """The best point that meets every condition or, failing that, the one that violates them least, by rank."""
        starts = [self.box.inside(start) for start in starts]
        if not self.box.free.any():
            return self.solution(Outcome.OPTIMAL if self._meets(starts[0]) else Outcome.INFEASIBLE, starts[0])
        # SLSQP takes long to find that conditions conflict. Ranked ones may for weeks, so that is found out first.
        conflict_expected = self.terms.ranked and not any(map(self._meets, starts))
        if not conflict_expected and (found := self.solve_strictly(starts)):
            return found
        closest = self._closest(starts)
        if self._meets(closest, NEARLY * conflict_expected) and (found := self.solve_strictly([closest])):
            return found
        if self._meets(closest):
            return self.solution(Outcome.SOLVER_FAILED, starts[0])
        cheapest = self._descend(closest, np.maximum(self._conditions(closest), 0.0) + TOLERANCE)
        return self.solution(Outcome.INFEASIBLE, closest if cheapest is None else cheapest)

    def solve_strictly(self, starts: Sequence[Array]) -> Solution | None:
        """The best point that meets every condition, if one is found."""
        found = [u for start in starts if (u := self._descend(self.box.inside(start))) is not None]
        return self.solution(Outcome.OPTIMAL, min(found, key=self._cost)) if found else None

    def _cost(self, u: Array) -> float:
        return float(self.surface.values(u)[0] + (self.penalty(u) if self.penalty else 0.0))

    def _cost_slopes(self, u: Array) -> Array:
        return np.asarray(self.surface.slopes(u)[0] + (approx_fprime(u, self.penalty, 1e-7) if self.penalty else 0.0))

    @cached_property
    def _sides(self) -> tuple[Indexes, Array]:
        """The constraint behind each condition, and its sign. An equality is two conditions, back to back."""
        upper, lower = np.flatnonzero(self.terms.on), np.flatnonzero(self.terms.equal)
        return np.append(upper, lower), np.append(np.ones(len(upper)), -np.ones(len(lower)))

    def _excesses(self, u: Array) -> Array:
        """The two sides of an equality leave a sliver between them, without which SLSQP finds them incompatible."""
        which, signs = self._sides
        sliver = self.terms.equal[which] * TOLERANCE / 10
        return np.asarray(signs * (self.surface.values(u)[1:] / self.scale[1:])[which] - sliver)

    def _excess_slopes(self, u: Array) -> Array:
        which, signs = self._sides
        return np.asarray(signs[:, None] * (self.surface.slopes(u)[1:] / self.scale[1:, None])[which])

    def _conditions(self, u: Array) -> Array:
        return np.concatenate([self._excesses(u), self.rules(u)]) if self.rules else self._excesses(u)

    def _condition_slopes(self, u: Array) -> Array:
        slopes = self._excess_slopes(u)
        return np.vstack([slopes, approx_fprime(u, self.rules, 1e-7)]) if self.rules else slopes

    def _meets(self, u: Array, slack: Array | float = 0.0) -> bool:
        tolerance = max(TOLERANCE, self.precision)
        return not self.box.is_cut_off(u, tolerance) and bool(np.all(self._conditions(u) <= slack + tolerance))

    def _within(self, slack: Array) -> list[Any]:
        """For SLSQP: the conditions whose slack is finite."""
        clip, rows = self.box.clip, np.isfinite(slack)
        condition = {
            "type": "ineq",
            "fun": lambda u: (slack - self._conditions(clip(u)))[rows],
            "jac": lambda u: -self._condition_slopes(clip(u))[rows],
        }
        return [condition] if rows.any() else []

    def _descend(self, start: Array, slack: Array | float = 0.0) -> Array | None:
        clip, offset = self.box.clip, self._cost(start)
        scale = max(self.scale[0], 0.1 * np.abs(self._cost_slopes(start)).max())
        result = self._slsqp(
            lambda u: (self._cost(clip(u)) - offset) / scale,
            lambda u: self._cost_slopes(clip(u)) / scale,
            start,
            self._within(slack + np.zeros_like(self._conditions(start))),
        )
        u = clip(result.x)
        if not np.isfinite(u).all():
            return None
        if not self._meets(start, slack):
            if (met := self._meets(u, slack)) or self.haven is None:
                return u if met else None
            start, offset = self.haven, self._cost(self.haven)
        # SLSQP also gives up at the limit of its precision. Its answer serves as far as it is allowed and no worse.
        for share in (1.0, 0.999, 0.99, 0.9, 0.5, 0.25, 0.1):
            point = u if share == 1 else start + share * (u - start)
            if self._meets(point, slack) and (result.success or self._cost(point) <= offset):
                return point
        return start if self._cost(u) > offset - 1e-3 * scale else None

    def _closest(self, starts: list[Array]) -> Array:
        """Each level in turn is violated as little as it can be, without making the levels before it worse."""
        levels = self.terms.levels[self._sides[0]]
        levels = np.pad(
            levels, (0, len(self._conditions(starts[0])) - len(levels)), constant_values=levels.max(initial=0)
        )
        slack = np.full(len(levels), np.inf)
        for level in np.unique(levels):
            rows = levels == level
            found = [self._least_violation(start, rows, slack) for start in starts]
            starts = [found[int(np.argmin([self._violation(u, rows) for u in found]))]]
            slack[rows] = np.maximum(self._conditions(starts[0])[rows], 0.0)
        return starts[0]

    def _violation(self, u: Array, rows: Mask) -> float:
        return float(np.sum(np.maximum(self._conditions(u)[rows], 0.0) ** 2))

    def _least_violation(self, start: Array, rows: Mask, slack: Array) -> Array:
        clip, size = self.box.clip, self._violation(start, rows)
        if size <= TOLERANCE**2:
            return start

        def slopes(u: Array) -> Array:
            return np.asarray(2 * np.maximum(self._conditions(u)[rows], 0.0) @ self._condition_slopes(u)[rows])

        kept = self._within(slack + TOLERANCE / 10)
        result = self._slsqp(
            lambda u: self._violation(clip(u), rows) / size,
            lambda u: slopes(clip(u)) / size,
            start,
            kept,
            precision=self.precision
            if kept
            else 1e-14,  # it also applies to the conditions, which are not known that finely
        )
        u = clip(np.nan_to_num(result.x))
        return u if self._meets(u, slack) and self._violation(u, rows) < self._violation(start, rows) else start

    def _slsqp(
        self, cost: Any, slopes: Any, start: Array, conditions: list[Any], precision: float | None = None
    ) -> Any:
        def guarded(u: Array) -> Any:
            return cost(u) if np.isfinite(u).all() else np.inf

        cuts = [
            {
                "type": "ineq",
                "fun": lambda u, cut=cut: cut.offset - cut.normal @ u,
                "jac": lambda u, cut=cut: -cut.normal,
            }
            for cut in self.box.cuts
        ]
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", "Values in x were outside bounds")
            return minimize(
                guarded,
                start,
                jac=slopes,
                method="SLSQP",
                bounds=Bounds(self.box.low, self.box.high),
                constraints=[*conditions, *cuts],
                options={"maxiter": 60, "ftol": precision or self.precision},
            )

    def solution(self, outcome: Outcome, u: Array) -> Solution:
        return Solution(outcome, u, self._cost(u), self._shadow_prices(u, outcome))

    def _shadow_prices(self, u: Array, outcome: Outcome) -> Array:
        """The multipliers that best balance the cost's slopes against the active constraints and bounds."""
        prices, (which, signs) = np.zeros(len(self.scale) - 1), self._sides
        excesses, near = self._excesses(u), 100 * TOLERANCE + self.precision
        given_up = (np.abs(excesses) > NEARLY) & (outcome is Outcome.INFEASIBLE)
        active = ((excesses > -near) | self.terms.equal[which]) & ~given_up
        if active.any():
            axes, downhill = np.eye(len(u)), -self.surface.slopes(u)[0] / self.scale[0]
            bounds = axes[u >= self.box.high - 1e-8], -axes[u <= self.box.low + 1e-8]
            cuts = [normal for normal, offset in self.box.cuts if normal @ u >= offset - near]
            normals = np.vstack([self._excess_slopes(u)[active], *bounds, *cuts])
            forces = nnls(normals.T, downhill, maxiter=100 * len(normals))[0][: active.sum()]
            np.add.at(prices, which[active], signs[active] * forces)
        return np.asarray(prices * self.scale[0] / self.scale[1:])
