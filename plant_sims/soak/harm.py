"""What the plant and its operators suffered, judged from the truth and not from what the service believed."""

import math
from collections import Counter
from collections.abc import Callable, Collection
from dataclasses import dataclass, field

from plant_sims.dcs.control import Dcs
from plant_sims.soak.deadline import Deadline
from plant_sims.soak.judge import SETTLED, Judge
from plant_sims.soak.limits import OVER, Limit, limits_of
from plant_sims.soak.lingering import Lingering
from plant_sims.soak.turn_backs import TurnBacks
from rto_service.config.tags import REQUEST, STATUS
from rto_service.records import Event, Level
from rto_service.text import duration

STALL = 5.0  # times min_wait + window without an iteration
SLOW_ALARM = 3.0  # times the judge's slack: a real daemon's alarms reach the journal a second or two late
FRESH = 2.5  # cycles: after that the service need not hold its move to blame
TRIES = 3  # how often the service may drive the plant over one cliff


@dataclass
class Score:
    """The harm that the report gives in figures."""

    writes_while_shut_down: int = 0
    hours_over_a_limit_by_a_move: float = 0.0
    hours_far_over_a_limit_by_a_move: float = 0.0
    silent_stalls: int = 0


@dataclass
class _Move:
    """The service's latest move from a place within the limits."""

    time: float
    circumstances: object
    inputs: set[str] = field(default_factory=set)
    answered: bool = False  # the service has written again since it was shown the plant far over a limit
    unanswered_for: float = 0.0


