"""What passes between the parts of the service and into the journal, in engineering units."""

import math
from dataclasses import dataclass
from enum import StrEnum

from pydantic import BaseModel, ConfigDict, Field, computed_field


class Record(BaseModel):
    model_config = ConfigDict(frozen=True)


class Mode(StrEnum):
    OFF = "off"
    ADVISORY = "advisory"
    CLOSED_LOOP = "closed-loop"

    @property
    def code(self) -> int:
        """The number that stands for this mode on the handshake's tags."""
        return _CODES[self]


_CODES = {mode: code for code, mode in enumerate(Mode)}


class Outcome(StrEnum):
    """How the search for the next setpoints ended."""

    OPTIMAL = "optimal"
    INFEASIBLE = "infeasible"  # nothing within reach meets every constraint: the move violates them least
    SOLVER_FAILED = "solver-failed"
    MODEL_FAILED = "model-failed"
    TIMED_OUT = "timed-out"

    @property
    def failed(self) -> bool:
        return self not in (Outcome.OPTIMAL, Outcome.INFEASIBLE)


class Purpose(StrEnum):
    """What a proposal is for."""

    PROFIT = "profit"
    LEARNING = "learning"
    FEASIBILITY = "feasibility"
    TRIAL = "trial"  # toward the baseline
    RECHECK = "recheck"  # no move: a doubtful observation is measured again
    REST = "rest"  # no move: none is worth making
    HOLD = "hold"  # no move: none could be worked out


class Trimming(Record):
    """What the trims make of an observation. All but `present` is empty until they have run."""

    present: dict[str, float]  # the inputs and disturbances now, and the measured outputs carried over to them
    untrimmed: dict[str, float] = {}  # the same as they would have been, had no trim answered the outputs
    errors: dict[str, float] = {}  # what that correction adds to the outputs' errors
    expected: dict[str, float] = {}  # where the outputs will settle at the present inputs and disturbances
    misses: dict[str, float] = {}  # the standard deviation of what a trim cannot catch of an output or disturbance
    kicks: dict[str, float] = {}  # and of what the transient of a move of max_step adds to that
    ranges: dict[str, tuple[float, float]] = {}  # the limits of the inputs apart from their pace, if not min to max


class Unrest(Record):
    """When an observation was taken, and how the plant was moving by itself. Quiet signals are left out."""

    interval: float  # seconds since the observation before
    span: float  # seconds averaged
    noise: dict[str, float] = {}  # of outputs that wander: the part of the error that other observations do not share
    ripple: dict[str, float] = {}  # standard deviation of an output's own movement inside that span
    felt: dict[str, float] = {}  # the disturbances that the outputs answer to, given the plant's lag
    ahead: dict[str, float] = {}  # the disturbances until the next move
    reach: dict[str, float] = {}  # and how far from that they may be
    widenings: dict[str, float] = {}  # factors on the limits' back-offs, by how often each was really crossed
    trimming: Trimming | None = None  # if trims will follow the next proposal


class Result(Record):
    """One value from an analyser or the lab, with the plant as it was when the sample was taken."""

    output: str
    value: float
    sampled: float  # names the sample: a later result for the same one is a correction
    age: float  # seconds from the sampling to the observation that it comes with
    inputs: dict[str, float]
    disturbances: dict[str, float] = {}
    withdrawn: bool = False  # the sample was not taken then after all, so its result is to be forgotten
    doubt: float = 0.0  # what is added to its error, if it was sampled among trims and carried over to a steady state
    grade: str | None = None  # that was being made when the sample was taken, if not that of the observation


class Held(Record):
    """What the tag of such an output shows between results. It is never learnt from."""

    value: float | None  # None while it is bad
    age: float | None  # seconds since the last result that could be used was sampled
    overdue: bool = False


