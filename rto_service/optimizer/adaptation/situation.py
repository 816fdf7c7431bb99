"""What an estimator is told, and what it answers. Inputs are scaled to [0, 1]."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, replace
from typing import Any, Self

import numpy as np
from pydantic import BaseModel, ConfigDict, model_validator

from rto_service.arrays import Array, Mask, StoredArray
from rto_service.optimizer.problem.problem import Problem
from rto_service.optimizer.problem.scaling import Box
from rto_service.optimizer.problem.terms import Terms
from rto_service.records import LocalModel, Outcome, Purpose

UNMODELLED_SPREAD = 0.2
COUNTED_ON = 0.7  # of what trims could do for a limit within max_step: the slopes are rough, and other limits pull too


class Point(BaseModel):
    """An observation. An output that was not measured, or an error that is not known, is NaN."""

    model_config = ConfigDict(frozen=True)

    u: StoredArray
    y: StoredArray
    errors: StoredArray
    disturbances: StoredArray
    index: int  # counts the observations
    elapsed: float  # seconds since the one before
    count: int = 1  # more when repeats were merged
    time: float = 0.0  # of its middle, in seconds from the first
    span: float = 0.0  # the seconds that it averages, if they are known
    noise: StoredArray | None = None  # where outputs wander: the part of `errors` that no other point shares
    idle: tuple[int, ...] = ()  # the outputs of machines that are out of service
    unread: tuple[int, ...] = ()  # slow outputs, whose entries in `y` are only their last results
    upset: tuple[int, ...] = ()  # the outputs that were seen to change by themselves since the point before
    sampled: float | None = None  # for a late result, which has one output: it names the sample
    doubt: float = 0.0  # of such a result, if it was carried over to a steady state. It adds to an unknown error too

    @model_validator(mode="before")
    @classmethod
    def _timed(cls, fields: Any) -> Any:
        """One that was stored without a time is taken to have come at an even pace."""
        return (
            {"time": fields.get("index", 0) * fields.get("elapsed", 0), **fields}
            if isinstance(fields, dict)
            else fields
        )

    @property
    def independent_errors(self) -> Array:
        return self.errors if self.noise is None else self.noise

    @property
    def readings(self) -> Array:
        """`y`, with NaN for what was not measured here."""
        if not (absent := [*self.idle, *self.unread]):
            return self.y
        return np.where(np.isin(np.arange(len(self.y)), absent), np.nan, self.y)

    def __deepcopy__(self, memo: Any = None) -> Self:
        return self


class Terrain(BaseModel):
    """How steep each output has been seen to be. It gives the scale of outputs that the model says nothing about."""

    anchor: Point | None = None
    steepest: StoredArray | None = None
    moves: int = 0

    def add(self, point: Point, causes: Mask) -> None:
        """`causes` is outputs by inputs. The first moves may have to be tiny. Later, tiny ones show only noise."""
        least = 1e-3 if self.moves <= len(point.u) else 0.05
        if self.anchor is None:
            self.anchor, self.steepest = point, np.zeros_like(point.y)
        elif np.linalg.norm(step := point.u - self.anchor.u) > least:
            assert self.steepest is not None
            distances = np.linalg.norm(causes * step, axis=1)
            slopes = np.abs(point.readings - self.anchor.readings) / np.where(distances > least, distances, np.inf)
            self.steepest = np.fmax(self.steepest, slopes)
            self.anchor, self.moves = point, self.moves + 1

    def spread(self, point: Point) -> Array:
        """A share of each output's size, as far as the slopes bear that out: its zero may be arbitrary."""
        guess = UNMODELLED_SPREAD * np.abs(np.nan_to_num(point.y))
        seen = 0 * guess if self.steepest is None else self.steepest / np.sqrt(12)
        most = np.where(seen > 0, seen * (10.0 if self.moves < len(point.u) else 3.0), np.inf)
        return np.asarray(np.fmax(np.clip(guess, seen, most), 30 * point.independent_errors))


@dataclass(frozen=True)
class Coming:
    """What the plant will do by itself until the next move."""

    disturbances: Array
    reach: Array  # how far from those they may go
    ripple: Array  # standard deviation of each output's cycling
    widenings: Array  # of each constraint's back-off for all this


