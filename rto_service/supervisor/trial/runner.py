"""Runs the blocks of a trial, tells the operators of each, and measures it."""

import math
import zlib

from pydantic import BaseModel

from rto_service.config.identities import is_same_text
from rto_service.config.schema import UnitConfig
from rto_service.records import Level, Proposal, Purpose, TrialBlock
from rto_service.supervisor.alarms import Alarms
from rto_service.supervisor.trial.schedule import Schedule
from rto_service.supervisor.validation.scan import ValidatedScan
from rto_service.text import duration

ARRIVED = 0.05  # of max_step: a proposal that goes no farther toward the baseline, or away, ends the transition
LONGEST_LEAD = 0.5  # of a block
GAP = 3.0  # sample periods: a sample does not stand for a longer time without any


class OpenBlock(BaseModel):
    """The sums of the block in hand. Each is of a value times seconds."""

    number: int
    measured: str  # the objective's text
    length: float = 0.0
    seconds: float = 0.0
    objective: float = 0.0
    conditions: dict[str, float] = {}
    grades: dict[str, float] = {}


class TrialState(BaseModel):
    """Times are on the `ServiceClock`."""

    schedule: Schedule
    block: OpenBlock
    has_arrived: bool = False  # at the setpoints of this kind of block
    set_out: float | None = None  # from those of the other kind
    lead: float = 0.0  # the seconds that such a transition last took


class TrialRunner:
    """Does nothing without `[trial]`. The schedule begins when closed loop does, and goes on whatever happens.

    A block that needs no transition leaves out as much of its start as the last transition took. Otherwise the two
    kinds would be measured at different times of day.
    """

    def __init__(self, config: UnitConfig, alarms: Alarms, known: TrialState | None) -> None:
        self._config, self._alarms = config, alarms
        is_same = (
            known
            and config.trial
            and (known.schedule.share, known.schedule.block) == (config.trial.share, config.trial.block)
        )
        self.state = known.model_copy(deep=True) if known and is_same else None
        self._in_charge, self._clock = False, -math.inf
        self._asked_in: int | None = None  # the block of the iteration in hand
        if self.state is None:
            alarms.clear("trial", "", "The trial has ended.")
        elif not is_same_text(self.state.block.measured, config.objective.text):
            self.state.block = self._new_block(self.state.block.number)

    @property
    def is_at_baseline(self) -> bool:
        state = self.state
        return self._in_charge and state is not None and state.schedule.is_at_baseline(state.block.number)

    @property
    def measures_the_optimum(self) -> bool:
        return self._in_charge and self.state is not None and self.state.has_arrived and not self.is_at_baseline

    @property
    def remark(self) -> str:
        """For the status."""
        if not (self.state and self.is_at_baseline):
            return ""
        left = self.state.schedule.start_of(self.state.block.number + 1) - self._clock
        return f"This block of the trial runs at the baseline, for another {duration(left)}."

    def add(self, scan: ValidatedScan, *, in_charge: bool) -> TrialBlock | None:
        """Returns the block that this sample has ended."""
        if (trial := self._config.trial) is None or not (self.state or in_charge):
            return None
        seconds, self._clock, self._in_charge = scan.clock - self._clock, scan.clock, in_charge
        if self.state is None:
            seed = zlib.crc32(repr((self._config.name, scan.sample)).encode())  # the sample's noise is the lot
            schedule = Schedule(share=trial.share, block=trial.block, origin=scan.clock, seed=seed)
            self.state = TrialState(schedule=schedule, block=self._new_block(0))
            self._announce(self.state)
        state, ended = self.state, None
        if (number := state.schedule.number_at(scan.clock)) != state.block.number:
            ended = self._begin(state, number)
        if (
            not in_charge
            or scan.grade.changed
            or (scan.halt and scan.halt.down)
            or any(step.foreign for step in scan.steps.values())
        ):
            state.has_arrived = False
        if in_charge and not (scan.halt or scan.blocking):
            period = self._config.link.sample_period
            self._measure(state, scan, seconds if seconds <= GAP * period else period)
        self._keep_the_notice()
        return ended

    def observed(self) -> None:
        self._asked_in = self.state.block.number if self.state and self._in_charge else None

    def proposed(self, proposal: Proposal) -> None:
        state, nearer = self.state, proposal.toward_the_baseline
        if state is None or state.has_arrived or nearer is None or self._asked_in != state.block.number:
            return
        at_baseline = self.is_at_baseline
        decided = (Purpose.REST, Purpose.TRIAL) if at_baseline else {*Purpose} - {Purpose.RECHECK, Purpose.HOLD}
        if proposal.purpose in decided and (nearer if at_baseline else -nearer) < ARRIVED:
            if state.set_out is not None:
                state.lead = min(self._clock - state.set_out, LONGEST_LEAD * state.schedule.block)
            state.has_arrived, state.set_out = True, None

    def _new_block(self, number: int) -> OpenBlock:
        return OpenBlock(number=number, measured=self._config.objective.text)

    def _begin(self, state: TrialState, number: int) -> TrialBlock | None:
        old, schedule = state.block, state.schedule
        was_at_baseline, state.block = schedule.is_at_baseline(old.number), self._new_block(number)
        if schedule.is_at_baseline(number) != was_at_baseline:
            state.has_arrived, state.set_out = False, self._clock
        self._announce(state)
        if not old.length:
            return None
        return TrialBlock(
            at_baseline=was_at_baseline,
            length=old.length,
            seconds=old.seconds,
            measured=old.measured,
            objective=old.objective / old.seconds if old.seconds else None,
            conditions={name: total / old.seconds for name, total in old.conditions.items()},
            grades={name: total / old.seconds for name, total in old.grades.items()},
        )

    def _measure(self, state: TrialState, scan: ValidatedScan, seconds: float) -> None:
        config, block = self._config, state.block
        block.length += seconds
        if not state.has_arrived or scan.clock < state.schedule.start_of(block.number) + state.lead:
            return
        if (objective := config.value_at(config.objective.expression, scan.values)) is None:
            return
        for name in (name for name in (*config.disturbances, *config.prices) if name in scan.values):
            value = scan.values[name]  # one that an edit has added is taken to have been the same until now
            block.conditions[name] = block.conditions.get(name, block.seconds * value) + seconds * value
        if grade := scan.grade.name:
            block.grades[grade] = block.grades.get(grade, 0.0) + seconds
        block.seconds += seconds
        block.objective += seconds * objective

    def _announce(self, state: TrialState) -> None:
        schedule, number = state.schedule, state.block.number
        self._alarms.forget("trial")  # so that the notice of a block at the baseline is news
        if self._in_charge and not schedule.is_at_baseline(number):
            wait = schedule.start_of(schedule.next_at_baseline(number)) - self._clock
            text = f"Block {number + 1} of the trial is optimised. The next at the baseline begins in {duration(wait)}."
            self._alarms.note(Level.INFO, "trial", text)

    def _keep_the_notice(self) -> None:
        if self.state and self.is_at_baseline:
            number, length = self.state.block.number + 1, duration(self.state.schedule.block)
            text = f"Block {number} of the trial runs at the baseline, within the limits. A block lasts {length}."
            self._alarms.set("trial", "", Level.INFO, text)
        else:
            self._alarms.clear("trial", "", "The trial waits for closed loop.")
