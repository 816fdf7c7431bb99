"""The state machine that takes the service's own move back, and then finds out whether that was right."""

from collections import deque
from collections.abc import Mapping
from dataclasses import replace

from rto_service.config.schema import UnitConfig
from rto_service.records import Move, MoveKind
from rto_service.supervisor.actions import MoveRequest
from rto_service.supervisor.constraints.monitor import ConstraintMonitor
from rto_service.supervisor.constraints.violation import BEYOND_NOISE
from rto_service.supervisor.recovery.cliffs import ExclusionBounds
from rto_service.supervisor.recovery.effect import MoveEffect, origin_of
from rto_service.supervisor.recovery.move_record import Effect, MoveRecord, Origin, Stage, Turn
from rto_service.supervisor.recovery.paths import Limits, Paths
from rto_service.supervisor.validation.scan import ValidatedScan
from rto_service.supervisor.writing.ramp import ramp_time
from rto_service.supervisor.writing.read_back import SentMove
from rto_service.text import listing

LASTS = 3.0  # cycles, besides the time that a lab takes: a slow plant may need two to settle, and one to show it
SHOWS = 0.5  # of a window after the wait: the effect is then known, and the next observation is still to come
TOGETHER = 0.9  # of a cycle: moves that are closer, as a continuous estimator's are, count as one
LEGS = 8  # origins that are noted of those in a cycle
NEAR = 0.05  # of max_step: more than a demand's noise makes the way back bend
NO_WAY_BACK = MoveKind.COMMAND, MoveKind.HANDOVER, MoveKind.GRADE  # the old setpoints were for another plant
LEFT_OVER = 0.25  # of the rise: a slow plant may still show so much of a cliff after the move is taken back


