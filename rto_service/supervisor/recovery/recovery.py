"""Turning back: from an own move that breaks a limit or arrives in part, and from a violation that lasts."""

from collections.abc import Mapping

from rto_service.config.schema import UnitConfig
from rto_service.records import Level, Move, MoveKind, Record
from rto_service.supervisor.actions import MoveRequest
from rto_service.supervisor.alarms import Alarms
from rto_service.supervisor.constraints.circumstances import Circumstances
from rto_service.supervisor.constraints.monitor import ConstraintMonitor
from rto_service.supervisor.holds import EffectiveLimits
from rto_service.supervisor.recovery.cliffs import Cliff, ExclusionBounds
from rto_service.supervisor.recovery.partial import PartialMove
from rto_service.supervisor.recovery.retreat import Effect, Retreat
from rto_service.supervisor.recovery.sharing import Sharing
from rto_service.supervisor.recovery.trail import OwnMove, Trail
from rto_service.supervisor.validation.scan import ValidatedScan
from rto_service.supervisor.writing.read_back import SentMove
from rto_service.text import listing

UNCHANGED = 0.1  # of a disturbance's size: after a larger change, a violation is not laid at the move's door


class RecoveryState(Record):
    """What a restart must not forget, beside the good point."""

    good_circumstances: dict[str, float] = {}
    last_move: OwnMove | None = None
    owed: MoveRequest | None = None
    cliffs: dict[str, Cliff] = {}


