"""The stages that act on a broken limit, put together, and what the operator is told of them."""

from collections.abc import Mapping, Sequence

from rto_service.config.schema import UnitConfig
from rto_service.records import Hold, Proposal, Record
from rto_service.supervisor.actions import MoveRequest
from rto_service.supervisor.alarms import Alarms
from rto_service.supervisor.constraints.monitor import ConstraintMonitor
from rto_service.supervisor.recovery.cliffs import Cliff, ExclusionBounds
from rto_service.supervisor.recovery.fallback import Fallback
from rto_service.supervisor.recovery.good_point import GoodPoint
from rto_service.supervisor.recovery.move_record import Effect, MoveRecord, Stage
from rto_service.supervisor.recovery.paths import Limits, Paths
from rto_service.supervisor.recovery.status import what_is_broken, what_is_done
from rto_service.supervisor.recovery.turn_back import TurnBack
from rto_service.supervisor.validation.scan import ValidatedScan


class RecoveryState(Record):
    """What a restart must not forget, beside the good point."""

    good_circumstances: dict[str, float] = {}
    cliffs: dict[str, Cliff] = {}
    move: MoveRecord | None = None


class Recovery:
    """Takes back a move that does harm, remembers where that was, and stands in for an estimator that cannot act."""

    def __init__(
        self,
        config: UnitConfig,
        constraints: ConstraintMonitor,
        alarms: Alarms,
        good_point: dict[str, float] | None,
        known: RecoveryState,
        *,
        in_flight: bool,
    ) -> None:
        self._config, self._constraints, self._paths = config, constraints, Paths(config, constraints)
        self.cliffs = ExclusionBounds(config, constraints, alarms, known.cliffs)
        self.turn_back = TurnBack(config, constraints, self._paths, self.cliffs, known.move, in_flight=in_flight)
        self.good_point = GoodPoint(config, constraints, good_point, known.good_circumstances)
        self.fallback = Fallback(config, constraints, self._paths, alarms, self.good_point)
        self._own_holds: list[Hold] = []  # the optimiser's

    @property
    def state(self) -> RecoveryState:
        then = self.good_point.circumstances
        return RecoveryState(good_circumstances=then, cliffs=self.cliffs.by_limit, move=self.turn_back.record)

    def holds(self, inputs: Mapping[str, float]) -> list[Hold]:
        return [*self.cliffs.holds(inputs), *self._own_holds]

    def status(self, scan: ValidatedScan, holds: Sequence[Hold], *, trimming: bool) -> str:
        """While a limit is broken. `holds` are those that the tags show."""
        config, constraints, holds = self._config, self._constraints, [*holds, *self.holds(scan.values)]
        done = what_is_done(
            config, constraints, scan, holds, self.turn_back.mending, stuck=self.fallback.is_stuck, trimming=trimming
        )
        return f"{what_is_broken(config, constraints)} {done}"

    def add(self, scan: ValidatedScan, *, barred: bool) -> None:
        self.fallback.add(scan, barred=barred)
        if (effect := self.turn_back.add(scan)) and (record := self.turn_back.record):
            self.fallback.judged(record.kind, effect, scan.time)

    def observed(self, inputs: dict[str, float], disturbances: Mapping[str, float], scan: ValidatedScan) -> None:
        """The running unit has been steady here."""
        self._paths.observed(disturbances)
        record = self.turn_back.record
        self.turn_back.observed()
        if not self._constraints.unanswered:  # otherwise it is not known yet whether the limits are met here
            self.good_point.observed(inputs, scan, {**scan.values, **disturbances, **inputs})
        self.cliffs.settle(leaving=record.falls if record else ())
        self.cliffs.observed(inputs, improved=record is not None and record.effect is Effect.HELPED)

    def take_back(self, scan: ValidatedScan, limits: Limits) -> MoveRequest | None:
        record = self.turn_back.record
        watched = record is not None and record.stage is Stage.WATCHED
        request = self.turn_back.take_back(scan, limits)
        if request and record and watched and record.is_remedy and record.effect is None:
            self.fallback.judged(record.kind, Effect.HARMED, scan.time)
        return request

    def instead_of(
        self, proposal: Proposal | None, scan: ValidatedScan, holds: Sequence[Hold], share: float
    ) -> MoveRequest | None:
        """`holds` are those that the tags show."""
        if proposal:
            self._own_holds = proposal.holds
            self.turn_back.solved()
        return self.fallback.request(scan, [*holds, *self.holds(scan.values)], share, proposal)
