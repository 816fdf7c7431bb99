"""The unit commitment problem, as a mixed-integer linear programme for HiGHS.

Each unit's load is a mixture of a few tabulated levels, so its curves are taken to be straight between those.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy.optimize import Bounds, LinearConstraint, milp
from scipy.sparse import coo_array

from rto_service.arrays import Array, Indexes, Mask

GAP = 1e-4  # of the cost: far less than any start costs
NODES = 200  # of the search. A limit on time would make the answer depend on the computer


class Table(NamedTuple):
    """The cost and the excesses, as a sum over the units."""

    base: Array  # of each function, without any unit
    effects: Array  # units by levels by functions: what each adds when it runs there. NaN where it cannot


@dataclass(frozen=True)
class Unit:
    """A machine, or an input that belongs to none and so always runs. Times are in seconds."""

    running: bool
    free_in: float = math.inf
    min_run: float = 0.0
    min_off: float = 0.0
    start_cost: float = 0.0
    stop_cost: float = 0.0
    bonus: float = 0.0  # for a change in the first period


class Dispatch(NamedTuple):
    """The variables of one sharing of the load."""

    shares: Indexes  # units by levels
    misses: Indexes  # of each constraint: above, and below


class Commitment:
    """Built up case by case, and then solved. Costs are amounts, and not rates."""

    def __init__(self, units: Sequence[Unit], edges: Sequence[float], whole_periods: int) -> None:
        """Beyond the first `whole_periods` a machine may run in part, which keeps a large problem quick."""
        self._costs, self._lows, self._highs, self._whole = list[float](), list[float](), list[float](), list[bool]()
        self._rows = list[tuple[Indexes, Array, float, float]]()
        self._solution = np.zeros(0)
        self._starts, self._middles = np.array(edges[:-1]), (np.array(edges[:-1]) + edges[1:]) / 2
        self.always = int(self._variables(np.zeros(1), 1.0, 1.0)[0])
        self.runs: Indexes = np.array([self._timeline(unit, whole_periods) for unit in units])  # units by periods

    def dispatch(
        self, table: Table, present: Indexes, weight: float, fines: Array, equal: Mask, *, at_will: bool = False
    ) -> Dispatch:
        """One case in which the `present` units share the load. `at_will`, each of them may also stand still.

        `weight` turns the cost into an amount. `fines` are those for missing each constraint, above and below.
        """
        possible = np.asarray(np.isfinite(table.effects).all(axis=2))
        effects = np.where(possible[..., None], table.effects, 0.0)
        shares = self._variables(weight * effects[..., 0], 0.0, possible)
        for own, runs in zip(shares, present, strict=True):
            self._row([*own, runs], [*np.ones(len(own)), -1.0], -1.0 * at_will, 0.0)
        sizes = np.maximum(np.abs(effects[..., 1:]).max(axis=(0, 1)), 1e-300)  # so that rows in any units are alike
        misses = self._variables(fines, 0.0, np.inf)
        for row in np.flatnonzero(fines.any(axis=1) & (sizes > 1e-300)):
            room = -table.base[1 + row] / sizes[row]
            factors = [*effects[..., 1 + row].ravel() / sizes[row], -1.0, 1.0]
            self._row([*shares.ravel(), *misses[row]], factors, room if equal[row] else -np.inf, room)
        return Dispatch(shares, misses)

    def keep_one_of(self, runs: Indexes) -> None:
        self._row(runs.tolist(), [1.0] * len(runs), 1.0, np.inf)

    def solve(self) -> bool:
        lengths = [len(columns) for columns, *_ in self._rows]
        columns, factors, lows, highs = zip(*self._rows, strict=True)
        places = np.repeat(np.arange(len(lengths)), lengths), np.concatenate(columns)
        matrix = coo_array((np.concatenate(factors), places), shape=(len(lengths), len(self._costs))).tocsr()
        matrix.eliminate_zeros()
        costs = np.array(self._costs)
        result = milp(
            costs / (np.median(np.abs(costs[costs != 0])) if costs.any() else 1.0),
            integrality=self._whole,
            bounds=Bounds(self._lows, self._highs),
            constraints=LinearConstraint(matrix, lows, highs),
            options={"mip_rel_gap": GAP, "node_limit": NODES},
        )
        self._solution = np.zeros(0) if result.x is None else result.x
        return result.x is not None

    def __getitem__(self, variables: Indexes) -> Array:
        return self._solution[variables]

    def _timeline(self, unit: Unit, whole_periods: int) -> Indexes:
        """Whether the unit runs in each period, with its starts and stops and the least times between them."""
        count, locked = len(self._starts), self._starts < unit.free_in
        lows, highs = locked & unit.running, ~locked | unit.running
        runs = self._variables(np.zeros(count), lows, highs, np.arange(count) < whole_periods)
        if locked.all():
            return runs
        bonus = unit.bonus * (np.arange(count) == 0)
        starts = self._variables(unit.start_cost - bonus * (not unit.running), 0.0, 1.0)
        stops = self._variables(unit.stop_cost - bonus * unit.running, 0.0, 1.0)
        for now in range(count):
            before, was = (runs[now - 1], 1.0) if now else (self.always, float(unit.running))
            self._row([runs[now], before, starts[now], stops[now]], [1.0, -was, -1.0, 1.0], 0.0, 0.0)
            ages = np.append(self._middles[now] - self._starts[:now], -1.0)  # of the changes up to this period
            fresh, resting = starts[: now + 1][ages < unit.min_run], stops[: now + 1][ages < unit.min_off]
            self._row([*fresh, runs[now]], [*np.ones(len(fresh)), -1.0], -np.inf, 0.0)
            self._row([*resting, runs[now]], [1.0] * (len(resting) + 1), -np.inf, 1.0)
        return runs

    def _variables(
        self, costs: Array, low: Array | Mask | float, high: Array | Mask | float, whole: Mask | bool = False
    ) -> Indexes:
        first = len(self._costs)
        for known, new in ((self._costs, costs), (self._lows, low), (self._highs, high), (self._whole, whole)):
            known.extend(np.broadcast_to(new, costs.shape).ravel().tolist())
        return np.arange(first, len(self._costs)).reshape(costs.shape)

    def _row(self, variables: Sequence[int], factors: Sequence[float], low: float, high: float) -> None:
        self._rows.append((np.array(variables), np.array(factors), low, high))
