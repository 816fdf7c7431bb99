"""Starts and stops within the cycle: when a review, a command or a handover may take its turn."""

from collections.abc import Mapping
from dataclasses import replace

from rto_service.config.registers import NumberType
from rto_service.config.schema import UnitConfig
from rto_service.config.tags import command_of
from rto_service.records import Hold, HoldKind, Mode, MoveKind, Observation
from rto_service.supervisor.actions import Solve, Write
from rto_service.supervisor.alarms import Alarms
from rto_service.supervisor.constraints.monitor import ConstraintMonitor
from rto_service.supervisor.cycle.iteration import Sequencer
from rto_service.supervisor.cycle.mover import Mover
from rto_service.supervisor.cycle.phases import Phase
from rto_service.supervisor.holds import bar
from rto_service.supervisor.line_up.command_tags import command
from rto_service.supervisor.line_up.handover import Handover
from rto_service.supervisor.line_up.manager import LineUpManager, LineUpState
from rto_service.supervisor.line_up.timers import Switcher
from rto_service.supervisor.modes.loops import LoopMonitor
from rto_service.supervisor.trims.trimmer import Trimmer
from rto_service.supervisor.validation.scan import ValidatedScan
from rto_service.supervisor.writing.guard import is_unloaded
from rto_service.supervisor.writing.read_back import SentMove


