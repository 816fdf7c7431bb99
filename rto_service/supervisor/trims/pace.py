"""Trims and moves together stay within max_step a cycle."""

from collections import deque
from collections.abc import Mapping

import numpy as np

from rto_service.arrays import Array
from rto_service.config.schema import UnitConfig
from rto_service.records import Hold, HoldKind, Move

LARGEST = 0.25  # of max_step, for one trim

Change = tuple[float, dict[str, float]]  # when, on the `ServiceClock`, and by how much each input was moved


def steps_within(blocks: Array, cycle: float) -> Array:
    """The max_steps that trims can make in so many blocks, if a `cycle` has that many."""
    cycles, rest = np.divmod(np.maximum(blocks, 0.0), cycle)
    return np.asarray(cycles + np.minimum(LARGEST * rest, 1.0))


class Pace:
    """The service's own changes of the last cycle. Each input stays within max_step of wherever they have had it."""

    def __init__(self, config: UnitConfig, known: list[Change]) -> None:
        self._config, self.changes = config, deque(known)

    def note(self, move: Move, clock: float) -> None:
        self.changes.append((clock, {name: to - move.before[name] for name, to in move.setpoints.items()}))

    def changed_since(self, clock: float) -> bool:
        return bool(self.changes) and self.changes[-1][0] >= clock

    def holds(self, setpoints: Mapping[str, float], clock: float) -> list[Hold]:
        """Someone else's move shifts these bounds along, and does not count."""
        while self.changes and clock - self.changes[0][0] >= self._config.steady_state.cycle:
            self.changes.popleft()
        found = []
        for name, spec in self._config.inputs.items():
            back = lowest = highest = 0.0
            for _, change in reversed(self.changes):
                back -= change.get(name, 0.0)
                lowest, highest = min(lowest, back), max(highest, back)
            if (lowest or highest) and name in setpoints:
                low, high = min(highest - spec.step, 0.0), max(lowest + spec.step, 0.0)
                why = "it has gone max_step within a cycle"
                found.append(Hold(HoldKind.PACE, why, name, setpoints[name] + low, setpoints[name] + high))
        return found
