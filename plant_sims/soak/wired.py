"""Everything that a fault can happen to: the DCS and its server, the network, and the daemon's processes."""

import asyncio
import gc
import json
from collections.abc import AsyncIterator, Callable
from contextlib import asynccontextmanager, suppress
from itertools import count
from pathlib import Path

import psutil

from plant_sims.dcs.control import Dcs
from plant_sims.dcs.server import serving
from plant_sims.processes import child
from plant_sims.soak.cable import Cable
from plant_sims.soak.judge import Judge
from rto_service.config.tags import REQUEST, SPEED, STATUS
from rto_service.daemon.clock import PlantClock

SLOW = 5.0  # samples a second during faults that take wall time, such as starting a process
TICK = 0.005
PATIENCE = 10  # samples after which the operator notices a shed


class Site:
    def __init__(self, dcs: Dcs, cable: Cable, folder: Path, module: str) -> None:
        self.dcs, self.folder, self._module = dcs, folder, module
        self.config, self.period = dcs.config, dcs.config.link.sample_period
        self.judge, self.cable = Judge(dcs), cable
        self._fast = self._wanted_speed = dcs.speed
        self.clock = PlantClock(min(dcs.speed, SLOW / 10 * self.period))  # until the daemon first reads the speed
        dcs.speed = self.clock.speed
        self.readings: dict[str, Callable[[float], tuple[float, str]]] = {}  # spoilt sensors
        self.trap: Callable[[str, float], str | None] | None = None  # for setpoint writes
        self.operator_busy = False
        self.reads = 0
        self.logged: dict[int, dict[str, float]] = {}
        self.iteration_times: list[float] = []
        self.process: asyncio.subprocess.Process | None = None
        self._killed = False
        self._restart_server = asyncio.Event()
        dcs.spoil, dcs.on_write = self._on_read, self._on_write

    def _on_read(self, tag: str, value: float) -> tuple[float, str]:
        if tag == SPEED:  # both clocks change pace at the same read
            self.clock.set_speed(self._wanted_speed)
            self.dcs.speed, self.reads = self._wanted_speed, self.reads + 1
            return self._wanted_speed, "Good"
        value, status = self.readings[tag](value) if tag in self.readings else (value, "Good")
        self.judge.served(tag, value, status)
        return value, status

    def _on_write(self, tag: str, value: float) -> str | None:
        if tag not in self.config.inputs:
            return None
        self.judge.received(tag, value)
        return self.trap(tag, value) if self.trap else None

    async def wait(self, seconds: float, until: Callable[[], object] = lambda: False) -> None:
        """In plant time."""
        end = self.clock.now() + seconds
        while self.clock.now() < end and not until():
            await asyncio.sleep(TICK)

    async def answered(self) -> None:
        """Until the daemon has sampled again, or has had a minute to."""
        target = self.reads + 2
        with suppress(TimeoutError):
            async with asyncio.timeout(60):
                await self.wait(float("inf"), lambda: self.reads >= target)

    def slow_down(self) -> None:
        """At once, for a fault that strikes between reads."""
        self._wanted_speed = self.dcs.speed = min(self._fast, SLOW * self.period)
        self.clock.set_speed(self._wanted_speed)

    async def speed_up(self) -> None:
        await self.answered()
        self._wanted_speed = self._fast

    @asynccontextmanager
    async def slowly(self) -> AsyncIterator[None]:
        """Slow plant time down, so that seconds of wall time cost the plant minutes and not hours."""
        self._wanted_speed = min(self._fast, SLOW * self.period)
        await self.answered()
        yield
        await self.speed_up()

    async def run_server(self) -> None:
        for start in count():
            async with serving(self.dcs, clock=self.clock.now, namespace_shift=start % 3) as url:
                self.cable.server_port = int(url.rpartition(":")[2])
                await self._restart_server.wait()
                self._restart_server.clear()
            gc.collect()

    def restart_server(self) -> None:
        self._restart_server.set()

    async def run_daemon(self, unit: Path) -> None:
        """Starts it again after each kill, as systemd would. Returns if it ends by itself."""
        line = b""
        arguments = "run", unit, "--mode", "closed-loop", "--state-dir", self.folder / "state"
        with (self.folder / "daemon.log").open("ab", buffering=0) as log:
            while self.process is None or self._killed:
                async with child(self._module, *arguments, stderr=asyncio.subprocess.PIPE, limit=2**24) as process:
                    self.process, self._killed = process, False
                    assert process.stderr
                    async for line in process.stderr:
                        log.write(line)
                        self._note(line)
                    await process.wait()
        self.judge.violated(
            f"the daemon ended by itself, with status {self.process.returncode}: {line.decode().strip()}"
        )

    def _note(self, line: bytes) -> None:
        with suppress(ValueError, KeyError, TypeError):
            entry = json.loads(line)
            if entry["kind"] == "iteration" and entry["outcome"] in ("optimal", "infeasible"):
                self.logged[entry["iteration"]] = entry["inputs"]
                self.iteration_times.append(self.clock.now())

    @property
    def family(self) -> list[psutil.Process]:
        """The daemon, then its worker."""
        with suppress(psutil.Error):
            if self.process and self.process.returncode is None:
                daemon = psutil.Process(self.process.pid)
                return [daemon, *daemon.children()]
        return []

    def kill_daemon(self) -> None:
        if self.process and self.process.returncode is None:
            self._killed = True
            self.process.kill()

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