class Observation(Record):
    """The averages of one steady period. For a continuous estimator, one sample."""

    inputs: dict[str, float]
    outputs: dict[str, float]
    disturbances: dict[str, float] = {}
    prices: dict[str, float] = {}
    errors: dict[str, float] = {}  # standard errors of the outputs
    elapsed: float | None = None  # seconds since the sample before, for continuous estimators
    unrest: Unrest | None = None
    switched_off: list[str] = []  # constraints
    out_of_service: list[str] = []  # machines, whose inputs and outputs are given as zero
    stand_ins: list[str] = []  # the disturbances that were not read, and have their last or nominal values
    upset: list[str] = []  # the outputs that were seen to change by themselves, since the observation before
    results: list[Result] = []  # that have come since the last observation
    held: dict[str, Held] = {}
    grade: str | None = None

    @property
    def values(self) -> dict[str, float]:
        held = {name: shown.value for name, shown in self.held.items() if shown.value is not None}
        return self.inputs | held | self.outputs | self.disturbances | self.prices

    @property
    def setpoints(self) -> dict[str, float]:
        """Those that a proposal starts from. Trims may have moved them on from their means."""
        trimming = self.unrest and self.unrest.trimming
        return {name: trimming.present[name] for name in self.inputs} if trimming else self.inputs

    def as_judged(self, proposal: "Proposal") -> "Observation":
        """With the errors that the estimator has found, which knows the scatter between all observations.

        Of the trims' account, only the setpoints are worth keeping.
        """
        found, unrest = {name: error for name, error in proposal.errors.items() if name in self.outputs}, self.unrest
        if unrest and unrest.trimming:
            unrest = unrest.model_copy(update={"trimming": Trimming(present=self.setpoints)})
        return self.model_copy(update={"errors": self.errors | found, "unrest": unrest}) if found else self


class Modifier(Record):
    """Plant minus model for the objective or one constraint: the gap here, and its slope along each input."""

    value: float
    slopes: dict[str, float]


class ConstraintForecast(Record):
    margin: float  # expected at the proposed inputs; negative is a violation
    shadow_price: float  # objective gained for each unit by which the limit is eased
    back_off: float = 0.0  # the part of the margin that is kept for uncertainty, and for the plant's own movement
    slopes: dict[str, float] = {}  # of the excess, for one unit of each input that matters, at the observed inputs
    slope_errors: dict[str, float] = {}  # their standard deviations, from the estimators that know them


class Suspect(Record):
    """A gross error. If the balances cannot tell several meters apart, one of them has it."""

    biases: dict[str, float]  # for each such meter: its reading less the truth, if it is the one
    statistic: float  # in standard deviations


class Reconciliation(Record):
    """An observation made to meet the balances. The raw values are in the observation."""

    values: dict[str, float] = {}  # of the meters, and of the unmeasured quantities that the balances determine
    corrections: dict[str, float] = {}  # what was added to each reading before it was learnt from
    errors: dict[str, float] = {}  # standard errors of the outputs after that
    suspects: list[Suspect] = []
    statistic: float = 0.0  # the global one, with all meters. It is chi-squared
    redundancy: int = 0  # its degrees of freedom
    failure: str | None = None  # why the raw values were used

    @property
    def suspected(self) -> list[str]:
        return [name for suspect in self.suspects for name in suspect.biases]


class HoldKind(StrEnum):
    """The cause of a hold. `supervisor/holds.py` has their order, and says which give way."""

    MODE = "mode"
    JOURNAL = "journal"
    CONDITION = "condition"
    GRADE = "grade"
    MACHINE = "machine"
    OPERATOR = "operator"
    LOOP = "loop"
    GUESSED_STOP = "guessed-stop"
    CRITICAL_TAG = "critical-tag"
    PACE = "pace"
    PROVEN_CLIFF = "proven-cliff"
    UNSEEN_STOP = "unseen-stop"
    TRANSITION = "transition"
    CLIFF = "cliff"
    UNLIKELY_STOP = "unlikely-stop"
    BAD_TAG = "bad-tag"
    RESULT = "result"
    MODEL = "model"
    UNLOADING = "unloading"


@dataclass(frozen=True)
class Hold:
    """A reason for which an input may not go where the optimiser would send it.

    Without an `input` it holds them all. With neither `low` nor `high`, the input must stay where it is.
    """

    kind: HoldKind
    why: str  # reads on from "as"
    input: str | None = None
    low: float | None = None
    high: float | None = None


class LocalModel(Record):
    """What the estimator has learnt, close to its aim. Trims go by this until the next proposal.

    Inputs count in their ranges, and all else in engineering units. Rows are the `outputs`, unless said otherwise.
    """

    layout: list[list[str]]  # the names of the inputs, outputs, disturbances and constraints
    aim: list[float]  # the inputs
    start: list[float]  # the inputs before the move
    disturbances: list[float]
    prices: dict[str, float]
    outputs: list[float]  # at the aim, without the bias that the trims have found
    biases: list[float]  # those that the aim allows for
    gains: list[list[float]]  # by inputs
    bends: list[float]  # by how much each output at the start differs from what the gains give
    disturbance_gains: list[list[float]]
    disturbance_bends: list[list[float]]  # half the second derivative
    level_errors: list[float]  # standard deviations of `outputs`
    move_errors: list[float]  # and of the move's effect
    noise: list[float]  # of one observation
    wander: list[float]  # from moment to moment
    cost_slopes: list[float]  # amended so that the aim is the optimum
    curvature: list[list[float]]  # of the Lagrangian, inputs by inputs
    cost_slope_gains: list[list[float]]  # of the Lagrangian's slopes, inputs by disturbances
    allowances: list[float]  # by how much the aim itself falls short of each constraint and its back-off
    scales: list[float]  # of the cost and each constraint
    caution: float  # standard deviations in a back-off
    gradually: bool  # whether it is for the trims to go from the start to the aim
    least_gain: float  # that is worth a move
    crosses: bool = False  # the aim is the top of another hill
    reach: list[float] = []  # how far each disturbance may go before the trims need a new local model
    for_profit: bool = True  # otherwise the aim is a trial's baseline, and follows neither prices nor disturbances


