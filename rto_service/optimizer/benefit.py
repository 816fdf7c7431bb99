"""What the service earns: the measured objective against the starting setpoints, at the same prices and disturbances.

The plant cannot be in both places, so the second figure is an estimate. It comes from the model corrected by all
observations, in the way of the default estimator, whichever estimator is in use.
"""

from collections.abc import Callable, Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from rto_service.arrays import Array
from rto_service.config.schema import UnitConfig
from rto_service.errors import ModelError, ModelTimeout
from rto_service.optimizer.adaptation.carry_over import carry_over
from rto_service.optimizer.adaptation.situation import Point, Situation
from rto_service.optimizer.adaptation.surfaces import sensitivities
from rto_service.optimizer.curves import Sketcher
from rto_service.optimizer.estimators.gaussian_process.knowledge import Knowledge
from rto_service.optimizer.estimators.gaussian_process.learner import Learner
from rto_service.optimizer.estimators.gaussian_process.regression import Regression
from rto_service.optimizer.estimators.gaussian_process.thinning import merged
from rto_service.optimizer.line_up.question import LineUpPlan, LineUpQuestion
from rto_service.optimizer.line_up.review import review
from rto_service.optimizer.line_up.unloading import unloading
from rto_service.optimizer.optimizer import Limits, Optimizer
from rto_service.optimizer.problem.totals import Totals
from rto_service.records import Benefit, Curve, Observation, Outcome, Proposal, Purpose


class Books(Knowledge):
    start: dict[str, float] = {}
    gathered: Point | None = None  # a continuous estimator's samples, averaged until they cover a settling time
    seconds: float = 0.0
    count: int = 0