@dataclass(frozen=True)
class Trimmed:
    """What the trims know. They will follow the disturbances, and answer the outputs, until the next move."""

    untrimmed: Point  # the latest observation as it is learnt from
    expected: Array  # where each output will settle at the present inputs. NaN if they do not know
    misses: Array  # the standard deviation of what they cannot catch
    kicks: Array  # and of what the transient of a move of max_step adds to that
    disturbance_misses: Array  # the same as `misses`, for the disturbances
    ranges: Box  # the inputs' limits, as they will be once max_step a cycle no longer narrows them


@dataclass(frozen=True)
class Slowness:
    """One entry for each output. A live one has no age, a dwell of one, and is never awaited."""

    ages: Array  # that the last result will have reached by the next, in its own periods or in cycles
    cycles: Array  # the same time, in cycles
    dwells: Array  # the iterations from a move to its result
    awaited: Mask  # the last result was sampled somewhere else


@dataclass(frozen=True)
class Situation:
    problem: Problem
    point: Point  # the latest observation
    terrain: Terrain
    prices: Array
    limits: Box  # the engineering limits, narrowed by the operator's
    terms: Terms
    max_step: Array
    input_filter: float
    modifier_filter: float
    rng: np.random.Generator
    coming: Coming | None = None  # None on a plant that is still
    slowness: Slowness | None = None  # None if all outputs are live
    trimmed: Trimmed | None = None  # None without trims
    observed: bool = True  # otherwise the plant has gone on from its last observation to `point`, which is an estimate
    goal: Array | None = None  # where a trial wants the inputs, whatever that costs
    standing: Mapping[str, float] | None = None  # if a person makes the moves: the advice that is yet to be followed

    def as_learnt(self) -> "Situation":
        """Inputs that have answered a wander would make it pass for a slope, so that answer is taken out."""
        return replace(self, point=self.trimmed.untrimmed) if self.trimmed else self

    def with_points(self, change: Callable[[Point], Point]) -> "Situation":
        """With this change to the latest observation, in both its forms."""
        trimmed = self.trimmed and replace(self.trimmed, untrimmed=change(self.trimmed.untrimmed))
        return replace(self, point=change(self.point), trimmed=trimmed)

    def ahead(self) -> "Situation":
        """The same under the disturbances that the next setpoints will meet. Trims follow those as they come."""
        if self.coming is None or self.trimmed:
            return self
        return replace(self, point=self.point.model_copy(update={"disturbances": self.coming.disturbances}))

    @property
    def u(self) -> Array:
        return self.point.u

    @property
    def reach(self) -> Box:
        """Where the next setpoints may lie."""
        return self.limits.near(self.u, self.max_step)

    @property
    def aim(self) -> Box:
        """Where a target may lie, so that the filtered step toward it is within reach."""
        return self.limits.near(self.u, self.max_step / self.input_filter)

    def filtered(self, target: Array) -> Array:
        return self.u + self.input_filter * (target - self.u)

    def functions(self, u: Array, y: Array, parameters: Array | None = None) -> Array:
        """Cost and excesses at today's disturbances and prices."""
        values = self.problem.functions(u, y, self.point.disturbances, self.prices, parameters)
        if not self.terms.on.all():  # such as a ratio on a machine that stands still
            values[np.append(False, ~self.terms.on) & ~np.isfinite(values)] = 0.0
        return values

    def breaks_a_limit(self, point: Point) -> bool:
        """As it was measured there."""
        return bool((self.functions(point.u, point.y)[1:][self.terms.one_sided] > 0).any())

    def same_place(self, first: Array, second: Array) -> bool:
        return bool(np.all(np.abs(first - second) <= self.problem.scaling.deadband))


@dataclass(frozen=True)
class Plan:
    """An estimator's answer. Vectors over the functions hold the cost first, then the constraints."""

    u: Array
    purpose: Purpose
    why: str = ""  # what the estimator has to say beyond gain and limits
    outcome: Outcome = Outcome.OPTIMAL
    gain: float | None = None
    gain_uncertainty: float | None = None
    excesses: Array = field(default_factory=lambda: np.empty(0))  # expected at `u`
    shadow_prices: Array | None = None
    back_offs: Array | None = None
    slopes: Array | None = None  # of the excesses at the observed inputs: constraints by inputs
    slope_errors: Array | None = None
    modifiers: tuple[Array, Array] | None = None  # values, and slopes by input
    errors: dict[str, float] = field(default_factory=dict)  # as in `Proposal`
    local_model: LocalModel | None = None
    crosses: bool = False  # the move is on the way to another hill
    movable: Mask | None = None  # in advice: the only inputs that may change
    stands: bool = False  # it is the advice that was given before
