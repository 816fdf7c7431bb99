"""The loop in plant time: nothing waits, and time passes only when the caller says so."""

import math
from collections.abc import Callable, Coroutine
from pathlib import Path
from typing import Any, TypeVar

from rto_service.config.schema import UnitConfig
from rto_service.journal.writer import Journal
from rto_service.records import Mode, Sample
from rto_service.service.loop import Loop
from rto_service.service.ports import Link, Listener, When
from rto_service.service.recorder import Recorder
from rto_service.service.solver import Answer, answer, restored
from rto_service.supervisor.actions import Solve

T = TypeVar("T")


def finish(job: Coroutine[Any, Any, T]) -> T:
    """Run a coroutine that never has to wait. That takes no event loop, so it also works inside the caller's."""
    try:
        job.send(None)
    except StopIteration as end:
        return end.value  # type: ignore[no-any-return]
    job.close()
    raise RuntimeError("A link that is used in plant time must answer at once.")


async def _in_place(work: Callable[[], T]) -> T:
    return work()


class SteppedClock:
    """Plant time as the caller sets it. The journal is stamped with it too, counted from `epoch`."""

    real = False

    def __init__(self, epoch: float = 0.0) -> None:
        self.time, self._epoch = 0.0, epoch

    def when(self) -> When:
        return When(self._epoch + self.time, self.time, 1.0)

    def uptime(self) -> float:
        return self.time


class SteppedLoop:
    """Hosts the loop in the caller's thread, with the optimiser beside it. A solve takes no plant time."""

    def __init__(
        self,
        config: UnitConfig,
        ceiling: Mode,
        state_dir: Path | None,
        link: Link,
        clock: SteppedClock,
        listener: Listener,
    ) -> None:
        self._journal = Journal(state_dir) if state_dir else None
        try:
            recorder = Recorder(self._journal, clock, _in_place)
            self.loop = Loop(config, ceiling, recorder, clock, _in_place, listener)
            self._snapshot = self.loop.first_snapshot
            self.optimizer = restored(config, self._snapshot)
        except BaseException:
            self.abandon()
            raise
        self.loop.link, self.loop.on_solve = link, self._hold
        self.with_benefit = state_dir is not None
        self.request: Solve | None = None  # until it is answered
        self._reloaded = False  # the optimiser still has the unit file from before

    @property
    def ended_at(self) -> float:
        """The last time that a run in plant time has stored, if there was one."""
        live = self.loop.recorder.stored("live") or {}
        return float(live["time"]) if live.get("plant_time") else -math.inf

    def sample(self, sample: Sample) -> None:
        finish(self.loop.sample(sample))
        self.loop.publish()

    def solve(self, request: Solve) -> Answer:
        found = answer(self.optimizer, request, with_benefit=self.with_benefit)
        self._snapshot = found.snapshot
        return found

    def solved(self, found: Answer) -> None:
        self.request = None
        finish(self.loop.solved(found))
        self._take_up_the_reload()
        self.loop.publish()

    def reconfigure(self, config: UnitConfig) -> None:
        """A solve that is in hand ends with the old unit file."""
        finish(self.loop.reload(config))
        self._reloaded = True
        self._take_up_the_reload()

    def retag(self, config: UnitConfig) -> None:
        """Take up other tags or another sample period. The problem is the same, so the optimiser stays."""
        finish(self.loop.reconfigure(config))

    def renew_optimizer(self) -> None:
        self.optimizer = restored(self.loop.supervisor.config, self._snapshot)

    def flush(self) -> None:
        finish(self.loop.recorder.flush())
        finish(self.loop.recorder.flush_figures())

    def close(self) -> None:
        try:
            finish(self.loop.sign_off())
            finish(self.loop.store_state())
            finish(self.loop.recorder.close())
        finally:
            self.abandon()

    def abandon(self) -> None:
        """End as a process that is killed does: what is not in the journal yet is lost."""
        if self._journal:
            self._journal.close()
            self._journal = None

    def _take_up_the_reload(self) -> None:
        if self._reloaded and self.request is None:
            self._reloaded = False
            self.renew_optimizer()

    def _hold(self, request: Solve) -> None:
        self.request = request
