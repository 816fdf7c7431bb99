"""One move in one row: from where to where, why, what became of it, and what it gained."""

import json
import math
from collections.abc import Mapping

from rto_service.journal.reader import WRITE, Reader, Row, iso_time
from rto_service.records import Mode, MoveKind, Observation, Outcome, WriteResult
from rto_service.supervisor.cycle.advice import NEAR_ENOUGH

KINDS = {
    "profit": "for profit",
    "learning": "to learn",
    "feasibility": "for the constraints",
    "trial": "for the trial",
    "recheck": "measuring again",
    "rest": "at rest",
    "hold": "held",
    MoveKind.RETREAT: "retreat",
    MoveKind.TAKE_BACK: "take-back",
    MoveKind.RELIEF: "relief",
    MoveKind.HANDOVER: "handover",
    MoveKind.COMMAND: "start or stop",
    MoveKind.GRADE: "grade change",
}
APPLIED, FOLLOWED, NOT_WRITTEN = "applied", "advised, and followed", "not written"
SAME = 1e-6  # of a value: what a tag's single precision may change
NO_GAIN = dict.fromkeys(("expected_gain", "gain_uncertainty", "found_gain", "found_uncertainty", "found_corrected"))


def setpoints_of(iteration: Row) -> dict[str, float]:
    """Where the trims had got to, and not their mean."""
    return Observation.model_validate(iteration).setpoints


def is_proposal(write: Row) -> bool:
    return MoveKind(write.get("errand", MoveKind.PROPOSAL)) is MoveKind.PROPOSAL


def of_iteration(reader: Reader, number: int, sign: int) -> Row:
    """`sign` is 1 if the objective is maximised."""
    iteration = reader.iteration(number)
    proposal, before = iteration["proposal"], setpoints_of(iteration)
    following = (
        reader.iteration(number + 1) if reader.query("SELECT 1 FROM iterations WHERE id = ?", number + 1) else None
    )
    wished = {name: to for name, to in proposal["inputs"].items() if not math.isclose(to, before[name], rel_tol=SAME)}
    write = next(filter(is_proposal, iteration["writes"]), None)
    changes = _changes(write["before"], write["setpoints"], write["results"]) if write else _changes(before, wished, {})
    fate, is_abnormal = _fate_of_a_proposal(iteration, write, changes, following)
    if fate == NOT_WRITTEN:
        fate += _why_not_written(reader, number)
    row = {
        "id": str(number),
        "iteration": number,
        "time": iteration["time"],
        "mode": iteration["mode"],
        "objective": iteration["objective"],
        "kind": KINDS[proposal["purpose"]],
        "reason": proposal["reason"],
        "changes": changes,
        "fate": fate,
        "abnormal": is_abnormal,
        **NO_GAIN,
    }
    if changes:
        row |= {key: proposal.get(key) for key in ("expected_gain", "gain_uncertainty")}
    if following and fate in (APPLIED, FOLLOWED) and all(map(is_proposal, iteration["writes"])):
        row |= _found_gain(iteration, following, sign)
    return row


def of_write(reader: Reader, number: int) -> Row:
    """A move that is no proposal. `iteration` is the last before it."""
    query = "SELECT time, iteration, move, results, withheld FROM writes WHERE id = ?"
    ((time, iteration, text, results, withheld),) = reader.query(query, number)
    move = json.loads(text)
    write, kind = move | {"results": json.loads(results or "{}"), "withheld": withheld}, MoveKind(move["errand"])
    fate = _fate_of_a_write(write)
    return {
        "id": f"{WRITE}{number}",
        "iteration": iteration,
        "time": iso_time(time),
        "mode": Mode.CLOSED_LOOP.value,
        "objective": None,
        "kind": KINDS[kind],
        "reason": move["reason"],
        "changes": _changes(move["before"], move["setpoints"], write["results"]),
        "fate": fate,
        "abnormal": kind.turns_back or fate not in (APPLIED, "sent"),
        **NO_GAIN,
    }


def _changes(before: Mapping[str, float], after: Mapping[str, float], results: Mapping[str, Row]) -> list[Row]:
    return [
        {
            "name": name,
            "from": before.get(name),
            "to": to,
            "result": results.get(name, {}).get("result"),
            "read_back": results.get(name, {}).get("value"),
        }
        for name, to in after.items()
    ]


def _fate_of_a_write(write: Row) -> str:
    if write["withheld"]:
        return f"{NOT_WRITTEN}, as {write['withheld']}"
    results = [found["result"] for found in write["results"].values()]
    if not (wrong := [result for result in results if result != WriteResult.APPLIED]):
        return APPLIED if results else "sent"
    word = "stopped on its way" if wrong[0] == WriteResult.STOPPED else wrong[0].replace("-", " ")
    return word if len(wrong) == len(results) else f"partly {word}"


def _fate_of_a_proposal(
    iteration: Row, write: Row | None, changes: list[Row], following: Row | None
) -> tuple[str, bool]:
    """And whether that is abnormal."""
    others = [MoveKind(one["errand"]) for one in iteration["writes"] if not (is_proposal(one) or one["withheld"])]
    if (outcome := Outcome(iteration["proposal"]["outcome"])).failed:
        return outcome.replace("-", " "), True
    if not changes:
        return "", False
    if write and not write["withheld"] and others[:1] == [MoveKind.TAKE_BACK]:
        return "taken back", True
    if write:
        return (fate := _fate_of_a_write(write)), fate not in (APPLIED, "sent")
    if iteration["mode"] == Mode.CLOSED_LOOP:
        return NOT_WRITTEN, False
    after = setpoints_of(following) if following else {}
    followed = all(
        abs(after.get(one["name"], one["from"]) - one["to"]) <= NEAR_ENOUGH * abs(one["to"] - one["from"])
        for one in changes
    )
    return FOLLOWED if followed else "only advised", False


def _why_not_written(reader: Reader, number: int) -> str:
    time = "(SELECT time FROM iterations WHERE id = ?)"
    query = f"SELECT text FROM events WHERE time >= {time} AND time < coalesce({time}, 9e99) AND kind = 'move-dropped'"
    found = reader.query(f"{query} ORDER BY time LIMIT 1", number, number + 1)
    return f", as {found[0][0].partition(': ')[2].rstrip('.')}" if found else ""


def _found_gain(iteration: Row, following: Row, sign: int) -> Row:
    """An older journal has only the two objectives, and their difference includes what the disturbances did."""
    if gain := (following["benefit"] or {}).get("of_the_last_move"):
        return {"found_gain": gain["value"], "found_uncertainty": gain["uncertainty"], "found_corrected": True}
    is_alike = all(iteration.get(key) == following.get(key) for key in ("grade", "out_of_service"))
    if not is_alike or None in (iteration["objective"], following["objective"]):
        return {}
    return {"found_gain": sign * (following["objective"] - iteration["objective"]), "found_corrected": False}
