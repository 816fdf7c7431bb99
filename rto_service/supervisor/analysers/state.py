"""What is known of each analyser or lab output, as it is stored."""

from pydantic import BaseModel

from rto_service.records import Result
from rto_service.supervisor.dynamics.history import LONG_AGO, Entry


class Track(BaseModel):
    """What is known of one slow output. Times are on the `ServiceClock`."""

    value: float
    clock: float | None  # what its sampled_at tag read
    seen: float
    arrived: float  # of the last result, or when the tag was first seen
    correctable: float = LONG_AGO  # until when a change is taken to correct that result, without a time of sampling
    sampled: float | None = None  # of that result
    used: float | None = None  # of the last result that could be matched
    used_before: float | None = None  # of the one before that
    earlier: tuple[float, float] | None = None  # when the last result was corrected, and from what
    course: list[tuple[float, float]] = []  # the latest times of sampling, and values
    settled: float | None = None  # the move whose tail is known to be over
    samples: list[tuple[float, float]] = []  # the latest times that sampled_at stated, and the history's for them


class AnalyserState(BaseModel):
    """The stored state of all slow outputs, with the history that their results are matched with."""

    time: float = 0.0  # on the `ServiceClock`
    wall: float | None = None
    entries: list[Entry] = []
    tracks: dict[str, Track] = {}
    excused: dict[str, float] = {}  # when no result was last due, as the unit or the machine stood still
    waiting: list[Result] = []