class Proposal(Record):
    """The next setpoints, with the reason for them."""

    inputs: dict[str, float]
    purpose: Purpose
    outcome: Outcome
    reason: str
    expected_gain: float | None = None  # improvement of the objective, whether it is maximised or minimised
    gain_uncertainty: float | None = None  # one standard deviation, from the estimators that know it
    constraints: dict[str, ConstraintForecast] = {}
    given_up: dict[str, float] = {}  # the constraints that it is expected to miss, and by how much
    holds: list[Hold] = []  # the optimiser's own, for a result that is missing or a model that fails
    objective_modifier: Modifier | None = None
    constraint_modifiers: dict[str, Modifier] = {}
    model_outputs: dict[str, float] = {}  # the uncorrected model at the observed inputs
    model_forecast: dict[str, float] = {}  # the same at the proposed inputs, if they differ
    model_calls: int = 0
    errors: dict[str, float] = {}  # of the last observation's outputs, for those that are found to wander
    reconciliation: Reconciliation | None = None  # of the last observation
    toward_the_baseline: float | None = None  # in a trial: by how many max_step it comes nearer
    local_model: LocalModel | None = Field(default=None, exclude=True, repr=False)  # for the trims, and not journalled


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


class Band(Record):
    """One function along an input. None where it has no value."""

    expected: list[float | None]
    deviation: list[float | None]  # one standard deviation
    model: list[float | None]  # uncorrected


class Curve(Record):
    """What is expected if one input moves and all else stays."""

    input: str
    at: list[float]
    now: float
    objective: Band  # its change from the present point
    limits: dict[str, Band]  # their margins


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


class WriteResult(StrEnum):
    """What reading back showed of one setpoint."""

    APPLIED = "applied"
    REFUSED = "refused"  # the server said no, and the setpoint is as it was
    NOT_APPLIED = "not-applied"  # the server said yes or nothing, and the setpoint is as it was
    ALTERED = "altered"  # the setpoint is neither the old nor the new value: clamped, or moved by someone else
    REVERTED = "reverted"  # applied, then back at the old value before the plant settled
    STOPPED = "stopped"  # its ramp was ended on the way, through no fault of the write

    @property
    def failed(self) -> bool:
        return self not in (WriteResult.APPLIED, WriteResult.STOPPED)


class MoveKind(StrEnum):
    """Why setpoints are written."""

    PROPOSAL = "proposal"
    RETREAT = "retreat"  # a step toward the last good point
    TAKE_BACK = "take-back"  # of the service's own last move
    RELIEF = "relief"  # a step away from a broken limit, by the learnt slopes, where the estimator makes none
    TRIM = "trim"  # a small step between iterations
    HANDOVER = "handover"  # of the load, when a machine has started or stopped
    COMMAND = "command"  # to start or stop a machine. Its "setpoints" are the command tags
    GRADE = "grade-change"  # to a new grade's best point or its recipe

    @property
    def turns_back(self) -> bool:
        return self in (MoveKind.RETREAT, MoveKind.TAKE_BACK, MoveKind.RELIEF)


class Move(Record):
    """Setpoints to write, beside the values that they replace."""

    before: dict[str, float]
    setpoints: dict[str, float]
    reason: str
    errand: MoveKind = MoveKind.PROPOSAL


class ReadBack(Record):
    result: WriteResult
    status: str  # the server's answer
    value: float


class Level(StrEnum):
    INFO = "info"
    WARNING = "warning"
    ALARM = "alarm"


class Event(Record):
    level: Level
    kind: str
    text: str


@dataclass(frozen=True)
class Sample:
    """One read of all tags. Each tag is in `values` if it is good, and otherwise in `faults` with the reason."""

    time: float  # seconds of plant time on a clock that never steps, taken before the read
    values: dict[str, float]
    faults: dict[str, str]
    took: float = 0.0  # the read's duration: a change that it shows may have come at its very end
    wall: float | None = None  # the same moment in seconds since 1970
