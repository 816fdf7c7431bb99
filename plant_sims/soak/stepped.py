"""The site in lock-step: no socket, process or clock, so a plant year takes minutes and one seed gives one result."""

import types
from collections.abc import Coroutine, Generator
from pathlib import Path
from typing import Any

from plant_sims.dcs.control import Dcs
from plant_sims.lock_step import LockStep
from plant_sims.soak.site import Site
from rto_service.config.tags import STATUS
from rto_service.records import Event, Iteration, Mode
from rto_service.service.ports import Listener
from rto_service.supervisor.actions import Action

# How long each outage lasts, in samples. The DCS's watchdog allows eight.
SERVER_RESTART, DEAD_CONNECTION, DAEMON_RESTART, TIMEOUT = 12, 5, 10, 4


@types.coroutine
def _next_sample() -> Generator[None, None, None]:
    yield


class SteppedSite(Site):
    """A site whose service is stepped once a sample, in this process."""

    delivery = 0.0

    def __init__(self, dcs: Dcs, state: Path) -> None:
        super().__init__(dcs)
        self.pair = LockStep(dcs, _Reporter(self), state_dir=state)
        self.pair.link.answers = lambda: not (self._unlinked or self._down)
        self._unlinked = self._down = self._stalled = 0  # samples to go

    def run(self, *jobs: Coroutine[Any, Any, object]) -> None:
        """Step the jobs and the service in turn, until one of the jobs ends."""
        try:
            while True:
                for job in jobs:
                    job.send(None)
                self._step()
        except StopIteration:
            pass
        finally:
            for job in jobs:
                job.close()
            self.pair.service.flush()
            self.pair.service.abandon()

    def _step(self) -> None:
        pair = self.pair
        pair.tick()
        if self._down:
            self._down -= 1
            if not self._down:
                pair.restart(self.dcs.config)
                self.harm.deadline.disturbed()
                self.harm.excuse_waiting()
        elif self._unlinked:
            self._unlinked -= 1
            pair.lose_link("the server does not answer.")
        elif self._stalled:
            self._stalled -= 1
        else:
            pair.sample()

    def now(self) -> float:
        return self.pair.clock.time

    def alarms(self) -> list[Event]:
        return list(self.pair.supervisor.alarms.active.values())

    async def pass_time(self) -> None:
        await _next_sample()

    def set_pace(self, *, slow: bool, at_once: bool = False) -> None:
        """Nothing takes wall time here."""

    def restart_server(self) -> None:
        self._unlinked = SERVER_RESTART

    async def stall(self, timeouts: float) -> None:
        if timeouts < 1:
            self._stalled = round(TIMEOUT * timeouts)
        else:
            self._unlinked = round(TIMEOUT * timeouts)

    def go_dead(self) -> None:
        self._unlinked = DEAD_CONNECTION

    def end_daemon(self, *, kindly: bool) -> None:
        self._down = DAEMON_RESTART
        if kindly and STATUS in self.dcs.tags:
            self.dcs.write(STATUS, Mode.OFF.code)

    @property
    def is_down(self) -> bool:
        return bool(self._down)

    def keep_down(self, seconds: float) -> None:
        self._down = max(round(seconds / self.period), 1)

    def kill_worker(self) -> None:
        self.pair.service.renew_optimizer()


class _Reporter(Listener):
    """Tells the site what the daemon's log would."""

    def __init__(self, site: Site) -> None:
        self._site = site

    def acted(self, action: Action) -> None:
        if isinstance(action, Event):
            self._site.harm.reported(action.kind, action.text)

    def iterated(self, iteration: Iteration, row: int | None, *, quiet: bool) -> None:
        if row and not iteration.proposal.outcome.failed:
            self._site.iterated(row, iteration.observation.inputs)
