"""The steady periods of an export."""

import math
from collections import Counter
from collections.abc import Collection
from dataclasses import dataclass, field

from rto_service.commissioning.exports.export import Export
from rto_service.commissioning.exports.layout.sources import Progress
from rto_service.commissioning.exports.options import Wanted
from rto_service.commissioning.exports.time.timeline import usual_step
from rto_service.commissioning.replay.averages import averaged
from rto_service.commissioning.replay.feed import Feed
from rto_service.commissioning.replay.obstacles import Obstacles
from rto_service.config.expressions import Expression
from rto_service.config.schema import UnitConfig
from rto_service.config.tags import clock_of, tags_of
from rto_service.config.variables import Input, Variable
from rto_service.records import Observation
from rto_service.supervisor.cycle.front_end import FrontEnd
from rto_service.supervisor.cycle.scheduler import WindowScheduler
from rto_service.supervisor.steady_state.verdict import Verdict
from rto_service.supervisor.steady_state.window import WindowState
from rto_service.supervisor.validation.running import Cause
from rto_service.supervisor.validation.scan import ValidatedScan

PRIMING = 24  # windows from which the signals' habits are learnt beforehand, as by a service that had been running
LONG = 4  # windows. A period is judged every half window until it is this long, and then every whole one


def wanted_columns(config: UnitConfig, on_change: Collection[str] = ()) -> list[Wanted]:
    variables: dict[str, Variable] = {**config.outputs, **config.inputs, **config.disturbances}
    variables |= {name: spec for name, spec in config.prices.items() if spec.node or spec.column}
    variables |= config.signals
    found = []
    for name, spec in variables.items():
        labels = (
            (spec.column,)
            if spec.column
            else (name, *((str(spec.node.identifier), str(spec.node)) if spec.node else ()))
        )
        sizes = [abs(size) for key in ("max", "valid_max", "nominal") if (size := getattr(spec, key, None)) is not None]
        sizes += [1000 * size for key in ("noise", "tolerance") if (size := getattr(spec, key, None))]
        stepwise = isinstance(spec, Input) or name in config.prices or name in config.signals
        stepwise |= name in config.slow_outputs or name in on_change
        is_small, is_signal = min(sizes, default=math.inf) < 1000, name in config.signals
        is_measured = name in config.measurements and not config.measurements[name].accept_uncertain
        found.append(Wanted(name, labels, name in config.outputs, stepwise, is_small, is_signal, is_measured))
    for tag in (tag for tag in tags_of(config) if tag.moment):
        labels = tag.name, str(tag.place.node.identifier), str(tag.place.node)
        found.append(Wanted(tag.name, labels, required=False, stepwise=True, is_moment=True))
    return found


@dataclass
class Period:
    first: int  # rows of the export
    last: int
    observations: list[Observation]  # of windows that do not overlap
    verdict: Verdict  # of the latest window

    @property
    def steady(self) -> bool:
        """If not, an output swings, and the service would still have learnt from each window."""
        return self.verdict.failure is None

    def mean(self, observations: slice | None = None) -> Observation:
        """Of its windows, or some of them, as one observation."""
        if observations:
            return averaged(self.observations[observations])
        return averaged(self.observations, self.verdict.means)


@dataclass
class Scan:
    usable: list[Period] = field(default_factory=list)
    obstacles: Obstacles = field(default_factory=Obstacles)
    rejected: Counter[str] = field(default_factory=Counter)  # values that were frozen or out of range
    halted: Counter[Cause] = field(default_factory=Counter)  # samples in which the unit did not count as running
    zeros: Counter[tuple[str, ...]] = field(default_factory=Counter)  # those in which only some outputs had fallen
    dynamics: WindowState = field(default_factory=WindowState)  # the response models and the settling times

    @property
    def periods(self) -> list[Period]:
        return [period for period in self.usable if period.steady]


def share_of(periods: list[Period], export: Export) -> float:
    return sum(period.last + 1 - period.first for period in periods) / len(export.times)


