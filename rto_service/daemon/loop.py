"""The service's loop in real time. One task reads, asks the supervisor and writes, so no two of those ever overlap."""

import asyncio
import math
import time
from contextlib import suppress
from pathlib import Path

import structlog

from rto_service.config.tags import SPEED, tags_of
from rto_service.daemon.clock import PlantClock
from rto_service.daemon.reload import Reloaded
from rto_service.daemon.worker.client import Worker
from rto_service.errors import LinkError
from rto_service.journal import acceptance
from rto_service.opcua.link import Link
from rto_service.opcua.pair import Pair
from rto_service.records import Level, Observation, Sample
from rto_service.service.loop import Loop
from rto_service.service.solver import Answer
from rto_service.supervisor.actions import Solve
from rto_service.supervisor.cycle.phases import Phase

FIRST_RETRY, LONGEST_RETRY = 0.25, 5.0  # seconds between attempts to connect
STEADY_LINK = 5.0  # seconds that a link must have lasted for the next attempt to come quickly
INSPECTION_PERIOD = 3600.0  # seconds between looks at types, certificates and the server's clock
STATUS_PERIOD = 10.0  # seconds that a wait must last before the log says what it is for
READ_BACK_AT_STOP = 3.0  # seconds: several scans of a DCS. A move that has not shown by then is read at the next start
SAMPLE_PERIOD_AT_STOP = 0.25
SIGN_OFF_TIME = 2.0  # seconds for the last write of the status, when the daemon is failing

log = structlog.get_logger()


