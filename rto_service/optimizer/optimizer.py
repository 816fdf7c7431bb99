"""`Optimizer`: observations in, proposals out. It does no I/O and reads no clock."""

from collections.abc import Collection, Iterable, Mapping
from contextlib import suppress
from dataclasses import replace
from typing import Any

import numpy as np

from rto_service.arrays import Array
from rto_service.config.identities import Identities
from rto_service.config.schema import UnitConfig
from rto_service.errors import ModelError, ModelTimeout
from rto_service.optimizer.adaptation.awaited import Awaited
from rto_service.optimizer.adaptation.domain import Domain, within_the_domain
from rto_service.optimizer.adaptation.explanation import explain
from rto_service.optimizer.adaptation.late import Late, modelled_where_unheard
from rto_service.optimizer.adaptation.points import carried_to, coming_from, followed, point_of, trimmed_from
from rto_service.optimizer.adaptation.setpoints import setpoints
from rto_service.optimizer.adaptation.situation import Coming, Plan, Point, Situation, Terrain, Trimmed
from rto_service.optimizer.checking import checked_observation
from rto_service.optimizer.edits.layout import layout_of
from rto_service.optimizer.edits.snapshot import RESTATED, SnapshotEditor, awaits_an_observation, completed
from rto_service.optimizer.estimators import estimator_class
from rto_service.optimizer.estimators.gaussian_process.data.training_set import TrainingSet
from rto_service.optimizer.grades.borrowing import borrow
from rto_service.optimizer.grades.shelf import Shelved
from rto_service.optimizer.problem.problem import Problem
from rto_service.optimizer.problem.scaling import Box
from rto_service.optimizer.problem.structure import listed
from rto_service.optimizer.problem.terms import Terms
from rto_service.optimizer.problem.totals import Totals
from rto_service.optimizer.reconciliation.reconciler import Reconciler, corrected
from rto_service.records import Observation, Outcome, Proposal, Purpose, Reconciliation, Result, Suspect, Unrest
from rto_service.text import suggest

Limits = Mapping[str, tuple[float, float]]

SNAPSHOT_VERSION = 1
NOTABLE_MISS = 1e-3  # of the effect of a max_step of every input: more than tags round away


