"""What passes between the parts of the service and into the journal, in engineering units."""

from rto_service.records.accounts import Benefit, Earned, Gain, Iteration, Opportunity, Stretch, TrialBlock
from rto_service.records.base import Record
from rto_service.records.holds import Hold, HoldKind
from rto_service.records.moves import Move, MoveKind, ReadBack, WriteResult
from rto_service.records.observations import Held, Observation, Result, Trimming, Unrest
from rto_service.records.operation import Event, Level, Mode, Sample
from rto_service.records.proposals import (
    Band,
    ConstraintForecast,
    Curve,
    LocalModel,
    Modifier,
    Outcome,
    Proposal,
    Purpose,
    Reconciliation,
    Suspect,
)

__all__ = [
    "Band",
    "Benefit",
    "ConstraintForecast",
    "Curve",
    "Earned",
    "Event",
    "Gain",
    "Held",
    "Hold",
    "HoldKind",
    "Iteration",
    "Level",
    "LocalModel",
    "Mode",
    "Modifier",
    "Move",
    "MoveKind",
    "Observation",
    "Opportunity",
    "Outcome",
    "Proposal",
    "Purpose",
    "ReadBack",
    "Reconciliation",
    "Record",
    "Result",
    "Sample",
    "Stretch",
    "Suspect",
    "TrialBlock",
    "Trimming",
    "Unrest",
    "WriteResult",
]
