"""A convex stand-in for a model whose curvature has the wrong sign.

Modifiers correct value and slope, never curvature, so the plant's optimum attracts only if the model is convex there.
"""

import warnings
from dataclasses import dataclass
from typing import Any

import numpy as np

from rto_service.arrays import Array
from rto_service.optimizer.adaptation.solve import Programme, Solution
from rto_service.optimizer.adaptation.surfaces import Quadratic, Surface
from rto_service.optimizer.adaptation.survey import design, where_defined
from rto_service.records import Outcome


def solved(problem: Any) -> bool:
    """Solve a cvxpy problem, and say whether that gave a point."""
    import cvxpy

    with warnings.catch_warnings(), np.errstate(over="ignore"):
        warnings.filterwarnings("ignore", "Solution may be inaccurate")
        try:
            problem.solve(solver=cvxpy.CLARABEL)
        except cvxpy.SolverError:
            return False
    return problem.status in (cvxpy.OPTIMAL, cvxpy.OPTIMAL_INACCURATE)


def fit_convex(surface: Surface, size: int, scale: Array) -> Quadratic:
    """Least squares over the box. Where the cost is concave, the fit must be at least as convex in every direction."""
    points, values = where_defined(surface.values, design(size, (size + 1) * (size + 2) + 8))
    steps, fits = points - 0.5, []
    for index, column in enumerate((values / scale).T):
        least = 0.0 if index else max(1.0, -np.linalg.eigvalsh(_fit(steps, column, None)[2])[0])
        fits.append([scale[index] * part for part in _fit(steps, column, least)])
    value, slope, hessians = (np.array(part) for part in zip(*fits, strict=True))
    return Quadratic(np.full(size, 0.5), value, slope, hessians)


def _fit(steps: Array, values: Array, least_curvature: float | None) -> tuple[Array, Array, Array]:
    import cvxpy as cp

    size = steps.shape[1]
    value, slope, hessian = cp.Variable(), cp.Variable(size), cp.Variable((size, size), symmetric=True)
    fitted = value + steps @ slope + cp.sum(cp.multiply(steps @ hessian, steps), axis=1) / 2
    shape = [] if least_curvature is None else [hessian >> least_curvature * np.eye(size)]
    if not solved(cp.Problem(cp.Minimize(cp.norm(fitted - values)), shape)):
        raise np.linalg.LinAlgError("no convex approximation of the model was found")
    return np.asarray(value.value), np.asarray(slope.value), np.asarray(hessian.value)


@dataclass(frozen=True)
class ConvexProgramme(Programme):
    """Solved globally with cvxpy. With excitation or an equality it is not convex, and is solved like any other."""

    def solve_strictly(self, starts: Any) -> Solution | None:
        if self.rules or self.penalty or self.box.cuts or self.terms.equal.any():
            return super().solve_strictly(starts)
        import cvxpy as cp

        surface = self.surface
        assert isinstance(surface, Quadratic)
        u = cp.Variable(len(surface.centre))
        step, functions = u - surface.centre, []
        for value, slope, hessian, scale in zip(
            surface.value, surface.slope, surface.hessians, self.scale, strict=True
        ):
            curvatures, axes = np.linalg.eigh(hessian / scale)
            root = np.sqrt(np.maximum(curvatures, 0.0))[:, None] * axes.T
            functions.append((value + slope @ step) / scale + cp.sum_squares(root @ step) / 2)
        limits = [
            u >= self.box.low,
            u <= self.box.high,
            *(functions[1 + row] <= 0 for row in np.flatnonzero(self.terms.on)),
        ]
        if not solved(cp.Problem(cp.Minimize(functions[0]), limits)):
            return None
        return self.solution(Outcome.OPTIMAL, self.box.clip(np.asarray(u.value)))
