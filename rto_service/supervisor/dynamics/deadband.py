"""A demand's meter is noisy, and the setpoints that add up to it must not follow that noise."""

import math
from collections.abc import Collection

# In standard deviations of the noise, which is known only roughly.
AT_ONCE = 10.0  # no noise goes that far
IF_REPEATED = 3.0  # noise goes that far now and then, but not twice running
ON_ITS_WAY = 1.0  # for a signal that goes on as it has begun


class Deadband:
    """Lets each signal's value stand until its readings have clearly left it. The `demands` must go further."""

    def __init__(self, demands: Collection[str]) -> None:
        self._demands = demands
        self._standing: dict[str, float] = {}
        self._bars: dict[str, float] = {}  # that the last reading has lowered, with the sign of its change

    def value(self, name: str, reading: float, noise: float) -> float:
        change = reading - self._standing.setdefault(name, reading)
        lowered = self._bars.pop(name, 0.0)
        bar = abs(lowered) if lowered * change > 0 else AT_ONCE
        if abs(change) > noise * (bar if name in self._demands else ON_ITS_WAY):
            self._standing[name], self._bars[name] = reading, math.copysign(ON_ITS_WAY, change)
        elif abs(lowered) == ON_ITS_WAY and abs(change) <= ON_ITS_WAY * noise:  # a slow ramp takes several readings
            self._bars[name] = lowered
        elif abs(change) > IF_REPEATED * noise:
            self._bars[name] = math.copysign(IF_REPEATED, change)
        return self._standing[name]
