"""The record of the service's last move, from its intent to its effect, and every transition of its stage."""

from enum import StrEnum

from pydantic import BaseModel

from rto_service.records import MoveKind, Record
from rto_service.supervisor.actions import MoveRequest


class Stage(StrEnum):
    """Where the last move stands."""

    WATCHED = "watched"  # a violation may still be its fault
    RETURNING = "returning"  # it is being taken back
    RETURNED = "returned"  # it has been, and the plant has yet to show whether that helped
    CLOSED = "closed"


class Turn(StrEnum):
    """What takes a move from one stage to the next."""

    BLAMED = "blamed"  # it made a limit worse, or arrived only in part
    ARRIVED = "arrived"
    JUDGED = "judged"
    OVERRULED = "overruled"  # someone else has moved a setpoint, or the unit or a machine has stopped
    EXPIRED = "expired"


TRANSITIONS = {
    (Stage.WATCHED, Turn.JUDGED): Stage.CLOSED,
    (Stage.WATCHED, Turn.BLAMED): Stage.RETURNING,
    (Stage.RETURNING, Turn.ARRIVED): Stage.RETURNED,
    (Stage.RETURNED, Turn.JUDGED): Stage.CLOSED,
    **{
        (stage, turn): Stage.CLOSED
        for stage in (Stage.WATCHED, Stage.RETURNING, Stage.RETURNED)
        for turn in (Turn.OVERRULED, Turn.EXPIRED)
    },
}


class Effect(StrEnum):
    """What a move has done to the violations, once the plant has settled."""

    HELPED = "helped"
    NONE = "none"
    HARMED = "harmed"


class Baseline(Record):
    """One limit, just before a move."""

    rule: str  # its text
    excess: float
    error: float  # of that
    noise: float  # of one sample
    accepted: float  # the excess that the move may lead to without blame
    rising: bool  # it was on its way up already


class Origin(Record):
    """How the plant stood before a move."""

    time: float
    setpoints: dict[str, float]
    limits: dict[str, Baseline]  # those that were in force, and could be seen
    circumstances: dict[str, float]
    prices: dict[str, float]  # the prices and parameters that the limits use


class MoveRecord(BaseModel):
    """The service's last move. Times are on the `ServiceClock`."""

    kind: MoveKind
    origin: Origin
    moved: list[str]  # the inputs
    standing: dict[str, float]  # all setpoints, as they were last read
    ended: float  # when its last setpoint, or that of its take-back, was due to be written
    stage: Stage = Stage.WATCHED
    stranded: list[str] = []  # the inputs that went ahead in a partial move
    reverted_at: float | None = None  # when a setpoint that had arrived was seen to have gone back
    effect: Effect | None = None
    way_back: MoveRequest | None = None
    falls: dict[str, float] = {}  # the limits that it is taken back for, and how much of their rise may then remain

    @property
    def is_remedy(self) -> bool:
        return self.kind in (MoveKind.RELIEF, MoveKind.RETREAT)

    @property
    def is_on_probation(self) -> bool:
        """Whether its only right to stand is that it does not make a violation worse."""
        return self.is_remedy or bool(self.stranded)

    def go(self, turn: Turn) -> None:
        self.stage = TRANSITIONS[self.stage, turn]