class Switching:
    """Carries out what the `LineUpManager` decides. A unit without switchable machines has nothing for it to do."""

    def __init__(
        self,
        config: UnitConfig,
        sequencer: Sequencer,
        mover: Mover,
        trimmer: Trimmer,
        loops: LoopMonitor,
        constraints: ConstraintMonitor,
        alarms: Alarms,
        known: LineUpState,
    ) -> None:
        self._config, self._sequencer, self._mover, self._trimmer = config, sequencer, mover, trimmer
        self._loops, self._constraints = loops, constraints
        self.line_up = LineUpManager(config, loops, alarms, known)
        self._handover = Handover(config, constraints, is_owed=known.handover_is_owed)
        self._advises, self._commands = bool(config.switchable), bool(config.commanded)
        self._types: Mapping[str, NumberType] = {}
        self._unsent: str | None = None  # the machine whose command is on its way out
        self._keeps_the_totals = False  # in the trims' place, from a change of the line-up to the next iteration

    @property
    def state(self) -> LineUpState:
        line_up = self.line_up
        patterns = line_up.outlook.patterns if self._advises else {}
        return LineUpState(machines=line_up.timers.records, patterns=patterns, handover_is_owed=self._handover.is_owed)

    @property
    def remark(self) -> str:
        """For the status."""
        orders, advice = self.line_up.timers.orders, self.line_up.adviser.current
        doing = [f"{name} is being {'started' if order.starts else 'stopped'}." for name, order in orders.items()]
        return " ".join(doing or ([advice.text] if advice else []))

    def add(self, scan: ValidatedScan, mode: Mode, types: Mapping[str, NumberType], sent: SentMove | None) -> None:
        if not self._advises:
            return
        timers, self._types, self._unsent = self.line_up.timers, types, None
        for name in timers.orders:
            if sent and sent.failed and command_of(name) in sent.results:
                timers.not_taken(name, scan.clock)
        self.line_up.add(scan, mode, types, self._constraints.broken)
        if mode is not Mode.CLOSED_LOOP or (scan.halt and scan.halt.down):
            self._handover.is_owed = self._keeps_the_totals = False
        elif scan.lineup.changed and self._commands:
            changed = [record for record in timers.records.values() if record.since == scan.clock]
            self._handover.begin(ours=bool(changed) and all(record.by is Switcher.SERVICE for record in changed))
            self._keeps_the_totals = True

    def act(self, scan: ValidatedScan) -> Write | None:
        """Like a take-back, this waits for nothing but the read-back of the move before."""
        if not self._commands or self._sequencer.phase in (Phase.RAMPING, Phase.VERIFYING):
            return None
        if not (self._handover.is_owed or self.line_up.tags.has_work(scan) or self.line_up.next_change(scan)):
            return None
        if bar(holds := self._mover.holds(scan), MoveKind.COMMAND):
            return None
        request = self._handover.step(scan, holds, self._values(scan)) if self._handover.is_owed else None
        if request := request or self.line_up.tags.correction(scan):
            return self._mover.write(request, scan)
        return self._switch(scan, holds)

    def withheld(self) -> None:
        if self._unsent:
            self.line_up.timers.withdrawn(self._unsent)

    def trim(self, scan: ValidatedScan) -> Write | None:
        trimmer = self._trimmer
        self._keeps_the_totals &= not trimmer.is_trimming
        if not (self._keeps_the_totals and trimmer.will_follow(scan) and self._sequencer.idle) or scan.hindrance:
            return self._mover.trim(scan, self._holds(scan))
        if not trimmer.take_turn() or bar(holds := self._mover.holds(scan), MoveKind.TRIM):
            return None
        request = self._handover.trim(scan, holds, self._values(scan))
        return self._mover.write(request, scan) if request else None

    def with_unloading(self, request: Solve, scan: ValidatedScan) -> Solve:
        """An iteration takes over from a handover that is not finished."""
        self._handover.is_owed = False
        return replace(request, unloading=self._to_unload(scan))

    def review(self, scan: ValidatedScan) -> Solve | None:
        """If one is due."""
        config, lineup, planes = self._config, scan.lineup, self._constraints.slopes.planes
        if not self._advises:
            return None
        if (question := self.line_up.question(scan, {name: one.back_off for name, one in planes.items()})) is None:
            return None
        values = scan.values | self.line_up.outlook.present
        now = Observation(
            inputs={name: values[name] for name in config.inputs},
            outputs={},
            disturbances={name: values[name] for name in config.disturbances},
            prices={name: values.get(name, spec.value or 0.0) for name, spec in config.prices.items()},
            switched_off=list(lineup.switched_off),
            out_of_service=list(lineup.out_of_service),
            grade=scan.grade.name,
        )
        limits = self._loops.limits(scan, now.inputs, self._mover.recovery.cliffs.holds(now.inputs))
        return Solve(now, limits, learns=False, line_up=question)

    def _switch(self, scan: ValidatedScan, holds: list[Hold]) -> Write | None:
        change, advice = self.line_up.next_change(scan), self.line_up.adviser.current
        if change is None or advice is None:
            return None
        is_calm = self._sequencer.idle and not (scan.hindrance or self._handover.is_owed or self._constraints.broken)
        if not (is_calm or (advice.plan.needed_for and (change.starts or self._sequencer.idle))):
            return None
        if not (change.starts or self._may_stop(change.machine, scan, holds)):
            return None
        request = command(change.machine, advice.text, runs=change.starts)
        if write := self._mover.write(request, scan):
            self._unsent = change.machine
            self.line_up.timers.ordered(change.machine, scan.clock)
        else:
            self.line_up.lapse("the guard refused it")
        return write

    def _may_stop(self, machine: str, scan: ValidatedScan, holds: list[Hold]) -> bool:
        return is_unloaded(self._config, machine, scan, self._types) and self._handover.can_take_over(
            machine, scan, holds, self._values(scan)
        )

    def _to_unload(self, scan: ValidatedScan) -> str | None:
        return self.line_up.to_unload(scan) if self._commands and not self._constraints.broken else None

    def _holds(self, scan: ValidatedScan) -> list[Hold]:
        """Trims may not put back the load that the iterations have taken off."""
        if (machine := self._to_unload(scan)) is None:
            return []
        loads = (name for name in self._config.loads_of(machine) if name in scan.values)
        return [Hold(HoldKind.UNLOADING, f"{machine} is to be stopped", name, high=scan.values[name]) for name in loads]

    def _values(self, scan: ValidatedScan) -> dict[str, float]:
        """With the demands as the trims would have them."""
        return scan.values | self._trimmer.disturbances(scan)
