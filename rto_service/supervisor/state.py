"""The supervisor's state, as the journal stores it. A new field needs a default, so that older journals still open."""

from rto_service.config.identities import Identities
from rto_service.records import Mode, Record
from rto_service.supervisor.constraints.monitor import Extents
from rto_service.supervisor.constraints.slopes import Linearisation
from rto_service.supervisor.cycle.advice import Advice
from rto_service.supervisor.cycle.front_end import FrontEndState
from rto_service.supervisor.cycle.validity import Validities
from rto_service.supervisor.grades.arrival import ArrivalState
from rto_service.supervisor.grades.memory import GradeMemory
from rto_service.supervisor.line_up.manager import LineUpState
from rto_service.supervisor.recovery.recovery import RecoveryState
from rto_service.supervisor.trial.runner import TrialState
from rto_service.supervisor.trims.trimmer import TrimState


class SupervisorState(Record):
    """What the supervisor must still know after a restart."""

    shed: str | None = None
    last_request: Mode | None = None
    good_point: dict[str, float] | None = None
    watch: FrontEndState = FrontEndState()
    extents: Extents = {}
    corrections: dict[str, float] = {}
    planes: dict[str, Linearisation] = {}
    widenings: dict[str, float] = {}  # of the back-offs
    advice: Advice | None = None
    validity: Validities = Validities()
    lessons: RecoveryState = RecoveryState()
    trims: TrimState = TrimState()
    line_up: LineUpState = LineUpState()
    arrival: ArrivalState = ArrivalState()
    grades: dict[str, GradeMemory] = {}  # those that are not being made
    trial: TrialState | None = None
    identities: Identities | None = None  # of the unit file under whose names all this is kept

    def regraded(self, old: str | None, new: str) -> "SupervisorState":
        """With what is known of one grade put by, and that of another taken up. No move is blamed across a change."""
        parts = {name: getattr(self, name) for name in GradeMemory.model_fields}
        parts["lessons"] = self.lessons.model_copy(update={"move": None})
        grades = self.grades | ({old: GradeMemory(**parts)} if old else {})
        known = grades.pop(new, GradeMemory() if old else GradeMemory(**parts))
        return self.model_copy(update={**dict(known), "grades": grades})
