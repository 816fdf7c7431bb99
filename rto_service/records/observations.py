"""What the optimiser is given: the averages of a steady period, and what comes with them."""

from rto_service.records.base import Record
from rto_service.records.proposals import Proposal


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

    def as_judged(self, proposal: Proposal) -> "Observation":
        """With the errors that the estimator has found, which knows the scatter between all observations.

        Of the trims' account, only the setpoints are worth keeping.
        """
        found, unrest = {name: error for name, error in proposal.errors.items() if name in self.outputs}, self.unrest
        if unrest and unrest.trimming:
            unrest = unrest.model_copy(update={"trimming": Trimming(present=self.setpoints)})
        return self.model_copy(update={"errors": self.errors | found, "unrest": unrest}) if found else self
