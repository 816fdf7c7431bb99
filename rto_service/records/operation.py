"""How the service runs, what it reads, and what it tells the operator."""

from dataclasses import dataclass
from enum import StrEnum

from rto_service.records.base import Record


class Mode(StrEnum):
    OFF = "off"
    ADVISORY = "advisory"
    CLOSED_LOOP = "closed-loop"

    @property
    def code(self) -> int:
        """The number that stands for this mode on the handshake's tags."""
        return _CODES[self]


_CODES = {mode: code for code, mode in enumerate(Mode)}


@dataclass(frozen=True)
class Sample:
    """One read of all tags. Each tag is in `values` if it is good, and otherwise in `faults` with the reason."""

    time: float  # seconds of plant time on a clock that never steps, taken before the read
    values: dict[str, float]
    faults: dict[str, str]
    took: float = 0.0  # the read's duration: a change that it shows may have come at its very end
    wall: float | None = None  # the same moment in seconds since 1970


class Level(StrEnum):
    INFO = "info"
    WARNING = "warning"
    ALARM = "alarm"


class Event(Record):
    level: Level
    kind: str
    text: str
