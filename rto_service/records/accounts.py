"""What the service has earned, and the row of the journal that says so."""

import math

from pydantic import computed_field

from rto_service.records.base import Record
from rto_service.records.observations import Observation
from rto_service.records.operation import Mode
from rto_service.records.proposals import Proposal


class Stretch(Record):
    """The means of the running unit over some of the time between two observations, steady or not."""

    seconds: float
    values: dict[str, float]


class Earned(Record):
    """The mean benefit over the seconds that an observation stands for. Errors are standard deviations."""

    seconds: float
    value: float
    baseline_error: float
    measurement_error: float


class Opportunity(Record):
    """What one bound, hold or back-off costs, as a rate like the objective."""

    name: str  # of the input or the constraint
    cause: str  # one of `accounts.opportunities.CAUSES`
    gain: float  # if it alone were eased
    uncertainty: float  # its standard deviation
    shadow_price: float  # for each unit by which it is eased
    eased_to: float | None = None  # where the input would then go


class Gain(Record):
    """An improvement of the objective, with its standard deviation."""

    value: float
    uncertainty: float


class Benefit(Record):
    """One observation's objective against the starting setpoints. Errors are standard deviations."""

    value: float  # positive is better, whether the objective is maximised or minimised
    baseline: float  # the objective that the starting setpoints would give now
    baseline_error: float
    measurement_error: float
    start: dict[str, float]
    earned: Earned | None = None  # since the last observation that had a benefit
    held_back_by: list[Opportunity] = []  # the dearest first
    of_the_last_move: Gain | None = None  # against the setpoints of the observation before, at the present conditions

    @computed_field  # type: ignore[prop-decorator]
    @property
    def uncertainty(self) -> float:
        return math.hypot(self.baseline_error, self.measurement_error)


class TrialBlock(Record):
    """One finished block of a trial. The means leave out the way to its setpoints."""

    at_baseline: bool
    length: float  # its seconds in closed loop with the unit running
    seconds: float  # that the means are over
    measured: str  # the objective's text
    objective: float | None
    conditions: dict[str, float]  # the disturbances and prices
    grades: dict[str, float]  # the share of each


class Iteration(Record):
    """One row of the journal."""

    time: float  # of the observation, on the wall clock
    window: float  # the seconds of wall time before that which it averages
    mode: Mode
    objective: float | None
    margins: dict[str, float | None]
    observation: Observation
    proposal: Proposal
    benefit: Benefit | None = None
