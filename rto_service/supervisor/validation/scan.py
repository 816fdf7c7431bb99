"""One sample after validation."""

import math
from dataclasses import dataclass, field

from rto_service.config.variables import Input
from rto_service.records import Sample
from rto_service.supervisor.actions import Wait
from rto_service.supervisor.dynamics.settling import Settling
from rto_service.supervisor.validation.equipment import Lineup
from rto_service.supervisor.validation.grade import GradeStatus
from rto_service.supervisor.validation.running import Halt
from rto_service.supervisor.validation.setpoints import Step

FROZEN_REMEDY = "Check the instrument and its PLC or, if the tag may rightly be constant, set frozen_check = false"


@dataclass(frozen=True)
class ValidatedScan:
    """What one sample shows. Every later stage works from this."""

    sample: Sample  # screened
    values: dict[str, float]  # the good ones, with stand-ins and fixed prices
    blocking: dict[str, str]  # the faults that keep this sample out of the window
    steps: dict[str, Step]
    tracking: frozenset[str]  # the inputs whose setpoints follow their measurements
    halt: Halt | None
    lineup: Lineup
    outdated: frozenset[str]  # the slow outputs that do not show the last move yet
    elsewhere: frozenset[str]  # and those among them that show quite other setpoints
    clock: float  # the sample's time on the `ServiceClock`, by which stored records are dated
    settling: Settling  # how long the plant takes to answer a move
    grade: GradeStatus = field(default_factory=GradeStatus)
    of_another_grade: frozenset[str] = frozenset()  # the slow outputs whose last result is from before this grade

    @property
    def time(self) -> float:
        return self.sample.time

    def setpoint(self, name: str, spec: Input) -> float:
        """From which a move counts. A machine that has just started cannot run below its least load."""
        now = self.sample.values.get(name, math.nan)
        return spec.min if name in self.lineup.loads and now < spec.min else now

    @property
    def hindrance(self) -> Wait | None:
        """Why nothing can be learnt from this sample."""
        if self.halt and (self.halt.down or not self.blocking):
            return self.halt.wait
        for name, fault in self.blocking.items():
            return Wait(
                f"Waiting for good data: {name} {fault}.",
                name,
                FROZEN_REMEDY if "frozen" in fault else "Check the tag on the DCS",
            )
        return None
