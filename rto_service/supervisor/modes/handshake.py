"""Who is in control: the operator's request, the service's own shedding, and the heartbeat."""

from collections import deque
from collections.abc import Mapping

from rto_service.config.registers import NumberType
from rto_service.config.settings import Handshake
from rto_service.config.tags import HEARTBEAT, REQUEST, STATUS
from rto_service.errors import RtoError
from rto_service.records import Mode, Sample

LISTENING_SAMPLES = 3
FOREIGN_BEATS = 2  # among the last ten samples: one alone may be a restarted server's stored value
HIGHEST_BEAT = 32767
DCS_SHED = "the DCS took the loops back while it did not hear from the service"


class Authority:
    """The mode in force: the least of the command line's ceiling, the operator's request and what a shed allows.

    The DCS answers a shed by lowering the request itself. So a shed ends only when the request has been below closed
    loop and has then come back.
    """

    def __init__(self, handshake: Handshake, ceiling: Mode, shed: str | None, last_request: Mode | None) -> None:
        self._asks_operator = handshake.request is not None
        self._ceiling = ceiling
        self._requested = Mode.OFF if self._asks_operator else ceiling
        self._unreadable: str | None = None
        self._in_touch = False  # whether the DCS has had no reason to doubt the service since the last sample
        self.shed = shed
        self.last_request = last_request  # it outlasts a restart, and is None unless closed loop could be granted

    @property
    def mode(self) -> Mode:
        allowed = Mode.OFF if self._unreadable else Mode.ADVISORY if self.shed else Mode.CLOSED_LOOP
        return min(self._ceiling, self._requested, allowed, key=lambda mode: mode.code)

    @property
    def why(self) -> str:
        """Why the mode is what it is."""
        if self._unreadable:
            return f"{REQUEST} {self._unreadable}"
        if self.shed and self._requested is not Mode.OFF:
            return self.why_shed
        if self._asks_operator and self._requested.code <= self._ceiling.code:
            return f"the operator asks for {self._requested.replace('-', ' ')}"
        return f"the service was started with --mode {self._ceiling}"

    @property
    def why_shed(self) -> str:
        if not self._asks_operator:
            return f"{self.shed}. It resumes by itself"
        first = "advisory and then " * (self.last_request is Mode.CLOSED_LOOP)
        return f"{self.shed}. To re-arm, request {first}closed loop"

    def out_of_touch(self) -> None:
        self._in_touch = False

    def read(self, sample: Sample) -> bool:
        """Returns whether the operator has just taken the unit out of closed loop."""
        if not self._asks_operator:
            return False
        code, before = sample.values.get(REQUEST), self.last_request
        if code is None or code not in (0, 1, 2):
            self._unreadable = sample.faults.get(REQUEST, f"reads {code}, which is not 0, 1 or 2")
            self._in_touch = False
            return False
        request = self._requested = list(Mode)[int(code)]
        self._unreadable, self.last_request = None, request if self._ceiling is Mode.CLOSED_LOOP else None
        # The watchdog lowers the request to advisory and the status to off. An operator changes only the request.
        by_operator = request is Mode.OFF or (self._in_touch and sample.values.get(STATUS) != Mode.OFF.code)
        self._in_touch = True
        if self._ceiling is not Mode.CLOSED_LOOP:
            self.shed = self.shed if request is Mode.CLOSED_LOOP else None
        elif request is Mode.CLOSED_LOOP and before in (Mode.OFF, Mode.ADVISORY):
            self.shed = None
        elif request is not Mode.CLOSED_LOOP and before is Mode.CLOSED_LOOP and not self.shed:
            self.shed = None if by_operator else DCS_SHED
            return by_operator
        return False

    def give_up(self, reason: str) -> None:
        """Leave closed loop, if it is in force or would be but for an unreadable request."""
        if not self.shed and self._ceiling is self._requested is Mode.CLOSED_LOOP:
            self.shed = reason

    def recovered(self) -> None:
        """An iteration has gone well. Where no operator can re-arm, that is enough."""
        if not self._asks_operator:
            self.shed = None


class SecondWriter(RtoError):
    """Raised when another program counts the heartbeat too."""

    def __init__(self) -> None:
        super().__init__(
            f"Something else is writing {HEARTBEAT}, so another service may be moving this unit. "
            "Stop the other one, or give this one tags of its own."
        )


class Heartbeat:
    """The heartbeat counter. It first listens for another writer. A DCS may reset the tag to zero."""

    def __init__(self) -> None:
        self._heard = 0
        self._suspicious = False  # it changed while listening. Once both write, they may count in step and not notice
        self._last_read: float | None = None
        self._written: deque[float] = deque(maxlen=100)  # a gateway may show an old one for many samples
        self._foreign: deque[bool] = deque(maxlen=10)

    @property
    def listening(self) -> bool:
        return self._heard <= LISTENING_SAMPLES * (1 + self._suspicious)

    @property
    def heard_another(self) -> bool:
        return any(self._foreign) and not self._written

    def beat(self, sample: Sample, types: Mapping[str, NumberType]) -> dict[str, float]:
        if HEARTBEAT not in types:
            return {}
        value = sample.values.get(HEARTBEAT)
        changed = self._last_read is not None and value is not None and value != self._last_read
        self._foreign.append(changed and value not in self._written and (value != 0 or self.listening))
        self._suspicious |= self._foreign[-1] and self.listening
        self._last_read, self._heard = value, self._heard + 1
        if sum(self._foreign) >= FOREIGN_BEATS:
            raise SecondWriter
        if self.listening:
            return {}
        previous = self._written[-1] if self._written else max(value or 0.0, 0.0) // 1
        if types[HEARTBEAT] is NumberType.Boolean:
            self._written.append(float(not previous))
        else:
            self._written.append(previous % min(HIGHEST_BEAT, types[HEARTBEAT].extent[1]) + 1)
        return {HEARTBEAT: self._written[-1]}
