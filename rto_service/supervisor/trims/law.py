"""The next trim: a step toward the optimum of the local model, within the predicted limits, totals and targets."""

import math
from collections.abc import Callable, Collection, Mapping
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from rto_service.arrays import Array
from rto_service.optimizer.adaptation.situation import COUNTED_ON
from rto_service.optimizer.adaptation.solve import Programme, Solution
from rto_service.optimizer.problem.scaling import Box
from rto_service.optimizer.problem.terms import Terms
from rto_service.supervisor.trims.plane import Plane
from rto_service.supervisor.trims.prediction import Prediction

# A limit or target may be off its aim by this share of its back-off, or of a window's noise, without a trim.
BAND_OF_BACK_OFF, BAND_OF_NOISE = 0.1, 0.6
FINEST = 1e-4  # of a constraint's spread: the same, where there is no noise
GLIDE = 0.25  # cycles for which trims go toward a new aim, however little each of them gains
CLEARLY, SLIGHT = 3.0, 0.01  # a clear miss is so many standard deviations, and so much of the constraint's spread
PRECISION = 1e-6  # of each function's spread


class Standing(NamedTuple):
    """How one constraint is predicted to stand without a trim."""

    equality: bool
    excess: float
    bias: float  # what no input or disturbance explains of that. A new local model leaves it as it is
    tolerance: float  # a larger miss is beyond noise and wander
    delay: float  # seconds until a trim has shown in its measurements
    to_gain: float  # what the target takes off the miss
    back_off: float = 0.0

    @property
    def miss(self) -> float:
        return abs(self.excess) if self.equality else self.excess

    def blame_since(self, earlier: "Standing") -> float:
        """What the bias has added to the miss."""
        return (self.bias - earlier.bias) * math.copysign(1.0, self.excess)


class Target(NamedTuple):
    """Where the trims are heading. Inputs are scaled to their ranges."""

    u: Array
    answer: Callable[[], Array]  # the part of that which answers the biases, and not the disturbances or prices
    cause: str | None  # why a trim is due: a constraint's name, or "" for the gain. None if none is
    standings: dict[str, Standing]
    shortfalls: Callable[[Array], Array]  # of each limit from its room at some inputs, as a share of its spread


@dataclass(frozen=True)
class _Surface:
    """A quadratic cost and linear excesses, about the present inputs."""

    centre: Array
    value: Array
    slope: Array
    curvature: Array

    def values(self, u: Array) -> Array:
        step = u - self.centre
        values = self.value + self.slope @ step
        values[0] += step @ self.curvature @ step / 2
        return values

    def slopes(self, u: Array) -> Array:
        return np.vstack([self.slope[0] + self.curvature @ (u - self.centre), self.slope[1:]])


class _Excesses(NamedTuple):
    """Each limit's excess if no trim is made, as in `Prediction`."""

    settled: Array
    soon: Array
    trailing: Array
    foreseen: Array  # the worst of those to come, less what later trims can do about it

    def to_work_off(self, room: Array, acted: Array, live: Array) -> Array:
        """The excess in steady-state terms, for trims that are to leave the limit so much `room`.

        This is predictive functional control. The room is to be there `soon`, when only a share of a step has `acted`,
        so the step is made that much larger and is taken back as the output follows. But were the trims to stop, the
        plant must still settle within the limit, and with all its room unless a `live` measurement watches it.
        """
        in_time = (self.soon + room) / acted - room
        in_the_end = self.settled - live * np.maximum(room, 0.0)
        trend = np.fmax(self.trailing - self.settled, 0.0)
        rise = np.maximum(self.foreseen - self.settled, 0.0)
        for_the_pattern = self.foreseen - live * np.maximum(room - rise, 0.0)
        return np.asarray(np.maximum(np.maximum(in_time, in_the_end) + trend, for_the_pattern))


def _mean_for_each_constraint(shares: Array, weights: Array) -> Array:
    """Of a share for each output. `weights` is constraints by outputs, and a constraint with none has the whole."""
    return np.asarray(1 - (1 - shares) @ weights.T / np.maximum(weights.sum(axis=1), 1e-300))