class AccountedOptimizer(Optimizer):
    def __init__(self, config: UnitConfig) -> None:
        super().__init__(config)
        self._books = Books()
        self._learnt: tuple[Learner, Regression] | None = None  # at the last benefit

    def _learnt_of_the_grade(self) -> dict[str, Any]:
        return super()._learnt_of_the_grade() | {"books": self._books.model_dump()}

    def _restore_the_grade(self, snapshot: Mapping[str, Any]) -> None:
        super()._restore_the_grade(snapshot)
        self._learnt = None
        books = self._books = Books.model_validate(snapshot.get("books", {}))
        if snapshot["layout"] != self._layout():
            own = {"layout": snapshot["layout"] | {"steady": True}, "memory": {"points": books.points}}
            points = list(carry_over({**snapshot, **own}, self._problem)) if books.points else []
            self._books = Books(start=books.start, count=books.count, points=points)
            self._books.take_changes(
                snapshot.get("books", {}), snapshot["layout"]["outputs"], list(self._config.outputs)
            )

    def replan(self, now: Observation, limits: Limits) -> Proposal:
        """A proposal between two observations, from what has been learnt."""
        self._follow(now)
        return self.propose(limits=limits)

    def review(self, now: Observation, limits: Limits, question: LineUpQuestion) -> LineUpPlan | None:
        """Which machines should run. None while too little is known."""
        self._change_to(now.grade or self._grade)
        if self._point is None or not isinstance(memory := self._estimator.memory, Knowledge):
            return None
        return review(memory, self._situation(self._point, self._bounds({})), now, limits, question)

    def arrive(self, now: Observation, limits: Limits) -> Proposal:
        """At a change of grade: the best point that is known to be safe for the new one, however far off.

        It is a `HOLD` if none is known.
        """
        self._change_to(now.grade)
        unknown = Proposal(inputs=now.inputs, purpose=Purpose.HOLD, outcome=Outcome.OPTIMAL, reason="")
        if (last := self._point) is None or np.isnan(last.y[self._problem.needed]).any():
            return unknown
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

    def _receive(self, result: Point, *, withdrawn: bool) -> None:
        super()._receive(result, withdrawn=withdrawn)
        self._books.receive(result.model_copy(update={"index": self._books.count + 1}), withdrawn=withdrawn)

    def benefit(self) -> Benefit | None:
        """Of the last observation. None if it is doubtful, or the model does not work at the starting setpoints."""
        assert self._point is not None
        config, books = self._config, self._books
        books.start = {
            name: books.start.get(name, self._inputs[name]) if spec.baseline is None else spec.baseline
            for name, spec in config.inputs.items()
        }
        unheard = np.isnan(self._point.y[self._problem.needed]).any()
        if not config.needed_outputs or unheard or (point := self._settled(self._point)) is None:
            return None
        books.count += 1
        situation = replace(self._situation(point, self._bounds({})), point=point).with_points(
            lambda one: one.model_copy(update={"index": books.count})
        )
        books.remember(situation.as_learnt().point)
        try:
            return self._compare(situation)
        except (ModelError, np.linalg.LinAlgError):
            return None

    def curves(self, proposal: Proposal, wanted: Callable[[], bool]) -> list[Curve]:
        """From the same estimate as the last benefit, and only once for each. It stops when no longer `wanted`."""
        learnt, self._learnt = self._learnt, None
        if learnt is None:
            return []
        forecasts = [proposal.constraints.get(name) for name in self._config.constraints]
        prices = np.array([forecast.shadow_price if forecast else 0.0 for forecast in forecasts])
        return list(Sketcher(*learnt, prices).curves(wanted))

    def _settled(self, point: Point) -> Point | None:
        books = self._books
        if not self._estimator.continuous:
            return point
        point = point.model_copy(update={"errors": np.full_like(point.y, np.nan)})
        books.gathered = merged(books.gathered, point) if books.gathered else point
        books.seconds += point.elapsed
        if books.seconds < self._config.steady_state.cycle:
            return None
        point, books.gathered, books.seconds = books.gathered, None, 0.0
        return point.model_copy(update={"count": 1})

    def _unoptimised(self, situation: Situation) -> dict[str, float]:
        """The starting setpoints, shifted to deliver what the unit delivers now with the machines that are in service.

        A total that is missed must not pass for a saving.
        """
        config, start = self._config, self._books.start
        if not (config.totals or config.machines):
            return start
        on = [
            name
            for name, on in zip(config.constraints, situation.terms.on, strict=True)
            if on and name in config.totals
        ]
        given = self._given
        return Totals.as_at(config, on, self._inputs | given).met(start | given, self._bounds({}))

    def _compare(self, situation: Situation) -> Benefit | None:
        learner, regression, _ = self._books.learn(situation.as_learnt(), fresh=True)
        if self._books.doubted:
            return None
        learner = Learner(situation, learner.scales)
        self._learnt = learner, regression
        point, spread = situation.point, learner.spread
        unoptimised = self._unoptimised(situation)
        start = point.model_copy(update={"u": self._problem.scaling.scaled(unoptimised)})
        data, outputs, now = learner.data([start, point], {}), point.y.copy(), point.y.copy()
        forecast = regression.forecast(data.places, data.model)
        there, here = np.array([learner.model_at(start), learner.model_at(point)]) + forecast.mean * spread
        joint = regression.covariance(forecast, forecast)
        # What an output has wandered by, it would have wandered by at the starting setpoints too.
        wanders = np.array([story.wander is not None for story in regression.best])
        working = ~learner.idle(point)
        # A slow output is not measured here either, and is estimated in the same way.
        read = now[learner.outputs] = np.where(np.isin(learner.outputs, point.unread), here, point.y[learner.outputs])
        outputs[learner.outputs] = np.where(working, there + wanders * (read - here), read)
        doubt = np.where(wanders, np.maximum(joint[0, 0] + joint[1, 1] - 2 * joint[0, 1], 0.0), forecast.variance[0])

        def deviation(u: Array, y: Array, variances: Array) -> float:
            return float(
                np.sqrt((sensitivities(situation, u, y)[0, learner.outputs] * spread * working) ** 2 @ variances)
            )

        baseline, measured = situation.functions(start.u, outputs)[0], situation.functions(point.u, now)[0]
        if not np.isfinite(baseline - measured):
            return None
        unmoved = situation.same_place(start.u, point.u)
        return Benefit(
            value=0.0 if unmoved else baseline - measured,
            baseline=self._config.objective.sign * (measured if unmoved else baseline),
            baseline_error=0.0 if unmoved else deviation(start.u, outputs, doubt),
            measurement_error=0.0 if unmoved else deviation(point.u, point.y, regression.noise),
            start=self._books.start,
        )
