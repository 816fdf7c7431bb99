"""Plant time that runs on while the service is down, so that what is stored can be dated."""

from rto_service.config.tags import SPEED
from rto_service.records import Sample


class ServiceClock:
    """Counts plant seconds from the first run. The wall clock is used only to bridge the time between two runs."""

    def __init__(self, time: float, wall: float | None) -> None:
        self.now, self.wall = time, wall
        self.started = time  # this run
        self.speed = 1.0  # plant seconds in one of wall time
        self._offset: float | None = None  # from a sample's time

    def tick(self, sample: Sample) -> None:
        self.speed = sample.values.get(SPEED, 1.0)
        if self._offset is None:
            away = sample.wall - self.wall if sample.wall is not None and self.wall is not None else 0.0
            self.started = self.now + max(away, 0.0) * self.speed
            self._offset = self.started - sample.time
        self.now, self.wall = sample.time + self._offset, sample.wall

    def at(self, wall: float) -> float:
        """For the ages that are shown, which must grow while no sample comes."""
        return self.now + (0.0 if self.wall is None else max(wall - self.wall, 0.0) * self.speed)
