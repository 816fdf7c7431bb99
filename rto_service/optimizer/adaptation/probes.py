"""Experiments beside a base point, which keep to the limits, max_step and the predicted constraints."""

from dataclasses import dataclass

import numpy as np

from rto_service.arrays import Array
from rto_service.optimizer.adaptation.solve import TOLERANCE, Programme
from rto_service.optimizer.adaptation.surfaces import Surface
from rto_service.optimizer.problem.scaling import Box
from rto_service.optimizer.problem.terms import Terms


@dataclass(frozen=True)
class Nearness:
    """A surface's constraints, eased by `allowance`, under the cost of straying from `wish`."""

    surface: Surface
    wish: Array
    allowance: Array

    def values(self, u: Array) -> Array:
        return np.append(np.sum((u - self.wish) ** 2), self.surface.values(u)[1:] - self.allowance)

    def slopes(self, u: Array) -> Array:
        return np.vstack([2 * (u - self.wish), self.surface.slopes(u)[1:]])


def probe(surface: Surface, scale: Array, terms: Terms, box: Box, base: Array, step: Array) -> Array | None:
    """A point that lies `step` from `base`, forward if it can and otherwise backward.

    Where constraints block both, it slides along them, and then shortens the step. From a base that violates a
    constraint beyond repair, it only avoids making that worse. None if there is no room at all.
    """
    excess = terms.misses(surface.values(base)[1:])
    allowances = [np.zeros_like(excess), *([excess] if excess.any() else [])]
    for share in (1.0, 0.5, 0.25):
        for allowance in allowances:
            if (found := _probe(surface, scale, terms, box, base, share * step, allowance)) is not None:
                return found
    return None


def _probe(
    surface: Surface, scale: Array, terms: Terms, box: Box, base: Array, step: Array, allowance: Array
) -> Array | None:
    for wish in (base + step, base - step):
        inside = np.allclose(box.clip(wish), wish, rtol=0, atol=1e-6) and not box.is_cut_off(wish, 1e-6)
        if inside and np.all(terms.misses(surface.values(box.clip(wish))[1:]) <= allowance + TOLERANCE * scale[1:]):
            return box.clip(wish)
    length = float(step @ step)

    def slide(along: Array) -> Programme:
        return Programme(
            Nearness(surface, base + along, allowance),
            box,
            np.r_[length, scale[1:]],
            terms,
            rules=lambda u: np.array([1 - along @ (u - base) / length]),
        )

    found = [solution for along in (step, -step) if (solution := slide(along).solve_strictly([base + along]))]
    best = min(found, key=lambda solution: solution.cost, default=None)
    return best.u if best and best.cost <= 9 * length else None


def new_direction(steps: Array, axis: int) -> Array | None:
    """The unit vector along an input, less what the earlier `steps` already cover. None if little is left."""
    direction = np.eye(steps.shape[1])[axis]
    if len(steps):
        direction = direction - np.linalg.pinv(steps) @ steps @ direction
    length = np.linalg.norm(direction)
    return direction / length if length > 0.05 else None
