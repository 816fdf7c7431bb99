"""What the loop needs of its host: a clock, a link to the plant, and somewhere to run slow work."""

from collections.abc import Awaitable, Callable, Mapping
from typing import NamedTuple, Protocol, TypeVar

from rto_service.config.registers import NumberType
from rto_service.records import Iteration
from rto_service.supervisor.actions import Action

T = TypeVar("T")


class When(NamedTuple):
    """One moment, on both clocks."""

    wall: float  # seconds since 1970, for the journal
    plant: float  # seconds on a clock that never steps, for every decision
    speed: float  # plant seconds in a second of wall time


class Clock(Protocol):
    """The host's time."""

    real: bool  # whether its wall time is the computer's

    def when(self) -> When: ...

    def uptime(self) -> float:
        """Seconds at the pace of wall time, without its steps."""


class Link(Protocol):
    """The way to the plant's tags."""

    @property
    def types(self) -> Mapping[str, NumberType]:
        """Of the tags that can be written."""

    async def write(self, values: Mapping[str, float]) -> dict[str, str]:
        """Returns each tag's OPC UA status. A tag without one may or may not have been written."""


class Runner(Protocol):
    """Runs work that may take long. The daemon uses a thread, so that its event loop goes on."""

    def __call__(self, work: Callable[[], T], /) -> Awaitable[T]: ...


class Listener:
    """Is told what the loop has done, for a log or a score. This one does nothing with it."""

    def acted(self, action: Action) -> None:
        """An action has been carried out."""

    def iterated(self, iteration: Iteration, row: int | None, *, quiet: bool) -> None:
        """`row` is its number in the journal. Most iterations of a continuous estimator are `quiet`."""
