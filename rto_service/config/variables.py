"""The unit file's tables of named values: what is moved, what is measured, and what the model takes."""

from typing import Annotated

from pydantic import BeforeValidator, Field

from rto_service.config.places import Flag, Index, Member, Quantity, Scale, Words
from rto_service.config.values import Condition, Duration, Node, NonNegative, Positive, Section, Wait


class Variable(Section):
    node: Node | None = None
    """The tag that holds the value."""
    index: Index | None = None
    """The element, if the tag is an array. The first is 0."""
    field: Member | None = None
    """The member, if the tag is a structure, such as `"PV"` or `"Loop.PV"`."""
    scale: Scale = 1.0
    """The value is the tag's raw number times this, plus `offset`."""
    offset: float = 0.0
    """The value at a raw number of zero."""
    reranged: bool = False
    """The scale was edited to follow a new range of the tag on the DCS, so what was learnt is not converted."""
    unit: str = ""
    """Shown beside the value."""
    column: str | None = None
    """The column or tag in a historian export. Default: the variable's name."""


class Input(Variable):
    """A setpoint that the service may move."""

    min: float
    """Lower engineering limit."""
    max: float
    """Upper engineering limit."""
    max_step: Positive | None = None
    """Largest change in one iteration. Default: a quarter of the range."""
    tolerance: Positive | None = None
    """A smaller change of the setpoint does not count as a move. Default: 0.01 % of the range."""
    read_back: Quantity | None = None
    """Where the setpoint is read, if not at `node`."""
    resolution: Positive | None = None
    """The step in which the DCS stores the setpoint. Default: found from the read-back."""
    ramp: Duration | None = None
    """A move is spread over this time."""
    refresh: Duration | None = None
    """In closed loop, the unchanged setpoint is written again at least this often."""
    enabled: Flag | None = None
    """The operator's switch. While it is false the service leaves this input alone."""
    enabled_when: Words | None = None
    """The numbers or texts that mean on, if that tag is not plainly true or false."""
    remote: Flag | None = None
    """True while the loop takes its setpoint from the service."""
    remote_when: Words | None = None
    """The numbers or texts that mean remote, if that tag is a mode word."""
    operator_min: Quantity | None = None
    """The operator's lower limit, read at each sample."""
    operator_max: Quantity | None = None
    """The operator's upper limit, read at each sample."""
    windup_low: Flag | None = None
    """True while the loop is saturated and cannot follow a lower setpoint."""
    windup_high: Flag | None = None
    """True while the loop is saturated and cannot follow a higher setpoint."""
    measured: Quantity | None = None
    """The loop's measured value, which must reach the setpoint before the plant counts as steady."""
    measured_tolerance: Positive | None = None
    """How near to the setpoint the measured value must come. Default: 2 % of the range."""
    accept_uncertain: bool = False
    """Use the measured value also when it is Uncertain, or marked as forced, at a limit or held constant."""
    accuracy: Positive | None = None
    """For `[balances]`: the standard deviation of the lasting error of its loop's meter. Default: it is exact."""
    baseline: float | None = None
    """The setpoint that the benefit is measured against. Default: that of the first observation."""
    twin_of: str | None = None
    """For `multi-unit`: this is the second unit's copy of the named input."""
    advice: Quantity | None = None
    """The service writes each proposed value here, in advisory mode too."""

    @property
    def span(self) -> float:
        return self.max - self.min

    @property
    def step(self) -> float:
        return self.max_step or self.span / 4

    @property
    def deadband(self) -> float:
        return self.tolerance or 1e-4 * self.span

    @property
    def following(self) -> float:
        """How far from its setpoint a loop may be and still count as following it."""
        return self.measured_tolerance or 0.02 * self.span


class Reading(Variable):
    valid_min: float | None = None
    """A lower value is bad data."""
    valid_max: float | None = None
    """A higher value is bad data."""
    critical: bool = True
    """Whether losing this tag for longer than `grace` ends closed loop."""
    grace: Wait | None = None
    """How long a critical tag may be bad. Default: one window."""
    accept_uncertain: bool = False
    """Use values of Uncertain quality, and those that are marked as forced, at a limit or held constant."""


