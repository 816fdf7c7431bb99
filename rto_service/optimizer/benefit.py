"""The optimiser as the service uses it: with its accounts, and with the questions that come between iterations."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from rto_service.arrays import Array
from rto_service.config.schema import UnitConfig
from rto_service.errors import ModelError, ModelTimeout
from rto_service.optimizer.accounts.books import Books
from rto_service.optimizer.accounts.comparison import Comparison
from rto_service.optimizer.accounts.opportunities import Opportunities
from rto_service.optimizer.accounts.optimum import Expected
from rto_service.optimizer.accounts.what_if import Learning
from rto_service.optimizer.adaptation.late import modelled_where_unheard
from rto_service.optimizer.adaptation.situation import Point, Situation
from rto_service.optimizer.curves import Sketcher
from rto_service.optimizer.estimators.gaussian_process.data.learner import Learner
from rto_service.optimizer.estimators.gaussian_process.data.training_set import TrainingSet
from rto_service.optimizer.estimators.gaussian_process.estimator import GaussianProcess, GaussianProcessMemory
from rto_service.optimizer.estimators.gaussian_process.model.prediction import Prediction
from rto_service.optimizer.estimators.gaussian_process.model.regression import Regression
from rto_service.optimizer.estimators.gaussian_process.model.surrogate import Surrogate
from rto_service.optimizer.line_up.question import LineUpPlan, LineUpQuestion
from rto_service.optimizer.line_up.review import review
from rto_service.optimizer.line_up.unloading import unloading
from rto_service.optimizer.optimizer import Limits, Optimizer
from rto_service.optimizer.problem.totals import Totals
from rto_service.records import (
    Benefit,
    Curve,
    Gain,
    Hold,
    Observation,
    Opportunity,
    Outcome,
    Proposal,
    Purpose,
    Stretch,
)

UNCOUNTED = 24  # stretches that may wait for an observation that has a benefit: those of three iterations


class AccountedOptimizer(Optimizer):
    """Keeps accounts by the default estimator's fit. Under another estimator it makes such a fit for them alone."""

    def __init__(self, config: UnitConfig) -> None:
        super().__init__(config)
        self._books = Books()
        self._learnt: tuple[Learner, Regression] | None = None  # at the last benefit
        self._uncounted: list[Stretch] = []
        self._moved_from: dict[str, float] = {}  # the setpoints at the observation before the last
        self._observed_at: dict[str, float] = {}
        self._moved_to: dict[str, float] = {}  # by the proposal that followed it
        self._proposed: dict[str, float] = {}
        self.unit = config.objective.unit
        self.goes_to_the_baseline = False  # for a trial
        self.standing_advice: Mapping[str, float] | None = None  # None unless a person makes the moves

    def _learnt_of_the_grade(self) -> dict[str, Any]:
        return super()._learnt_of_the_grade() | {"books": self._books.model_dump()}

    def _take_the_memory(self, snapshot: Mapping[str, Any]) -> None:
        super()._take_the_memory(snapshot)
        self._books, self._learnt, self._uncounted = Books.model_validate(snapshot.get("books", {})), None, []
        self._moved_from, self._observed_at = {}, self._inputs
        if self._training_set is not self._books:
            self._books.points = []  # an earlier version kept the estimator's points here a second time

    def replan(self, now: Observation, limits: Limits) -> Proposal:
        """A proposal between two observations, from what has been learnt."""
        self._follow(now)
        return self.propose(limits=limits)

    def review(self, now: Observation, limits: Limits, question: LineUpQuestion) -> LineUpPlan | None:
        """Which machines should run. None while too little is known."""
        self._change_to(now.grade or self._grade)
        if self._point is None or not isinstance(memory := self._estimator.memory, TrainingSet):
            return None
        return review(memory, self._situation(self._point, self._bounds({})), now, limits, question)

    def arrive(self, now: Observation, limits: Limits) -> Proposal:
        """At a change of grade: the best point that is known to be safe for the new one, however far off.

        It is a `HOLD` if none is known.
        """
        self._change_to(now.grade)
        self._complete(now)
        unknown = Proposal(inputs=now.inputs, purpose=Purpose.HOLD, outcome=Outcome.OPTIMAL, reason="")
        if (last := self._point) is None or np.isnan(last.y[self._problem.needed]).any():
            return unknown
        if self.goes_to_the_baseline:
            return unknown.model_copy(update={"inputs": now.inputs | self._books.start, "purpose": Purpose.TRIAL})
        same_machines = now.out_of_service == self._out_of_service
        self._prices, self._switched_off = now.prices, now.switched_off
        bounds, disturbances = self._bounds(limits), np.array([*map(now.disturbances.get, self._config.disturbances)])
        situation = self._situation(last.model_copy(update={"disturbances": disturbances}), bounds)
        try:
            best = self._estimator.best_known(situation) if same_machines else None
        except (ModelError, np.linalg.LinAlgError) as error:
            return unknown.model_copy(update={"outcome": Outcome.TIMED_OUT}) if type(error) is ModelTimeout else unknown
        if best is None:
            return unknown
        return unknown.model_copy(update={"inputs": self._problem.scaling.named(best), "purpose": Purpose.PROFIT})

    def unload(self, machine: str, limits: Limits) -> Proposal:
        """As `propose`, for a machine that is to be stopped."""
        return unloading(self._config, machine, self._inputs, limits, lambda ends: self.propose(limits=ends))

    def propose(self, *, limits: Limits | None = None) -> Proposal:
        proposal = super().propose(limits=limits)
        if self._config.trial is None:
            return proposal
        scaling, baseline = self._problem.scaling, self._baseline
        aim = np.array(proposal.local_model.aim) if proposal.local_model else scaling.scaled(proposal.inputs)
        before, after = (np.linalg.norm((u - baseline) / scaling.max_step) for u in (scaling.scaled(self._inputs), aim))
        return proposal.model_copy(update={"toward_the_baseline": float(before - after)})

    @property
    def _baseline(self) -> Array:
        return self._problem.scaling.scaled(self._unoptimised(self._inputs | self._given))

    def _situation(self, point: Point, bounds: Limits) -> Situation:
        has_one = self.goes_to_the_baseline and self._books.start and self._inputs
        goal = self._baseline if has_one else None
        return replace(super()._situation(point, bounds), goal=goal, standing=self.standing_advice)

    def _take(self, seen: Observation) -> None:
        if seen.out_of_service != self._out_of_service:
            self._uncounted, self._observed_at = [], {}
        super()._take(seen)
        self._moved_from, self._observed_at = self._observed_at, self._inputs
        self._moved_to, self._proposed = self._proposed, {}
        self._books.note_the_start(self._config, self._inputs, self._config.members_of(seen.out_of_service))

    def _receive(self, result: Point, *, withdrawn: bool) -> None:
        super()._receive(result, withdrawn=withdrawn)
        if self._training_set is self._books:
            self._books.receive(result.model_copy(update={"index": self._books.count + 1}), withdrawn=withdrawn)

    @property
    def _training_set(self) -> GaussianProcessMemory | Books:
        return memory if isinstance(memory := self._estimator.memory, GaussianProcessMemory) else self._books

    def benefit(
        self, proposal: Proposal | None = None, since: Sequence[Stretch] = (), holds: Sequence[Hold] = ()
    ) -> Benefit | None:
        """Of the last observation. None if it is doubtful, or the model does not work at the baseline.

        `since` is the time since the observation before, and `holds` are those that the `proposal` was made under.
        """
        assert self._point is not None
        books, self._uncounted = self._books, [*self._uncounted, *since][-UNCOUNTED:]
        if proposal:
            self._proposed = proposal.inputs
            books.holds = [*holds, *proposal.holds]
            books.back_offs = {name: one.back_off for name, one in proposal.constraints.items()}
        if not self._config.needed_outputs or np.isnan(self._point.y[self._problem.needed]).any():
            return None
        try:
            if (learnt := self._learn()) is None or self._training_set.doubted:
                return None
            self._learnt, since, self._uncounted = learnt, self._uncounted, []
            found = Comparison(*learnt, self._unoptimised).benefit(self._inputs | self._given, books.start, since)
            if found is None:
                return None
            parts = {"held_back_by": self._held_back_by(proposal, *learnt), "of_the_last_move": self._gain(*learnt)}
            return found.model_copy(update=parts)
        except (ModelError, np.linalg.LinAlgError):
            return None

    def _gain(self, learner: Learner, regression: Regression) -> Gain | None:
        """What the way from the observation before has brought, whatever prices and disturbances did meanwhile."""
        if self._moved_from in ({}, self._inputs) or self._estimator.continuous:
            return None
        try:
            return Comparison(learner, regression, self._without_the_move).gain(self._inputs | self._given)
        except ModelTimeout:
            raise
        except ModelError:  # the move may have left a place where the model fails
            return None

    def _without_the_move(self, values: Mapping[str, float]) -> dict[str, float]:
        """The setpoints before it, with whatever the totals have followed since."""
        config, old = self._config, {**values, **self._moved_from}
        rules = {name: rule for name, rule in config.totals.items() if name not in self._ignored}
        if not (rules and self._moved_to):
            return self._moved_from
        aims = {
            name: config.evaluate(rule, values)
            + config.evaluate(rule, old)
            - config.evaluate(rule, {**values, **self._moved_to})
            for name, rule in rules.items()
        }
        return Totals(config, aims).met(old, self._bounds({}))

    def curves(self, proposal: Proposal, wanted: Callable[[], bool]) -> list[Curve]:
        """From the same estimate as the last benefit, and only once for each. It stops when no longer `wanted`."""
        learnt, self._learnt = self._learnt, None
        if learnt is None:
            return []
        forecasts = [proposal.constraints.get(name) for name in self._config.constraints]
        prices = np.array([forecast.shadow_price if forecast else 0.0 for forecast in forecasts])
        return list(Sketcher(*learnt, prices).curves(wanted))

    def learning(self, grade: str | None) -> Learning | None:
        """For a what-if. None while nothing is known of that grade, or of a new variable."""
        self._change_to(grade or self._grade)
        training_set = self._training_set
        if self._incomplete or not training_set.points:
            return None
        is_known = np.isfinite([point.readings for point in training_set.points]).any(axis=0)
        is_idle = np.isin(list(self._config.outputs), list(self._config.members_of(self._out_of_service)))
        if not (is_known | is_idle)[self._problem.needed].all():
            return None
        last = self._point if self._point and training_set is not self._books else training_set.points[-1]
        last = modelled_where_unheard(last, self._problem)
        learner, regression, _ = training_set.learn(self._situation(last, self._bounds({})), fresh=False)
        return Learning(learner, regression, training_set.points, self._books.holds, self._books.back_offs)

    def _learn(self) -> tuple[Learner, Regression] | None:
        """None until a continuous estimator's samples make up an observation."""
        assert self._point is not None
        books, estimator = self._books, self._estimator
        point = books.gather(self._point, self._config.steady_state.cycle) if estimator.continuous else self._point
        if point is None:
            return None
        situation = self._situation(point, self._bounds({}))
        if not isinstance(estimator, GaussianProcess):
            books.count += 1
            situation = situation.with_points(lambda one: one.model_copy(update={"index": books.count}))
            books.remember(situation.point)
            learner, regression, _ = books.learn(situation, fresh=True)
        elif estimator.fit and estimator.fit[0].situation.point.index == point.index:
            learner, regression = estimator.fit
        else:
            learner, regression, _ = estimator.memory.model_copy(deep=True).learn(situation.as_learnt(), fresh=False)
        return learner.applied_to(situation), regression

    def _unoptimised(self, values: Mapping[str, float]) -> dict[str, float]:
        """The baseline, shifted to deliver what the unit delivers with the machines that are in service.

        A total that is missed must not pass for a saving.
        """
        config, start = self._config, self._books.start
        if not (config.totals or config.machines):
            return {name: start.get(name, values[name]) for name in config.inputs}
        on = [name for name in config.totals if name not in self._ignored]
        return Totals.as_at(config, on, values).met({**values, **start}, self._bounds({}))

    def _held_back_by(self, proposal: Proposal | None, learner: Learner, regression: Regression) -> list[Opportunity]:
        if proposal is None:
            return []
        learner, training_set = learner.applied_to(replace(learner.situation, trimmed=None)), self._training_set
        surrogate = Surrogate(learner, training_set.curvature)
        self._books.curvature = surrogate.curvature if training_set is self._books else None
        expected = Expected.of(Prediction(learner, regression, surrogate), self._books.back_offs)
        try:
            return Opportunities(expected, learner.situation.limits, self._books.holds).ranked(proposal.constraints)
        except ModelError:  # it may fail where a hold keeps the plant from going
            return []
