"""What the optimiser answers: the next setpoints, and all that explains them."""

from enum import StrEnum

from pydantic import Field

from rto_service.records.base import Record
from rto_service.records.holds import Hold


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
