"""Everything that the daemon writes down: the log, and the journal on a thread of its own."""

import asyncio
import math
import time
from collections import deque
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from typing import Any, TypeVar

import structlog

from rto_service.config.schema import UnitConfig
from rto_service.journal.database import JournalError
from rto_service.journal.writer import Journal
from rto_service.records import Event, Level, Mode, Move, Observation, ReadBack, Sample
from rto_service.text import assignments, number
from rto_service.worker.protocol import Answer

T = TypeVar("T")

FLUSH_PERIOD = 1.0  # seconds between transactions for samples and events
BACKLOG = 1000  # samples or events held while the journal cannot be written

log = structlog.get_logger()


class Recorder:
    """No method raises when the disk fails. `failure` says so until a transaction succeeds again."""

    def __init__(self, journal: Journal, config: UnitConfig) -> None:
        self.config = config
        self.failure: str | None = None
        self._journal = journal
        self._thread = ThreadPoolExecutor(1, "journal")
        self._events: deque[tuple[float, Event]] = deque(maxlen=BACKLOG)
        self._samples: deque[tuple[float, list[float]]] = deque(maxlen=BACKLOG)
        self._names = [*config.inputs, *config.outputs, *config.disturbances]
        self._state: dict[str, Any] = {}
        self._iteration: int | None = None
        self._write: int | None = None

    async def _run(self, work: Callable[..., T], *arguments: Any) -> T | None:
        try:
            result = await asyncio.get_running_loop().run_in_executor(self._thread, work, *arguments)
        except JournalError as error:
            self.failure = str(error)
            return None
        self.failure = None
        return result

    def unverified(self) -> Move | None:
        self._write, move = self._journal.unverified() or (None, None)
        return move

    def event(self, event: Event) -> None:
        say = {Level.INFO: log.info, Level.WARNING: log.warning, Level.ALARM: log.error}[event.level]
        say(event.text, kind=event.kind)
        self._events.append((time.time(), event))

    def sample(self, sample: Sample) -> None:
        self._samples.append((time.time(), [sample.values.get(name, math.nan) for name in self._names]))

    async def state(self, name: str, value: Any) -> None:
        """Store a value if it has changed."""
        if self._state.get(name) != value:
            await self._run(self._journal.set_state, name, value)
            if not self.failure:
                self._state[name] = value

    async def iteration(self, mode: Mode, observation: Observation, answer: Answer, *, quiet: bool) -> None:
        proposal = answer.proposal
        objective = self.config.objective_at(observation.values)
        self._iteration = await self._run(
            self._journal.add_iteration, time.time(), mode, objective, observation, proposal, answer.snapshot
        )
        if quiet:
            return
        value = "undefined" if objective is None else f"{number(objective, 5)} {self.config.objective.unit}".strip()
        label = self._iteration or "(not journalled)"
        text = f"Iteration {label}: objective {value} at {assignments(observation.inputs)}."
        if proposal.inputs != observation.inputs:
            text += f" {'Next' if mode is Mode.CLOSED_LOOP else 'Advice'}: {assignments(proposal.inputs)}."
        log.info(
            f"{text} {proposal.reason}",
            kind="iteration",
            iteration=self._iteration,
            objective=objective,
            inputs=observation.inputs,
            proposal=proposal.inputs,
            purpose=proposal.purpose,
            outcome=proposal.outcome,
        )

    async def intent(self, move: Move) -> None:
        self._write = await self._run(self._journal.add_intent, time.time(), self._iteration, move)

    async def withheld(self, reason: str) -> None:
        if self._write:
            await self._run(self._journal.set_withheld, self._write, reason)

    async def results(self, results: dict[str, ReadBack]) -> None:
        if self._write:
            await self._run(self._journal.set_results, self._write, results)

    async def flush(self) -> None:
        events, samples = list(self._events), list(self._samples)
        self._events.clear()
        self._samples.clear()
        if samples:
            keep = math.ceil(self.config.journal.keep_samples / self.config.link.sample_period)
            await self._run(self._journal.add_samples, self._names, samples, keep)
        if events:
            await self._run(self._journal.add_events, events)
            if self.failure:
                self._events.extendleft(reversed(events))

    async def keep_flushing(self) -> None:
        while True:
            await asyncio.sleep(FLUSH_PERIOD)
            await self.flush()

    async def close(self) -> None:
        await self.flush()
        self._thread.shutdown()
