"""What the supervisor is given, and what it asks for."""

from collections.abc import Sequence
from dataclasses import dataclass
from enum import StrEnum

from rto_service.optimizer.line_up.question import LineUpQuestion
from rto_service.records import Event, Hold, Move, MoveKind, Observation, ReadBack, Record, Stretch, TrialBlock

Limits = dict[str, tuple[float, float]]


@dataclass(frozen=True)
class Wait:
    """What the supervisor is doing or waiting for."""

    text: str
    culprit: str | None = None  # the tag that holds things up
    remedy: str = ""  # what to do if it lasts


class AdviceState(StrEnum):
    """Whether advice may be followed."""

    CURRENT = "current"
    DONE = "done"  # it has been followed
    LAPSED = "lapsed"


class MoveRequest(Record):
    """Setpoints that have yet to pass the guard."""

    setpoints: dict[str, float]
    reason: str
    errand: MoveKind = MoveKind.PROPOSAL
    step_share: float = 1.0  # of max_step


@dataclass(frozen=True)
class Solve:
    """A request for the optimiser's proposal from this observation, within these bounds on the inputs."""

    observation: Observation
    limits: Limits
    learns: bool = True  # otherwise the observation only says how things stand now, and nothing is learnt from it
    line_up: LineUpQuestion | None = None  # it asks for a plan of starts and stops, and for no setpoints
    unloading: str | None = None  # the machine that is to be stopped
    arrives: bool = False  # it asks where to go at a change of grade
    holds: Sequence[Hold] = ()  # behind the limits, for the accounts. The pace is left out
    since: Sequence[Stretch] = ()  # the last observation
    at_baseline: bool = False  # a trial wants the inputs there
    advised: dict[str, float] | None = None  # if a person makes the moves: the changes that still wait to be made


@dataclass(frozen=True)
class Write:
    """A move to make. Journal the intent, ask `authorise`, then send `now`: for a ramp that is empty."""

    move: Move
    now: dict[str, float]


@dataclass(frozen=True)
class QuietWrite:
    """Steps of a ramp, and refreshes. They are not journalled: send them if `fresh`, and report with `wrote`."""

    setpoints: dict[str, float]


@dataclass(frozen=True)
class Verified:
    """What became of the last move."""

    results: dict[str, ReadBack]


@dataclass(frozen=True)
class Signal:
    """Values for tags that are not setpoints: status, heartbeat and advice."""

    values: dict[str, float]


Action = TrialBlock | Solve | Write | QuietWrite | Verified | Signal | Event
