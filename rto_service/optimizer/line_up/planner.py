"""Chooses the line-up: the least cost over the coming hours, starts included, that surely carries the load."""

from collections.abc import Collection, Mapping
from itertools import compress

import numpy as np

from rto_service.arrays import Array, Indexes
from rto_service.config.schema import UnitConfig
from rto_service.optimizer.line_up.commitment import Commitment, Dispatch, Table, Unit
from rto_service.optimizer.line_up.curves import MachineCurves
from rto_service.optimizer.line_up.question import Change, LineUpPlan, LineUpQuestion, Period
from rto_service.optimizer.problem.terms import Terms

HOUR = 3600.0
WHOLE_CHOICES = 48  # of on or off, which HiGHS settles within a second or so
# Each start and stop must also earn this share of what the machine costs in an hour. It is the hysteresis.
RELUCTANCE = 0.02
# Fines for missing a constraint by one machine's worth, in what a machine costs in the same time.
FINE, LEAST_FINE, BETWEEN_RANKS = 1000.0, 10.0, 10.0
SURPLUS = 0.05  # of that, for delivering too much: that wastes money, where too little harms the consumers
# Times the forecast's doubt. A machine is stopped only with twice the margin at which it would be started again.
TO_START, TO_STOP = 1.0, 2.0
MISSED = 1e-3  # of one machine's worth: less is the error of the straight lines


