"""What the supervisor knows of one grade alone."""

from rto_service.records import Record
from rto_service.supervisor.constraints.monitor import Extents
from rto_service.supervisor.constraints.slopes import Linearisation
from rto_service.supervisor.recovery.recovery import RecoveryState


class GradeMemory(Record):
    """The parts of the `SupervisorState` that are exchanged at a change of grade, under the same names."""

    good_point: dict[str, float] | None = None
    extents: Extents = {}
    planes: dict[str, Linearisation] = {}
    widenings: dict[str, float] = {}
    lessons: RecoveryState = RecoveryState()
