"""Everything that a fault can happen to. The daemon may be real processes on sockets, or run in lock-step."""

from abc import ABC, abstractmethod
from collections.abc import AsyncIterator, Callable
from contextlib import asynccontextmanager
from pathlib import Path

from plant_sims.dcs.control import Dcs
from plant_sims.soak.audit import Audit, intents_in
from plant_sims.soak.commands import Commands
from plant_sims.soak.harm import Harm
from plant_sims.soak.judge import Judge
from rto_service.config.tags import REQUEST, SPEED, STATUS
from rto_service.journal.reader import Reader
from rto_service.records import Event

PATIENCE = 10  # samples after which the operator notices a shed


class Site(ABC):
    """A simulated DCS, its operator and the service, under the judge."""

    delivery: float  # seconds of wall time that a busy computer may add to anything that the service does

    def __init__(self, dcs: Dcs) -> None:
        self.dcs, self.config, self.period = dcs, dcs.config, dcs.config.link.sample_period
        self.judge = Judge(dcs, self.delivery)
        self.harm = Harm(dcs, self.judge, self.alarms)
        self.commands = Commands(dcs, self.judge, self.alarms)
        self.audit = Audit(dcs, self.judge)
        self.readings: dict[str, Callable[[float], tuple[float, str]]] = {}  # spoilt sensors
        self.trap: Callable[[str, float], str | None] | None = None  # for setpoint writes
        self.operator_busy = False
        self.reads = 0
        self.iteration_times: list[float] = []
        self.logged: dict[int, dict[str, float]] = {}  # the inputs of each iteration that the service has told of
        dcs.spoil, dcs.on_write = self._on_read, self._on_write

    @abstractmethod
    def now(self) -> float:
        """Plant time."""

    @abstractmethod
    def alarms(self) -> list[Event]:
        """What the service shows the operator now."""

    @abstractmethod
    async def pass_time(self) -> None:
        """Let a moment go by."""

    @abstractmethod
    def restart_server(self) -> None: ...

    @abstractmethod
    async def stall(self, timeouts: float) -> None:
        """The network holds everything back, for this many times the daemon's timeout."""

    @abstractmethod
    def go_dead(self) -> None:
        """The connection swallows everything from now on, and neither end is told."""

    @abstractmethod
    def end_daemon(self, *, kindly: bool) -> None:
        """With SIGTERM or SIGKILL. It is started again, as systemd would."""

    @abstractmethod
    def kill_worker(self) -> None: ...

    @abstractmethod
    def set_pace(self, *, slow: bool, at_once: bool = False) -> None:
        """Slow plant time down for a fault that takes wall time, or speed it up again."""

    async def wait(self, seconds: float, until: Callable[[], object] = lambda: False) -> None:
        """In plant time."""
        end = self.now() + seconds
        while self.now() < end and not until():
            await self.pass_time()

    async def answered(self) -> None:
        """Until the daemon has sampled again."""
        target = self.reads + 2
        await self.wait(float("inf"), lambda: self.reads >= target)

    async def speed_up(self) -> None:
        await self.answered()
        self.set_pace(slow=False)

    @asynccontextmanager
    async def slowly(self) -> AsyncIterator[None]:
        """So that seconds of wall time cost the plant minutes and not hours."""
        self.set_pace(slow=True)
        await self.answered()
        yield
        await self.speed_up()

    def iterated(self, number: int, inputs: dict[str, float]) -> None:
        self.logged[number] = inputs
        self.iteration_times.append(self.now())
        self.harm.excuse_waiting()
        self.audit.iterated(number)

    def audit_journal(self, state: Path) -> None:
        self.audit.journal(state, self.logged)
        with Reader(state) as reader:
            self.harm.turn_backs.audit(intents_in(reader))

    async def run_operator(self) -> None:
        """Re-arms when closed loop is wanted but is not in force."""
        values = self.dcs.values

        def content() -> bool:
            return self.operator_busy or (values[REQUEST] == 2 and (STATUS not in self.dcs.tags or values[STATUS] == 2))

        while True:
            await self.wait(self.period)
            await self.wait(PATIENCE * self.period, content)
            if not content() and REQUEST in self.dcs.tags:
                values[REQUEST] = 1
                await self.answered()
                values[REQUEST] = values[REQUEST] if self.operator_busy else 2

    def _on_read(self, tag: str, value: float) -> tuple[float, str]:
        if tag == SPEED:  # the last tag of each sample
            self.reads += 1
            self.judge.ramps.sampled()
            misread = {*self.readings, *self.dcs.hung, *self.dcs.biases}
            self.harm.sampled(misread, tampered=self.trap is not None)
            self.commands.sampled(misread)
            self.judge.sampled()
            self.audit.sampled()
            return value, "Good"
        value, status = self.readings[tag](value) if tag in self.readings else (value, "Good")
        self.judge.served(tag, value, status)
        return value, status

    def _on_write(self, tag: str, value: float) -> str | None:
        self.commands.received(tag, value)
        if tag not in self.config.inputs or not self.judge.received(tag, value):
            return None
        self.harm.received(tag, value)
        return self.trap(tag, value) if self.trap else None
