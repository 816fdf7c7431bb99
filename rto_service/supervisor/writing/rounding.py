"""Setpoints that the DCS stores in coarse steps. What such a tag shows after a write is near, and no failure."""

import math
from dataclasses import dataclass

from rto_service.config.schema import UnitConfig
from rto_service.records import Level
from rto_service.supervisor.alarms import Alarms
from rto_service.text import number

COARSEST = 0.05  # of the range: `rto check` refuses a tag with fewer than twenty steps, too
SINGLE_PRECISION = 2.5e-7  # of a value
PROOF = 3  # long numbers in a row that a tag must keep exactly to count as fine. One may be on its grid by chance
BENEFIT_OF_DOUBT = 2  # small writes that may vanish before anything is known of a tag
NEARLY = 0.9  # of the rounding: a write that far inside a limit which is on the grid is still rounded up to it


@dataclass
class _Evidence:
    """What the read-backs of one tag have shown of its steps."""

    rounding: float = 0.0  # the largest difference between what was sent and what showed
    step: float = math.inf  # the smallest change that it has shown. No write is off by as much
    exact: int = 0
    vanished: int = 0
    unshown: float = 0.0  # the largest trim that has vanished


class Rounding:
    """Learns the steps in which the DCS stores each setpoint."""

    def __init__(self, config: UnitConfig, alarms: Alarms) -> None:
        self.config, self._alarms = config, alarms
        self._known: dict[str, _Evidence] = {}

    def _of(self, name: str) -> _Evidence:
        return self._known.setdefault(name, _Evidence())

    @property
    def margins(self) -> dict[str, float]:
        """How far inside its limits a setpoint is kept, so that the DCS does not round it across one."""
        return {name: NEARLY * min(known.rounding, known.step / 2) for name, known in self._known.items()}

    def slack(self, name: str) -> float:
        """How far from what was sent the tag might rightly stand."""
        spec, known = self.config.inputs[name], self._of(name)
        if spec.resolution or known.exact >= PROOF:
            return (spec.resolution or 0.0) + spec.deadband
        return min(COARSEST * spec.span, known.step if known.rounding else math.inf)

    def least_change(self, name: str) -> float:
        """A smaller one may not show in the tag."""
        spec, known = self.config.inputs[name], self._of(name)
        return max(spec.deadband, (spec.resolution or 0.0) / 2, known.rounding, 2 * known.unshown)

    def explains(self, name: str, before: float, sent: float, shown: float, *, trim: bool = False) -> bool:
        """Whether a tag that read `before`, and was sent this, has taken it.

        A `trim` that vanishes keeps the benefit of the doubt, since the next will be twice as large.
        """
        spec, known = self.config.inputs[name], self._of(name)
        error, change = abs(shown - sent), abs(shown - before)
        if error <= spec.deadband or error > self.slack(name):
            return error <= spec.deadband
        if spec.resolution:
            return change > spec.deadband or error <= spec.resolution / 2 + spec.deadband
        if change > spec.deadband:  # rounding to the nearest is off by half a step, and cutting off by a whole one
            return error <= (change if known.rounding else change / 2 + spec.deadband)
        return bool(known.rounding) or ((trim or known.vanished < BENEFIT_OF_DOUBT) and error <= self.slack(name) / 2)

    def learn(self, name: str, before: float, sent: float, shown: float, *, trim: bool = False) -> None:
        """From a write that `explains` has accepted."""
        spec, known = self.config.inputs[name], self._of(name)
        error, change = abs(shown - sent), abs(shown - before)
        if spec.resolution:
            return
        if change <= spec.deadband:
            known.vanished += error > spec.deadband and not trim
            known.unshown = max(known.unshown, error * (trim and error > spec.deadband))
            return
        known.step = min(known.step, change)
        if error > spec.deadband:
            known.rounding, known.exact = max(known.rounding, error), 0
            text = (
                f"{name} seems to be stored in steps: it was off by {number(known.rounding, 2)}. Give it a resolution."
            )
            self._alarms.set("rounding", name, Level.WARNING, text)
        elif _is_long(sent) and error <= SINGLE_PRECISION * abs(sent):
            known.exact += 1
            if known.exact >= PROOF:
                known.rounding = known.unshown = 0.0
                self._alarms.clear("rounding", name, f"{name} is not stored in steps after all.")


def _is_long(value: float) -> bool:
    """Whether it has more digits than a coarse register keeps."""
    return abs(float(f"{value:.5g}") - value) > SINGLE_PRECISION * abs(value)