class Optimizer:
    """Optimises one unit. Call `observe` with each experiment's result, then `propose` for the next."""

    def __init__(self, config: UnitConfig, seed: int = 0) -> None:
        self._file = self._config = config  # the second has the prices and parameters of the grade
        self._grade: str | None = None
        self._shelves: dict[str, Shelved] = {}  # the other grades
        self._seed = seed
        self._identities = Identities.of(config).model_dump()
        self._incomplete: Mapping[str, Any] | None = None  # the grade's snapshot, until its new variables are seen
        self._away = 0.0  # seconds for which other grades were observed since this one was
        self._problem = Problem(config)
        self._estimator = estimator_class(config.adaptation.estimator)(config)
        self._disturbances = {name: spec.nominal for name, spec in config.disturbances.items()}
        self._prices = {name: spec.value for name, spec in config.prices.items() if spec.value is not None}
        self._inputs: dict[str, float] = {}
        self._point: Point | None = None
        self._coming: Coming | None = None
        self._trimmed: Trimmed | None = None
        self._observed = True
        self._terrain = Terrain()
        self._late = Late()
        self._reconciler = Reconciler(config)
        self._reconciliation: Reconciliation | None = None
        self._causes = listed(config)[:, : len(config.inputs)]
        self._switched_off: list[str] = []
        self._out_of_service: list[str] = []

    def observe(
        self,
        inputs: Mapping[str, float],
        outputs: Mapping[str, float],
        disturbances: Mapping[str, float] | None = None,
        *,
        errors: Mapping[str, float] | None = None,
        prices: Mapping[str, float] | None = None,
        elapsed: float | None = None,
        unrest: Mapping[str, Any] | None = None,
        switched_off: Collection[str] = (),
        out_of_service: Collection[str] = (),
        results: Iterable[Mapping[str, Any]] = (),
        held: Mapping[str, Mapping[str, Any]] | None = None,
        stand_ins: Collection[str] = (),
        upset: Collection[str] = (),
        grade: str | None = None,
    ) -> None:
        """Take in what the plant really had and gave. A `ValueError` leaves the optimiser as it was.

        Disturbances and prices that are left out keep their last values. `errors` are the outputs' standard errors.
        `elapsed` is the time in seconds since the last sample, for the continuous estimators; without it the plant
        is taken to have settled. `unrest` is what the daemon's supervisor has seen of the plant's own movement.
        `switched_off` names constraints to ignore, and `out_of_service` machines, whose inputs and outputs count as
        zero. Both hold until the next observation.

        An output with `updates_every` may be left out. If it is given, it is a result for these inputs. `results` are
        those for earlier inputs, with the fields of `records.Result`. `held` is the supervisor's account of their age.
        `stand_ins` are disturbances that it could not read. Balances take these, and those left out, as unmeasured.
        `upset` are outputs that were seen to change by themselves since the last observation, and not through a move.
        `grade` is the one that is being made, if that has changed. Each is learnt by itself.
        """
        raw = checked_observation(
            self._config,
            inputs=inputs,
            outputs=outputs,
            disturbances={**self._disturbances, **(disturbances or {})},
            errors=errors or {},
            prices={**self._prices_for(grade), **(prices or {})},
            elapsed=elapsed,
            unrest=unrest or None,
            switched_off=switched_off,
            out_of_service=out_of_service,
            results=results,
            upset=upset,
            grade=grade,
            held=held or {},
            stand_ins=[name for name in self._disturbances if name in stand_ins or name not in (disturbances or {})],
        )
        if self._file.grades:
            raw = self._sorted_by_grade(raw)
        self._complete(raw)
        is_first = self._point is None
        self._reconciliation = self._reconciler.reconcile(raw) if self._config.balances else None
        self._take(corrected(raw, self._reconciliation) if self._reconciliation else raw)
        if is_first and self._shelves and self._point and isinstance(memory := self._estimator.memory, TrainingSet):
            with suppress(ModelError, np.linalg.LinAlgError):
                situation = self._situation(modelled_where_unheard(self._point, self._problem), self._bounds({}))
                borrow(memory, situation, self._shelves.values())

    def _complete(self, now: Observation) -> None:
        if self._incomplete:
            self._take_the_memory(completed(self._incomplete, self._config, now))

    def _prices_for(self, grade: str | None) -> dict[str, float]:
        """A price that any grade has its own of does not outlast a change."""
        if grade in (None, self._grade):
            return self._prices
        graded = {name for one in self._file.grades.values() for name in one.prices}
        return self._prices | {name: self._file.for_grade(grade).prices[name].value or 0.0 for name in graded}

    def _sorted_by_grade(self, seen: Observation) -> Observation:
        """Take up the observation's grade. A late result of another goes to that one."""
        grade, timing = seen.grade or self._grade, self._config.steady_state
        for other in sorted({result.grade for result in seen.results if result.grade} - {grade}):
            self._change_to(other)
            if last := self._point:
                self._take_results(
                    [one.model_copy(update={"age": 0.0}) for one in seen.results if one.grade == other], last
                )
        self._change_to(grade)
        unrest = seen.unrest or Unrest(interval=seen.elapsed or timing.cycle, span=timing.window)
        for shelved in self._shelves.values():
            shelved.away += unrest.interval
        unrest, self._away = unrest.model_copy(update={"interval": unrest.interval + self._away}), 0.0
        own = [result for result in seen.results if result.grade in (None, grade)]
        return seen.model_copy(update={"results": own, "unrest": unrest})

    def _change_to(self, grade: str | None) -> None:
        if grade == self._grade:
            return
        parameters = {name: spec.value for name, spec in self._config.parameters.items()}
        learnt, prices, disturbances = self._snapshot_of_the_grade(), self._prices_for(grade), self._disturbances
        suspects = self._reconciler.suspects  # the meters are the same for all grades
        if self._grade is None:  # what was learnt without grades counts as of the first that is seen
            shelved: Shelved | None = Shelved(snapshot=learnt, parameters=parameters, away=0.0)
        else:
            if self._point or self._incomplete:
                self._shelves[self._grade] = Shelved(snapshot=learnt, parameters=parameters, away=self._away)
            shelved = self._shelves.pop(grade or "", None)
        self._take_up(grade)
        self._restore_the_grade(shelved.snapshot if shelved else {"point": None, "prices": {}})
        self._prices, self._disturbances, self._reconciler.suspects = prices, disturbances, suspects
        self._away = shelved.away if shelved else 0.0

    def _take_up(self, grade: str | None) -> None:
        self._grade, self._config = grade, self._file.for_grade(grade)
        self._problem.take_grade(self._config)
        self._reconciler = Reconciler(self._config)

    def _take(self, seen: Observation) -> None:
        config, learnt, before = self._config, seen, self._point
        if trimming := seen.unrest and seen.unrest.trimming:
            learnt, seen = carried_to(seen, trimming.untrimmed, trimming.errors), carried_to(seen, trimming.present, {})
        self._inputs, self._disturbances, self._prices = seen.inputs, seen.disturbances, seen.prices
        self._switched_off, self._out_of_service = seen.switched_off, seen.out_of_service
        point, untrimmed = (point_of(self._problem, one, before) for one in (seen, learnt))
        if slow := config.slow_outputs.keys() - config.members_of(seen.out_of_service):
            now = Result(
                output="", value=0.0, sampled=point.time, age=0.0, inputs=seen.inputs, disturbances=seen.disturbances
            )
            given = self._late.given({name: value for name, value in seen.outputs.items() if name in slow}, now)
            self._take_results([*seen.results, *given], point)
            self._late.note(seen.held, point.time)
            point, untrimmed = (self._late.filled(one, self._problem) for one in (point, untrimmed))
        self._point, self._coming, self._observed = point, coming_from(config, seen), True
        self._trimmed = trimmed_from(self._problem, trimming, untrimmed) if trimming else None
        self._remember(untrimmed)

    def _follow(self, now: Observation) -> None:
        """The next proposal starts from here. The plant has not settled, so nothing is learnt."""
        if (last := self._point) is None:
            return
        self._inputs, self._disturbances, self._prices = now.inputs, now.disturbances, now.prices
        self._point, self._observed = followed(self._problem, last, now), False
        self._coming = self._coming and replace(self._coming, disturbances=self._point.disturbances)
        trimming, learnt = now.unrest and now.unrest.trimming, self._trimmed.untrimmed if self._trimmed else last
        self._trimmed = trimmed_from(self._problem, trimming, learnt) if trimming else None

    def _take_results(self, results: list[Result], latest: Point) -> None:
        outputs = list(self._config.outputs)
        for result in results:
            point = self._late.take(result, latest.errors[outputs.index(result.output)], latest, self._problem)
            if result.output in self._config.needed_outputs:
                self._receive(point, withdrawn=result.withdrawn)

    def _receive(self, result: Point, *, withdrawn: bool) -> None:
        self._estimator.receive(result, withdrawn=withdrawn)

    def _remember(self, point: Point) -> None:
        self._terrain.add(point, self._causes)
        self._estimator.remember(point)

    def propose(self, *, limits: Limits | None = None) -> Proposal:
        """The next setpoints: filtered, inside the bounds and within max_step of the last observation.

        `limits` narrows the bounds of some inputs for this proposal; equal ends hold an input still. When the model
        or the solver fails, the proposal is to stay, and says why.
        """
        if self._point is None:
            raise ValueError("There is nothing to start from. Call observe with the plant's present state first.")
        calls, proposal = self._problem.model.calls, self._proposal(self._point, limits or {})
        found = {"model_calls": self._problem.model.calls - calls, "reconciliation": self._reconciliation}
        return proposal.model_copy(update=found)

    def _proposal(self, point: Point, limits: Limits) -> Proposal:
        config, problem = self._config, self._problem
        idle = config.members_of(self._out_of_service)
        awaited = Awaited.of(problem, self._late, idle, self._ignored)
        bounds = self._bounds(limits) | {name: (self._inputs[name],) * 2 for name in awaited.held}
        situation = self._situation(point, bounds)
        # With every input held, a plan still gives the slopes by which the supervisor can mend a limit.
        pointless = config.inputs.keys() <= {*awaited.held, *idle} and not situation.breaks_a_limit(point)
        if awaited.unheard and (problem.model.absent or pointless):
            stay = self._stay(Outcome.OPTIMAL, awaited.why).model_copy(update={"given_up": self._missed_totals()})
            return awaited.told_in(stay, moves=False)
        proposal = self._where_the_model_works(situation, bounds)
        return awaited.told_in(proposal, moves=proposal.inputs != self._inputs)

    def _where_the_model_works(self, situation: Situation, bounds: Limits) -> Proposal:
        try:
            if not (domain := Domain(situation)).contains(situation.u):
                if (goal := domain.way_in(self._estimator.memory.points)) is not None:
                    return self._step_back(situation, goal, bounds)
                return self._attempt(situation, bounds)  # it says how the model fails
            return within_the_domain(situation, lambda narrowed: self._attempt(narrowed, bounds))
        except ModelError as error:
            outcome = Outcome.TIMED_OUT if isinstance(error, ModelTimeout) else Outcome.MODEL_FAILED
            return self._stay(outcome, f"the model {error}")

    def _step_back(self, situation: Situation, goal: Array, bounds: Limits) -> Proposal:
        way = goal - situation.u
        u = situation.u + way / max(float(np.max(np.abs(way) / situation.max_step)), 1.0)
        plan = Plan(u, Purpose.FEASIBILITY, excesses=np.zeros(len(self._config.constraints)))
        observed = self._inputs | self._given
        _, inputs = setpoints(situation, plan, observed, bounds, continuous=self._estimator.continuous)
        if inputs == self._inputs:
            return self._attempt(situation, bounds)
        reason = "Move back toward a point that met the limits, since the model fails here."
        return Proposal(inputs=inputs, purpose=Purpose.FEASIBILITY, outcome=Outcome.OPTIMAL, reason=reason)

    @property
    def _given(self) -> dict[str, float]:
        """What the expressions use besides inputs and outputs."""
        return self._disturbances | self._prices | self._config.running(self._out_of_service)

    @property
    def _ignored(self) -> list[str]:
        return [*self._switched_off, *self._config.not_for_setpoints(self._out_of_service)]

    def _missed_totals(self) -> dict[str, float]:
        totals = Totals.exactly(self._config, [name for name in self._config.totals if name not in self._ignored])
        return totals.missed(self._inputs | self._given, NOTABLE_MISS)

    def snapshot(self) -> dict[str, Any]:
        """All that has been learnt, as data that `json.dumps` takes."""
        shelves = {name: shelved.model_dump() for name, shelved in self._shelves.items()}
        grades = {"grade": self._grade, "away": self._away, "grades": shelves} if shelves or self._grade else {}
        return self._snapshot_of_the_grade() | grades | {"identities": self._identities}

    def _snapshot_of_the_grade(self) -> dict[str, Any]:
        learnt = self._learnt_of_the_grade()
        return {key: self._incomplete[key] for key in (*learnt, RESTATED)} if self._incomplete else learnt

    def _learnt_of_the_grade(self) -> dict[str, Any]:
        return {
            "version": SNAPSHOT_VERSION,
            "layout": layout_of(self._config),
            "inputs": self._inputs,
            "prices": self._prices,
            "switched_off": self._switched_off,
            "out_of_service": self._out_of_service,
            "suspects": [suspect.model_dump() for suspect in self._reconciler.suspects],
            "late": self._late.model_dump(),
            "point": self._point.model_dump() if self._point else None,
            "terrain": self._terrain.model_dump(),
            "memory": self._estimator.memory.model_dump(),
        }

    def restore(self, snapshot: Mapping[str, Any]) -> None:
        """Go on from a snapshot. If the unit file has been edited since, what was learnt is carried over."""
        if snapshot.get("version") != SNAPSHOT_VERSION:
            raise ValueError("This is not a snapshot that this version can read. Use the version that wrote it.")
        snapshot = SnapshotEditor(self._file).restated(snapshot)
        self._shelves = {name: Shelved.model_validate(one) for name, one in snapshot.get("grades", {}).items()}
        self._prices, self._away = self._prices_for(snapshot.get("grade") or ""), snapshot.get("away", 0.0)
        self._take_up(snapshot.get("grade"))
        self._restore_the_grade(snapshot)

    def _restore_the_grade(self, snapshot: Mapping[str, Any]) -> None:
        config = self._config
        self._estimator = type(self._estimator)(config)
        self._inputs, self._terrain = {}, Terrain()
        self._point = self._coming = self._trimmed = None
        from_tags = {name for name, spec in config.prices.items() if spec.node}
        self._prices |= {name: value for name, value in snapshot["prices"].items() if name in from_tags}
        self._switched_off = [name for name in snapshot.get("switched_off", ()) if name in config.constraints]
        self._out_of_service = [name for name in snapshot.get("out_of_service", ()) if name in config.machines]
        self._late, self._reconciliation = Late(), None
        self._reconciler.suspects = [Suspect.model_validate(suspect) for suspect in snapshot.get("suspects", ())]
        if awaits_an_observation(snapshot, config):
            self._incomplete = snapshot
        else:
            self._take_the_memory(snapshot)

    def _take_the_memory(self, snapshot: Mapping[str, Any]) -> None:
        self._incomplete = None
        if snapshot["point"] is None:
            return
        self._estimator.memory = memory = self._estimator.Memory.model_validate(snapshot["memory"])
        self._late, self._point = Late.model_validate(snapshot["late"]), Point.model_validate(snapshot["point"])
        self._disturbances = dict(zip(self._config.disturbances, self._point.disturbances.tolist(), strict=True))
        if snapshot.get(RESTATED):
            self._inputs = self._problem.scaling.named(self._point.u)
            for point in (point for point in memory.points if point.sampled is None):
                self._terrain.add(point, self._causes)
        else:
            self._inputs, self._terrain = dict(snapshot["inputs"]), Terrain.model_validate(snapshot["terrain"])

    def _bounds(self, limits: Limits) -> dict[str, tuple[float, float]]:
        bounds = {name: (spec.min, spec.max) for name, spec in self._config.inputs.items()}
        for name, (low, high) in limits.items():
            if name not in bounds:
                raise ValueError(f"{name} is not an input. {suggest(name, bounds)}")
            if not low <= high:
                raise ValueError(f"The limits of {name} ({low}, {high}) are crossed. Give the lower one first.")
            least, most = bounds[name]
            if low == high == self._inputs[name]:
                bounds[name] = low, high
            else:
                bounds[name] = min(max(low, least), most), max(min(high, most), least)
        for name, ends in self._config.ranges(self._grade).items():  # a grade gets only the room that is left
            low, high = bounds[name]
            bounds[name] = min(max(ends[0], low), high), max(min(ends[1], high), low)
        idle = self._config.members_of(self._out_of_service) & bounds.keys()
        return bounds | dict.fromkeys(idle, (0.0, 0.0))

    def _situation(self, point: Point, bounds: Limits) -> Situation:
        scaling, adaptation = self._problem.scaling, self._config.adaptation
        low, high = (scaling.scaled({name: ends[side] for name, ends in bounds.items()}) for side in (0, 1))
        return Situation(
            problem=self._problem,
            point=point,
            terrain=self._terrain,
            prices=np.array([*map(self._given.get, self._problem.given)]),
            limits=Box(low, high),
            terms=Terms.of(self._config, self._ignored),
            max_step=scaling.max_step * (self._config.step_share(point.elapsed) if self._estimator.continuous else 1.0),
            input_filter=adaptation.input_filter or self._estimator.input_filter,
            modifier_filter=adaptation.modifier_filter or self._estimator.modifier_filter,
            rng=np.random.default_rng([abs(self._seed), point.index]),
            coming=self._coming,
            slowness=self._late.slowness(point, self._problem),
            trimmed=self._trimmed,
            observed=self._observed,
        )

    def _attempt(self, situation: Situation, bounds: Limits) -> Proposal:
        estimator = self._estimator
        before = estimator.memory.model_copy(deep=True)
        try:
            situation = situation.with_points(lambda point: modelled_where_unheard(point, self._problem))
            plan = estimator.plan(situation)
            estimator.memory.digested = situation.point.index
            if plan.outcome.failed or not np.isfinite(plan.u).all():
                return self._stay(
                    Outcome.SOLVER_FAILED, "the solver found no usable point. Check that the model is smooth"
                )
            observed = self._inputs | self._given
            plan, inputs = setpoints(situation, plan, observed, bounds, continuous=estimator.continuous)
            self._problem.model.check(self._problem.scaling.scaled(inputs), situation.point.disturbances)
            return explain(situation, plan, inputs, moves=inputs != self._inputs)
        except ModelError:
            estimator.memory = before
            raise
        except np.linalg.LinAlgError as error:
            estimator.memory = before
            return self._stay(Outcome.SOLVER_FAILED, f"the estimator's linear algebra failed ({error})")

    def _stay(self, outcome: Outcome, cause: str) -> Proposal:
        return Proposal(inputs=dict(self._inputs), purpose=Purpose.HOLD, outcome=outcome, reason=f"No move: {cause}.")
