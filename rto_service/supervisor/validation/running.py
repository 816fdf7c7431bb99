"""Whether the unit runs. While it does not, and for one wait afterwards, nothing is moved or learnt."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, replace
from enum import StrEnum

from rto_service.config.expressions import UNKNOWN
from rto_service.config.schema import UnitConfig
from rto_service.records import Hold, HoldKind, Sample
from rto_service.supervisor.actions import Wait
from rto_service.supervisor.validation.block import SampleBlock
from rto_service.supervisor.validation.trips import TripDetector, TripState
from rto_service.text import assignments, duration, listing

BRIEF = 0.25  # of a window: a unit that could not be seen for longer may have tripped and restarted meanwhile
COLLAPSE_REMEDY = "If the unit is running, and is to stay like this, say so with `rto accept`"


class Cause(StrEnum):
    """The kind of reason for which the unit does not count as running."""

    CONDITION = "condition"
    COLLAPSE = "collapse"
    RESTART = "restart"
    DOUBT = "doubt"  # it may well be running, but this sample cannot show that
    GRADE = "grade"  # it runs, and is between two grades


@dataclass(frozen=True)
class Halt:
    """Why the unit does not count as running."""

    cause: Cause
    wait: Wait
    hold: Hold
    fallen: tuple[str, ...] = ()  # the measurements that speak for a collapse

    @property
    def down(self) -> bool:
        """Whether the unit is known to stand still, so that its readings mean nothing."""
        return self.cause in (Cause.CONDITION, Cause.COLLAPSE)

    @property
    def is_stop(self) -> bool:
        """Whether it is down, and nothing speaks against that."""
        return self.down and self.hold.kind is not HoldKind.UNLIKELY_STOP


class RunDetector:
    """Says whether the unit runs, by its conditions and by its measurements, and times the wait after a stop."""

    def __init__(self, config: UnitConfig, levels: TripState, *, recovering: bool) -> None:
        """A unit that was `recovering` when the service last saw it gets its wait, too."""
        self.config = config
        self.recovering = recovering
        self.trips = TripDetector(config, levels)
        self._resumes_at: float | None = None
        self._doubted_since = math.inf
        self._only_doubted = not recovering  # no stop has been seen, and some output was in sight throughout

    @property
    def _live_outputs(self) -> set[str]:
        return self.config.outputs.keys() - self.config.slow_outputs.keys()

    def reconfigure(self, config: UnitConfig) -> None:
        self.config = self.trips.config = self.trips.cross_check.config = config

    def stopped(self, raw: Sample, idle: Mapping[str, float]) -> Halt | None:
        """Judged before the screen, to which a feed of exactly zero looks frozen or out of range.

        `idle` holds what stands in for the members of machines that are out of service.
        """
        values = {**self.config.fixed_prices, **raw.values, **idle}
        for name, rule in self.config.conditions.items():
            if self.config.evaluate(rule, values) == 0:
                readings = {tag: values[tag] for tag in sorted(rule.names & values.keys())}
                text = (
                    f"The unit is not running: the condition {name} ({rule.text}) fails, with {assignments(readings)}."
                )
                remedy = "Restart the unit or, if it is running, correct the condition"
                wait = Wait(text, next(iter(readings), None), remedy)
                return self._halt(Cause.CONDITION, wait, Hold(HoldKind.CONDITION, f"the condition {name} fails"))
        if not self.trips.look(raw):
            return None
        fallen = self.trips.fallen
        wait = Wait(f"The unit seems to have stopped: {listing(fallen)} fell toward zero.", fallen[0], COLLAPSE_REMEDY)
        hold = Hold(HoldKind.GUESSED_STOP, "the unit seems to have stopped")
        if self.trips.cross_check.state.refuted:
            text = f"{wait.text} The outputs have not answered, so check the meter."
            wait, hold = replace(wait, text=text), replace(hold, kind=HoldKind.UNLIKELY_STOP)
        return self._halt(Cause.COLLAPSE, wait, hold) if self.trips.confirmed else Halt(Cause.DOUBT, wait, hold)

    def unsure(self, screened: Sample, idle: Mapping[str, float]) -> Halt | None:
        """For a unit that is not known to be stopped: a condition that rests on bad data, or the wait after a stop."""
        if doubt := self._unreadable_condition(screened, idle):
            self._doubted_since = min(self._doubted_since, screened.time)
            self._only_doubted &= not screened.values.keys().isdisjoint(self._live_outputs)
            lasting = screened.time - self._doubted_since > BRIEF * self.config.steady_state.window
            hold = Hold(HoldKind.CONDITION, "the unit is not known to be running")
            return self._halt(Cause.DOUBT, doubt, hold) if lasting else Halt(Cause.DOUBT, doubt, hold)
        self._doubted_since = math.inf
        if not self.recovering:
            self._only_doubted = True
            return None
        if self._resumes_at is None:
            self._resumes_at = screened.time + screened.took + self.config.steady_state.wait
        if (left := self._resumes_at - screened.time) > 0:
            wait = Wait(f"The unit is running again. Waiting for it to settle: {duration(left)} to go.")
            if self._only_doubted:
                return Halt(Cause.RESTART, wait, Hold(HoldKind.UNSEEN_STOP, "the unit may have stopped unseen"))
            return Halt(Cause.RESTART, wait, Hold(HoldKind.CONDITION, "the unit has only just restarted"))
        self.recovering = False
        return None

    def throughout(self, block: SampleBlock) -> bool:
        """Whether the unit plainly runs in all of these samples."""
        if self.recovering or self._doubted_since < math.inf or not self.trips.spares(block):
            return False
        config = self.config
        for rule in config.conditions.values():
            tags = list(rule.names & block.columns.keys())
            for row in set(map(tuple, block.of(tags).tolist())):
                if config.evaluate(rule, config.fixed_prices | dict(zip(tags, row, strict=True))) != 1:
                    return False
        return True

    def _halt(self, cause: Cause, wait: Wait, hold: Hold) -> Halt:
        self.recovering, self._resumes_at = True, None
        self._only_doubted &= cause is Cause.DOUBT
        return Halt(cause, wait, hold, tuple(self.trips.fallen) if cause is Cause.COLLAPSE else ())

    def _unreadable_condition(self, screened: Sample, idle: Mapping[str, float]) -> Wait | None:
        values = {**self.config.fixed_prices, **screened.values, **idle}
        for name, rule in self.config.conditions.items():
            if self.config.evaluate(rule, values) == UNKNOWN:
                tag = min(rule.names & screened.faults.keys(), default=None)
                why = f"{tag} {screened.faults[tag]}" if tag else "it has no value"
                text = f"Waiting for good data: the condition {name} cannot be judged, as {why}."
                return Wait(text, tag, "Check the tag on the DCS, or correct the condition")
        return None
