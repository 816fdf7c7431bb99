"""The site with the real daemon: its processes, the network, and the DCS's server."""

import asyncio
import json
import signal
from contextlib import suppress
from pathlib import Path

import psutil

from plant_sims.dcs.control import Dcs
from plant_sims.processes import child
from plant_sims.soak.servers import Front, Servers
from plant_sims.soak.site import Site
from rto_service.config.tags import SPEED
from rto_service.daemon.clock import PlantClock
from rto_service.journal.database import JournalError
from rto_service.journal.reader import Reader
from rto_service.records import Event

SLOW = 5.0  # samples a second during faults that take wall time, such as starting a process
TICK = 0.005
ANSWER_TIME = 60.0  # seconds of wall time, after which the soak goes on without the daemon


class WiredSite(Site):
    """A site whose service is a daemon in a subprocess."""

    delivery = 1.0

    def __init__(self, dcs: Dcs, fronts: list[Front], folder: Path, module: str, python: Path | None = None) -> None:
        """The daemon is `module`, run by this Python or by another."""
        super().__init__(dcs)
        self.servers, self.folder, self.state = Servers(self, fronts), folder, folder / "state"
        self._module, self._python = module, python
        self._fast = self._wanted_speed = dcs.speed
        self.clock = PlantClock(min(dcs.speed, SLOW / 10 * self.period))  # until the daemon first reads the speed
        dcs.speed = self.clock.speed
        self.process: asyncio.subprocess.Process | None = None
        self._ended_by: signal.Signals | None = None

    def now(self) -> float:
        return self.clock.now()

    def alarms(self) -> list[Event]:
        with suppress(JournalError), Reader(self.state) as reader:
            return [Event(**alarm) for alarm in (reader.state("live") or {}).get("alarms", ())]
        return []

    async def pass_time(self) -> None:
        await asyncio.sleep(TICK)

    async def answered(self) -> None:
        with suppress(TimeoutError):
            async with asyncio.timeout(ANSWER_TIME):
                await super().answered()

    def set_pace(self, *, slow: bool, at_once: bool = False) -> None:
        self._wanted_speed = min(self._fast, SLOW * self.period) if slow else self._fast
        if at_once:
            self._take_up_speed()

    def _take_up_speed(self) -> None:
        self.dcs.speed = self._wanted_speed
        self.clock.set_speed(self._wanted_speed)

    def _on_read(self, tag: str, value: float) -> tuple[float, str]:
        if tag == SPEED:  # both clocks change pace at the same read
            self._take_up_speed()
            value = self._wanted_speed
        return super()._on_read(tag, value)

    def restart_server(self) -> None:
        self.servers.in_use.restart.set()

    async def stall(self, timeouts: float) -> None:
        (cable := self.servers.in_use.cable).flowing.clear()
        began = self.now()
        await asyncio.sleep(self.config.link.timeout * timeouts)
        self.judge.delayed += self.now() - began
        cable.flowing.set()

    def go_dead(self) -> None:
        self.servers.in_use.cable.go_dead()

    def end_daemon(self, *, kindly: bool) -> None:
        if self.process and self.process.returncode is None:
            self._ended_by = signal.SIGTERM if kindly else signal.SIGKILL
            self.process.send_signal(self._ended_by)

    def kill_worker(self) -> None:
        for worker in self.family[1:]:
            with suppress(psutil.Error):
                worker.kill()

    async def back_up(self) -> None:
        copy = self.folder / "backup.sqlite"
        arguments = "backup", "--state-dir", self.state, "--out", copy
        async with child("rto_service", *arguments, stdout=asyncio.subprocess.DEVNULL) as process:
            if await process.wait():
                self.judge.violated("the backup failed")
        copy.unlink(missing_ok=True)

    @property
    def family(self) -> list[psutil.Process]:
        """The daemon, then its worker."""
        with suppress(psutil.Error):
            if self.process and self.process.returncode is None:
                daemon = psutil.Process(self.process.pid)
                return [daemon, *daemon.children()]
        return []

    async def run_daemon(self, unit: Path) -> None:
        """Starts it again after each signal, as systemd would. Returns if it ends by itself."""
        line = b""
        arguments = "run", unit, "--mode", "closed-loop", "--state-dir", self.state
        pipe = asyncio.subprocess.PIPE
        with (self.folder / "daemon.log").open("ab", buffering=0) as log:
            while self.process is None or self._ended_by:
                async with child(self._module, *arguments, python=self._python, stderr=pipe, limit=2**24) as process:
                    self.process, self._ended_by = process, None
                    assert process.stderr
                    async for line in process.stderr:
                        log.write(line)
                        self._note(line)
                    await process.wait()
                if self._ended_by is signal.SIGTERM:
                    self.audit.stopped()
        self.judge.violated(
            f"the daemon ended by itself, with status {self.process.returncode}: {line.decode().strip()}"
        )

    def _note(self, line: bytes) -> None:
        with suppress(ValueError, KeyError, TypeError):
            entry = json.loads(line)
            self.harm.reported(entry["kind"], entry["event"])
            if entry["kind"] == "start":
                self.harm.excuse_waiting()
            elif entry["kind"] == "iteration" and entry["outcome"] in ("optimal", "infeasible"):
                self.iterated(entry["iteration"], entry["inputs"])
