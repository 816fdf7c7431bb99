"""The rule that turning back never leaves the plant worse than staying would have."""

import math
from collections.abc import Iterable, Sequence
from typing import NamedTuple

import numpy as np

from plant_sims.dcs.control import Dcs
from plant_sims.plant import Values
from plant_sims.soak.conditions import Conditions
from plant_sims.soak.judge import Judge
from plant_sims.soak.limits import Limit
from rto_service.journal.reader import Row
from rto_service.records import MoveKind
from rto_service.text import assignments, duration

AT_ONCE = 1 / 32  # of min_wait: nobody could tell an upset that is so close to a move from a cliff
STALE = 5.0  # cycles: by then the plant has long settled, and a move is no longer the service's to take back


class _Write(NamedTuple):
    """One setpoint as the DCS received it."""

    time: float
    name: str
    value: float
    setpoints: Values  # before it
    conditions: Conditions
    moved_by_hand: float  # when a setpoint last was
    upset_at: float  # and when an upset last came


class TurnBacks:
    """Notes the truth at each write. The journal later tells which of them turned back."""

    def __init__(self, dcs: Dcs, judge: Judge, limits: Sequence[Limit]) -> None:
        self._dcs, self._judge, self._limits = dcs, judge, limits
        self._writes: list[_Write] = []
        self._moved_by_hand = self._upset_at = -math.inf
        self._upsets: Values = {}
        self.count = 0

    def moved_by_hand(self) -> None:
        self._moved_by_hand = self._dcs.time

    def sampled(self) -> None:
        if (upsets := self._dcs.process.upsets) != self._upsets:
            self._upsets, self._upset_at = dict(upsets), self._dcs.time

    def received(self, name: str, value: float) -> None:
        dcs = self._dcs
        truth = dict(dcs.process.setpoints), Conditions.of(dcs), self._moved_by_hand, self._upset_at
        self._writes.append(_Write(dcs.time, name, float(np.float32(value)), *truth))

    def last_move_has_helped(self) -> bool:
        """Whether it has truly lessened a violation, by at least half of what there was."""
        first = next(write for write in self._writes if write.time >= self._writes[-1].time - self._judge.slack)
        before, after = (first.conditions.settled(at) for at in (first.setpoints, self._dcs.process.setpoints))
        return any(0 < limit.excess(before) > 2 * limit.excess(after) for limit in self._limits)

    def audit(self, intents: Iterable[Row]) -> None:
        """A ramp is judged at its end, and not at all if it was cut short."""
        position, own_move = 0, -math.inf
        for intent in (intent for intent in intents if not intent["withheld"]):
            sent = {(name, float(np.float32(value))) for name, value in intent["setpoints"].items()}
            later = range(position, len(self._writes))
            if (found := next((at for at in later if self._writes[at][1:3] in sent), None)) is None:
                own_move = math.inf
                continue
            write = self._writes[found]
            position = next((at for at in later if self._writes[at].time > write.time), len(self._writes))
            if intent["errand"] in (MoveKind.TAKE_BACK, MoveKind.RETREAT):
                self.count += 1
                if self._could_be_known(write, intent, own_move):
                    self._judge_effect(write, intent)
            if intent["errand"] == MoveKind.TAKE_BACK:
                self._judge_right(write, intent, own_move)
            else:
                own_move = write.time

    def _could_be_known(self, write: _Write, intent: Row, own_move: float) -> bool:
        """A way back that ends beyond a cliff, or follows an upset that came with the move, had to be tried."""
        config, cliff = self._dcs.config, write.conditions.cliff
        moment = max(AT_ONCE * config.steady_state.wait, 2 * config.link.sample_period) + self._judge.slack
        with_the_move = intent["errand"] == MoveKind.TAKE_BACK and abs(write.upset_at - own_move) <= moment
        return not (with_the_move or (cliff and cliff.offset({**write.setpoints, **intent["setpoints"]})))

    def _judge_effect(self, write: _Write, intent: Row) -> None:
        """The first rank at which the sum of the excesses differs decides."""
        staying, turning = (
            write.conditions.settled({**write.setpoints, **intent[end]}) for end in ("before", "setpoints")
        )
        for rank in sorted({limit.rank for limit in self._limits}):
            rises = {
                limit.name: (max(limit.excess(turning), 0.0) - max(limit.excess(staying), 0.0)) / limit.slight
                for limit in self._limits
                if limit.rank == rank
            }
            if sum(rises.values()) > 1:
                self._report(write, intent, f"left {max(rises, key=rises.__getitem__)} worse than staying would have")
            if abs(sum(rises.values())) > 1:
                return

    def _judge_right(self, write: _Write, intent: Row, own_move: float) -> None:
        config = self._dcs.config
        late = max((limit.late for limit in self._limits), default=0.0)
        if (age := write.time - own_move) > STALE * config.steady_state.cycle + late + self._judge.slack:
            self._report(write, intent, f"undid a move that was {duration(age)} old")
        elif own_move + config.steady_state.window / 2 + self._judge.slack < write.moved_by_hand < write.time:
            self._report(write, intent, "overrode an operator")

    def _report(self, write: _Write, intent: Row, finding: str) -> None:
        self._judge.violated(f"the {intent['errand']} to {assignments(intent['setpoints'])} {finding}", write.time)
