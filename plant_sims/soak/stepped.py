"""The site in lock-step: no socket, process or clock, so a plant year takes minutes and one seed gives one result."""

import types
from collections.abc import Coroutine, Generator
from typing import Any

from plant_sims.dcs.control import Dcs
from plant_sims.lock_step import LockStep
from plant_sims.soak.site import Site
from rto_service.config.tags import STATUS
from rto_service.records import Event, Mode, Observation, Proposal
from rto_service.supervisor.messages import Action

# How long each outage lasts, in samples. The DCS's watchdog allows eight.
SERVER_RESTART, DEAD_CONNECTION, DAEMON_RESTART, TIMEOUT = 12, 5, 10, 4


@types.coroutine
def _next_sample() -> Generator[None, None, None]:
    yield


class SteppedSite(Site):
    delivery = 0.0

    def __init__(self, dcs: Dcs) -> None:
        super().__init__(dcs)
        self._service = LockStep(dcs)
        self._service.on_action, self._service.on_iteration = self._on_action, self._on_iteration
        self._service.answers = lambda: not (self._unlinked or self._down)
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

    def _step(self) -> None:
        service = self._service
        service.tick()
        if self._down:
            self._down -= 1
            if not self._down:
                service.restart()
                self.harm.excuse_waiting()
        elif self._unlinked:
            self._unlinked -= 1
            service.perform(service.supervisor.link_lost(service.time, "the server does not answer."))
        elif self._stalled:
            self._stalled -= 1
        else:
            service.sample()

    def now(self) -> float:
        return self._service.time

    def alarms(self) -> list[Event]:
        return list(self._service.supervisor.alarms.active.values())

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

    def kill_worker(self) -> None:
        self._service.restart_optimizer()

    def _on_action(self, action: Action) -> None:
        if isinstance(action, Event) and action.kind == "bad-tag":
            self.harm.reported(action.text)

    def _on_iteration(self, observation: Observation, proposal: Proposal) -> None:
        if not proposal.outcome.failed:
            self.iterated(number := len(self.iteration_times) + 1)
            self.audit.learnt(number, observation)
