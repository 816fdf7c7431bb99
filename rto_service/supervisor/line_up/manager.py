"""The line-up's stages put together: from each sample to the advice, and to the next command."""

import math
from collections.abc import Mapping

from rto_service.config.schema import UnitConfig
from rto_service.optimizer.line_up.question import Change, LineUpPlan, LineUpQuestion, MachineStanding
from rto_service.records import Level, Mode, Record
from rto_service.supervisor.alarms import Alarms
from rto_service.supervisor.dynamics.patterns import PatternState
from rto_service.supervisor.line_up.advice import LineUpAdviser
from rto_service.supervisor.line_up.capacity import Capacity
from rto_service.supervisor.line_up.command_tags import CommandTags
from rto_service.supervisor.line_up.outlook import LoadOutlook
from rto_service.supervisor.line_up.reviews import SETTLED, ReviewSchedule
from rto_service.supervisor.line_up.timers import MachineRecord, MachineTimers
from rto_service.supervisor.modes.loops import LoopMonitor
from rto_service.supervisor.validation.scan import ValidatedScan
from rto_service.text import listing

SHORT_FOR = SETTLED + 2  # samples of a shortfall, in which the optimiser may still choose the machine
LASTS = 4.0  # times the interval between reviews: advice that none has borne out for so long lapses


class LineUpState(Record):
    """What a restart must not forget."""

    machines: dict[str, MachineRecord] = {}
    patterns: dict[str, list[PatternState]] = {}
    handover_is_owed: bool = False


