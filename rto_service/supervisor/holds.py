"""Every reason not to move, in one order, with what each gives way to and what ends it."""

from collections.abc import Iterable
from dataclasses import dataclass
from typing import NamedTuple

from rto_service.config.variables import Input
from rto_service.records import Hold, HoldKind, MoveKind


class Rule(NamedTuple):
    """How firm one kind of hold is, and how long it lasts."""

    gives_way_to: frozenset[MoveKind]
    until: str


NOTHING = frozenset[MoveKind]()
TAKE_BACK = frozenset({MoveKind.TAKE_BACK})  # the plant stood there a moment ago
RELIEF = TAKE_BACK | {MoveKind.RELIEF}
BROKEN_LIMIT = RELIEF | {MoveKind.RETREAT}
NEW_GRADE = frozenset({MoveKind.GRADE})
UNMET_DEMAND = frozenset({MoveKind.HANDOVER, MoveKind.COMMAND})

# An earlier hold wins over a later one.
PRECEDENCE = {
    # These protect the plant from the service.
    HoldKind.MODE: Rule(NOTHING, "closed loop is in force"),
    HoldKind.JOURNAL: Rule(NOTHING, "the journal can be written"),
    HoldKind.CONDITION: Rule(NOTHING, "the unit has run for one wait"),
    HoldKind.GRADE: Rule(NOTHING, "one grade holds, and allows it"),
    HoldKind.MACHINE: Rule(NOTHING, "the machine is in service"),
    HoldKind.OPERATOR: Rule(NOTHING, "the operator frees the input"),
    HoldKind.LOOP: Rule(NOTHING, "the loop can take its setpoint"),
    HoldKind.GUESSED_STOP: Rule(NOTHING, "the readings return, or an operator accepts them"),
    # These let the service undo its own last move, and no more.
    HoldKind.CRITICAL_TAG: Rule(TAKE_BACK, "the tag is good"),
    HoldKind.PACE: Rule(TAKE_BACK | NEW_GRADE, "a cycle has passed"),
    HoldKind.PROVEN_CLIFF: Rule(TAKE_BACK, "the cliff is due to be tried again"),
    # The rest are only the service's own doubt.
    HoldKind.UNSEEN_STOP: Rule(TAKE_BACK, "the unit has run for one wait"),
    HoldKind.TRANSITION: Rule(RELIEF | UNMET_DEMAND | NEW_GRADE, "the plant has had one wait on the new grade"),
    HoldKind.CLIFF: Rule(RELIEF | UNMET_DEMAND, "the plant has safely been past it"),
    HoldKind.UNLIKELY_STOP: Rule(BROKEN_LIMIT, "the readings return, or an operator accepts them"),
    HoldKind.BAD_TAG: Rule(BROKEN_LIMIT | UNMET_DEMAND | NEW_GRADE, "the tag is good"),
    HoldKind.RESULT: Rule(BROKEN_LIMIT | UNMET_DEMAND, "a result comes"),
    HoldKind.MODEL: Rule(BROKEN_LIMIT | UNMET_DEMAND, "the model works there"),
    HoldKind.UNLOADING: Rule(BROKEN_LIMIT | UNMET_DEMAND, "the machine has stopped, or is needed again"),
}
_RANKS = {kind: rank for rank, kind in enumerate(PRECEDENCE)}


@dataclass(frozen=True)
class EffectiveLimits:
    """Where one setpoint may go now. A held input has a reason, and stays where it is."""

    low: float
    high: float
    held: str | None = None

    def for_the_optimiser(self, spec: Input, setpoint: float, observed: float) -> tuple[float, float]:
        """A loop that falls short of its setpoint may only be led back from there."""
        if not self.held and abs(observed - setpoint) <= 2 * spec.deadband:
            return self.low, self.high
        if self.held or not self.low <= observed <= self.high:
            return observed, observed
        return (self.low, observed) if observed < setpoint else (observed, self.high)


def binding(holds: Iterable[Hold], move: MoveKind) -> list[Hold]:
    """Those that do not give way to this kind of move, the firmest first."""
    firm = (hold for hold in holds if move not in PRECEDENCE[hold.kind].gives_way_to)
    return sorted(firm, key=lambda hold: _RANKS[hold.kind])


def bar(holds: Iterable[Hold], move: MoveKind) -> Hold | None:
    """The firmest hold that forbids this kind of move altogether."""
    return next((hold for hold in binding(holds, move) if hold.input is None), None)


def bounds(name: str, spec: Input, now: float, holds: Iterable[Hold]) -> EffectiveLimits:
    """An input's range, narrowed by each of its holds in turn. A later one gets only the room that is left."""
    low, high = spec.min, spec.max
    for hold in sorted((hold for hold in holds if hold.input == name), key=lambda hold: _RANKS[hold.kind]):
        if hold.low is None and hold.high is None:
            return EffectiveLimits(now, now, hold.why)
        low = low if hold.low is None else min(max(low, hold.low), high)
        high = high if hold.high is None else max(min(high, hold.high), low)
    return EffectiveLimits(low, high)
