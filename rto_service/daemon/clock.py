"""Plant time. It follows the monotonic clock, so a step of the wall clock changes nothing."""

import time

from rto_service.service.ports import When


class PlantClock:
    """Real time, at the speed that a simulator states."""

    real = True

    def __init__(self, speed: float = 1.0) -> None:
        self.speed = speed
        self._wall, self._plant = time.monotonic(), 0.0

    def now(self) -> float:
        return self._plant + (time.monotonic() - self._wall) * self.speed

    def when(self) -> When:
        return When(time.time(), self.now(), self.speed)

    def uptime(self) -> float:
        return time.monotonic()

    def set_speed(self, speed: float) -> None:
        if speed != self.speed:
            self._plant, self._wall, self.speed = self.now(), time.monotonic(), speed

    def until(self, plant_time: float) -> float:
        """Seconds of wall time from now."""
        return max(plant_time - self.now(), 0.0) / self.speed
