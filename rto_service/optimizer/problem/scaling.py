"""The one place where inputs pass between engineering units and [0, 1]."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from rto_service.arrays import Array, Mask
from rto_service.config.variables import Input

PROJECTIONS = 10  # rounds. They only give a search its start


class Scaling:
    def __init__(self, inputs: Mapping[str, Input]) -> None:
        self.names = list(inputs)
        self.low = np.array([spec.min for spec in inputs.values()])
        self.high = np.array([spec.max for spec in inputs.values()])
        self.span = self.high - self.low
        self.max_step = np.array([spec.step for spec in inputs.values()]) / self.span
        self.resolution = np.array([spec.resolution or 0.0 for spec in inputs.values()]) / self.span
        self.deadband = np.array([spec.deadband for spec in inputs.values()]) / self.span

    def scaled(self, values: Mapping[str, float]) -> Array:
        return np.asarray((np.array([values[name] for name in self.names]) - self.low) / self.span)

    def engineering(self, u: Array) -> Array:
        """Exact at both ends of the range, where a model may stop being defined."""
        return np.asarray(np.where(u == 1.0, self.high, self.low + u * self.span))

    def shut(self, u: Array) -> Mask:
        """The inputs that stand nearer to zero than to a range that lies above it, as those of an idle machine do."""
        return np.asarray((self.low > 0) & (self.engineering(u) < self.low / 2))

    def named(self, u: Array) -> dict[str, float]:
        return dict(zip(self.names, self.engineering(u).tolist(), strict=True))


class Cut(NamedTuple):
    """A bound that runs across several inputs: normal · u <= offset, with a normal of length one."""

    normal: Array
    offset: float


@dataclass(frozen=True)
class Box:
    """Bounds on the scaled inputs. A `Programme` also keeps to the `cuts`."""

    low: Array
    high: Array
    cuts: tuple[Cut, ...] = ()

    @property
    def free(self) -> Mask:
        return self.high - self.low > 1e-12

    def clip(self, u: Array) -> Array:
        return np.clip(u, self.low, self.high)

    def inside(self, u: Array) -> Array:
        """A point near `u` that also keeps to the cuts, by projecting onto each in turn."""
        u = self.clip(u)
        for normal, offset in self.cuts * PROJECTIONS:
            u = self.clip(u - normal * max(float(normal @ u) - offset, 0.0))
        return u

    def is_cut_off(self, u: Array, tolerance: float) -> bool:
        return any(normal @ u > offset + tolerance for normal, offset in self.cuts)

    def near(self, centre: Array, reach: Array) -> "Box":
        """The part within `reach` of `centre`. Where there is none, the reachable point that is closest."""
        lowest, highest = centre - reach, centre + reach
        return Box(np.clip(self.low, lowest, highest), np.clip(self.high, lowest, highest), self.cuts)
