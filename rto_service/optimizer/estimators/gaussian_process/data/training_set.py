"""The observations that are believed: doubting gross surprises, noticing abrupt changes, and keeping memory bounded."""

import heapq
from itertools import zip_longest

import numpy as np
from pydantic import BaseModel

from rto_service.arrays import Array, Mask
from rto_service.optimizer.adaptation.situation import Point, Situation
from rto_service.optimizer.estimators.gaussian_process.data.learner import (
    Change,
    Changes,
    Learner,
    Scales,
    measure_scales,
)
from rto_service.optimizer.estimators.gaussian_process.data.thinning import alike, merge_repeats, thin
from rto_service.optimizer.estimators.gaussian_process.model.hyperparameters import MANY, Choice, Hyperparameters
from rto_service.optimizer.estimators.gaussian_process.model.kernels import WIDEST
from rto_service.optimizer.estimators.gaussian_process.model.regression import Regression
from rto_service.optimizer.estimators.gaussian_process.model.wander import Wander

CAPACITY = 300  # points, at most
# A fit's memory grows with the square of the points and its time with their cube, while a smooth function of a few
# variables is long since pinned down. So a small unit keeps fewer: this many for each variable of an output.
POINTS_PER_VARIABLE, LEAST_CAPACITY = 50, 100
DOUBT = 5.0  # standard deviations from what was expected
UPSET = 3 * DOUBT  # the same, to be an upset at once: a wander that is still unknown surprises by less
INVOLVED = 3.0  # the same, for an unrelated output to be taken as part of an abrupt change
SUSPECT = 2.0  # far less will do for a closer look, since a fit bends toward a wrong point
KNOWN_TO_DOUBT = 4  # observations needed to tell the noise, or what to expect at a distance
NEAR = 0.1  # of the inputs' ranges
ELSEWHERE = 0.02  # of an input's range: farther than rounding or a loop's noise would take it
CHANGE_ODDS = 3.0  # the logarithm of how much better an abrupt change must explain the data
UPSET_ODDS = 1.0  # what a smaller surprise must show beyond that to be an upset, which would explain any step
WATCHED_ODDS = 8.0  # the logarithm of what it adds to those odds that the change was seen as it came
WRONG_ODDS = 4.0  # the same for an earlier observation being wrong, by any amount up to a few spreads
SCREENED = 8  # of the results that come together. More come only when history is replayed
SUSPECTS = 4  # the nearest earlier points, each of which is tried as the wrong one
CONTRADICTED = "An earlier observation contradicts all the others, and is discarded."
CHANGED = "The plant has changed abruptly, so earlier observations now count for less."
CONFIRMED = "The doubtful observation was confirmed."
CHANGES_KEPT = 8  # by then the points before them say next to nothing
FIRST_CHOICE = 2, 0  # a middling shape, and no drift


