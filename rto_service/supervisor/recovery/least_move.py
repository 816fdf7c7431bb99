"""The least move that the slopes say will mend the broken limits, by rank, and harm no other."""

from collections.abc import Collection, Mapping
from dataclasses import dataclass

import numpy as np

from rto_service.arrays import Array
from rto_service.config.schema import UnitConfig
from rto_service.optimizer.adaptation.solve import Programme
from rto_service.optimizer.problem.scaling import Box
from rto_service.optimizer.problem.terms import Terms
from rto_service.optimizer.problem.totals import Ranges, Totals
from rto_service.supervisor.constraints.slopes import Linearisation

OVERSHOOT = 0.2  # of a violation: it aims this far inside, or by the back-off, so as not to creep up to the limit
CAUTION = 1.0  # standard deviations of the move's effect that a limit which is met must have room for
SMOOTHING = 0.01  # of max_step: the doubt has a kink at no move, which is rounded off for the solver
PRECISION = 1e-6  # of what one step can do


@dataclass(frozen=True)
class _Planes:
    """A surface over the moves, in units of max_step: their length, and then each constraint's excess."""

    offsets: Array
    gains: Array  # constraints by inputs
    variances: Array  # of the gains, where they count against a move

    def values(self, u: Array) -> Array:
        return np.append(u @ u, self.offsets + self.gains @ u + self._doubt(u) - self._doubt(0 * u))

    def slopes(self, u: Array) -> Array:
        return np.vstack([2 * u, self.gains + self.variances * u / np.maximum(self._doubt(u), 1e-300)[:, None]])

    def _doubt(self, u: Array) -> Array:
        return np.sqrt(self.variances @ (u**2 + SMOOTHING**2))


def least_move(
    config: UnitConfig,
    planes: Mapping[str, Linearisation],
    excesses: Mapping[str, float],
    broken: Collection[str],
    values: Mapping[str, float],
    ranges: Ranges,
) -> dict[str, float]:
    """The setpoints that change. `planes` are those of the constraints in force, and `ranges` of the free inputs.

    Equalities stay as they are. Within one rank, a limit that is met comes before one that is broken.
    """
    if not ranges:
        return {}
    steps = np.array([config.inputs[name].step for name in ranges])
    now, (low, high) = np.array([values[name] for name in ranges]), np.array(list(ranges.values())).T
    gains, errors = (
        steps * [[getattr(plane, part).get(name, 0.0) for name in ranges] for plane in planes.values()]
        for part in ("slopes", "errors")
    )
    equal = np.array([config.constraints[name].equality for name in planes])
    cautions = CAUTION * (~equal & [name not in broken for name in planes])
    offsets = [_offset(plane, excesses.get(name, 0.0), broken=name in broken) for name, plane in planes.items()]
    places = [(config.precedence(name), name in broken) for name in planes]
    levels = np.array([sorted(set(places)).index(place) for place in places], dtype=np.intp)
    sizes = np.abs(gains).sum(axis=1)
    found = Programme(
        _Planes(np.where(equal, 0.0, offsets), gains, (cautions[:, None] * errors) ** 2),
        Box((low - now) / steps, (high - now) / steps),
        np.append(1.0, np.where(sizes > 0, sizes, 1.0)),
        Terms(np.ones_like(equal), equal, levels),
        precision=PRECISION,
    ).solve([np.zeros(len(steps))])

    totals = Totals.as_at(config, planes.keys() & config.totals.keys(), values)
    wished = totals.met({**values, **dict(zip(ranges, (now + found.u * steps).tolist(), strict=True))}, ranges)
    return {name: to for name, to in wished.items() if abs(to - values[name]) > config.inputs[name].deadband}


def _offset(plane: Linearisation, excess: float, *, broken: bool) -> float:
    """A limit that is met may be approached as far as its back-off."""
    return excess + max(plane.back_off, OVERSHOOT * excess) if broken else min(excess + plane.back_off, 0.0)
