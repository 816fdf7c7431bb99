"""The last proposal as advice: current, done, or lapsed with its cause. Every display takes it from here."""

from collections.abc import Collection, Mapping

from rto_service.config.schema import UnitConfig
from rto_service.records import Mode, Record
from rto_service.supervisor.actions import AdviceState
from rto_service.supervisor.constraints.monitor import ConstraintMonitor
from rto_service.supervisor.cycle.iteration import PendingIteration
from rto_service.supervisor.holds import EffectiveLimits
from rto_service.supervisor.validation.scan import ValidatedScan
from rto_service.supervisor.validation.trips import CONFIRMING
from rto_service.text import listing

LASTS = 3.0  # cycles, besides the time that a lab takes. A steady plant gets new advice in one
NEAR_ENOUGH = 0.1  # of the advised change: operators enter round numbers
PRICE_CHANGE = 0.02  # of a price. Less hardly moves the optimum


class Advice(Record):
    """Setpoints that the service recommends, with the state of the plant for which it worked them out."""

    state: AdviceState = AdviceState.CURRENT
    cause: str | None = None  # of its lapse. It reads on from "as"
    time: float  # of the observation, on the `ServiceClock`
    borne_out: float | None = None  # by the latest observation that has led to the same advice
    start: dict[str, float]  # all setpoints then
    changes: dict[str, float] = {}
    reason: str = ""
    circumstances: dict[str, float]
    prices: dict[str, float]
    broken: list[str]
    switched_off: list[str] = []

    @property
    def setpoints(self) -> dict[str, float]:
        """Empty once it has lapsed."""
        return {} if self.state is AdviceState.LAPSED else self.start | self.changes


