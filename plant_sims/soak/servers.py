"""The DCS's one or two OPC UA servers in a soak, and the faults that only real sockets can show."""

import asyncio
import gc
from collections.abc import Callable
from functools import partial
from itertools import count

import numpy as np

from plant_sims.dcs.habits import Habits
from plant_sims.dcs.server import serving
from plant_sims.soak.cable import Cable
from plant_sims.soak.faults import Fault
from plant_sims.soak.site import Site
from rto_service.daemon.lifetime import until_first

SESSIONS = 5  # as a small PLC allows
RESETS = SESSIONS + 1
DEGRADED = 100  # a ServiceLevel
PATIENCE = 100  # samples in which the service must have noticed


class Front:
    """One server, and the network before it."""

    def __init__(self) -> None:
        self.cable, self.habits, self.restart = Cable(), Habits(max_sessions=SESSIONS), asyncio.Event()


class Servers:
    """Deals out the faults of servers, and judges which one the service uses."""

    def __init__(self, site: Site, fronts: list[Front]) -> None:
        self._site, self._fronts = site, fronts
        self.in_use = fronts[0]  # the one that was last read
        self._level_served = 255
        for front in fronts:
            front.habits.on_request = partial(self._requested, front)

    def _requested(self, front: Front, writing: bool) -> None:
        if not writing:
            self.in_use, self._level_served = front, front.habits.service_level
        elif front is not self.in_use:
            self._site.judge.violated("a write came through a server that was not the one read")
        elif self._level_served < 2:
            self._site.judge.violated("a write came to a server that had said that it is out of service")

    async def run(self, clock: Callable[[], float]) -> None:
        async def serve(front: Front) -> None:
            for start in count():
                async with serving(self._site.dcs, clock=clock, namespace_shift=start % 3, habits=front.habits) as url:
                    front.cable.server_port = int(url.rpartition(":")[2])
                    await front.restart.wait()
                    front.restart.clear()
                gc.collect()

        await until_first(*map(serve, self._fronts))

    def faults(self) -> dict[str, Fault]:
        kinds: dict[str, Fault] = {
            "server out of service": self._out_of_service,
            "online change": self._online_change,
            "dead device": self._dead_device,
            "network resets": self._resets,
        }
        return kinds | ({"server degraded": self._degraded} if len(self._fronts) > 1 else {})

    async def _out_of_service(self, site: Site, rng: np.random.Generator) -> None:
        async with site.slowly():
            (habits := self.in_use.habits).service_level = int(rng.integers(2))
            await site.wait(site.period * rng.uniform(2, 8))
            habits.service_level = 255

    async def _degraded(self, site: Site, rng: np.random.Generator) -> None:
        async with site.slowly():
            (front := self.in_use).habits.service_level = DEGRADED
            await site.wait(PATIENCE * site.period, lambda: self.in_use is not front)
            if self.in_use is front:
                site.judge.violated("the service stayed with a degraded server, though its partner was healthy")
            front.habits.service_level = 255

    async def _online_change(self, site: Site, rng: np.random.Generator) -> None:
        async with site.slowly():
            (reload := self.in_use.habits.reload).set()
            await site.wait(float("inf"), lambda: not reload.is_set())

    async def _dead_device(self, site: Site, rng: np.random.Generator) -> None:
        """The other tags must be read on, and this one named."""
        name = str(rng.choice(list(site.config.measurements)))

        def named() -> bool:
            return any(alarm.text.startswith(f"{name} is on a device") for alarm in site.alarms())

        async with site.slowly():
            site.readings[name] = lambda value: (value, "BadNoCommunication")
            for front in self._fronts:
                front.habits.slow[name] = 1.3 * site.config.link.timeout
            for _ in range(PATIENCE):
                if named() or not site.dcs.process.running:  # a stopped unit has no alarms on its readings
                    break
                await site.wait(site.period)
            else:
                site.judge.violated(f"the device of {name} was dead, and no alarm said so")
            for front in self._fronts:
                front.habits.slow.clear()
            del site.readings[name]
            await site.wait(PATIENCE * site.period, lambda: not named())

    async def _resets(self, site: Site, rng: np.random.Generator) -> None:
        async with site.slowly():
            for front in self._fronts:
                front.habits.most_sessions = 0
            for _ in range(RESETS):
                self.in_use.cable.reset()
                await site.answered()
            if any(front.habits.most_sessions >= SESSIONS for front in self._fronts):
                site.judge.violated("resets of the network filled the server's sessions")
