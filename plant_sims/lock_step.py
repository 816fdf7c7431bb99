"""The service's own loop, wired to the simulated DCS with no socket and no clock."""

import math
from collections.abc import Callable, Mapping
from pathlib import Path

from plant_sims.dcs.control import EPOCH, Dcs
from plant_sims.dcs.status import code_of
from rto_service.config.schema import UnitConfig
from rto_service.config.tags import tags_of
from rto_service.opcua.status import objection
from rto_service.records import Mode, Sample
from rto_service.service.ports import Listener
from rto_service.service.solver import Answer
from rto_service.service.stepped import SteppedClock, SteppedLoop, finish
from rto_service.supervisor.actions import Solve
from rto_service.supervisor.supervisor import Supervisor


class DirectLink:
    """Reads and writes the simulated DCS's tags as the OPC UA link would."""

    def __init__(self, dcs: Dcs) -> None:
        self._dcs, self._tags = dcs, tags_of(dcs.config)
        self.types = {tag.name: dcs.tags[tag.name].type for tag in self._tags if tag.written}
        self.answers: Callable[[], bool] = lambda: True  # whether the DCS's answer to a write arrives

    def read(self, time: float) -> Sample:
        values, faults = {}, {}
        for tag in self._tags:
            value, status = self._dcs.read(tag.name)
            if status != "Good" and (fault := objection(tag, code_of(status))):
                faults[tag.name] = fault
            elif math.isnan(value):
                faults[tag.name] = f"reads {value}"
            else:
                values[tag.name] = float(value)
        return Sample(time, values, faults, wall=self._dcs.wall(time))

    async def write(self, values: Mapping[str, float]) -> dict[str, str]:
        statuses = {name: self._dcs.write(name, value) for name, value in values.items()}
        return statuses if self.answers() else {}


class LockStep:
    """Steps the simulated DCS and the service in turn. A restart needs a `state_dir`, as the daemon's does."""

    def __init__(
        self, dcs: Dcs, listener: Listener, mode: Mode = Mode.CLOSED_LOOP, state_dir: Path | None = None
    ) -> None:
        self.dcs, self.link, self.clock = dcs, DirectLink(dcs), SteppedClock(EPOCH)
        self._listener, self._ceiling, self._state_dir = listener, mode, state_dir
        self.paused = False  # holds the solve back
        self.service = self._start(dcs.config)

    def _start(self, config: UnitConfig) -> SteppedLoop:
        service = SteppedLoop(config, self._ceiling, self._state_dir, self.link, self.clock, self._listener)
        service.with_benefit = False
        return service

    @property
    def supervisor(self) -> Supervisor:
        return self.service.loop.supervisor

    def tick(self) -> None:
        """The plant goes on for one sample period."""
        self.clock.time += self.dcs.config.link.sample_period
        self.dcs.advance(self.clock.time)

    def sample(self) -> None:
        self.service.sample(self.link.read(self.clock.time))
        if self.service.request and not self.paused:
            self.service.solved(self.answer(self.service.request))

    def answer(self, request: Solve) -> Answer:
        return self.service.solve(request)

    def lose_link(self, reason: str) -> None:
        finish(self.service.loop.link_lost(reason))

    def restart(self, config: UnitConfig | None = None) -> None:
        """As after a kill, perhaps with an edited unit file."""
        self.service.abandon()
        self.service = self._start(config or self.supervisor.config)