class Adviser:
    """Keeps the advice in step with the plant, and the advice tags in step with the advice."""

    def __init__(self, config: UnitConfig, constraints: ConstraintMonitor, known: Advice | None) -> None:
        self.config, self._constraints = config, constraints
        self.advice = known
        self._draft: Advice | None = None  # for the observation that is being solved
        self._unsure = 0  # samples in a row that have not shown the running unit
        self._shown: dict[str, float] = {}  # by the tags
        self.lapse("the service was restarted")

    @property
    def waiting(self) -> dict[str, float]:
        """The advised changes, until they are all made or have lapsed."""
        return self.advice.changes if self.advice and self.advice.state is AdviceState.CURRENT else {}

    def observed(self, scan: ValidatedScan) -> None:
        values = scan.values
        self._draft = Advice(
            time=scan.clock,
            start={name: values[name] for name in self.config.inputs},
            circumstances=self._constraints.circumstances.now,
            prices={name: values[name] for name in self.config.prices if name in values},
            broken=self._constraints.violated,
            switched_off=sorted(scan.lineup.switched_off),
        )

    def proposed(self, pending: PendingIteration) -> None:
        proposal, instead = pending.proposal, pending.instead
        assert proposal is not None and self._draft is not None
        if pending.spoilt and self.advice and self.advice.state is not AdviceState.LAPSED:
            return  # it may have been spoilt by an operator who follows the advice. `check` finds any other cause
        changes, reason = (instead.setpoints, instead.reason) if instead else (pending.wishes, proposal.reason)
        if self.advice and self.waiting and changes and changes.items() <= self.waiting.items():
            self.advice = self.advice.model_copy(update={"borne_out": self._draft.time, "reason": reason})
        else:
            self.advice = self._draft.model_copy(update={"changes": changes, "reason": reason})
        self._shown.clear()
        if proposal.outcome.failed and not changes:
            self.lapse("the last solve failed")
        elif pending.spoilt:
            self.lapse(pending.spoilt)

    def lapse(self, cause: str) -> None:
        """The first cause stands."""
        if self.advice and self.advice.state is not AdviceState.LAPSED:
            self.advice = self.advice.model_copy(update={"state": AdviceState.LAPSED, "cause": cause})

    def check(self, scan: ValidatedScan, mode: Mode, limits: Mapping[str, EffectiveLimits]) -> None:
        if (advice := self.advice) is None or advice.state is AdviceState.LAPSED:
            return
        if mode is Mode.OFF:
            self.lapse("the service was switched off")
        elif cause := self._change_of_plant(advice, scan) or self._change_of_inputs(advice, scan, limits):
            self.lapse(cause)
        elif advice.changes and all(self._is_at(advice, name, scan, to) for name, to in advice.changes.items()):
            self.advice = advice.model_copy(update={"state": AdviceState.DONE})

    def signals(self, scan: ValidatedScan, tags: Collection[str]) -> dict[str, float]:
        """For the advice tags that are out of date. Without advice, each follows its setpoint: copying it is safe."""
        advised = self.advice.setpoints if self.advice else {}
        found: dict[str, float] = {}
        for name, spec in self.config.inputs.items():
            value = advised.get(name, scan.sample.values.get(name))
            if (tag := f"{name}.advice") in tags and value is not None:
                found |= {tag: value} if tag not in self._shown or abs(value - self._shown[tag]) > spec.deadband else {}
        self._shown |= found
        return found

    def resend(self, tags: Collection[str] | None = None) -> None:
        """These tags, or else all, may not hold what was sent."""
        self._shown = {tag: value for tag, value in self._shown.items() if tags is not None and tag not in tags}

    def _change_of_plant(self, advice: Advice, scan: ValidatedScan) -> str | None:
        config, constraints = self.config, self._constraints
        self._unsure = self._unsure + 1 if scan.halt or scan.blocking else 0
        if scan.grade.changed:
            return "the grade has changed"
        if scan.halt and scan.halt.down:
            return "the unit has stopped"
        if self._unsure >= CONFIRMING:
            return scan.halt.hold.why if scan.halt else " ".join(next(iter(scan.blocking.items())))
        if news := scan.lineup.news(advice.switched_off):
            return news
        if scan.halt:  # a feed that falls to zero is told of as the stop that it is
            return None
        changed = constraints.circumstances.changed(advice.circumstances) or [
            name
            for name, then in advice.prices.items()
            if abs(scan.values.get(name, then) - then) > PRICE_CHANGE * abs(then)
        ]
        if changed:
            return f"{changed[0]} has changed"
        if fresh := [one for one in constraints.broken if constraints.filters[one].clear and one not in advice.broken]:
            return f"{fresh[0]} has been broken since"
        age = scan.clock - (advice.borne_out or advice.time)
        too_old = age > LASTS * config.steady_state.cycle + config.longest_result_time
        return "no steady state has borne it out" if too_old else None

    def _change_of_inputs(
        self, advice: Advice, scan: ValidatedScan, limits: Mapping[str, EffectiveLimits]
    ) -> str | None:
        """A setpoint that is on its way to the advised value changes nothing."""
        moved = []
        for name, goal in advice.setpoints.items():
            start = goal if advice.state is AdviceState.DONE else advice.start[name]
            nearest = min(max(scan.values.get(name, goal), min(start, goal)), max(start, goal))
            if name not in scan.tracking and name not in scan.lineup.idle:
                moved += [name] * (not self._is_at(advice, name, scan, nearest))
        if moved:
            return f"{listing(moved)} was moved"
        for name, goal in advice.changes.items() if advice.state is AdviceState.CURRENT else ():
            free, start = limits[name], advice.start[name]
            if name in scan.values and (free.held or goal > max(free.high, start) or goal < min(free.low, start)):
                return f"{name} is no longer free to go there"
        return None

    def _is_at(self, advice: Advice, name: str, scan: ValidatedScan, value: float) -> bool:
        change = abs(advice.setpoints[name] - advice.start[name])
        return abs(scan.values.get(name, value) - value) <= max(self.config.inputs[name].deadband, NEAR_ENOUGH * change)
