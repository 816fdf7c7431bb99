"""A trim as one short row of the journal."""

import json
from collections.abc import Mapping

from rto_service.records import Move, MoveKind, ReadBack, WriteResult

KEPT = 20_000  # the latest: some weeks of a plant that is trimmed every few minutes. Their number is kept for good
APPLIED = "applied"


def packed(trim: Move) -> str:
    """Each setpoint's value before and after."""
    return json.dumps({name: (trim.before[name], to) for name, to in trim.setpoints.items()}, separators=(",", ":"))


def unpacked(reason: str, changes: str) -> Move:
    before, setpoints = ({name: ends[side] for name, ends in json.loads(changes).items()} for side in (0, 1))
    return Move(before=before, setpoints=setpoints, reason=reason, errand=MoveKind.TRIM)


def outcome_of(results: Mapping[str, ReadBack]) -> str:
    others = (f"{name} {one.result}" for name, one in results.items() if one.result is not WriteResult.APPLIED)
    return ", ".join(others) or APPLIED
