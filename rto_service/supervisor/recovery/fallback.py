"""What is done about a broken limit that the estimator does not mend: a relief move, or a retreat."""

import math
from collections.abc import Mapping, Sequence

from rto_service.config.schema import UnitConfig
from rto_service.records import Hold, Level, MoveKind, Proposal, Purpose
from rto_service.supervisor.actions import MoveRequest
from rto_service.supervisor.alarms import Alarms
from rto_service.supervisor.constraints.monitor import ConstraintMonitor
from rto_service.supervisor.holds import binding
from rto_service.supervisor.recovery.good_point import GoodPoint
from rto_service.supervisor.recovery.move_record import Effect
from rto_service.supervisor.recovery.paths import Paths
from rto_service.supervisor.recovery.relief import Relief
from rto_service.supervisor.validation.scan import ValidatedScan
from rto_service.text import listing

GRACE = 0.25  # of a window beyond the cycle, in which the estimator may still get its observation
FIRST_TRY = 0.4  # of safety.violation_time: one cycle, by default
ASTRAY = 2  # moves of the estimator that have not helped, since any move last did


class Fallback:
    """Stands in for the estimator while a limit is broken."""

    def __init__(
        self, config: UnitConfig, constraints: ConstraintMonitor, paths: Paths, alarms: Alarms, good_point: GoodPoint
    ) -> None:
        self._config, self._constraints, self._paths, self._alarms = config, constraints, paths, alarms
        self._good_point, self._relief = good_point, Relief(config, constraints, paths)
        self.is_stuck = False  # it knows of no move that would help, and nor does the estimator
        self._waiting_since = math.inf  # for the estimator to act on a broken limit
        self._moved_by_hand = -math.inf
        self._began_by_hand = False  # the violation followed someone else's move, which the slopes took to be safe
        self._retreating = False
        self._astray = 0

    def add(self, scan: ValidatedScan, *, barred: bool) -> None:
        if any(step.foreign for step in scan.steps.values()):
            self._moved_by_hand = scan.time
        if scan.lineup.changed or self._constraints.upsets.found:  # the good point was that of another plant
            self._good_point.setpoints = None
        if not self._constraints.violated:
            by_hand = scan.time - self._moved_by_hand < self._config.steady_state.cycle
            self._began_by_hand = by_hand and not self._constraints.slopes.foretell_a_violation(scan.values)
            self._astray, self._retreating, self.is_stuck = 0, False, False
            self._relief.begin_anew()
        if barred or not self._constraints.broken:
            self._waiting_since = math.inf
        elif scan.steps or self._waiting_since == math.inf:
            self._waiting_since = scan.time

    def wait_anew(self) -> None:
        self._waiting_since = math.inf

    def judged(self, kind: MoveKind, effect: Effect, time: float) -> None:
        """A way that has not helped is given up: the retreat for good, and relief for a while."""
        self._began_by_hand &= effect is not Effect.HELPED or kind is MoveKind.RETREAT  # the slopes hold here
        self._astray = 0 if effect is Effect.HELPED else self._astray + (kind is MoveKind.PROPOSAL)
        if kind is MoveKind.RELIEF:
            self._relief.judged(effect, time)
        elif kind is MoveKind.RETREAT and effect is not Effect.HELPED and self._good_point.setpoints:
            self._good_point.setpoints, self._retreating = None, False
            text = "A step toward the last good point did not help, so the retreat ends."
            self._alarms.note(Level.WARNING, "retreat", text)

    def is_overdue(self, scan: ValidatedScan) -> bool:
        """Whether the estimator has had its time since the last move, and has not had an observation."""
        return scan.time - self._waiting_since >= scan.settling.wait + (1 + GRACE) * self._config.steady_state.window

    def request(
        self, scan: ValidatedScan, holds: Sequence[Hold], share: float, proposal: Proposal | None
    ) -> MoveRequest | None:
        """The move to make in the place of this proposal, or of one that has not come. None if that will do."""
        constraints, self._waiting_since = self._constraints, scan.time
        if proposal and not proposal.constraints and constraints.would_worsen(scan.values, proposal.inputs):
            reason = "No move: the model fails here, and the way back to where it works would break a limit."
            return self.request(scan, holds, share, None) or MoveRequest(setpoints={}, reason=reason)
        if not (broken := self._to_mend(scan, holds, proposal)):
            return None
        wished = self._wished(proposal, scan)
        step = {} if self._retreating else self._relief.step(scan, holds, share, broken)
        if step and self._relief.does_more(step, wished, scan, broken):
            self.is_stuck = False
            reason = f"Move to get back within {listing(broken)}, by the learnt slopes, since the estimator does not."
            return MoveRequest(setpoints=step, reason=reason, errand=MoveKind.RELIEF, step_share=share)
        self.is_stuck = not self._would_help(broken, scan, wished)
        lasting = [name for name in constraints.lasting if name in constraints.pressing]
        in_vain = self.is_stuck or self._retreating or self._astray >= ASTRAY
        if lasting and in_vain and (retreat := self._retreat(scan, holds, share, lasting)):
            return retreat
        if (
            proposal
            and proposal.purpose in (Purpose.PROFIT, Purpose.TRIAL)
            and constraints.would_worsen(scan.values, wished)
        ):
            self.is_stuck = True
            return MoveRequest(setpoints={}, reason=f"No move: the one for profit would make {listing(broken)} worse.")
        return None

    def _to_mend(self, scan: ValidatedScan, holds: Sequence[Hold], proposal: Proposal | None) -> list[str]:
        """An estimator that nothing holds back has the first try at a slight violation, and may give a limit up."""
        constraints = self._constraints
        broken = [name for name in constraints.broken if name in constraints.present]
        unable = proposal is None or proposal.outcome.failed
        if unable or len(binding(holds, MoveKind.RELIEF)) < len(holds):
            return broken
        lingering = constraints.violated_for(FIRST_TRY * constraints.patience, scan.time)
        grave = (name for name in broken if constraints.filters[name].clear or name in lingering)
        return [name for name in grave if name in constraints.pressing]

    def _wished(self, proposal: Proposal | None, scan: ValidatedScan) -> dict[str, float]:
        inputs, specs = proposal.inputs if proposal and not proposal.outcome.failed else {}, self._config.inputs
        return {name: to for name, to in inputs.items() if abs(to - scan.values[name]) > specs[name].deadband}

    def _would_help(self, broken: list[str], scan: ValidatedScan, step: Mapping[str, float]) -> bool:
        """Without slopes, any move may."""
        changes = (self._constraints.slopes.change(name, scan.values, step) for name in broken)
        return bool(step) and any(change is None or change.mean < 0 for change in changes)

    def _retreat(
        self, scan: ValidatedScan, holds: Sequence[Hold], share: float, lasting: list[str]
    ) -> MoveRequest | None:
        """Against the slopes it is tried only as the last resort, after someone may have gone over a cliff."""
        limits = self._paths.limits(scan, binding(holds, MoveKind.RETREAT))
        step = self._paths.step_toward(self._good_point.goal, scan, limits, share)
        promising = self._would_help(lasting, scan, step) and not self._constraints.would_worsen(scan.values, step)
        self._retreating = promising or bool(step and self._began_by_hand and self.is_stuck)
        if not self._retreating:
            return None
        self.is_stuck = False
        reason = f"Retreat toward the last good point: {listing(lasting)} stays violated."
        return MoveRequest(setpoints=step, reason=reason, errand=MoveKind.RETREAT, step_share=share)