class Recovery:
    def __init__(
        self,
        config: UnitConfig,
        limits: ConstraintMonitor,
        alarms: Alarms,
        good_point: dict[str, float] | None,
        known: RecoveryState,
    ) -> None:
        self._config, self._constraints, self._alarms = config, limits, alarms
        self._circumstances = Circumstances(config)
        self._sharing = Sharing(config, self._circumstances, limits)
        self._trail = Trail(known.last_move)
        self._partial = PartialMove(limits)
        self._owed = known.owed  # a take-back that has not yet arrived
        self.retreat = Retreat(config, self._circumstances, good_point, known.good_circumstances)
        self.cliffs = ExclusionBounds(config, self._circumstances, known.cliffs)

    @property
    def lessons(self) -> RecoveryState:
        return RecoveryState(
            good_circumstances=self.retreat.then,
            last_move=self._trail.last,
            owed=self._owed,
            cliffs=self.cliffs.by_limit,
        )

    def reconfigure(self, config: UnitConfig) -> None:
        self._config = self._circumstances.config = self.retreat.config = self._sharing.config = config
        self.cliffs.reconfigure(config)

    def add(self, scan: ValidatedScan) -> None:
        """Once someone else has moved the plant, or it has stopped, there is no move of the service's to undo."""
        self._circumstances.add(scan)
        if scan.lineup.changed:  # the good point was that of other machines
            self.retreat.give_up()
            self.forget_moves()
        elif any(step.foreign for step in scan.steps.values()) or (scan.halt and scan.halt.down):
            self.forget_moves()
        elif any(violation.clear for violation in self._constraints.filters.values()) and (move := self._trail.last):
            self._blame(move, scan)
        self._judge_partial(steady=False)

    def forget_moves(self) -> None:
        self._trail.forget()
        self._partial.forget()
        self._owed = None
        self.retreat.interrupt()

    def sent(self, move: Move, time: float) -> None:
        self._partial.sent()
        if move.errand is MoveKind.TAKE_BACK:
            self._trail.forget()
            return
        if move.errand is MoveKind.RETREAT:
            self.retreat.stepped(time, self._constraints)
        own = OwnMove(
            before=move.before,
            after=move.setpoints,
            errand=move.errand,
            circumstances=self._circumstances.now or None,
            excesses={
                name: max(violation.average.mean, self._constraints.conceded.get(name, 0.0))
                for name, violation in self._constraints.filters.items()
            },
        )
        self._trail.add(own, time, self._config.steady_state.cycle)

    def read_back(self, sent: SentMove) -> None:
        if sent.move.errand is MoveKind.TAKE_BACK:
            self._owed = self._owed if (sent.failed or sent.cut) and not sent.overruled else None
        else:
            self._partial.found(sent.stranded)
            self._judge_partial(steady=False)

    def observed(self, inputs: dict[str, float], disturbances: Mapping[str, float]) -> None:
        """The running unit has been steady here."""
        self._sharing.observed(disturbances)
        violated = self._constraints.violated
        self._owed = None
        self._judge_partial(steady=True)
        if self._constraints.unanswered:  # it is not known yet whether this is a good point
            return
        if not violated:
            self._trail.within_limits()
        self.retreat.observed(inputs, violated)
        self.cliffs.observed(inputs, violated)
        self._report_cliffs()

    def take_back(self, scan: ValidatedScan, input_limits: Mapping[str, EffectiveLimits]) -> MoveRequest | None:
        """The move that cannot wait."""
        if self._owed and (setpoints := self._sharing.step_toward(self._owed.setpoints, scan, input_limits, 1.0)):
            return self._owed.model_copy(update={"setpoints": setpoints})
        return None

    def next_step(
        self, scan: ValidatedScan, input_limits: Mapping[str, EffectiveLimits], share: float
    ) -> MoveRequest | None:
        """The retreat's, once the step before has had its time."""
        effect = self.retreat.judge(scan.time, self._constraints)
        if effect in (Effect.NONE, Effect.HARMED):
            self._end_retreat(undo=self._trail.last if effect is Effect.HARMED else None)
            return self.take_back(scan, input_limits)
        setpoints = self._sharing.step_toward(self.retreat.goal(self._constraints), scan, input_limits, share)
        reason = f"Retreat toward the last good point: {listing(self._constraints.lasting)} stays violated."
        return (
            MoveRequest(setpoints=setpoints, reason=reason, errand=MoveKind.RETREAT, step_share=share)
            if setpoints
            else None
        )

    def _judge_partial(self, *, steady: bool) -> None:
        if wish := self._partial.way_back(steady=steady):
            self._owe(wish.setpoints, wish.reason)

    def _blame(self, move: OwnMove, scan: ValidatedScan) -> None:
        """An estimator that starts beyond a limit may have to probe the wrong way, so it may double the excess."""
        leeway = 1.0 if move.errand is MoveKind.RETREAT else 2.0
        broken = [
            name
            for name, violation in self._constraints.filters.items()
            if name not in self._constraints.outdated
            and violation.level > leeway * move.excesses.get(name, 0.0) + violation.allowance
        ]
        if not broken or not self._still_stands(move, scan):
            return
        if move.errand is MoveKind.RETREAT:
            self._end_retreat(undo=move)
            return
        self._owe(move.before, f"Retreat to the setpoints before the last move, which broke {listing(broken)}.")
        chosen = move.model_copy(update={"before": self._sharing.origin(move.before, scan)})
        for name in broken:
            self.cliffs.fell(name, chosen)
        self._report_cliffs()

    def _still_stands(self, move: OwnMove, scan: ValidatedScan) -> bool:
        """Whether the plant is where that move put it, also after a restart, and nothing else explains a violation."""
        for name, spec in self._config.inputs.items():
            if name in move.after and name in scan.values:
                low, high = sorted((move.before[name], move.after[name]))
                if not low - spec.deadband <= scan.values[name] <= high + spec.deadband:
                    return False
        return move.circumstances is None or self._circumstances.like(move.circumstances, UNCHANGED)

    def _end_retreat(self, undo: OwnMove | None) -> None:
        self.retreat.give_up()
        self._alarms.note(
            Level.WARNING, "retreat", "A step toward the last good point did not help, so the retreat ends."
        )
        if undo:
            self._owe(undo.before, "The last step of the retreat made the violation worse, and is taken back.")

    def _owe(self, setpoints: dict[str, float], reason: str) -> None:
        self._owed = MoveRequest(setpoints=setpoints, reason=reason, errand=MoveKind.TAKE_BACK)
        self._trail.forget()

    def _report_cliffs(self) -> None:
        self._alarms.keep_only("cliff", Level.WARNING, self.cliffs.texts(), "No input is kept back from {} any more.")
