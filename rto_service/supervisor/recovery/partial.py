"""A move that arrived only in part. Nobody chose where that leaves the plant, so the part is taken back.

But a move that set out from a clear violation has no safe place to go back to. Its part stays, unless it does harm.
"""

from rto_service.records import MoveKind
from rto_service.supervisor.actions import MoveRequest
from rto_service.supervisor.constraints.monitor import ConstraintMonitor
from rto_service.supervisor.constraints.violation import SIGNIFICANT
from rto_service.text import listing


class PartialMove:
    def __init__(self, limits: ConstraintMonitor) -> None:
        self._constraints = limits
        self._excesses: dict[str, float] = {}  # of the limits, before the move
        self._from_violation = False
        self._stranded: dict[str, float] = {}  # the old values of the setpoints that went ahead

    def sent(self) -> None:
        filters = self._constraints.filters
        self._excesses = {name: max(violation.average.mean, violation.level) for name, violation in filters.items()}
        self._from_violation = any(violation.clear for violation in filters.values())
        self.forget()

    def found(self, stranded: dict[str, float]) -> None:
        self._stranded = stranded

    def forget(self) -> None:
        self._stranded = {}

    def way_back(self, *, steady: bool) -> MoveRequest | None:
        """The take-back, once it is due. A `steady` window shows even a slight harm, and settles the matter."""
        if not self._stranded:
            return None
        stranded, due = self._stranded, not self._from_violation or self._harms(steady=steady)
        if due or steady:
            self.forget()
        reason = f"Only a part of the last move arrived, so that of {listing(stranded)} is taken back."
        return MoveRequest(setpoints=stranded, reason=reason, errand=MoveKind.TAKE_BACK) if due else None

    def _harms(self, *, steady: bool) -> bool:
        for name in self._constraints.filters.keys() - self._constraints.outdated:
            violation = self._constraints.filters[name]
            before, (mean, error) = self._excesses.get(name, 0.0), violation.average
            if violation.level > before + violation.allowance or (steady and mean > before + SIGNIFICANT * error):
                return True
        return False
