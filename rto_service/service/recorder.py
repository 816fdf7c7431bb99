"""Everything that the loop writes to the journal, and what waits while that cannot be done."""

import asyncio
import math
from collections import deque
from collections.abc import Callable
from functools import partial
from itertools import groupby
from typing import Any, TypeVar

from rto_service.config.schema import UnitConfig
from rto_service.journal.database import JournalError
from rto_service.journal.reader import Row
from rto_service.journal.writer import Journal
from rto_service.monitoring import limits
from rto_service.monitoring.live import Live
from rto_service.records import Event, Iteration, Move, ReadBack, TrialBlock
from rto_service.service.edits import CarriedOver, take_up
from rto_service.service.ports import Clock, Runner, When
from rto_service.service.tally import Tally
from rto_service.supervisor.validation.scan import ValidatedScan

T = TypeVar("T")
Sampled = tuple[float, UnitConfig, ValidatedScan]

BACKLOG = 200  # transactions held while the journal cannot be written
BATCH = 1000  # samples or events held between transactions


class Recorder:
    """Writes the journal, if there is one.

    No method raises when the disk fails. Records wait their turn, and `failure` says so until all are stored.
    """

    def __init__(self, journal: Journal | None, clock: Clock, run: Runner) -> None:
        self.live: Live | None = None
        self.failure: str | None = None
        self.page: str | None = None  # its address
        self.curves: list[dict[str, Any]] = []  # until the next flush
        self._journal, self._clock, self._runner = journal, clock, run
        self._events: deque[tuple[float, Event]] = deque(maxlen=BATCH)
        self._samples: deque[Sampled] = deque(maxlen=BATCH)
        self._kept_samples = 0
        self._tally, self._published_at = Tally(), 0.0
        self._waiting: deque[Callable[[Journal], Any]] = deque(maxlen=BACKLOG)
        self._turn = asyncio.Lock()
        last = journal.unverified() if journal else None
        self._write = last[0] if last else None  # the row of the last intent
        self._unstored_state: dict[str, Any] | None = None

    def stored(self, name: str) -> Any:
        return self._journal and self._journal.state(name)

    def take_up(self, config: UnitConfig) -> CarriedOver:
        """At the start: what has been learnt."""
        return take_up(self._journal, config) if self._journal else CarriedOver()

    async def reloaded(self, config: UnitConfig) -> CarriedOver:
        return await self._run(lambda journal: take_up(journal, config)) or CarriedOver()

    async def _run(self, work: Callable[[Journal], T], *, keep: bool = False) -> T | None:
        """After whatever still waits. If it fails and is to be kept, it waits too."""
        if self._journal is None:
            return None
        async with self._turn:
            try:
                while self._waiting:
                    await self._runner(partial(self._waiting[0], self._journal))
                    self._waiting.popleft()
                result = await self._runner(partial(work, self._journal))
            except JournalError as error:
                self.failure = str(error)
                self._waiting.extend([work] * keep)
                return None
        self.failure = None
        return result

    def event(self, event: Event) -> None:
        self._events.append((self._clock.when().wall, event))

    def sample(self, config: UnitConfig, scan: ValidatedScan, *, stopped: bool) -> None:
        if stopped:
            self._tally.unit_stopped(self._clock.when())
        self._samples.append((self._clock.when().wall, config, scan))
        self._kept_samples = math.ceil(config.journal.keep_samples / config.link.sample_period)

    async def state(self, state: dict[str, Any]) -> None:
        """The supervisor's. Only the latest waits for a disk that fails, so that it cannot crowd iterations out."""
        await self._run(lambda journal: journal.set_state("supervisor", state))
        self._unstored_state = state if self.failure else None

    def publish(self, live: Live) -> None:
        uptime = self._clock.uptime()
        if self.live is None:
            self._waiting.append(lambda journal: journal.begin(live.time))
        else:
            self._tally.time_passed(self.live, live, uptime - self._published_at)
        self.live, self._published_at = live, uptime

    async def iteration(
        self, iteration: Iteration, snapshot: str | None, under: Row | None, when: When, cycle: float, *, on_trial: bool
    ) -> int | None:
        """`under` has its limits and holds. `on_trial` says that a trial is measuring the optimised unit."""
        if iteration.benefit:
            self._tally.benefit(iteration.benefit, iteration.observation.grade, when, cycle, on_trial=on_trial)
        return await self._run(lambda journal: journal.add_iteration(iteration, snapshot, under), keep=True)

    async def trial_block(self, block: TrialBlock) -> None:
        time = self._clock.when().wall
        await self._run(lambda journal: journal.add_trial_block(time, block), keep=True)

    async def intent(self, move: Move, under: Row | None) -> None:
        self._write = await self._run(lambda journal: journal.add_intent(self._clock.when().wall, move, under))

    def sent(self, move: Move) -> None:
        self._tally.sent(move, self._clock.when())

    async def withheld(self, reason: str) -> None:
        if write := self._write:
            await self._run(lambda journal: journal.set_withheld(write, reason), keep=True)

    async def results(self, results: dict[str, ReadBack]) -> None:
        if write := self._write:
            await self._run(lambda journal: journal.set_results(write, results), keep=True)

    async def flush(self) -> None:
        """The samples, events and curves that have come since the last time."""
        await self._empty(self._samples, self._store_samples)
        await self._empty(self._events, Journal.add_events)
        if self._unstored_state:
            await self.state(self._unstored_state)
        if curves := self.curves:
            self.curves, drawn = [], {"time": self._clock.when().wall, "inputs": curves}
            await self._run(lambda journal: journal.set_state("curves", drawn))

    async def flush_figures(self, *, closing: bool = False) -> None:
        """The sums behind the service factors, and the live state for `rto status`."""
        if self.live is None:
            return
        live = self.live.data() | {"plant_time": not self._clock.real, "page": self.page}
        live |= {"expires": -1.0} if closing else {}
        totals = self._tally.take()
        await self._run(lambda journal: journal.add_totals(totals))
        if self.failure:
            self._tally.put_back(totals)
        await self._run(lambda journal: journal.set_state("live", live))

    async def close(self) -> None:
        await self.flush()
        await self.flush_figures(closing=True)

    def _store_samples(self, journal: Journal, samples: list[Sampled]) -> None:
        trends = [(time, _trended(config, scan)) for time, config, scan in samples]
        for names, rows in groupby(trends, lambda sample: list(sample[1])):
            journal.add_samples(names, [(time, list(row.values())) for time, row in rows], self._kept_samples)

    async def _empty(self, held: deque[T], store: Callable[[Journal, list[T]], None]) -> None:
        rows = list(held)
        held.clear()
        if rows:
            await self._run(lambda journal: store(journal, rows))
            held.extendleft(reversed(rows[len(held) - BATCH :]) if self.failure else ())


def _trended(config: UnitConfig, scan: ValidatedScan) -> dict[str, float]:
    names = *config.inputs, *config.measurements, *config.signals
    read = {name: scan.sample.values.get(name, math.nan) for name in names}
    return read | limits.trended(config.for_grade(scan.grade.name), limits.present_values(config, scan))
