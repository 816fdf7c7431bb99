"""What the supervisor is given, and what it asks for."""

from dataclasses import dataclass

from rto_service.records import Event, Move, MoveKind, Observation, ReadBack, Record

Limits = dict[str, tuple[float, float]]


@dataclass(frozen=True)
class Wait:
    """What the supervisor is doing or waiting for."""

    text: str
    culprit: str | None = None  # the tag that holds things up
    remedy: str = ""  # what to do if it lasts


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


Action = Solve | Write | QuietWrite | Verified | Signal | Event
