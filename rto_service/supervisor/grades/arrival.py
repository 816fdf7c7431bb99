"""The move at a change of grade: to the best point that is known to be safe for the new one, or else to its recipe."""

import math
from collections.abc import Sequence

from rto_service.config.schema import UnitConfig
from rto_service.optimizer.problem.totals import Totals
from rto_service.records import Hold, Level, MoveKind, Observation, Proposal, Purpose, Record, WriteResult
from rto_service.supervisor.actions import Limits, MoveRequest, Solve
from rto_service.supervisor.alarms import Alarms
from rto_service.supervisor.holds import bounds
from rto_service.supervisor.validation.scan import ValidatedScan
from rto_service.supervisor.writing.read_back import SentMove

QUIET = 2.0  # sample periods after a step of the DCS's download, before that is taken to be over
MOST_TRIES = 3  # of the move, if a download or a lost link keeps coming in between


class ArrivalState(Record):
    """What a restart must not forget. Times are on the `ServiceClock`."""

    owed_until: float | None = None  # the move has yet to arrive, and may be made until then
    tries: int = 0


class Arrival:
    """Owes one move for each change of grade that it has seen happen, until that has arrived or is out of date."""

    def __init__(self, config: UnitConfig, alarms: Alarms, known: ArrivalState) -> None:
        self._config, self._alarms = config, alarms
        self._owed_until, self._tries = known.owed_until, known.tries
        self._goal: tuple[dict[str, float], str] | None = None  # with what it is
        self._downloaded_at = -math.inf

    @property
    def state(self) -> ArrivalState:
        return ArrivalState(owed_until=self._owed_until, tries=self._tries)

    def owe(self, changed_after: float) -> None:
        """A change that may be a cycle old is left to the iterations: someone else has been running the plant."""
        self._owed_until, self._tries, self._goal = changed_after + self._config.steady_state.cycle, 0, None

    def add(self, scan: ValidatedScan, sent: SentMove | None, *, in_charge: bool) -> None:
        """A unit that stands still gets its move when it runs again. An operator's own move ends the debt."""
        trouble = scan.grade.trouble and f"Nothing is moved or learnt, as {scan.grade.trouble}."
        self._alarms.keep_only("grade", Level.WARNING, {"": trouble}, "One grade holds again.")
        if scan.grade.downloaded:
            self._downloaded_at = scan.clock
        if scan.grade.downloaded and self._tries:
            self._owed_until = scan.clock + self._config.steady_state.cycle
        if self._owed_until is None:
            return
        sent = sent if sent and sent.move.errand is MoveKind.GRADE and self._tries else None
        has_arrived = sent is not None and not (sent.cut or sent.failed)
        by_hand = any(step.foreign for step in scan.steps.values()) or bool(sent and self._is_overruled(sent, scan))
        if has_arrived or self._tries >= MOST_TRIES or scan.clock > self._owed_until:
            self._owed_until = None
        elif scan.halt and scan.halt is not scan.grade.halt:
            self._owed_until, self._goal = scan.clock + self._config.steady_state.cycle, None
        elif by_hand or not (in_charge or scan.grade.halt):
            self._owed_until = None

    def is_due(self, scan: ValidatedScan) -> bool:
        is_quiet = scan.clock - self._downloaded_at >= QUIET * self._config.link.sample_period
        return self._owed_until is not None and scan.grade.name is not None and is_quiet

    def question(self, scan: ValidatedScan, holds: Sequence[Hold]) -> Solve | None:
        """Until the goal is known."""
        if self._goal:
            return None
        config, values = self._config, scan.values
        now = Observation(
            inputs={name: values[name] for name in config.inputs},
            outputs={},
            disturbances={name: values[name] for name in config.disturbances},
            prices={name: values.get(name, spec.value or 0.0) for name, spec in config.prices.items()},
            switched_off=list(scan.lineup.switched_off),
            out_of_service=list(scan.lineup.out_of_service),
            grade=scan.grade.name,
        )
        return Solve(now, self._ranges(scan, holds), learns=False, arrives=True)

    def answered(self, proposal: Proposal, grade: str) -> None:
        if proposal.purpose is Purpose.HOLD:
            self._goal = self._config.grades[grade].recipe, f"the recipe of {grade}"
        elif proposal.purpose is Purpose.TRIAL:
            self._goal = proposal.inputs, f"the baseline of {grade}, for the trial"
        else:
            self._goal = proposal.inputs, f"the best point that is known to be safe for {grade}"

    def request(self, scan: ValidatedScan, holds: Sequence[Hold]) -> MoveRequest | None:
        """The inputs that are free go as near to the goal as their limits and the totals allow."""
        if self._goal is None:
            return None
        config, (goal, what), self._tries = self._config, self._goal, self._tries + 1
        totals = Totals.exactly(config, [name for name in config.totals if name not in scan.lineup.ignored])
        ranges = self._ranges(scan, holds)
        found = totals.met({**scan.values, **goal}, ranges)
        moved = {name: to for name, to in found.items() if abs(to - scan.values[name]) > config.inputs[name].deadband}
        if not moved:
            self._owed_until = None
            return None
        whole_range = max(spec.span / spec.step for spec in config.inputs.values())
        return MoveRequest(
            setpoints=moved, reason=f"Move to {what}.", errand=MoveKind.GRADE, step_share=whole_range + 1
        )

    def _ranges(self, scan: ValidatedScan, holds: Sequence[Hold]) -> Limits:
        found = {}
        for name, spec in self._config.inputs.items():
            free, (least, most) = bounds(name, spec, scan.values[name], holds), scan.grade.ranges[name]
            found[name] = min(max(least, free.low), free.high), max(min(most, free.high), free.low)
        return found

    def _is_overruled(self, sent: SentMove, scan: ValidatedScan) -> bool:
        """Whether someone else has put a setpoint anywhere but at the recipe."""
        taken = sent.cut.verdicts if sent.cut else {}
        return any(
            (taken.get(name) is WriteResult.STOPPED or found.result is WriteResult.ALTERED)
            and name not in scan.grade.at_recipe
            for name, found in sent.results.items()
        )