class Planner:
    """Answers one question about the line-up."""

    def __init__(self, config: UnitConfig, curves: MachineCurves, question: LineUpQuestion, terms: Terms) -> None:
        self._config, self._curves, self._question, self._terms = config, curves, question, terms
        self._untried, self._period = list(compress(config.machines, curves.untried)), config.objective.period or HOUR
        self._guesswork = curves.guesswork()
        self._expected = [self._table(period.expected) for period in question.periods]
        first = self._expected[0]
        self._sizes = np.nan_to_num(np.fmax.reduce(np.abs(first.effects[..., 0]), axis=1))  # of each unit's cost
        self._shortfall_is_above = ~terms.equal | (first.base[1:] > 0)
        self._extremes: list[Table] = []  # of the first period

    def plan(self) -> LineUpPlan | None:
        """What the service can do by itself comes first. Only then does it advise what needs an operator."""
        machines = self._question.machines
        commanded = [name for name, machine in machines.items() if machine.commanded]
        own = self._with_hysteresis(commanded) if commanded else None
        if len(commanded) == len(machines) or (own and own.due):
            return own
        advice = self._with_hysteresis(machines)
        return advice.model_copy(update={"advisory": True}) if advice and (advice.due or not own) else own

    def _with_hysteresis(self, free: Collection[str]) -> LineUpPlan | None:
        wary = self._plan(free, TO_STOP)
        starts = [self._question.machines[change.machine] for change in wary.due if change.starts] if wary else []
        if not (wary and wary.needed_for and starts) or all(machine.favoured for machine in starts):
            return wary
        plain = self._plan(free, TO_START)
        return plain if plain is None or any(change.starts for change in plain.due) else LineUpPlan()

    def _plan(self, free: Collection[str], caution: float) -> LineUpPlan | None:
        periods, units = self._question.periods, self._units(free)
        self._extremes = [self._table(values) for values in self._heavy_and_light(periods[0], caution)]
        edges = [*(period.start for period in periods), periods[-1].end]
        programme = Commitment(units, edges, max(WHOLE_CHOICES // len(free), 1))
        runs, were_running = programme.runs, np.array([unit.running for unit in units])
        self._first_period(programme, runs[:, 0])
        for period, table, present in list(zip(periods, self._expected, runs.T, strict=True))[1:]:
            self._case(programme, table, present, period.end - period.start, costed=True)
        # Starts come before stops, so for a while the old and the new machines all run.
        self._case(programme, self._expected[0], np.where(were_running, programme.always, runs[:, 0]), periods[0].end)
        if resting := self._question.resting:
            at_hand = [not unit.min_off if unit.running else unit.free_in <= periods[0].end for unit in units]
            heavy = self._table(self._heavy_and_light(resting, TO_START)[0])
            self._case(programme, heavy, np.where(at_hand, programme.always, runs[:, 0]), periods[0].end, at_will=True)
        if self._curves.running.any():  # a unit without a machine gives no observation, and looks as if it had tripped
            programme.keep_one_of(runs[: len(self._curves.running), 0])
        if not programme.solve():
            return None
        schedule = programme[runs] > 0.5
        changes = [
            Change(machine=name, starts=not was, after=edges[int(np.argmax(course != was))])
            for name, was, course in zip(self._curves.names, were_running, schedule, strict=True)
            if (course != was).any()
        ]
        plan = LineUpPlan(changes=sorted(changes, key=lambda change: (change.after, not change.starts)))
        return self._explained(plan, were_running.tolist(), schedule[:, 0].tolist()) if plan.due else plan

    def _explained(self, plan: LineUpPlan, before: list[bool], after: list[bool]) -> LineUpPlan | None:
        """With the best sharing of the load before the changes and after them."""
        shares, misses = [], []
        for line_up in (before, after):
            programme = Commitment([Unit(running) for running in line_up], [0.0, self._question.periods[0].end], 0)
            cases = self._first_period(programme, programme.runs[:, 0])
            if not programme.solve():
                return None
            shares.append(programme[cases[0].shares])
            misses.append(np.max([programme[case.misses] for case in cases], axis=(0, 2)))
        saving, uncertainty = self._curves.saving(*shares)
        mended = zip(self._config.constraints, misses[0] - misses[1], strict=True)
        return LineUpPlan(
            changes=plan.changes,
            needed_for=[name for name, by in mended if by > MISSED],
            saving=saving,
            uncertainty=uncertainty,
            untried=[change.machine for change in plan.due if change.machine in self._untried],
        )

    def _units(self, free: Collection[str]) -> list[Unit]:
        machines, units = self._config.machines, []
        for row, (name, spec) in enumerate(machines.items()):
            running, has_a_curve = bool(self._curves.running[row]), np.isfinite(self._expected[0].effects[row]).any()
            if name not in free or not has_a_curve:
                units.append(Unit(running))
                continue
            standing, reluctance = self._question.machines[name], RELUCTANCE * self._sizes[row] * HOUR / self._period
            costs = spec.start_cost + reluctance, reluctance, reluctance * standing.favoured
            units.append(Unit(running, standing.free_in, spec.min_run, spec.min_off, *costs))
        return units + [Unit(running=True)] * (len(self._curves.names) - len(machines))

    def _first_period(self, programme: Commitment, present: Indexes) -> list[Dispatch]:
        """What is decided now must hold whatever the forecast's error."""
        seconds = self._question.periods[0].end
        return [
            self._case(programme, self._expected[0], present, seconds, costed=True),
            *(self._case(programme, table, present, seconds) for table in self._extremes),
        ]

    def _case(
        self,
        programme: Commitment,
        table: Table,
        present: Indexes,
        seconds: float,
        *,
        costed: bool = False,
        at_will: bool = False,
    ) -> Dispatch:
        terms, weight = self._terms, seconds / self._period
        levels = np.searchsorted(np.unique(terms.levels[terms.on]), terms.levels)
        fines = np.maximum(FINE / BETWEEN_RANKS**levels, LEAST_FINE) * (self._sizes.max() or 1.0) * weight
        sides = np.where(self._shortfall_is_above[:, None], [1.0, SURPLUS], [SURPLUS, 1.0])
        in_force = terms.on & np.isfinite(table.base[1:])
        return programme.dispatch(
            table, present, weight * costed, (fines * in_force)[:, None] * sides, terms.equal, at_will=at_will
        )

    def _table(self, values: Mapping[str, float]) -> Table:
        """A machine that has never been seen running gets the benefit of the doubt, so that a good one is tried."""
        table = self._curves.table(values)
        table.effects[..., 0] -= self._guesswork[:, None]
        return table

    def _heavy_and_light(self, period: Period, caution: float) -> tuple[dict[str, float], dict[str, float]]:
        """The ends of the ranges that ask most of the machines, and those that ask least."""
        heavy, light = dict(period.expected), dict(period.expected)
        in_constraints = {name for rule in self._config.constraints.values() for name in rule.names}
        for name in (name for name in period.ranges if name in in_constraints):
            light[name], heavy[name] = sorted(period.ends(name, caution), key=lambda end: self._burden({name: end}))
        return heavy, light

    def _burden(self, values: Mapping[str, float]) -> float:
        """How many machines' worth the constraints would be missed by if none ran."""
        table = self._curves.table(values)
        sizes: Array = np.nan_to_num(np.abs(table.effects[..., 1:])).max(axis=(0, 1))
        shortfalls = np.where(self._shortfall_is_above, 1.0, -1.0) * np.nan_to_num(table.base[1:])
        return float(np.sum(shortfalls[sizes > 0] / sizes[sizes > 0]))
