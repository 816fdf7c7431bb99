"""Whether the corrected model has a better hill than the one that the plant is on, and the way across to it."""

from dataclasses import dataclass, replace

import numpy as np

from rto_service.arrays import Array
from rto_service.errors import ModelError, ModelTimeout
from rto_service.optimizer.adaptation.probes import Nearness
from rto_service.optimizer.adaptation.solve import Programme, Solution
from rto_service.optimizer.adaptation.survey import design, where_defined
from rto_service.optimizer.estimators.gaussian_process.decision.acquisition import HORIZON, STEP, Acquisition
from rto_service.optimizer.estimators.gaussian_process.decision.choice import Decision
from rto_service.optimizer.estimators.gaussian_process.decision.margins import Margins
from rto_service.optimizer.estimators.gaussian_process.model.prediction import Prediction
from rto_service.optimizer.estimators.gaussian_process.model.surrogate import ExactModel
from rto_service.optimizer.problem.scaling import Box
from rto_service.records import Outcome, Purpose
from rto_service.text import listing, number

SEARCH_EVERY = 4  # iterations, until a second hill has been seen. From then on they may come and go at any time
TESTED = 6  # of the best starts, for a valley between them and the plant
MOST_PEAKS = 4  # that are remembered
ON_THE_WAY = np.array([0.25, 0.5, 0.75])  # where a valley is looked for
VALLEY = 0.01  # of the cost's spread: a shallower dip is one that ordinary moves step over
PRECISION = 1e-3  # of each function's spread. Ordinary moves find the very top
FINE = 1e-5  # the same, for a move that is really made
SURELY = 1.0  # standard deviations by which the gain must beat the least that is worth a move
MOST_LEGS = 12  # moves. A longer way would be planned on too much guesswork
HEADWAY = 0.2  # of max_step: a leg that comes no nearer by this much has met a limit that bars the way
CLEARED = 10  # points for each input, at which a box is tested for the limits
ARRIVED = 0.5  # of max_step: ordinary moves do the rest


@dataclass(frozen=True)
class _AlongTheWay:
    """A surface for one move from `start`: each constraint where it is worst along the way. It has no cost."""

    acquisition: Acquisition
    start: Array

    def values(self, u: Array) -> Array:
        excesses = self.acquisition.of(self.acquisition.prediction.at(u[None]))[:, 1:]
        if excesses.size:
            passed = self.start + ON_THE_WAY[:, None] * (u - self.start)
            excesses = np.vstack([excesses, self.acquisition.prediction.values_at(passed)[:, 1:]])
        return np.append(0.0, excesses.max(axis=0))

    def slopes(self, u: Array) -> Array:
        here, steps = self.values(u), np.where(u + STEP > 1.0, -STEP, STEP)
        return np.asarray(np.transpose([self.values(u + step) - here for step in np.diag(steps)]) / steps)


