"""Dealing out faults and plant events over a run, from a seed."""

from bisect import bisect

import numpy as np

from plant_sims.soak.events import events_for
from plant_sims.soak.faults import KILLS, Fault, faults_for
from plant_sims.soak.site import Site
from rto_service.config.tags import STATUS

EVENT_SHARE = 0.06  # of all that is dealt. They last so long that more would leave the service no time to work
KILLS_UNTIL = 0.5  # share of the faults: memory is followed in processes that then live on
MAX_RECOVERY = 12  # times min_wait + window without a fault, in which an iteration must come


class Dealer:
    """Short faults come one after another, and so do plant events. The two overlap."""

    def __init__(self, site: Site, length: float, count: int, seed: int, extra: dict[str, Fault]) -> None:
        self._site, self._length, self._seed = site, length, seed
        self._faults, self._events = faults_for(site) | extra, events_for(site)
        self.count = count
        self._event_count = max(round(EVENT_SHARE * count), min(count // 4, len(self._events)))
        self.dealt: list[tuple[str, float]] = []  # each with the time at which it ended

    async def deal_faults(self) -> None:
        """The run is over when this returns. The last stretch is left quiet, to see the service recover."""
        site = self._site
        await self._deal(self._faults, self.count - self._event_count, lane=0)
        await site.wait(float("inf"), lambda: len(self.dealt) == self.count and site.now() >= self._length)
        patience = MAX_RECOVERY * site.config.steady_state.cycle
        last = self.dealt[-1][1] if self.dealt else self._length - patience

        def recovered() -> bool:
            armed = STATUS not in site.dcs.tags or site.dcs.values[STATUS] == 2
            return armed and bisect(site.iteration_times, last) < len(site.iteration_times)

        await site.wait(patience, recovered)
        if not recovered():
            site.judge.violated("the service did not come back to closed loop after the last fault")

    async def deal_events(self) -> None:
        await self._deal(self._events, self._event_count, lane=1)
        await self._site.wait(float("inf"))

    async def _deal(self, kinds: dict[str, Fault], count: int, lane: int) -> None:
        """Every kind comes up before any comes again."""
        site, rng, deck = self._site, np.random.default_rng([self._seed, 7, lane]), list[str]()
        cycle = site.config.steady_state.cycle
        await site.answered()
        times = np.sort(rng.uniform(min(0.1 * self._length, 3 * cycle), 0.95 * self._length, count))
        for position, due in enumerate(times):
            await site.wait(max(due - site.now(), 0.2 * cycle))
            allowed = [name for name in kinds if name not in KILLS or position < KILLS_UNTIL * count]
            deck = [name for name in deck if name in allowed] or [*map(str, rng.permutation(allowed))]
            await kinds[name := deck.pop()](site, np.random.default_rng([self._seed, 8 + lane, position]))
            self.dealt.append((name, site.now()))