class TurnBack:
    """Keeps the `MoveRecord`, and takes it through its stages."""

    def __init__(
        self,
        config: UnitConfig,
        constraints: ConstraintMonitor,
        paths: Paths,
        cliffs: ExclusionBounds,
        record: MoveRecord | None,
        *,
        in_flight: bool,
    ) -> None:
        self._config, self._constraints, self._paths, self._cliffs = config, constraints, paths, cliffs
        self.in_flight = in_flight  # a move has been sent, and not yet read back
        self._origins = deque[Origin]()
        self._replaced: MoveEffect | None = None  # by a move that may yet be withheld
        self._observed: MoveRecord | None = None  # the move before the last observation
        self._last = None
        if record and record.standing.keys() == config.inputs.keys():
            self._last = MoveEffect(config, constraints, record.model_copy(deep=True))

    @property
    def record(self) -> MoveRecord | None:
        return self._last.record if self._last and self._last.record.stage is not Stage.CLOSED else None

    @property
    def mending(self) -> MoveRecord | None:
        """The record of a move out of a violation, or of a take-back, until its effect has shown."""
        record = self.record
        if record and record.stage is Stage.WATCHED and self._last:
            awaited = record.effect is None and record.kind is not MoveKind.TRIM
            return record if awaited and self._last.began_beyond_a_limit else None
        return record

    @property
    def _never_pauses(self) -> bool:
        """The last move is one of several in a cycle, so no steady state lies between them."""
        return len(self._origins) > 1

    def intends(self, move: Move, scan: ValidatedScan) -> None:
        """The record is stored with the intent, so that a restart finds what the plant was like before."""
        self.in_flight, self._replaced, last = True, self._last, self.record
        ended = scan.clock + ramp_time(self._config, move)
        if move.errand is MoveKind.TAKE_BACK:
            assert last is not None
            last.ended = ended
            return
        if move.errand in NO_WAY_BACK:
            return
        if move.errand is MoveKind.TRIM and last and self._outlasts_trims(last, scan):
            last.moved = [name for name in self._config.inputs if name in move.setpoints or name in last.moved]
            return
        origins, cycle = self._origins, self._config.steady_state.cycle
        if not (last and last.stage is Stage.WATCHED and last.kind is move.errand):
            origins.clear()
        while origins and scan.clock - origins[0].time > TOGETHER * cycle:
            origins.popleft()
        earlier = last.moved if last and origins else []
        moved = [name for name in self._config.inputs if name in move.setpoints or name in earlier]
        if not origins or scan.clock - origins[-1].time > cycle / LEGS:
            origins.append(origin_of(self._config, self._constraints, scan, move.errand))
        standing = {name: scan.values[name] for name in self._config.inputs}
        record = MoveRecord(kind=move.errand, origin=origins[0], moved=moved, standing=standing, ended=ended)
        self._last = MoveEffect(self._config, self._constraints, record)

    def _outlasts_trims(self, record: MoveRecord, scan: ValidatedScan) -> bool:
        """While a move may still be blamed, the trims that follow it count as a part of it."""
        in_doubt = self._constraints.violated or self._constraints.outdated or not self._has_shown(record, scan)
        return record.kind is not MoveKind.TRIM and bool(in_doubt)

    def withheld(self) -> None:
        self.in_flight, self._last = False, self._replaced

    def read_back(self, sent: SentMove, scan: ValidatedScan) -> None:
        """The result of a move or of its take-back, or later the news that a setpoint has gone back."""
        self.in_flight = False
        if (record := self.record) is None or sent.move.errand is MoveKind.COMMAND:
            return
        record.standing |= {name: found.value for name, found in sent.results.items()}
        if sent.move.errand not in (MoveKind.TAKE_BACK, MoveKind.TRIM):
            record.stranded = list(sent.stranded)
            record.reverted_at = scan.clock if sent.reverted else None
        if sent.overruled:
            record.go(Turn.OVERRULED)
        elif (
            sent.move.errand is MoveKind.TAKE_BACK and record.stage is Stage.RETURNING and not (sent.failed or sent.cut)
        ):
            record.go(Turn.ARRIVED)

    def overrule(self) -> None:
        if record := self.record:
            record.go(Turn.OVERRULED)

    def add(self, scan: ValidatedScan) -> Effect | None:
        """Returns the move's effect, once: when this sample shows it."""
        if (record := self.record) is None or self._last is None:
            return None
        scan = _with_all_setpoints(scan, record)
        if scan.clock > record.ended + LASTS * self._config.steady_state.cycle + self._config.longest_result_time:
            record.go(Turn.EXPIRED)
        elif scan.lineup.changed or (scan.halt and scan.halt.is_stop) or self._is_moved(record, scan):
            record.go(Turn.OVERRULED)
        elif record.stage is Stage.WATCHED:
            self._last.add(scan)
            if record.effect is None and record.kind is not MoveKind.TRIM and self._has_shown(record, scan):
                record.effect = self._last.judge(scan)
                self._constraints.upsets.note(self._last.upsets(scan))
                self._constraints.slopes.measured(self._last.secants(scan))
                return record.effect
        elif record.stage is Stage.RETURNED and self._has_shown(record, scan):
            self._judge_the_take_back(record, self._last, scan)
        return None

    def observed(self) -> None:
        """A take-back that has not arrived by the next observation is left to the estimator."""
        self._observed = record = self.record
        if record and record.stage is Stage.RETURNING:
            record.go(Turn.EXPIRED)

    def solved(self) -> None:
        """A move is cleared once the optimiser has taken in a steady state after it that met every limit."""
        record = self.record
        in_doubt = self._never_pauses or self._constraints.violated or self._constraints.outdated
        if record and record is self._observed and record.stage is Stage.WATCHED and not in_doubt:
            record.go(Turn.JUDGED)

    def blames(self, scan: ValidatedScan, limits: Limits) -> list[str]:
        """The limits for which staying is worse than going back, as far as the inputs are free to."""
        record = self.record
        if record is None or self._last is None or record.stage is not Stage.WATCHED or not self._last.is_suspect:
            return []
        scan = _with_all_setpoints(scan, record)
        step = self._paths.step_toward(_origin_of(record, record.moved), scan, limits, 1.0)
        if not step or self._leads_somewhere_worse(record, step, scan):
            return []
        near_cliffs = [name for name, cliff in self._cliffs.by_limit.items() if cliff.edges_behind(scan.values)]
        return self._last.blamed(scan, step, limits, near_cliffs)

    def take_back(self, scan: ValidatedScan, limits: Limits) -> MoveRequest | None:
        """The move that cannot wait. Call this only when it could be written."""
        if (record := self.record) is None or self._last is None or self.in_flight:
            return None
        scan = _with_all_setpoints(scan, record)
        if record.stage is Stage.WATCHED:
            if broken := self.blames(scan, limits):
                self._blame(self._last, broken, scan, limits)
            elif self._is_stranded(record, scan, limits):
                reason = f"Only a part of the last move arrived, so that of {listing(record.stranded)} is taken back."
                _turn_back(record, record.stranded, reason)
        if record.stage is not Stage.RETURNING or record.way_back is None:
            return None
        step = self._paths.step_toward(record.way_back.setpoints, scan, limits, 1.0)
        return record.way_back.model_copy(update={"setpoints": step}) if step else None

    def _leads_somewhere_worse(self, record: MoveRecord, step: Mapping[str, float], scan: ValidatedScan) -> bool:
        """A total or a hold may keep the way back from its origin. Of the place where it ends, only the slopes tell."""
        specs, end = self._config.inputs, scan.values | dict(step)
        elsewhere = any(
            abs(end.get(name, start) - start) > NEAR * specs[name].step
            for name, start in _origin_of(record, record.moved).items()
        )
        return elsewhere and self._constraints.would_worsen(scan.values, step)

    def _is_moved(self, record: MoveRecord, scan: ValidatedScan) -> bool:
        """By someone else, also while the service was down."""
        return not self.in_flight and any(
            abs(scan.values.get(name, value) - value) > self._config.inputs[name].deadband
            for name, value in record.standing.items()
            if name not in scan.tracking and name not in scan.lineup.idle
        )

    def _has_shown(self, record: MoveRecord, scan: ValidatedScan) -> bool:
        """Moves that never pause are judged as they go."""
        timing = self._config.steady_state
        if self._never_pauses and record.stage is Stage.WATCHED:
            return scan.clock - record.origin.time >= (TOGETHER - 1 / LEGS) * timing.cycle
        return scan.clock >= record.ended + scan.settling.wait + SHOWS * timing.window

    def _is_stranded(self, record: MoveRecord, scan: ValidatedScan, limits: Limits) -> bool:
        """Nobody chose where a partial move leaves the plant. But a violation is no safe place to go back to, and a
        place where the plant has stood for a cycle is for the estimator to judge.
        """
        if not record.stranded or record.kind is not MoveKind.PROPOSAL:
            return False
        has_stood = scan.clock >= record.ended + self._config.steady_state.cycle
        if has_stood or not self._last or self._last.broken_before:
            return False
        step = self._paths.step_toward(_origin_of(record, record.stranded), scan, limits, 1.0)
        return not (
            self._constraints.would_worsen(scan.values, step) or self._last.would_return_beyond_a_limit(scan, step)
        )

    def _blame(self, last: MoveEffect, broken: list[str], scan: ValidatedScan, limits: Limits) -> None:
        record = last.record
        if record.kind is MoveKind.RETREAT or (record.effect is Effect.HARMED and record.is_on_probation):
            _turn_back(record, record.moved, f"The last move made {listing(broken)} worse, and is taken back.")
            return
        start = self._paths.on_the_totals(_origin_of(record, record.moved), scan)
        whole = not any(limits[name].held for name in record.moved)
        for name in broken:
            end = last.where_it_broke(name, scan)
            self._cliffs.fell(name, start, {key: end[key] for key in start})
            if whole:  # otherwise the take-back can show nothing
                violation = self._constraints.filters[name]
                rise = violation.level - record.origin.limits[name].excess
                record.falls[name] = max(BEYOND_NOISE * violation.noise, LEFT_OVER * rise)
        _turn_back(
            record, record.moved, f"Retreat to the setpoints before the last move, which broke {listing(broken)}."
        )

    def _judge_the_take_back(self, record: MoveRecord, last: MoveEffect, scan: ValidatedScan) -> None:
        """A limit that is not back where it was had another cause, so its cliff is withdrawn."""
        rises = last.rises(scan)
        for name in rises.keys() & record.falls.keys():
            if rises[name] <= record.falls[name]:
                self._cliffs.confirm(name)
            elif self._constraints.filters[name].is_falling:
                continue
            else:
                self._cliffs.withdraw(name)
            del record.falls[name]
        if not record.falls:
            record.go(Turn.JUDGED)


def _with_all_setpoints(scan: ValidatedScan, record: MoveRecord) -> ValidatedScan:
    """One that cannot be read is held, and is taken to stand where it did."""
    return scan if scan.values.keys() >= record.standing.keys() else replace(scan, values=record.standing | scan.values)


def _origin_of(record: MoveRecord, inputs: list[str]) -> Mapping[str, float]:
    return {name: record.origin.setpoints[name] for name in inputs}


def _turn_back(record: MoveRecord, inputs: list[str], reason: str) -> None:
    record.way_back = MoveRequest(setpoints=dict(_origin_of(record, inputs)), reason=reason, errand=MoveKind.TAKE_BACK)
    record.go(Turn.BLAMED)