class TrimLaw:
    """Solves the small quadratic programme of one trim."""

    def __init__(self, plane: Plane) -> None:
        self.plane, self._model = plane, plane.model
        self._curvature, self._scales = np.array(plane.model.curvature), np.array(plane.model.scales)
        self._slope_gains = np.reshape(plane.model.cost_slope_gains, (len(plane.inputs), -1))
        self._planned = dict(zip(plane.disturbances, plane.model.disturbances, strict=True))
        self._planned_slopes = self._cost_slopes(plane.model.prices)
        expected = np.add(plane.model.outputs, plane.model.biases)
        self._planned_room = -plane.functions(plane.aim[None], expected[None], self._planned | plane.model.prices)[
            0, 1:
        ]

    def target(
        self,
        u: Array,
        prediction: Prediction,
        given: Mapping[str, float],
        box: Box,
        ignored: Collection[str],
        widenings: Mapping[str, float],
        cycles: float,
    ) -> Target | None:
        """`given` has the disturbances and prices, and the local model is so many `cycles` old.

        None if a function has no value there, or the solver fails.
        """
        plane, terms = self.plane, Terms.of(self.plane.config, ignored)
        settled, slopes = (
            np.where(terms.on, part[1:].T, 0.0).T for part in plane.linearised(u, prediction.settled, given)
        )
        courses = np.array([prediction.soon, prediction.modelled, prediction.unshifted])
        soon, unbiased, unshifted = np.where(terms.on, plane.functions(u[None], courses, given)[:, 1:], 0.0)
        later = {**given, **dict(zip(plane.disturbances, prediction.trailing_disturbances.tolist(), strict=True))}
        trailing = np.where(terms.on, plane.functions(u[None], prediction.trailing[None], later)[0, 1:], 0.0)
        cost_slopes = self._cost_slopes_at(u, given)
        if not all(np.isfinite(part).all() for part in (settled, soon, unbiased, unshifted, slopes, cost_slopes)):
            return None

        weights = plane.sensitivities(u, prediction.settled, given)[1:] ** 2
        direct = plane.direct_effects(u, prediction.settled, given, prediction.disturbance_misses)[1:]
        misses = np.sqrt(weights @ prediction.misses**2 + np.sum(direct**2, axis=1))
        noise = np.sqrt(weights @ prediction.noise**2)
        cautions = self._model.caution * np.array([widenings.get(name, 1.0) for name in plane.constraints])
        back_offs = cautions * misses * terms.one_sided
        bands = np.maximum(np.maximum(BAND_OF_BACK_OFF * back_offs, BAND_OF_NOISE * noise), FINEST * self._scales[1:])
        variances = weights * prediction.misses**2
        acted, live = (_mean_for_each_constraint(part, variances) for part in (prediction.acted, prediction.live))
        room = self._room(back_offs + bands * terms.one_sided, terms)  # so the back-off is left at the band's edge
        foreseen = np.where(terms.on, self._left_of_the_pattern(u, prediction, given, box, slopes, variances), -np.inf)
        to_work_off = _Excesses(settled, soon, trailing, foreseen).to_work_off(room, acted, live)
        excesses = np.where(terms.equal, settled, to_work_off)

        def solved(excesses: Array, start: Array) -> tuple[_Surface, Solution]:
            values = np.append(0.0, excesses + room)
            surface = _Surface(u, values, np.vstack([cost_slopes, slopes]), self._curvature)
            return surface, Programme(surface, box, self._scales, terms, precision=PRECISION).solve([start])

        surface, best = solved(excesses, u)
        if best.outcome.failed:
            return None

        def answer() -> Array:
            return best.u - (best if np.array_equal(excesses, unbiased) else solved(unbiased, best.u)[1]).u

        columns = (
            terms.equal,
            settled,
            settled - unshifted,
            np.maximum(CLEARLY * misses, SLIGHT * self._scales[1:]),
            ((weights > 0) * prediction.delays).max(axis=1, initial=0.0),
            terms.misses(settled) - terms.misses(settled + slopes @ (best.u - u)),
            back_offs,
        )
        standings = dict(zip(plane.constraints, map(Standing, *(part.tolist() for part in columns)), strict=True))
        on_its_way = self._model.gradually and cycles <= GLIDE
        cause = self._cause(surface, best, terms, bands)

        def shortfalls(u: Array) -> Array:
            return np.asarray(np.maximum(surface.values(u)[1:], 0.0) * terms.one_sided / self._scales[1:])

        return Target(best.u, answer, "" if cause is None and on_its_way else cause, standings, shortfalls)

    def _room(self, wanted: Array, terms: Terms) -> Array:
        """That each limit is to have: what is `wanted`, or what the plan has made do with.

        Some of the plan's shortfall may be a risk that it took on its doubt. Trims do not spend that.
        """
        room = wanted - self._model.allowances
        return np.where(terms.one_sided, np.fmax(room, np.minimum(wanted, self._planned_room)), room)

    def _left_of_the_pattern(
        self, u: Array, prediction: Prediction, given: Mapping[str, float], box: Box, slopes: Array, weights: Array
    ) -> Array:
        """Each limit's worst excess under the disturbances' pattern, after all that later trims can do about it.

        So the plant makes room for Monday's load while there is still time.
        """
        excesses = self.plane.functions(u[None], prediction.foreseen, given)[:, 1:]
        reach = box.near(u, self.plane.scaling.max_step)
        by_one_step = COUNTED_ON * np.maximum(slopes * (u - reach.low), slopes * (u - reach.high)).sum(axis=1)
        steps = _mean_for_each_constraint(prediction.steps_by_then, weights)
        return np.asarray(np.fmax.reduce(excesses - steps * by_one_step, axis=0, initial=-np.inf))

    def _cause(self, surface: _Surface, best: Solution, terms: Terms, bands: Array) -> str | None:
        """A constraint that it would bring nearer by more than its band, or else a gain that noise cannot explain."""
        now, then = surface.values(surface.centre), surface.values(best.u)
        mended = (terms.misses(now[1:]) - terms.misses(then[1:])) / bands
        if mended.size and mended.max() > 1:
            return self.plane.constraints[int(np.argmax(mended))]
        owed = now[1:] @ (best.shadow_prices * terms.equal)  # the cost of meeting the equalities
        worthwhile = self._model.least_gain + np.abs(best.shadow_prices) @ bands + PRECISION * self._scales[0]
        return "" if now[0] + owed - then[0] > worthwhile else None

    def _cost_slopes_at(self, u: Array, given: Mapping[str, float]) -> Array:
        plane = self.plane
        if not self._model.for_profit:
            return np.asarray(self._curvature @ (u - plane.aim))
        disturbed = np.array([given[name] for name in plane.disturbances]) - plane.planned_for
        slopes = self._model.cost_slopes + self._curvature @ (u - plane.aim) + self._slope_gains @ disturbed
        prices = {name: given[name] for name in self._model.prices}
        return np.asarray(
            slopes if prices == self._model.prices else slopes + self._cost_slopes(prices) - self._planned_slopes
        )

    def _cost_slopes(self, prices: Mapping[str, float]) -> Array:
        """Of the objective itself, at the aim."""
        return np.asarray(
            self.plane.linearised(self.plane.aim, np.array(self._model.outputs), {**self._planned, **prices})[1][0]
        )
