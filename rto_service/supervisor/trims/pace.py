"""Trims and moves together stay within max_step a cycle."""

from collections import deque
from collections.abc import Mapping

from rto_service.config.schema import UnitConfig
from rto_service.records import Hold, HoldKind, Move

Change = tuple[float, dict[str, float]]  # when, on the `ServiceClock`, and by how much each input was moved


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