class LineUpManager:
    """Asks for reviews, keeps the advice in step with the plant, and says which change may be made next."""

    def __init__(self, config: UnitConfig, loops: LoopMonitor, alarms: Alarms, known: LineUpState) -> None:
        self._config, self._loops, self._alarms, self._machines = config, loops, alarms, list(config.switchable)
        self.timers, self.outlook = MachineTimers(config, alarms, known.machines), LoadOutlook(config, known.patterns)
        self.tags, self._capacity = CommandTags(config, self.timers), Capacity(config)
        self._schedule = ReviewSchedule(config, self.outlook)
        self.adviser = LineUpAdviser(config, alarms, self._schedule.interval)
        self._plan = LineUpPlan()  # the latest
        self._in_charge, self._short_for, self._shortfalls = False, 0, list[str]()

    @property
    def is_short(self) -> bool:
        """Whether the machines in service cannot carry the load."""
        return self._short_for >= SHORT_FOR

    def add(self, scan: ValidatedScan, mode: Mode, types: Mapping[str, object], broken: list[str]) -> None:
        self._in_charge = mode is Mode.CLOSED_LOOP
        self.timers.add(scan, in_charge=self._in_charge)
        self.tags.add(scan, types)
        is_blind = bool(scan.halt or scan.lineup.doubts or mode is Mode.OFF)
        if not scan.halt:
            self.outlook.add(scan.clock, scan.values)
        self._shortfalls = [] if is_blind else list(self._shortfall_with(scan))
        self._short_for = self._short_for + 1 if self._shortfalls else 0
        standings = self._standings(scan)
        free = [name for name, one in standings.items() if not one.free_in]
        self._schedule.add(
            (scan.lineup.out_of_service, scan.lineup.switched_off, free, mode, self._short_for > 1, broken)
        )
        self._check_the_advice(scan, mode, standings)
        self._add_a_machine(scan, standings)

    def question(self, scan: ValidatedScan, back_offs: dict[str, float]) -> LineUpQuestion | None:
        """If a review is due. None is made while a machine is being switched."""
        if self.timers.orders or not self._schedule.is_due(scan.clock):
            return None
        periods, resting = self._schedule.begin(scan.clock)
        return LineUpQuestion(machines=self._standings(scan), periods=periods, resting=resting, back_offs=back_offs)

    def planned(self, plan: LineUpPlan, scan: ValidatedScan) -> None:
        """A machine that is only free when it is needed is not started for profit."""
        if not plan.needed_for and any(self.timers.free_in(one.machine, scan.clock) for one in plan.due):
            plan = LineUpPlan()
        if plan.needed_for or not self.is_short:
            self._plan = plan
            self.adviser.planned(plan, scan.clock)

    def next_change(self, scan: ValidatedScan) -> Change | None:
        """One at a time, but a start that is needed does not wait for a stop to end."""
        advice, orders = self.adviser.current, self.timers.orders.values()
        if not (advice and self.adviser.is_borne_out and self._in_charge) or advice.plan.advisory:
            return None
        change = advice.plan.due[0]
        is_urgent = change.starts and advice.plan.needed_for and not any(order.starts for order in orders)
        return change if change.machine in self.tags.usable and (is_urgent or not orders) else None

    def to_unload(self, scan: ValidatedScan) -> str | None:
        """The machine whose stop comes next, if that is no farther off than its unloading takes."""
        change, config = next(iter(self._plan.changes), None), self._config
        if change is None or change.starts or self._plan.advisory or self.timers.orders or self._short_for:
            return None
        loads = {name: config.inputs[name] for name in config.loads_of(change.machine)}
        steps = max(((scan.values.get(name, 0.0) - spec.min) / spec.step for name, spec in loads.items()), default=0)
        is_near = change.after <= math.ceil(steps) * config.steady_state.cycle
        is_sure = self._plan.needed_for or self.adviser.is_confirmed(change, scan.clock)
        return (
            change.machine if self._in_charge and is_near and is_sure and change.machine in self.tags.usable else None
        )

    def lapse(self, cause: str) -> None:
        self._plan = LineUpPlan()
        self.adviser.lapse(cause)

    def _standings(self, scan: ValidatedScan) -> dict[str, MachineStanding]:
        """If no machine is free to start, those count that would be in need."""
        timers, standing_still = self.timers, [name for name in self._machines if not scan.lineup.is_running(name)]
        free_in = {name: timers.free_in(name, scan.clock) for name in self._machines}
        if all(free_in[name] for name in standing_still):
            free_in |= {name: timers.free_in(name, scan.clock, needed=True) for name in standing_still}
        held = [name for name, free in self._loops.input_limits.items() if free.held and name not in scan.lineup.idle]
        favoured = [change.machine for change in advice.plan.due] if (advice := self.adviser.current) else []
        return {
            name: MachineStanding(
                free_in=math.inf if {*held} & {*self._config.machines[name].members} else free_in[name],
                commanded=self._in_charge and name in self.tags.usable,
                favoured=name in favoured,
            )
            for name in self._machines
        }

    def _check_the_advice(self, scan: ValidatedScan, mode: Mode, standings: Mapping[str, MachineStanding]) -> None:
        advice, orders = self.adviser.current, self.timers.orders
        first = advice.plan.due[0] if advice else None
        if first and first.starts == scan.lineup.is_running(first.machine):
            self.adviser.done()
        if scan.lineup.changed:
            self.lapse("a machine was taken in or out of service")
        elif mode is Mode.OFF:
            self.lapse("the service was switched off")
        elif scan.halt and scan.halt.down:
            self.lapse("the unit has stopped")
        elif not (advice and first) or first.machine in orders:
            return
        elif first.machine not in standings or standings[first.machine].free_in:
            self.lapse(f"{first.machine} may no longer be switched")
        elif not first.starts and self.is_short:
            self.lapse("the load has risen")
        elif scan.clock - advice.time > LASTS * self._schedule.interval:
            self.lapse("no review has borne it out")

    def _add_a_machine(self, scan: ValidatedScan, standings: Mapping[str, MachineStanding]) -> None:
        """Where the optimiser has chosen none: the smallest that will do, or else the largest."""
        free = [name for name, one in standings.items() if not (one.free_in or scan.lineup.is_running(name))]
        free = [name for name in free if standings[name].commanded] or free
        is_starting = any(order.starts for order in self.timers.orders.values())
        unmet = f"The machines in service cannot meet {listing(self._shortfalls)}, and no other may be started now."
        is_stuck = self.is_short and not (free or is_starting)
        self._alarms.keep_only("capacity", Level.ALARM, {"": unmet if is_stuck else None}, "The load can be met again.")
        advice = self.adviser.current
        if (
            not (self.is_short and free)
            or is_starting
            or (advice and advice.plan.needed_for and self.adviser.is_borne_out)
        ):
            return

        def rank(name: str) -> tuple[float, float]:
            size = sum(self._config.inputs[load].max for load in self._config.loads_of(name))
            return sum(self._shortfall_with(scan, name).values()), size

        if rank(best := min(free, key=rank))[0] < sum(self._shortfall_with(scan).values()):
            changes = [Change(machine=best, starts=True, after=0.0)]
            self.planned(LineUpPlan(changes=changes, needed_for=self._shortfalls), scan)

    def _shortfall_with(self, scan: ValidatedScan, added: str | None = None) -> dict[str, float]:
        lineup, limits = scan.lineup, self._loops.input_limits
        ranges = {name: (free.low, free.high) for name, free in limits.items() if name not in lineup.idle}
        out = [name for name in lineup.out_of_service if name != added]
        return self._capacity.shortfalls(scan.values, out, ranges, lineup.switched_off)
