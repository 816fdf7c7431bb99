"""Setpoints on their way to the plant, and what came of writing them."""

from enum import StrEnum

from rto_service.records.base import Record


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


class ReadBack(Record):
    result: WriteResult
    status: str  # the server's answer
    value: float
