"""The daemon's life: start, signals, systemd, stop."""

import asyncio
import itertools
import signal
import time
from collections.abc import Awaitable, Callable
from concurrent.futures import ThreadPoolExecutor
from contextlib import AsyncExitStack, closing
from pathlib import Path
from typing import TypeVar

import structlog

from rto_service.config.schema import UnitConfig
from rto_service.daemon.clock import PlantClock
from rto_service.daemon.lifetime import stop_request, until_first
from rto_service.daemon.logs import Logger
from rto_service.daemon.loop import READ_BACK_AT_STOP, RealTimeLoop
from rto_service.daemon.reload import load_again
from rto_service.daemon.systemd import Notifier
from rto_service.daemon.worker.client import Worker
from rto_service.errors import ConfigError, RtoError
from rto_service.journal import acceptance, reloading
from rto_service.journal.writer import Journal
from rto_service.monitoring.live import Live
from rto_service.opcua.credentials import read_credentials
from rto_service.records import Level, Mode
from rto_service.service.loop import Loop
from rto_service.service.recorder import Recorder

T = TypeVar("T")

FLUSH_PERIOD = 1.0  # seconds between transactions for samples and events
STOP_TIME = READ_BACK_AT_STOP + 5.0  # seconds, with those that a stop may wait for the server
RELOAD_POLL = 0.25  # seconds


async def serve(config: UnitConfig, ceiling: Mode, state_dir: Path, iterations: int | None = None) -> None:
    stop, reload, notifier = stop_request(), asyncio.Event(), Notifier()
    asyncio.get_running_loop().add_signal_handler(signal.SIGHUP, reload.set)
    if mistakes := read_credentials(config.link).mistakes:
        raise ConfigError(config.path, mistakes)
    async with AsyncExitStack() as stack:
        journal = stack.enter_context(closing(Journal(state_dir)))
        structlog.get_logger().info(f"The journal is in {state_dir}", kind="journal")
        acceptance.take(state_dir)  # one that was left behind was not meant for this run
        journal_thread = stack.enter_context(ThreadPoolExecutor(1, "journal"))

        def on_journal_thread(work: Callable[[], T]) -> Awaitable[T]:
            return asyncio.wrap_future(journal_thread.submit(work))

        recorder = Recorder(journal, clock := PlantClock(), on_journal_thread)
        logger = Logger(lambda: loop.supervisor.config)
        loop: Loop = Loop(config, ceiling, recorder, clock, asyncio.to_thread, logger)
        loop.say_what_was_carried_over()
        worker = Worker(config, loop.first_snapshot)
        host = RealTimeLoop(loop, clock, worker, state_dir, iterations)
        loop.publish()
        stack.push_async_callback(recorder.close)
        stack.push_async_callback(worker.stop)

        def live() -> Live:
            assert recorder.live
            return recorder.live

        if config.web:
            from rto_service.monitoring.web.server import serving_page

            recorder.page = await stack.enter_async_context(serving_page(config, state_dir, live))
            loop.note(Level.INFO, kind="page", text=f"The page is at {recorder.page}")

        async def show_life() -> None:
            while True:
                loop.publish()
                await asyncio.sleep(1.0)

        async def work() -> None:
            await until_first(worker.start(), show_life())
            text = f"Started {config.name} with the {config.adaptation.estimator} estimator."
            loop.note(Level.INFO, kind="start", text=text)
            notifier.send("READY=1")
            await host.run()

        async def stop_when_asked() -> None:
            await stop.wait()
            host.stop()
            await asyncio.sleep(STOP_TIME)

        stack.callback(notifier.send, "STOPPING=1")
        await until_first(
            work(),
            stop_when_asked(),
            _keep_flushing(recorder, len(config.inputs) + len(config.measurements)),
            _reload_when_asked(reload, host, state_dir),
            _tell_systemd(notifier, live),
        )
        loop.note(Level.INFO, kind="stop", text="Stopped. The setpoints stay where they are.")


async def _keep_flushing(recorder: Recorder, tags: int) -> None:
    """The live state of a unit with many tags is large, and is stored less often."""
    for count in itertools.count():
        await recorder.flush()
        if count % (1 + tags // 100) == 0:
            await recorder.flush_figures()
        await asyncio.sleep(FLUSH_PERIOD)


async def _reload_when_asked(signalled: asyncio.Event, host: RealTimeLoop, state_dir: Path) -> None:
    """By SIGHUP, or by `rto reload`, which waits for the verdict."""
    while True:
        if (askers := reloading.take(state_dir)) or signalled.is_set():
            signalled.clear()
            reloading.answer(state_dir, askers, await _reload(host))
        await asyncio.sleep(RELOAD_POLL)


async def _reload(host: RealTimeLoop) -> str | None:
    """Returns why the file was rejected."""
    host.expect_reload()
    try:
        reloaded = await load_again(host.supervisor.config, host.last_observation)
    except RtoError as error:
        text = "The unit file was not reloaded, and the running one stays in force. " + str(error).replace("\n", " ")
        await host.reload(text)
        return text
    await host.reload(reloaded)
    return None


async def _tell_systemd(notifier: Notifier, live: Callable[[], Live]) -> None:
    """The watchdog is fed only while the loop comes round. Whether the DCS answers does not matter."""
    fed = 0.0
    while True:
        notifier.status(f"{live().mode}: {live().status}")
        if notifier.watchdog and live().taken > fed and time.monotonic() - fed >= notifier.watchdog / 4:
            fed = time.monotonic()
            notifier.send("WATCHDOG=1")
        await asyncio.sleep(min(1.0, (notifier.watchdog or 8.0) / 8))