class Harm:
    """The judge's rules about the plant: stops, broken limits, turning back, holds and stalls."""

    def __init__(self, dcs: Dcs, judge: Judge, alarms: Callable[[], list[Event]]) -> None:
        self._dcs, self._config, self._judge, self._alarms = dcs, dcs.config, judge, alarms
        self.limits = limits_of(dcs.plant)
        self.score = Score()
        self.deadline = Deadline(dcs, judge, self.limits, alarms)
        self.turn_backs, self.lingering = TurnBacks(dcs, judge, self.limits), Lingering(dcs, judge, alarms)
        self._sampled_at = self._waiting_since = 0.0
        self._running_at = 0.0
        self._stopped_at = -math.inf  # the last samples that showed the plant running, and stopped
        self._over = self._by_hand = False
        self._move: _Move | None = None
        self._expected: dict[str, float] = {}  # the setpoints, unless someone else moves them
        self._falls = Counter[object]()  # by cliff
        self._misread_at: dict[str, float] = {}

    def excuse_waiting(self) -> None:
        self._waiting_since = self._dcs.time

    def moved_by_hand(self) -> None:
        """This also shows a move that comes between the service's write and its next read."""
        self._by_hand = True

    def reported(self, kind: str, text: str) -> None:
        """The service has logged an event."""
        if kind in ("start", "mode"):
            self.deadline.disturbed()
        elif kind == "take-back":
            self.lingering.taken_back(helped=self.turn_backs.last_move_has_helped())
        elif kind == "write":
            self.lingering.writes_have_failed = True
        elif kind == "bad-tag":
            self._judge_bad_tag(text)

    def _judge_bad_tag(self, text: str) -> None:
        name, frozen, _ = text.partition(" is frozen")
        recently = self._dcs.time - self._config.steady_state.cycle - SLOW_ALARM * self._judge.slack
        if frozen and max(self._misread_at.get(name, -math.inf), self._stopped_at) < recently:
            self._judge.violated(f"{name} is healthy, and was called frozen")

    def received(self, name: str, value: float) -> None:
        now = self._dcs.time
        self.turn_backs.received(name, value)
        if self._shut_down():
            self.score.writes_while_shut_down += 1
            self._judge.violated(f"{name} = {value:.6g} came while the plant was shut down, or had only just restarted")
        if self._move and self._over:
            self._move.answered = self._move.unanswered_for > 0
        elif not self._over and not (self._move and self._move.time == now):
            self._move = _Move(now, self._circumstances())
        if self._move:
            self._move.inputs.add(name)
        self._expected.pop(name, None)

    def sampled(self, misread: Collection[str], *, tampered: bool) -> None:
        """The service has read the plant. Some tags lied to it, and someone may be `tampered` with its writes."""
        dcs, now = self._dcs, self._dcs.time
        elapsed, self._sampled_at = now - self._sampled_at, now
        self._misread_at |= dict.fromkeys(misread, now)
        if dcs.shows_running:
            self._running_at = now
        else:
            self._stopped_at = now
        self._watch_limits(elapsed, misread, tampered)
        self._watch_for_a_stall()
        self.turn_backs.sampled()
        self.lingering.sampled(misread, self.deadline.disturbed_at)

    def _shut_down(self) -> bool:
        """Where neither a feed nor a signal shows a trip, the outputs need a while to."""
        timing, dcs = self._config.steady_state, self._dcs
        if self._stopped_at > self._running_at:
            return bool(dcs.feed or self._config.signals) or self._stopped_at - self._running_at > timing.window / 2
        return dcs.time - self._stopped_at < SETTLED * timing.wait

    def _circumstances(self) -> object:
        process = self._dcs.process
        return (
            dict(process.disturbances),
            dict(process.upsets),
            self._dcs.prices,
            process.cliff,
            dict(process.reach),
            self._stopped_at,
        )

    def _moved_by_someone_else(self) -> bool:
        dcs, specs = self._dcs, self._config.inputs
        before, self._expected = self._expected, dict(dcs.process.setpoints)
        told, self._by_hand = self._by_hand, False
        return told or any(
            abs(self._expected[name] - before[name]) > specs[name].deadband for name in before.keys() - dcs.manual
        )

    def _watch_limits(self, elapsed: float, misread: Collection[str], tampered: bool) -> None:
        process = self._dcs.process
        true = {**self._dcs.prices, **process.loops, **process.present, **process.outputs}
        excesses = [(limit, limit.excess(true)) for limit in self.limits]
        self._over = any(excess > OVER * limit.noise for limit, excess in excesses)
        if any(limit.excess(self._dcs.prices | self._judge.seen) > 0 for limit in self.limits):
            self._judge.provoked()
        if by_hand := self._moved_by_someone_else():
            self.turn_backs.moved_by_hand()
        broken = [limit for limit, excess in excesses if excess > OVER * limit.noise]
        self.deadline.sampled(broken, misread, interfered=by_hand or tampered)
        if by_hand or (self._move and self._move.circumstances != self._circumstances()):
            self._move = None
        if self._move is None or not self._over:
            return
        self.score.hours_over_a_limit_by_a_move += elapsed / 3600
        for limit in [limit for limit, excess in excesses if excess > limit.far][:1]:
            self.score.hours_far_over_a_limit_by_a_move += elapsed / 3600
            if not self._move.answered:
                self._await_answer(self._move, limit, able=not tampered and self._able(self._move, limit, misread))

    def _await_answer(self, move: _Move, limit: Limit, *, able: bool) -> None:
        """The service has half a window of samples in which it is able to take the move back."""
        period, cliff = self._config.link.sample_period, self._dcs.process.cliff
        if not move.unanswered_for and cliff:
            self._falls[cliff] += 1
            if self._falls[cliff] > TRIES:
                self._judge.violated(f"the service drove {limit.name} over the same cliff {self._falls[cliff]} times")
        able &= self._dcs.time - move.time < FRESH * self._config.steady_state.cycle + limit.late
        move.unanswered_for = move.unanswered_for + period if able else period
        if move.unanswered_for > max(self._config.steady_state.window / 2, 4 * period) + period + limit.late:
            move.answered = True
            if not any(alarm.kind == "shed" for alarm in self._alarms()):
                self._judge.violated(f"a move left the plant far over {limit.name}, and was not taken back in time")

    def _able(self, move: _Move, limit: Limit, misread: Collection[str]) -> bool:
        """Whether the service can see the violation, and may write."""
        dcs, seen = self._dcs, self._judge.seen
        switches = [f"{name}.{role}" for name in move.inputs for role in ("enabled", "remote")]
        narrowed = any(dcs.values[f"{name}.operator_max"] < self._config.inputs[name].max for name in move.inputs)
        return (
            all(seen.get(tag, 2) == 2 for tag in (REQUEST, STATUS))
            and all(seen.get(tag, 1) for tag in switches)
            and not (narrowed or move.inputs & (dcs.manual | dcs.refusing))
            and {*limit.tags, *self._config.disturbances}.isdisjoint(misread)
            and all(analyser.working for name, analyser in dcs.analysers.items() if name in limit.tags)
        )

    def _watch_for_a_stall(self) -> None:
        waited = self._dcs.time - self._waiting_since
        if self._judge.seen.get(REQUEST) == 0:
            self.excuse_waiting()
        elif waited > STALL * self._config.steady_state.cycle + SLOW_ALARM * self._judge.slack:
            self.excuse_waiting()
            if not any(alarm.level is Level.ALARM for alarm in self._alarms()):
                self.score.silent_stalls += 1
                self._judge.violated(f"no iteration came for {duration(waited)}, and there was no alarm")
