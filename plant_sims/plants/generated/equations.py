"""A generated plant and its model. The seed's last digits walk through the kinds, so any run of seeds is a fair mix."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cache

import numpy as np

from rto_service.arrays import Array

SIZES = (1, 2, 3, 4, 6, 10, 20)
MODELS = ("good", "poor", "wrongly curved", "absent")


@dataclass(frozen=True)
class Functions:
    """Over the unit box: a cost, then one load for each constraint. Each is a quadratic plus three soft ridges."""

    centres: Array
    slopes: Array
    hessians: Array
    ridges: Array
    heights: Array

    def __call__(self, x: Array) -> Array:
        steps = x - self.centres
        bowls = np.einsum("fi,fij,fj->f", steps, self.hessians, steps) / 2
        ridges = np.logaddexp(0.0, self.ridges @ (x - 0.5)) - np.log(2)
        return np.asarray(bowls + np.sum(self.slopes * steps, axis=1) + np.sum(self.heights * ridges, axis=1))


def _functions(rng: np.random.Generator, size: int, count: int) -> Functions:
    hessians = []
    for index in range(count):
        axes = np.linalg.qr(np.eye(size) + rng.normal(size=(size, size)) * rng.choice([0.1, 0.5]))[0]
        hessians.append(
            axes * np.exp(rng.uniform(np.log(1), np.log(12), size)) @ axes.T / size * (0.15 if index else 1)
        )
    slopes = rng.normal(size=(count, size)) * (rng.random((count, size)) < 0.6) + 0.05
    slopes /= np.linalg.norm(slopes, axis=1, keepdims=True)
    slopes[0] = 0.0
    ridges = rng.normal(size=(count, 3, size)) * 5 / np.sqrt(size)
    return Functions(
        rng.uniform(0.2, 0.8, (count, size)), slopes, np.array(hessians), ridges, rng.uniform(-0.02, 0.06, (count, 3))
    )


@dataclass(frozen=True)
class Recipe:
    kind: str
    infeasible_start: bool
    noise_given: bool
    plant: Functions
    model: Functions
    low: Array  # the inputs' engineering units
    span: Array
    offset: Array  # the outputs'
    factor: Array

    @property
    def inputs(self) -> list[str]:
        return [f"u{number + 1}" for number in range(len(self.low))]

    @property
    def outputs(self) -> list[str]:
        return ["cost", *(f"load{number}" for number in range(1, len(self.offset)))]

    def evaluate(self, functions: Functions, values: Mapping[str, float]) -> dict[str, float]:
        x = (np.array([values[name] for name in self.inputs]) - self.low) / self.span
        return dict(zip(self.outputs, (self.offset + self.factor * functions(x)).tolist(), strict=True))


@cache
def recipe(seed: int, size: int | None = None, constraints: int | None = None) -> Recipe:
    rng, kind = np.random.default_rng(seed), MODELS[seed % 4]
    size = size or SIZES[seed % 7]
    count = 1 + (int(rng.integers(0, min(size, 4) + 1)) if constraints is None else constraints)
    plant, other = _functions(rng, size, count), _functions(rng, size, count)
    error = 0.12 if kind == "good" else 0.45
    parts = {name: (1 - error) * value + error * getattr(other, name) for name, value in vars(plant).items()}
    model = replace(Functions(**parts), ridges=other.ridges)
    if kind == "wrongly curved":
        model = replace(model, hessians=-0.5 * model.hessians)
    span, factor = 10 ** rng.uniform(-3, 4, size), 10 ** rng.uniform(-3, 5, count)
    low, offset = span * rng.uniform(-1, 5, size), factor * rng.uniform(-1, 8, count)
    return Recipe(kind, seed % 3 == 0 and count > 1, seed % 5 > 1, plant, model, low, span, offset, factor)
