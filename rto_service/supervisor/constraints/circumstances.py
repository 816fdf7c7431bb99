"""What the limits depend on that the service cannot move: the disturbances, and limits that come from prices."""

import math
from collections.abc import Mapping

from rto_service.config.schema import UnitConfig
from rto_service.supervisor.validation.scan import ValidatedScan

ALIKE = 0.05  # of a value's size
SMOOTHING = 1 / 8  # of a window: it damps the noise, and still shows a step before the constraint monitor does


class Circumstances:
    """The disturbances and the prices that limits use, through a low-pass filter."""

    def __init__(self, config: UnitConfig) -> None:
        self.config = config
        self.now: dict[str, float] = {}
        self._time = -math.inf

    def add(self, scan: ValidatedScan) -> None:
        config = self.config
        weight = 1 - math.exp((self._time - scan.time) / (SMOOTHING * config.steady_state.window))
        limits = {name for rule in config.constraints.values() for name in rule.names if name in config.prices}
        fresh = {name: scan.values[name] for name in (*config.disturbances, *limits) if name in scan.values}
        self.now = self.now | {name: v + (1 - weight) * (self.now.get(name, v) - v) for name, v in fresh.items()}
        self._time = scan.time

    def like(self, then: Mapping[str, float], share: float = ALIKE) -> bool:
        return not self.changed(then, share)

    def changed(self, then: Mapping[str, float], share: float = ALIKE) -> list[str]:
        """One that the unit file has gained since counts as unchanged. With nothing recorded, all have changed."""
        return [
            name
            for name, value in self.now.items()
            if not abs(value - then.get(name, value if then else math.inf)) <= self._leeway(name, value, share)
        ]

    def _leeway(self, name: str, value: float, share: float) -> float:
        if spec := self.config.disturbances.get(name):
            return max(share * abs(value), share * abs(spec.nominal), spec.tolerance or 0.0, 3 * (spec.noise or 0.0))
        return share * abs(value)
