"""The supervisor's state, as the journal stores it. A new field needs a default, so that older journals still open."""

from rto_service.records import Mode, Record
from rto_service.supervisor.constraints.monitor import Extents
from rto_service.supervisor.constraints.slopes import Linearisation
from rto_service.supervisor.cycle.advice import Advice
from rto_service.supervisor.cycle.front_end import FrontEndState
from rto_service.supervisor.recovery.recovery import RecoveryState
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
    lessons: RecoveryState = RecoveryState()
    trims: TrimState = TrimState()
