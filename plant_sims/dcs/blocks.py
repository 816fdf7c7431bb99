"""The function blocks of deploy/handshake.st, line for line. A test runs that file beside them."""

from dataclasses import dataclass

OFF, ADVISORY, CLOSED_LOOP = 0, 1, 2


@dataclass
class RtoWatchdog:
    alive: bool = False
    armed: bool = False
    shed_alarm: bool = False
    last_beat: float = 0.0
    seen: bool = False
    was_closed: bool = False
    silent_since: float | None = None

    def scan(self, time: float, heartbeat: float, timeout: float, request: float, status: float) -> tuple[float, float]:
        """Returns the request and the status."""
        changed = heartbeat != self.last_beat
        self.seen = self.seen or changed
        self.silent_since = None if changed else time if self.silent_since is None else self.silent_since
        self.last_beat = heartbeat
        self.alive = self.seen and (self.silent_since is None or time - self.silent_since < timeout)
        if not self.alive:
            status = OFF
        if request == CLOSED_LOOP and (not self.alive or (self.was_closed and status != CLOSED_LOOP)):
            request, self.shed_alarm = ADVISORY, True
        elif request != ADVISORY:
            self.shed_alarm = False
        self.armed = self.alive and request == CLOSED_LOOP
        self.was_closed = self.armed and status == CLOSED_LOOP
        return request, status


@dataclass(frozen=True)
class RtoSetpoint:
    armed: bool
    enabled: bool
    loop_in_cascade: bool
    operator_min: float
    operator_max: float
    max_step: float

    @property
    def remote(self) -> bool:
        return self.armed and self.enabled and self.loop_in_cascade and self.operator_min <= self.operator_max

    def setpoint(self, written: float, present: float) -> float:
        """What the controller has after the service's write."""
        allowed = self.operator_min <= written <= self.operator_max and abs(written - present) <= self.max_step
        return written if self.remote and allowed else present


@dataclass
class RtoMachine:
    last_command: bool = False

    def scan(
        self, *, armed: bool, in_auto: bool, command: bool, available: bool, may_stop: bool, running: bool
    ) -> tuple[bool, bool]:
        """Returns the pulses for a start and for a stop."""
        start = armed and in_auto and command and not self.last_command and available and not running
        stop = armed and in_auto and self.last_command and not command and (may_stop or not running)
        self.last_command = command
        return start, stop
