"""The sums behind the service factors and the mean benefit, between two writes to the journal."""

from collections import defaultdict

from rto_service.journal.totals import BENEFIT, LOST, OF_A_GRADE, OF_THE_TRIAL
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

    def benefit(self, benefit: Benefit, grade: str | None, plant_time: float, cycle: float, *, on_trial: bool) -> None:
        """Without the time in between, as under a continuous estimator, an observation stands for that itself."""
        seconds = min(max(plant_time - self._counted, 0.0), LONGEST_WEIGHT * cycle)
        self._counted, earned = max(plant_time, self._counted), benefit.earned or benefit
        seconds = benefit.earned.seconds if benefit.earned else seconds
        amounts = (
            seconds,
            seconds * earned.value,
            seconds * earned.baseline_error,
            (seconds * earned.measurement_error) ** 2,
        )
        for name, amount in zip(BENEFIT, amounts, strict=True):
            self._totals[name] += amount
            if on_trial:
                self._totals[OF_THE_TRIAL + name] += amount
            if grade:
                self._totals[f"{OF_A_GRADE}{name}:{grade}"] += amount
        for one in benefit.held_back_by:
            self._totals[f"{LOST}{one.cause}:{one.name}"] += seconds * one.gain

    def take(self) -> dict[str, float]:
        totals, self._totals = self._totals, defaultdict(float)
        return totals

    def put_back(self, totals: dict[str, float]) -> None:
        for name, amount in totals.items():
            self._totals[name] += amount