def _as_exported(config: UnitConfig, export: Export) -> UnitConfig:
    """The unit with just the variables that the export has."""
    inputs = {
        name: spec.model_copy(update={"measured": None})
        for name, spec in config.inputs.items()
        if name in export.columns
    }
    disturbances = {name: spec for name, spec in config.disturbances.items() if name in export.columns}
    prices = {name: spec for name, spec in config.prices.items() if name in export.columns or spec.value is not None}
    conditions = {name: rule for name, rule in config.conditions.items() if not lacking(config, export, rule)}
    outputs = {
        name: spec if has_sampling_times(export, name) else spec.model_copy(update={"sampled_at": None})
        for name, spec in config.outputs.items()
    }
    machines = {
        name: machine.model_copy(update={"members": [member for member in machine.members if member in export.columns]})
        for name, machine in config.machines.items()
        if not lacking(config, export, machine.running)
    }
    parts = {
        "inputs": inputs,
        "outputs": outputs,
        "machines": machines,
        "disturbances": disturbances,
        "prices": prices,
        "conditions": conditions,
        "grades": {} if any(lacking(config, export, one.when) for one in config.grades.values()) else config.grades,
    }
    return config.model_copy(update=parts)


def has_sampling_times(export: Export, output: str) -> bool:
    return export.dated and clock_of(output) in export.columns


def lacking(config: UnitConfig, export: Export, condition: Expression) -> list[str]:
    """The tags of a condition that the export has no column for."""
    return sorted(condition.names - export.columns.keys() - config.fixed_prices.keys() - config.parameters.keys())


class _Scanner:
    """Windows that overlap or touch, and agree in their means, make one period."""

    def __init__(self, config: UnitConfig, export: Export) -> None:
        self._times, self._length, self._step = export.times, config.steady_state.window, usual_step(export.times)
        self._front_end = FrontEnd(_as_exported(config, export), self._step, WindowScheduler)
        self.window, self._feed = self._front_end.scheduler.window, Feed(export, self._front_end)
        self.scan = Scan(rejected=self._feed.rejected, halted=self._feed.halted, zeros=self._feed.zeros)
        self._opening = Verdict()  # of the latest period's first window
        self._observed = self._usable_until = self._judged = self._next = -math.inf

    def run(self, progress: Progress, until: float = math.inf) -> None:
        feed, window, time = self._feed, self.window, -math.inf
        while not feed.ended and time < until:
            scan = feed.advance(max(window.next_due, self._next))
            time = scan.time
            progress(feed.row / len(self._times))
            if not scan.hindrance and window.due(time) and (time >= self._next or feed.ended):
                self._judge(scan)

    def _judge(self, scan: ValidatedScan) -> None:
        verdict, longer = self.window.judge(scan.time), self.window.longer
        if verdict.failure:
            seconds = min(scan.time - self._judged, self._length)
            self.scan.obstacles.add(verdict.failure, seconds, longer and longer[1])
        self._judged = scan.time
        if verdict.steady and self._front_end.validator.finds_dead(verdict.means, ()):
            self._front_end.scheduler.interrupt(scan.time)
        elif verdict.steady:
            self._note(scan, verdict, self._period_for(verdict))

    def _period_for(self, verdict: Verdict) -> Period:
        last = self.scan.usable[-1] if self.scan.usable else None
        if (
            last is None
            or verdict.start > self._usable_until + 1.5 * self._step
            or last.steady != (verdict.failure is None)
            or any(self.window.shifted(earlier, verdict) for earlier in (self._opening, last.verdict))
        ):
            first = max(int(self._times.searchsorted(verdict.start)), last.last + 1 if last else 0)
            self.scan.usable.append(last := Period(first, self._feed.row, [], verdict))
            self._opening = verdict
        return last

    def _note(self, scan: ValidatedScan, verdict: Verdict, period: Period) -> None:
        if verdict.start > self._observed or not period.observations:
            if not len(period.observations) % LONG:  # the levels are the same throughout a period
                self._front_end.believe(verdict)
            period.observations.append(self._front_end.observation(scan, verdict))
            self._front_end.analysers.taken()
            self._observed = scan.time
        period.last, period.verdict, self._usable_until = self._feed.row, verdict, scan.time
        stride = self._length if len(period.observations) >= LONG else self._length / 2
        self._next = scan.time + stride - self._step / 2


def find_periods(config: UnitConfig, export: Export, progress: Progress) -> Scan:
    primer, scanner = _Scanner(config, export), _Scanner(config, export)
    primer.run(lambda share: None, until=export.times[0] + PRIMING * config.steady_state.window)
    scanner.window.take_habits_of(primer.window)
    scanner.run(progress)
    learnt = scanner.window.experience  # its habits are those of a historian's tags, and would mislead on live ones
    scanner.scan.dynamics = WindowState(settling_times=learnt.settling_times, responses=learnt.responses)
    return scanner.scan
