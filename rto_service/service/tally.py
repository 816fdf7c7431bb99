"""The sums behind the service factors and the mean benefit, between two writes to the journal."""

from collections import defaultdict

from rto_service.monitoring.live import Live
from rto_service.records import Benefit, Mode, Move, MoveKind

LONGEST_WEIGHT = 2.0  # times min_wait + window: an observation does not stand for a long gap


class Tally:
    """Sums that have yet to be added to the journal's."""

    def __init__(self) -> None:
        self._totals = defaultdict[str, float](float)
        self._unproven = 0.0  # seconds of closed loop since the last iteration
        self._counted = 0.0  # the plant time up to which benefit has been counted

    def time_passed(self, before: Live, now: Live, seconds: float) -> None:
        """Time in closed loop counts as work once it has led to an iteration, with no stall or stop on the way."""
        self._totals["running"] += seconds
        if before.mode is Mode.CLOSED_LOOP:
            self._totals["closed-loop"] += seconds
            self._unproven += seconds
            for name, free in before.freedoms.items():
                self._totals[f"use:{name}"] += 0.0 if free.held else seconds
        if before.stalled or before.stopped:
            self._unproven = 0.0
        elif now.progress != before.progress:
            self._totals["working"] += self._unproven
            self._unproven = 0.0

    def sent(self, move: Move) -> None:
        if move.errand is MoveKind.TRIM:
            self._totals["trims"] += 1

    def unit_stopped(self, plant_time: float) -> None:
        """The next observation does not stand for the time until now."""
        self._counted = plant_time

    def benefit(self, benefit: Benefit, plant_time: float, cycle: float) -> None:
        """Each observation stands for the time since the one before."""
        weight = min(max(plant_time - self._counted, 0.0), LONGEST_WEIGHT * cycle)
        self._counted = max(plant_time, self._counted)
        self._totals["benefit-weight"] += weight
        self._totals["benefit"] += weight * benefit.value
        self._totals["benefit-baseline-error"] += weight * benefit.baseline_error
        self._totals["benefit-variance"] += (weight * benefit.measurement_error) ** 2

    def take(self) -> dict[str, float]:
        totals, self._totals = self._totals, defaultdict(float)
        return totals

    def put_back(self, totals: dict[str, float]) -> None:
        for name, amount in totals.items():
            self._totals[name] += amount
