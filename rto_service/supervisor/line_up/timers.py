"""Since when each switchable machine has run or rested, what it has been told, and when it may next be switched."""

import math
from collections.abc import Mapping
from enum import StrEnum

from pydantic import BaseModel

from rto_service.config.schema import UnitConfig
from rto_service.config.variables import Machine
from rto_service.records import Level, Record
from rto_service.supervisor.alarms import Alarms
from rto_service.supervisor.validation.scan import ValidatedScan
from rto_service.text import duration

USUAL_START = 300.0  # seconds that a start may take if the unit file gives no start_time
OVERRUN, LEAST_OVERRUN = 0.5, 120.0  # of start_time, and in seconds: a sequence does not take the same time twice
LEAST_STOP = 600.0  # seconds that a stop may take at least, since a DCS runs a machine down first
COURTESY = 3600.0  # seconds for which an operator's start or stop stands if the unit file gives no least time
LEFT_OUT = 86400.0  # seconds after a failure, so that someone has had a shift in which to look at the machine
LAST_RESORT = 3600.0  # the same while the demand is unmet, or if only the command was not taken


class Switcher(StrEnum):
    """Who last started or stopped a machine."""

    UNKNOWN = "unknown"  # it has not changed since it was first seen
    SERVICE = "service"
    OTHER = "other"  # an operator, or a trip


class Order(Record):
    """A command that the machine has yet to carry out."""

    starts: bool
    time: float


class Failure(Record):
    """A command that the machine did not carry out."""

    time: float
    until: float  # when the machine is no longer left out
    what: str  # reads on from its name


class MachineRecord(BaseModel):
    """One machine. Times are on the `ServiceClock`."""

    running: bool
    since: float
    by: Switcher = Switcher.UNKNOWN
    available: bool = True
    order: Order | None = None
    failure: Failure | None = None


def time_allowed(spec: Machine, *, starts: bool) -> float:
    """From a command until the machine must have obeyed."""
    start = USUAL_START if spec.start_time is None else spec.start_time + max(OVERRUN * spec.start_time, LEAST_OVERRUN)
    return start if starts else max(start, LEAST_STOP)


class MachineTimers:
    """Keeps a `MachineRecord` for each switchable machine, and the alarm on those that have failed."""

    def __init__(self, config: UnitConfig, alarms: Alarms, known: Mapping[str, MachineRecord]) -> None:
        self._specs, self._alarms = config.switchable, alarms
        self.records = {name: record.model_copy() for name, record in known.items() if name in self._specs}

    @property
    def orders(self) -> dict[str, Order]:
        return {name: record.order for name, record in self.records.items() if record.order}

    @property
    def ready_at(self) -> dict[str, float]:
        """When each machine that is being started can take load."""
        starts = ((name, order) for name, order in self.orders.items() if order.starts)
        return {name: order.time + (self._specs[name].start_time or 0.0) for name, order in starts}

    def add(self, scan: ValidatedScan, *, in_charge: bool) -> None:
        """While a machine's state cannot be read, nothing is concluded."""
        for name in self._specs if not scan.lineup.doubts else ():
            running, available = scan.lineup.is_running(name), name not in scan.lineup.unavailable
            record = self.records.setdefault(name, MachineRecord(running=running, since=scan.clock))
            was_reset = available and not record.available
            if record.failure and (running != record.running or was_reset or scan.clock >= record.failure.until):
                record.failure = None
            if running != record.running:
                obeyed = record.order is not None and record.order.starts == running
                record.since, record.by = scan.clock, Switcher.SERVICE if obeyed else Switcher.OTHER
            record.running, record.available = running, available
            if record.order:
                self._follow(name, record, record.order, scan, in_charge=in_charge)
        self._report()

    def free_in(self, name: str, clock: float, *, needed: bool = False) -> float:
        """The seconds until it may be switched. When it is `needed`, only what protects the machine counts."""
        record, spec = self.records.get(name), self._specs[name]
        if record is None or record.order or not (record.running or record.available):
            return math.inf
        least = spec.min_run if record.running else spec.min_off
        if record.by is Switcher.UNKNOWN and needed:
            least = 0.0
        elif record.by is Switcher.OTHER and not needed:
            least = least or COURTESY
        free_at = record.since + least
        if failure := record.failure:
            free_at = max(free_at, failure.time + max(LAST_RESORT, least) if needed else failure.until)
        return max(free_at - clock, 0.0)

    def ordered(self, name: str, clock: float) -> None:
        self.records[name].order = Order(starts=not self.records[name].running, time=clock)

    def withdrawn(self, name: str) -> None:
        """The command was never sent."""
        self.records[name].order = None

    def not_taken(self, name: str, clock: float) -> None:
        if name in self.orders:
            self._fail(self.records[name], "did not take its command", clock, LAST_RESORT)
            self._report()

    def _follow(self, name: str, record: MachineRecord, order: Order, scan: ValidatedScan, *, in_charge: bool) -> None:
        """A DCS that has left closed loop may rightly have dropped the command."""
        allowed = time_allowed(self._specs[name], starts=order.starts)
        if record.running == order.starts:
            if name not in scan.lineup.starting:
                record.order, record.since = None, scan.clock
        elif order.starts and not record.available:
            self._fail(record, "became unavailable while it was being started", scan.clock, LEFT_OUT)
        elif scan.clock - order.time > allowed and in_charge:
            what = f"did not {'start' if order.starts else 'stop'} within {duration(allowed)}"
            self._fail(record, what, scan.clock, LEFT_OUT)
        elif scan.clock - order.time > allowed:
            record.order = None

    @staticmethod
    def _fail(record: MachineRecord, what: str, clock: float, seconds: float) -> None:
        record.order, record.failure = None, Failure(time=clock, until=clock + seconds, what=what)

    def _report(self) -> None:
        texts = {
            name: f"{name} {one.what}, and is left out for {duration(one.until - one.time)}. Check it on the DCS."
            for name, record in self.records.items()
            if (one := record.failure)
        }
        self._alarms.keep_only("machine", Level.ALARM, texts, "{} is no longer left out.")