class Hills:
    """Searches the whole range from several starts. It calls the model itself, since the stand-in knows one hill."""

    def __init__(self, prediction: Prediction, margins: Margins, scale: Array, peaks: list[Array]) -> None:
        self._situation = situation = prediction.situation
        self._prediction, self._margins, self._scale = (
            prediction.through(ExactModel(prediction.surrogate)),
            margins,
            scale,
        )
        self._ranges = situation.trimmed.ranges if situation.trimmed else situation.limits
        self.peaks = peaks  # the tops of the hills, when there was last more than one

    def crossing(self, instead_of: Decision) -> Decision | None:
        """The first move toward a hill that surely pays, by a way that keeps the limits."""
        situation = self._situation
        out_of_scope = (
            situation.problem.model.absent or self._prediction.is_a_sum_of_machines or situation.terms.equal.any()
        )
        if out_of_scope or instead_of.outcome is not Outcome.OPTIMAL or situation.breaks_a_limit(situation.point):
            return None
        try:
            return self._crossing(instead_of)
        except ModelTimeout:
            raise
        except ModelError:  # a model may fail in corners that the plant never visits
            self.peaks = []
            return None

    def _crossing(self, instead_of: Decision) -> Decision | None:
        here = self._situation.u
        if not (starts := [*self.peaks, *self._new_starts()]):
            return None
        home, others = self._climb(here), list[Solution]()
        for top in map(self._climb, starts):
            if top.outcome is Outcome.OPTIMAL and all(self._parted(top.u, one.u) for one in (home, *others)):
                others.append(top)
        others.sort(key=lambda top: top.cost)
        if others:  # otherwise the old peaks are kept, since a hill that a disturbance has levelled may come back
            self.peaks = [top.u for top in (home, *others)][:MOST_PEAKS]
        if home.outcome is not Outcome.OPTIMAL:
            return None
        # A hill that a disturbance has levelled leaves the plant on the far slope of another.
        stranded = bool(self.peaks) and np.any(np.abs(home.u - here) > self._situation.max_step)
        if not (tops := [*others, home] if stranded else others):
            return None

        top, near = min(tops, key=lambda top: top.cost), instead_of.u if stranded else home.u
        goal, (gain, doubt) = top.u, self._prediction.gain(near, top.u)
        if (sure_gain := gain - SURELY * doubt - instead_of.least_gain) <= 0 or not (way := self._way_to(goal)):
            return None
        costs = self._prediction.values_at(np.array([near, *way]))[:, 0]
        if np.maximum(costs[1:] - costs[0], 0.0).sum() > HORIZON * sure_gain:  # what the valley costs
            return None
        why = self._in_words(goal, gain, doubt)
        if self._situation.trimmed and self._is_clear(goal):
            by_trims = replace(instead_of, u=here, purpose=Purpose.REST, worth=0.0, refund=0.0, gradually=True)
            return replace(by_trims, best=goal, shadow_prices=top.shadow_prices, why=why, crosses=True)
        first = self._leg(here, goal, self._situation.aim, self._safely)
        if first.outcome is not Outcome.OPTIMAL or not self._situation.observed:
            return None
        return Decision(first.u, Purpose.PROFIT, first.outcome, 0 * first.shadow_prices, why=why, crosses=True)

    def _is_clear(self, goal: Array) -> bool:
        """Whether trims may cross. They need not go straight, so the limits must hold all over the box in between."""
        here = self._situation.u
        points = np.vstack([here, goal, here + design(len(here), CLEARED * len(here)) * (goal - here)])
        return bool(np.all(self._safely.of(self._prediction.at(points))[:, 1:][:, self._situation.terms.on] < 0))

    @property
    def _safely(self) -> Acquisition:
        return Acquisition(self._prediction, self._margins, np.zeros(len(self._scale) - 1))

    def _new_starts(self) -> list[Array]:
        """The best points of an even design that lie beyond a valley."""
        situation, ranges = self._situation, self._ranges
        # The first observation has nothing to correct the model by.
        if situation.point.index % SEARCH_EVERY != 1 and situation.observed and not self.peaks:
            return []
        points = ranges.low + (ranges.high - ranges.low) * design(len(situation.u), 8 + 4 * len(situation.u))
        points, costs = where_defined(lambda u: self._prediction.values_at(u[None])[0, 0], points)
        found = list[Array]()
        for start in points[np.argsort(costs)[:TESTED]]:
            if all(self._parted(start, one) for one in (situation.u, *self.peaks, *found)):
                found.append(start)
        return found

    def _parted(self, first: Array, second: Array) -> bool:
        """Whether a valley lies on the straight way between them."""
        points = np.vstack([first, second, first + ON_THE_WAY[:, None] * (second - first)])
        costs = self._prediction.values_at(points)[:, 0]
        return bool(costs[2:].max() > costs[:2].max() + VALLEY * self._scale[0])

    def _climb(self, start: Array) -> Solution:
        terms = self._situation.terms
        return Programme(self._safely, self._ranges, self._scale, terms, precision=PRECISION).solve([start])

    def _way_to(self, goal: Array) -> list[Array]:
        """The ends of the moves, if they get there. Each will be planned with less doubt than there is now."""
        max_step, way = self._situation.max_step, [self._situation.u]
        expecting = replace(self._safely, margins=replace(self._margins, cautions=0 * self._margins.cautions))

        def left(u: Array) -> float:
            return float(np.linalg.norm((goal - u) / max_step))

        while len(way) == 1 or left(way[-1]) > ARRIVED:
            leg = self._leg(way[-1], goal, self._ranges.near(way[-1], max_step), expecting)
            barred = leg.outcome is not Outcome.OPTIMAL or left(leg.u) > max(left(way[-1]) - HEADWAY, ARRIVED)
            if barred or len(way) > MOST_LEGS:
                return []
            way.append(leg.u)
        return way[1:]

    def _leg(self, start: Array, goal: Array, reach: Box, acquisition: Acquisition) -> Solution:
        scale, terms = np.append(1.0, self._scale[1:]), self._situation.terms
        nearness = Nearness(_AlongTheWay(acquisition, start), goal, np.zeros(len(scale) - 1))
        return Programme(nearness, reach, scale, terms, precision=FINE).solve([start])

    def _in_words(self, goal: Array, gain: float, doubt: float) -> str:
        place = listing(
            f"{name} = {number(value, 3)}" for name, value in self._situation.problem.scaling.named(goal).items()
        )
        return f"Its top, at {place}, is better than this hill's by {number(gain, 3)} ± {number(2 * doubt, 2)}."