class RealTimeLoop:
    """Hosts the loop in the daemon: it keeps the link up, samples on time, and hands solves to the worker."""

    def __init__(self, loop: Loop, clock: PlantClock, worker: Worker, state_dir: Path, iterations: int | None) -> None:
        self.loop, self._clock, self._worker, self._state_dir = loop, clock, worker, state_dir
        self.supervisor = loop.supervisor
        self.last_observation: Observation | None = None
        self._reload: tuple[Reloaded | str, asyncio.Event] | None = None
        self._expects_reload = False
        self._for_worker: Reloaded | None = None  # until the solve in hand has ended
        self._remaining = iterations
        self._stop_by = 0.0
        self._wake = asyncio.Event()
        self._pair = Pair(self.supervisor.config.link, tags_of(self.supervisor.config))
        self._url = self._pair.url
        self._solving: tuple[Solve, asyncio.Task[Answer]] | None = None
        self._inspected = self._sampled = self._reported = -math.inf
        self._reported_status: object = None
        loop.on_solve = self._start_solve

    def stop(self) -> None:
        """A write that is under way is still read back, by samples in quick succession."""
        self.loop.stopping, self._stop_by = True, time.monotonic() + READ_BACK_AT_STOP
        self._wake.set()

    def expect_reload(self) -> None:
        """While a new unit file is tried, nothing that the old one proposes is written: it may break the new limits."""
        self._expects_reload = True

    async def reload(self, outcome: Reloaded | str) -> None:
        """Hand over a new unit file, or why it was rejected. It returns once the sampling task has taken that up."""
        self._reload = outcome, (done := asyncio.Event())
        self._wake.set()
        await done.wait()

    @property
    def _finished(self) -> bool:
        if self.loop.stopping:
            under_way = self.supervisor.phase in (Phase.RAMPING, Phase.VERIFYING)
            return not under_way or self.loop.link is None or time.monotonic() > self._stop_by
        return self._remaining == 0 and self.supervisor.idle

    async def run(self) -> None:
        delay = FIRST_RETRY
        try:
            while not self._finished:
                started = time.monotonic()
                try:
                    await self._use_link()
                except LinkError as error:
                    await self.loop.link_lost(self._pair.failed(error))
                    worked = self._sampled > started
                    delay = (
                        FIRST_RETRY
                        if worked and time.monotonic() - started > STEADY_LINK
                        else min(2 * delay, LONGEST_RETRY)
                    )
                    await self._pause(0.0 if worked and self._pair.redundant else delay)
            await self.loop.store_state()
        finally:
            if self._solving:
                self._solving[1].cancel()
                await asyncio.gather(self._solving[1], return_exceptions=True)

    async def _use_link(self) -> None:
        """Until the service stops, or the partner server is the better one and no write waits to be read back."""
        async with self._pair.link() as link:
            self.loop.link, self._inspected = link, -math.inf
            try:
                due = self._clock.now()
                while not self._finished:
                    await self._sample(link)
                    if self._pair.outdone(link.session) and not self._finished:
                        await self.loop.stop_ramp("the service is changing over to the other server")
                        if self.supervisor.phase is not Phase.VERIFYING:
                            return self._pair.change_over()
                    due = max(due + link.session.settings.sample_period, self._clock.now())
                    await self._pause(self._clock.until(due))
                await self.loop.sign_off()
            except LinkError:
                raise
            except BaseException:  # a fault here, or the cancellation that follows one in another task
                with suppress(LinkError, TimeoutError):
                    await asyncio.wait_for(self.loop.sign_off(), SIGN_OFF_TIME)
                raise
            finally:
                self.loop.link = None

    async def _inspect(self, link: Link) -> None:
        """What the operator should know of the link."""
        loop, pair = self.loop, self._pair
        if pair.url != self._url:
            self._url = pair.url
            loop.note(Level.WARNING, kind="changeover", text=f"Changed over to {pair.url}.")
        unwritable = {name: f"{name} {fault}, so it cannot be written." for name, fault in link.unwritable.items()}
        standby = pair.partner_fault and f"There is no server to change over to: {pair.partner_fault}"
        await loop.warn("unwritable", unwritable)
        await loop.warn("subscription", {"The subscription": link.subscription.warning})
        await loop.warn("standby", {"The partner server": standby})
        if time.monotonic() - self._inspected > INSPECTION_PERIOD:
            if self._inspected > -math.inf:
                link.doubt()
            self._inspected = time.monotonic()
            await loop.warn("inspection", await link.session.warnings())

    async def _sample(self, link: Link) -> None:
        wall, before, _ = self._clock.when()
        values, faults = await link.read()
        sample = Sample(before, values, faults, self._clock.now() - before, wall)
        if values.get(SPEED, 0.0) > 0:
            self._clock.set_speed(values[SPEED])
        self._sampled = time.monotonic()
        await self._inspect(link)
        reloading = self._expects_reload or self._for_worker is not None
        self.supervisor.pausing = self.loop.stopping or self._remaining == 0 or reloading
        if self._expects_reload:
            self.supervisor.sequencer.spoil("the unit file is being reloaded")
        await self.loop.sample(sample)

    async def _pause(self, seconds: float) -> None:
        """Wait, and meanwhile act on a solve that ends."""
        began = time.monotonic()
        deadline = began + seconds
        self._report()
        while True:
            self._wake.clear()
            if self._reload:
                reload, self._reload = self._reload, None
                await self._take_up(*reload)
            if self._solving and self._solving[1].done():
                await self._finish_solve()
            if sketch := self._worker.sketch:
                self._worker.sketch = None
                self.loop.recorder.curves = sketch.curves
            if self._for_worker and not self._solving:
                reloaded, self._for_worker = self._for_worker, None
                await self._worker.reconfigure(*reloaded)
            if self.supervisor.stopped and acceptance.take(self._state_dir):
                await self.loop.accept()
            self.loop.publish()
            if self.loop.stopping:
                deadline = min(deadline, began + SAMPLE_PERIOD_AT_STOP)
            if self._finished or (left := deadline - time.monotonic()) <= 0:
                return
            with suppress(TimeoutError):
                async with asyncio.timeout(min(left, 1.0)):
                    await self._wake.wait()

    async def _take_up(self, outcome: Reloaded | str, done: asyncio.Event) -> None:
        try:
            if isinstance(outcome, str):
                await self.loop.reload_rejected(outcome)
            else:
                self._for_worker = outcome
                await self.loop.reload(outcome.config)
                self.loop.note(Level.INFO, kind="reload", text=f"{outcome.config.path} is reloaded.")
        finally:
            self._expects_reload = False
            done.set()

    def _start_solve(self, request: Solve) -> None:
        task = asyncio.create_task(self._worker.solve(request))
        task.add_done_callback(lambda _: self._wake.set())
        self._solving = request, task

    async def _finish_solve(self) -> None:
        assert self._solving
        (request, task), self._solving = self._solving, None
        if request.learns:
            self.last_observation, self._reported = request.observation, time.monotonic()
            self._remaining = self._remaining and self._remaining - 1
        await self.loop.solved(task.result())

    def _report(self) -> None:
        """Log a wait that lasts, and each new reason for it."""
        supervisor, now = self.supervisor, time.monotonic()
        wait = supervisor.sequencer.wait
        topic = wait.text.partition(":")[0], wait.culprit, *supervisor.broken
        if now - self._reported >= (STATUS_PERIOD if topic != self._reported_status else 30 * STATUS_PERIOD):
            self._reported, self._reported_status = now, topic
            log.info(supervisor.status, kind="status")
