"""The sums behind the service factors and the mean benefit, between two writes to the journal."""

import math
from collections import deque

from rto_service.journal.totals import BENEFIT, LOST, OF_A_GRADE, OF_THE_TRIAL, Span
from rto_service.monitoring.live import Live
from rto_service.records import Benefit, Mode, Move, MoveKind
from rto_service.service.ports import When

LONGEST_WEIGHT = 2.0  # times min_wait + window: an observation does not stand for a long gap
HELD = 10_000  # spans, while the journal cannot be written: those of some weeks
RATES = 2  # that may be going on at once: the state of the service, and its work


class Tally:
    """Sums that have yet to be added to the journal's, each with the time in which it accrued."""

    def __init__(self) -> None:
        self._spans = deque[Span](maxlen=HELD)
        self._unproven = 0.0  # seconds of closed loop since the last iteration
        self._counted = When(-math.inf, 0.0, 1.0)  # up to when benefit has been counted

    def time_passed(self, before: Live, now: Live, seconds: float) -> None:
        """Time in closed loop counts as work once it has led to an iteration, with no stall or stop on the way."""
        state = {"running": 1}
        if before.mode is Mode.CLOSED_LOOP:
            state |= {"closed-loop": 1} | {f"use:{name}": int(not free.held) for name, free in before.freedoms.items()}
            self._unproven += seconds
        self._add_rate(Span(now.time - seconds, now.time, state, is_rate=True))
        if before.stalled or before.stopped:
            self._unproven = 0.0
        elif now.progress != before.progress:
            self._add_rate(Span(now.time - self._unproven, now.time, {"working": 1}, is_rate=True))
            self._unproven = 0.0

    def _add_rate(self, span: Span) -> None:
        if span.until <= span.since:
            return
        for back in range(1, min(RATES, len(self._spans)) + 1):
            if span.goes_on_from(earlier := self._spans[-back]):
                self._spans[-back] = earlier._replace(until=earlier.until + span.until - span.since)
                return
        self._spans.append(span)

    def sent(self, move: Move, when: When) -> None:
        if move.errand is MoveKind.TRIM:
            self._spans.append(Span(when.wall, when.wall, {"trims": 1}))

    def unit_stopped(self, when: When) -> None:
        """The next observation does not stand for the time until now."""
        self._counted = when

    def benefit(self, benefit: Benefit, grade: str | None, when: When, cycle: float, *, on_trial: bool) -> None:
        """Without the time in between, as under a continuous estimator, an observation stands for that itself."""
        last, earned = self._counted, benefit.earned or benefit
        seconds = min(max(when.plant - last.plant, 0.0), LONGEST_WEIGHT * cycle)
        seconds = benefit.earned.seconds if benefit.earned else seconds
        sums = (
            seconds,
            seconds * earned.value,
            seconds * earned.baseline_error,
            (seconds * earned.measurement_error) ** 2,
        )
        amounts = {f"{LOST}{one.cause}:{one.name}": seconds * one.gain for one in benefit.held_back_by}
        for name, amount in zip(BENEFIT, sums, strict=True):
            amounts[name] = amount
            if on_trial:
                amounts[OF_THE_TRIAL + name] = amount
            if grade:
                amounts[f"{OF_A_GRADE}{name}:{grade}"] = amount
        since = min(max(when.wall - seconds / when.speed, last.wall), when.wall)
        self._spans.append(Span(since, when.wall, amounts))
        self._counted = when if when.plant > last.plant else last

    def take(self) -> list[Span]:
        spans = list(self._spans)
        self._spans.clear()
        return spans

    def put_back(self, spans: list[Span]) -> None:
        self._spans = deque([*spans, *self._spans], maxlen=HELD)
