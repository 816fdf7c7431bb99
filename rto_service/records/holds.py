"""The reasons for which an input may not move."""

from dataclasses import dataclass
from enum import StrEnum


class HoldKind(StrEnum):
    """The cause of a hold. `supervisor/holds.py` has their order, and says which give way."""

    MODE = "mode"
    JOURNAL = "journal"
    CONDITION = "condition"
    GRADE = "grade"
    MACHINE = "machine"
    OPERATOR = "operator"
    LOOP = "loop"
    GUESSED_STOP = "guessed-stop"
    CRITICAL_TAG = "critical-tag"
    PACE = "pace"
    PROVEN_CLIFF = "proven-cliff"
    UNSEEN_STOP = "unseen-stop"
    TRANSITION = "transition"
    CLIFF = "cliff"
    UNLIKELY_STOP = "unlikely-stop"
    BAD_TAG = "bad-tag"
    RESULT = "result"
    MODEL = "model"
    UNLOADING = "unloading"


@dataclass(frozen=True)
class Hold:
    """A reason for which an input may not go where the optimiser would send it.

    Without an `input` it holds them all. With neither `low` nor `high`, the input must stay where it is.
    """

    kind: HoldKind
    why: str  # reads on from "as"
    input: str | None = None
    low: float | None = None
    high: float | None = None
