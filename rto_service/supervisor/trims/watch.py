"""Whether the trims are making things worse, as they do when a gain is far off or has the wrong sign."""

from collections import deque
from typing import NamedTuple

from rto_service.config.schema import UnitConfig
from rto_service.supervisor.trims.law import Standing

RELAPSES, WITHIN = 4, 3.0  # so many in so many cycles are hunting: noise and wander cause a few in a hundred cycles


class Push(NamedTuple):
    """How a constraint stood when the trims began to work against its miss."""

    since: float
    standing: Standing
    gained: float = 0.0  # what they should have taken off the miss by now


class TrimWatch:
    """Follows each constraint that is clearly missed. A miss that measured disturbances explain does not count."""

    def __init__(self, config: UnitConfig) -> None:
        self._cycle = config.steady_state.cycle
        self._pushes: dict[str, Push] = {}
        self._met: dict[str, Standing] = {}  # the last time that each was
        self._relapses: dict[str, deque[float]] = {}

    def begin_anew(self, *, keep_relapses: bool) -> None:
        """What follows a move is the move's doing."""
        self._pushes, self._met = {}, {}
        self._relapses = self._relapses if keep_relapses else {}

    def complaint(self, standings: dict[str, Standing], time: float) -> str | None:
        for name, now in standings.items():
            if now.miss <= 0 or (now.equality and now.miss <= now.tolerance / 3):
                self._pushes.pop(name, None)
                self._met[name] = now
            elif name not in self._pushes and now.miss > now.tolerance:
                self._pushes[name] = Push(time, now)
                if self._is_hunting(name, now, time):
                    return f"{name} keeps being missed anew"
            elif name in self._pushes and self._is_in_vain(self._pushes[name], now, time):
                return f"{name} got worse while they worked against it"
        return None

    def pushed(self, gains: dict[str, float]) -> None:
        """A trim is expected to take so much off each miss."""
        self._pushes = {name: one._replace(gained=one.gained + gains[name]) for name, one in self._pushes.items()}

    def _is_hunting(self, name: str, now: Standing, time: float) -> bool:
        times = self._relapses.setdefault(name, deque(maxlen=RELAPSES))
        if name in self._met and now.blame_since(self._met[name]) > now.tolerance:
            times.append(time)
        return len(times) == RELAPSES and time - times[0] <= WITHIN * self._cycle

    @staticmethod
    def _is_in_vain(push: Push, now: Standing, time: float) -> bool:
        """Once the first trim has had time to show, the miss has grown by about as much as it should have shrunk.

        Disturbances that add to the miss may add twice what their gains say, and trims are then needed most.
        """
        growth, unexplained = now.miss - push.standing.miss, now.blame_since(push.standing)
        by_disturbances = max(growth - unexplained + push.gained, 0.0)
        is_worse = min(growth, unexplained) > now.tolerance + by_disturbances
        return time - push.since >= now.delay and push.gained > now.tolerance and is_worse
