"""Telling the steps of a ramp and refreshes from moves, by what the DCS received."""

import math

from rto_service.config.schema import UnitConfig

STRETCH = 1.5  # times its samples that a ramp may take
LONGEST_STEP = 2.5  # sample periods' worth of a ramp
BY_HAND = 0.05  # of the range: more than any register rounds by
RESENT_WITHIN = 5  # samples in which a setpoint that has not shown yet may be refreshed


class Ramps:
    """Follows each input's ramp, as the judge sees it."""

    def __init__(self, config: UnitConfig) -> None:
        self._config, self._samples = config, 0
        longest = max(spec.ramp or 0.0 for spec in config.inputs.values())
        self.in_use = longest > config.link.sample_period
        self._length = STRETCH * longest / config.link.sample_period + 1 if self.in_use else -math.inf
        self._ends = -math.inf
        self._directions: dict[str, float] = {}
        self._last: dict[str, tuple[float, int]] = {}  # each input's last value, and the sample after which it came

    def sampled(self) -> None:
        self._samples += 1

    def is_refresh(self, name: str, value: float, shown: float) -> bool:
        spec, (last, sample) = self._config.inputs[name], self._last.get(name, (math.nan, 0))
        resent = value == last and self._samples - sample <= RESENT_WITHIN
        return bool(spec.refresh) and (abs(value - shown) <= spec.deadband or resent)

    def begin(self) -> None:
        self._ends, self._directions = self._samples + self._length, {}

    def served(self, name: str, before: float, value: float) -> None:
        """A setpoint that shows far from all that the service sent was moved by hand, and the ramp must end."""
        last, far = self._last.get(name, (before, 0))[0], BY_HAND * self._config.inputs[name].span
        if value < min(before, last) - far or value > max(before, last) + far:
            self._ends = -math.inf

    def continues(self, name: str, value: float, shown: float) -> bool:
        return self._samples <= self._ends and self._directions.get(name, value - shown) * (value - shown) > 0

    def is_first(self, name: str) -> bool:
        return name not in self._directions

    def gentle(self, name: str, value: float, shown: float) -> bool:
        spec, period = self._config.inputs[name], self._config.link.sample_period
        if not spec.ramp:
            return True
        step = min(abs(value - shown), abs(value - self._last.get(name, (shown, 0))[0]))
        return step <= spec.step * LONGEST_STEP * period / spec.ramp + (spec.resolution or 0.0) + spec.deadband

    def received(self, name: str, value: float, shown: float) -> None:
        self._directions.setdefault(name, value - shown)
        self._last[name] = value, self._samples
