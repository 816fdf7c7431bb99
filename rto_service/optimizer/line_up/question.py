"""What the supervisor asks about the line-up, and what it is told. Times are seconds from now."""

from rto_service.records import Record


class MachineStanding(Record):
    """One switchable machine."""

    free_in: float  # until it may be switched. Infinite if it may not be at all
    commanded: bool = False  # the service can switch it by itself now
    favoured: bool = False  # its change has been advised or begun


class Period(Record):
    """The disturbances and prices that are foreseen for a stretch of time."""

    start: float
    end: float
    expected: dict[str, float]
    ranges: dict[str, tuple[float, float]]  # that they are expected to cover
    doubts: dict[str, tuple[float, float]]  # by how much they may go below and above those

    def ends(self, name: str, caution: float) -> tuple[float, float]:
        """With so many times the doubt."""
        (low, high), (below, above) = self.ranges[name], self.doubts[name]
        return low - caution * below, high + caution * above


class LineUpQuestion(Record):
    machines: dict[str, MachineStanding]
    periods: list[Period]  # one after another. The line-up is the same throughout each
    resting: Period | None = None  # for which a machine that is stopped now could not be started again
    back_offs: dict[str, float] = {}  # of the limits, as in the last proposal


class Change(Record):
    """The first start or stop of one machine."""

    machine: str
    starts: bool
    after: float


class LineUpPlan(Record):
    """The figures are those of all the changes that are due now, together."""

    changes: list[Change] = []  # in the order of time, and starts before stops
    needed_for: list[str] = []  # the constraints that the present line-up cannot meet
    saving: float = 0.0  # as a rate, like the objective
    uncertainty: float = 0.0  # its standard deviation
    untried: list[str] = []  # the machines to be started that have never been seen running
    advisory: bool = False  # it counts on a machine that only an operator can switch

    @property
    def due(self) -> list[Change]:
        return [change for change in self.changes if not change.after]