class TrainingSet(BaseModel):
    """The observations that are learnt from, with the abrupt changes and the hyperparameters found so far."""

    points: list[Point] = []
    scales: Scales | None = None
    best: list[Choice] = []
    changes: list[int] = []  # the first observation after each abrupt change
    doubted: Point | None = None
    wanders: list[Wander | None] = []  # of each output, beside `best`
    couplings: list[int] = []  # likewise
    tails: list[bool] = []  # likewise
    changed: dict[int, list[int]] = {}  # the outputs of those changes that did not concern them all
    upsets: list[int] = []  # those changes that were upsets
    sparse: dict[int, list[int]] = {}  # the outputs that depend on only some variables, with those

    arrivals: list[Point] = []  # late results that have yet to be screened
    unconfirmed: list[Point] = []  # those that were too good to believe, at most one for each output

    @property
    def jumps(self) -> Changes:
        return {index: Change(self.changed.get(index), index in self.upsets) for index in self.changes}

    @property
    def hypotheses(self) -> list[Hyperparameters]:
        return [
            Hyperparameters(choice, wander, coupling or 0, bool(tail))
            for choice, wander, coupling, tail in zip_longest(self.best, self.wanders, self.couplings, self.tails)
        ]

    def remember(self, point: Point) -> None:
        self.points = [*self.points, point]
        if len(self.points) > 2 * CAPACITY:  # many observations and no plan, as when history is replayed
            disturbances = np.array([point.disturbances for point in self.points])
            sizes = np.maximum(np.ptp(disturbances, axis=0), np.abs(disturbances).max(axis=0)) + 1e-300
            self.points = thin(
                self.points, np.hstack([[point.u for point in self.points], disturbances / sizes]), CAPACITY
            )

    def receive(self, result: Point, *, withdrawn: bool = False) -> None:
        """One for a sample that is known already is a correction, and takes the place of the first."""

        def others(points: list[Point]) -> list[Point]:
            return [
                old for old in points if not (old.sampled == result.sampled and old.count == 1 and alike(old, result))
            ]

        self.points, self.unconfirmed = others(self.points), others(self.unconfirmed)
        self.arrivals = others(self.arrivals) if withdrawn else [*others(self.arrivals), result][-CAPACITY:]

    def learn(self, situation: Situation, *, fresh: bool) -> tuple[Learner, Regression, str]:
        """Screen the latest observation if it is `fresh`, tidy up and fit. The text is what an operator should know."""
        self.scales = self.scales or measure_scales(situation)
        learner = Learner(situation, self.scales)
        few = zip(learner.outputs[learner.sparse].tolist(), learner.own[learner.sparse], strict=True)
        self.sparse = {output: np.flatnonzero(own).tolist() for output, own in few}
        self.best = self.best or [FIRST_CHOICE] * len(learner.outputs)
        points, set_aside = learner.explainable(self.points)  # the model may work there again
        news = "The last observation is doubtful." if self.doubted else ""
        if fresh and (after_upset := self._believe_upset(learner, points)):
            points, news = after_upset, CHANGED
        elif fresh and self._can_doubt(learner, points[:-1], situation.point):
            points, news = self._screen(learner, points[:-1], situation.point)
        if situation.point.unread:
            points, news = self._admit_arrivals(learner, points, news)
        if fresh:
            points = merge_repeats(points, learner.places_of(points), self.changes)
            points = thin(points, learner.places_of(points), self._capacity(learner))
        regression = learner.fit(points, self.jumps, self.hypotheses)
        if fresh and not news and (without := self._without_outlier(learner, points, regression)):
            (points, regression), news = without, CONTRADICTED
        self.points = list(heapq.merge(set_aside[-CAPACITY:], points, key=lambda point: point.index))
        if fresh:
            self.best, self.wanders, self.couplings, self.tails = map(list, zip(*regression.best, strict=True))
        return learner, regression, news

    def _believe_upset(self, learner: Learner, points: list[Point]) -> list[Point] | None:
        """A change that the supervisor has watched happen needs no second look, unless the data speak against it."""
        point = learner.situation.point
        struck = np.flatnonzero(np.isin(learner.outputs, point.upset))
        if not struck.size or len(points) < 2:
            return None
        concerned = np.any([learner.related(int(output)) for output in struck], axis=0)
        jumps, odds = self._weigh_a_change(learner, points, point.index, concerned, upset=True)
        if odds + WATCHED_ODDS < 0:
            return None
        self.doubted = None
        return self._note_change(jumps, points)

    def _can_doubt(self, learner: Learner, known: list[Point], point: Point) -> bool:
        read = np.isfinite(learner.readings(point))
        noise_known = np.isfinite(point.errors[learner.outputs[read]]).all()
        return bool(read.any()) and sum(old.count for old in known) >= (1 if noise_known else KNOWN_TO_DOUBT)

    def _admit_arrivals(self, learner: Learner, points: list[Point], news: str) -> tuple[list[Point], str]:
        points = [point for point in points if np.isfinite(learner.readings(point)).any()]
        arrivals, self.arrivals = learner.explainable(self.arrivals)
        points += arrivals[:-SCREENED]
        for result in arrivals[-SCREENED:]:
            points, said = self._admit(learner, points, result)
            news = said or news
        return points or [learner.situation.point], news

    def _admit(self, learner: Learner, known: list[Point], result: Point) -> tuple[list[Point], str]:
        """A result cannot be measured again at once. So a gross surprise toward a limit is believed, and any other
        is set aside until the next result bears it out.
        """
        earlier = [old for old in self.unconfirmed if alike(old, result)]
        self.unconfirmed = [old for old in self.unconfirmed if not alike(old, result)]
        if not self._can_doubt(learner, [old for old in known if alike(old, result)], result):
            return [*known, result], ""
        surprise = learner.surprise(self._expectation(learner, known), result)
        output = int(np.argmax(np.abs(surprise)))
        if abs(surprise[output]) < DOUBT:
            return [*known, result], ""
        name = learner.situation.problem.config.needed_outputs[output]
        news = f"The result for {name} is {abs(surprise[output]):.0f} standard deviations from what was expected"
        if not earlier and not learner.toward_a_limit(output, surprise[output]):
            self.unconfirmed = [*self.unconfirmed, result]
            return known, f"{news}, and is set aside until the next one."
        # A change is dated by observation, so results that came with the same one, and before the change, must go.
        index, concerned = [*earlier, result][0].index, np.arange(len(surprise)) == output
        sorted_out = [*(old for old in known if old.index < index or not alike(old, result)), *earlier, result]
        upset = bool(abs(surprise[output]) > UPSET)
        jumps, odds = self._weigh_a_change(learner, sorted_out, index, concerned, upset=upset)
        changed = odds > 0 or self.jumps == jumps
        points = self._note_change(jumps, sorted_out) if changed else [*known, *earlier, result]
        return points, f"{news}, and is believed."

    def _expectation(self, learner: Learner, known: list[Point]) -> Regression:
        hypotheses = [
            hypothesis._replace(coupling=WIDEST) for hypothesis in self.hypotheses
        ]  # a hidden coupling is no gross error
        return learner.fit(known, self.jumps, hypotheses, open_to=False)

    def _weigh_a_change(
        self, learner: Learner, points: list[Point], index: int, concerned: Mask, *, upset: bool
    ) -> tuple[Changes, float]:
        """The changes with one more at this observation, and the logarithm of the odds for that.

        An upset leaves out an output that may be `concerned`, unless its own data speak for it.
        """

        def with_a_change_of(changed: Mask) -> Changes:
            known = self.jumps.get(index, Change((), upset=False))  # others may have come with the same observation
            outputs = sorted({*learner.outputs[changed].tolist(), *(known.outputs or ())})
            of_all = known.outputs is None or changed.all()
            return {**self.jumps, index: Change(None if of_all else outputs, upset or known.upset)}

        hypotheses = with_a_change_of(concerned), self.jumps
        changed, unchanged = (
            learner.fit(points, hypothesis, self.hypotheses, concerned).evidence for hypothesis in hypotheses
        )
        gains = np.where(concerned, changed - unchanged, -np.inf)
        involved = gains >= min(gains.max(), 0.0) if upset else concerned
        return with_a_change_of(involved), float(gains[involved].sum()) - CHANGE_ODDS

    def _note_change(self, jumps: Changes, points: list[Point]) -> list[Point]:
        """When a change is forgotten, so are the points before it."""
        self.changes = sorted(jumps)[-CHANGES_KEPT:]
        self.changed = {index: list(outputs) for index in self.changes if (outputs := jumps[index].outputs)}
        self.upsets = [index for index in self.changes if jumps[index].upset]
        return [old for old in points if len(jumps) <= CHANGES_KEPT or old.index >= min(jumps)]

    def _capacity(self, learner: Learner) -> int:
        """A memory that is already larger, from seeding or from an earlier version, loses nothing by this."""
        enough = max(POINTS_PER_VARIABLE * int(learner.own.sum(axis=1).max()), LEAST_CAPACITY)
        return min(max(enough, len(self.points) - 1), CAPACITY)

    def _without_outlier(
        self, learner: Learner, points: list[Point], fitted: Regression
    ) -> tuple[list[Point], Regression] | None:
        """A wrong observation passes while too little is known to doubt it. On a constant plant it shows later."""
        constant = not self.changes and not any(hypothesis.choice[1] for hypothesis in fitted.best)
        if not constant or not 2 * KNOWN_TO_DOUBT <= len(points) <= MANY:
            return None
        readings = np.isfinite([learner.readings(point) for point in points]).sum(axis=0)
        misfits = fitted.misfits()[:, :-1] * (readings >= 2 * KNOWN_TO_DOUBT)[:, None]
        output, index = np.unravel_index(np.argmax(misfits), misfits.shape)
        if misfits[output, index] < SUSPECT or (suspect := points[index]).count > 1:
            return None
        others, related = [point for point in points if point is not suspect], learner.related(int(output))
        regression = learner.fit(others, {}, self.hypotheses, related)
        if np.abs(learner.surprise(regression, suspect))[related].max() <= 2 * DOUBT:
            return None
        return others, regression if related.all() else learner.fit(others, {}, self.hypotheses)

    def _screen(self, learner: Learner, known: list[Point], point: Point) -> tuple[list[Point], str]:
        """A gross surprise is set aside. If the next observation repeats it, both are believed.

        One that surprises in another output tells of a later event, and is set aside in its turn.
        """
        doubted, self.doubted = self.doubted, None
        expected = self._expectation(learner, known)
        surprise = learner.surprise(expected, point)
        earlier = learner.surprise(expected, doubted) if doubted else np.zeros_like(surprise)
        if (new := np.abs(surprise) * (np.abs(earlier) < INVOLVED)).max() >= DOUBT:
            name = list(learner.situation.problem.config.outputs)[learner.outputs[np.argmax(new)]]
            self.doubted = point
            return known, f"{name} is {new.max():.0f} standard deviations from what was expected."
        if doubted is None:
            return [*known, point], ""
        as_expected = np.abs(surprise).max() < DOUBT and np.linalg.norm(surprise) < np.linalg.norm(surprise - earlier)
        if as_expected and not self._is_unanswered_warning(learner, doubted, earlier, point):
            return [*known, point], "The doubtful observation did not repeat, and is discarded."
        return self._explain([*known, doubted, point], np.abs(earlier), learner)

    def _is_unanswered_warning(self, learner: Learner, doubted: Point, surprise: Array, point: Point) -> bool:
        """Whether it surprised toward a limit, and the plant was moved away before it could be measured again.

        A far larger surprise is a step that has gone again, or a cliff. Believing either would only spoil the slopes.
        """
        output = int(np.argmax(np.abs(surprise)))
        moved = np.abs(point.u - doubted.u).max() > ELSEWHERE
        return bool(moved and abs(surprise[output]) <= UPSET) and learner.toward_a_limit(output, surprise[output])

    def _explain(self, points: list[Point], surprise: Array, learner: Learner) -> tuple[list[Point], str]:
        """The last two points surprised. The plant is just so, has changed, or was misread earlier."""
        output = int(np.argmax(surprise))
        concerned = learner.related(output) | (surprise > INVOLVED)
        places = learner.places_of(points)
        distances = np.linalg.norm(places[:-2] - places[-1], axis=1)
        if sum(old.count for old in points[:-2]) < KNOWN_TO_DOUBT and distances.min(initial=NEAR) >= NEAR:
            return points, CONFIRMED
        jumps, change_odds = self._weigh_a_change(learner, points, points[-2].index, concerned, upset=True)
        if surprise[output] <= UPSET:
            plain = self._weigh_a_change(learner, points, points[-2].index, concerned, upset=False)
            jumps, change_odds = max(plain, (jumps, change_odds - UPSET_ODDS), key=lambda one: one[1])
        nearest = np.argsort(distances)[:SUSPECTS] if len(points) <= MANY else ()
        suspects = [points[index] for index in nearest if points[index].count == 1]
        rest, wrong_odds = self._weigh_a_misreading(learner, points, suspects, output)
        if wrong_odds > max(change_odds, 0.0):
            return rest, CONTRADICTED
        if change_odds < 0:
            return points, CONFIRMED
        return self._note_change(jumps, points), CHANGED

    def _weigh_a_misreading(
        self, learner: Learner, points: list[Point], suspects: list[Point], output: int
    ) -> tuple[list[Point], float]:
        """The points without the suspect whose absence explains most, and the logarithm of the odds for that."""

        def evidence(points: list[Point]) -> float:
            return float(
                learner.fit(points, self.jumps, self.hypotheses, np.arange(len(self.best)) == output).evidence[output]
            )

        if not (rests := [[point for point in points if point is not suspect] for suspect in suspects]):
            return points, -np.inf
        evidences = list(map(evidence, rests))
        return rests[int(np.argmax(evidences))], max(evidences) - evidence(points) - WRONG_ODDS