class Measurement(Reading):
    noise: NonNegative | None = None
    """Least standard deviation of one observation."""
    tolerance: Positive | None = None
    """A hard limit on the drift per window. Default: none, and the signal is judged by what it usually does."""
    accuracy: Positive | None = None
    """For `[balances]`: the standard deviation of the meter's lasting error. Default: 2 % of its reading."""
    frozen_check: bool = True
    """Treat the tag as bad when it stops showing the noise that it had."""
    frozen_after: Duration | None = None
    """Treat the tag as bad when it has not changed for this long, whatever its noise."""


class Output(Measurement):
    """A measured value that the model also predicts."""

    fit: bool = True
    """Whether the estimators that fit parameters use this output."""
    depends_on: Annotated[list[str], Field(min_length=1)] | None = None
    """The inputs and disturbances that it is believed to depend on. Default: what the model shows, or else all."""
    updates_every: Duration | None = None
    """For an analyser or a lab result: the usual time between results. A value that is held is one result."""
    delay: Wait | None = None
    """A result describes the plant as it was this long before it appears. Default: none."""
    sampled_at: Flag | None = None
    """A tag with the time of sampling, as a DateTime or as seconds since 1970. It takes the place of `delay`."""
    twin_of: str | None = None
    """For `multi-unit`: this is the second unit's copy of the named output."""


class Disturbance(Measurement):
    """A measured value that the model takes and the service cannot move."""

    nominal: float
    """The usual value, used until one is measured."""


class Price(Reading):
    """A number in the objective or a limit. The plant does not depend on it."""

    value: float | None = None
    """The fixed value. Beside `node`, the value used away from the plant."""


class SignalTag(Variable):
    """A tag that only conditions use. It is never averaged or modelled."""

    accept_uncertain: bool = False
    """Use values of Uncertain quality, and those that are marked as forced, at a limit or held constant."""


class Machine(Section):
    """A part of the unit that can be out of service while the rest runs on."""

    running: Condition
    """What holds while it is in service, such as `"b3_state == 2"`."""
    members: Annotated[list[str], Field(min_length=1)]
    """Its own inputs, outputs and disturbances. While it is out of service they are not moved, watched or learnt."""
    switchable: bool = False
    """Advise when to start and stop it."""
    command: Flag | None = None
    """A Boolean through which the service, in closed loop, asks the DCS to run it or not. It implies `switchable`."""
    available: Condition | None = None
    """What must hold for it to be started, such as `"b3_fault == 0"`."""
    start_cost: NonNegative = 0.0
    """What one start costs, in the objective's money."""
    start_time: Wait | None = None
    """From the command until it can take load. Default: it can as soon as it runs, which may take 5 min."""
    min_run: Wait = 0.0
    """It is not stopped sooner than this after a start."""
    min_off: Wait = 0.0
    """It is not started sooner than this after a stop."""


class Grade(Section):
    """A product or a way of running, with its own limits, behaviour and best setpoints."""

    when: Condition
    """What holds while it is made, such as `"grade == 2"`. Exactly one grade must hold."""
    recipe: dict[str, float] = Field(default_factory=dict)
    """A table of safe setpoints: where the first visit starts, and what the benefit is measured against."""
    prices: dict[str, float] = Field(default_factory=dict)
    """A table of the fixed prices and limits that differ from those under `[prices]`."""
    parameters: dict[str, float] = Field(default_factory=dict)
    """The same for the model's parameters."""
    min: dict[str, float] = Field(default_factory=dict)
    """A table of the inputs whose lower limits are higher for this grade."""
    max: dict[str, float] = Field(default_factory=dict)
    """The same for upper limits that are lower."""


class Parameter(Section):
    """A model parameter. The estimators that fit parameters start from its value."""

    value: float
    """The best guess."""
    uncertainty: Positive | None = None
    """The guess's standard deviation. Default: half its size, or 1 for a guess of zero."""
    min: float | None = None
    """A fit stays above this."""
    max: float | None = None
    """A fit stays below this."""

    @property
    def spread(self) -> float:
        return self.uncertainty or abs(self.value) / 2 or 1.0


class Unknown(Section):
    """A value that balances determine. A plain number, as in `X = 0.1`, is its guess."""

    guess: float
    """Where each solve starts."""
    min: float | None = None
    """Solutions below this are not accepted."""
    max: float | None = None
    """Solutions above this are not accepted."""


def _guess(value: object) -> object:
    return {"guess": value} if isinstance(value, int | float) else value


GuessOrTable = Annotated[Unknown, BeforeValidator(_guess, json_schema_input_type=float | Unknown)]
