"""One move in full, with the limits, the holds and the events of its time."""

import math
import re

from rto_service.journal import trims
from rto_service.journal.reader import WRITE, Reader, Row, iso_time
from rto_service.monitoring.events import events
from rto_service.monitoring.moves.listing import IS_NO_PROPOSAL, sign_of
from rto_service.monitoring.moves.rows import of_iteration, of_write, setpoints_of

LISTED = 200  # trims, and events


def detail(reader: Reader, live: Row, move: str, first: int | None = None) -> Row | None:
    """None if there is no such move. Its time lasts to the next iteration, from itself or from the `first`."""
    if not (match := re.fullmatch(f"({WRITE}?)([0-9]{{1,15}})", move)):
        return None
    table, number = f"writes WHERE {IS_NO_PROPOSAL} AND" if match[1] else "iterations WHERE", int(match[2])
    if not (found := reader.query(f"SELECT time FROM {table} id = ?", number)):
        return None
    row = of_write(reader, number) if match[1] else of_iteration(reader, number, sign_of(live))
    iteration = None if match[1] else reader.iteration(number)
    ((since,),) = reader.query("SELECT time FROM iterations WHERE id = ? AND time < ?", first, found[0][0]) or found
    ((until,),) = reader.query("SELECT time FROM iterations WHERE id = ?", (row["iteration"] or 0) + 1) or [(math.inf,)]
    limits, before_the_next = reader.limits_of(row["id"]), math.nextafter(until, -math.inf)
    happened = events(reader, since, before_the_next, LISTED)
    return row | {
        "since": since,
        "until": until if math.isfinite(until) else None,
        "has_limits": limits is not None,
        "inputs": _inputs(row, iteration, limits or {}),
        "constraints": _constraints(iteration, limits or {}),
        "holds": (limits or {}).get("holds", iteration["proposal"].get("holds", []) if iteration else []),
        "conditions": iteration["disturbances"] | iteration["prices"] if iteration else {},
        "grade": iteration and iteration.get("grade"),
        "out_of_service": iteration.get("out_of_service", []) if iteration else [],
        "events": happened["rows"],
        "more_events": happened["older"] is not None,
        **_trims(reader, since, before_the_next),
    }


def _inputs(row: Row, iteration: Row | None, limits: Row) -> list[Row]:
    """Those that changed come first. The zero that stands for an idle machine is no setpoint."""
    changes, ranges = {one["name"]: one for one in row["changes"]}, limits.get("ranges", {})
    before = setpoints_of(iteration) if iteration else limits.get("setpoints", {})
    has_idle = bool(iteration and iteration.get("out_of_service"))
    staying = [
        {"name": name, "from": None if has_idle and not value else value, "to": None, "result": None, "read_back": None}
        for name, value in before.items()
        if name not in changes
    ]
    return [one | {"range": ranges.get(one["name"])} for one in (*changes.values(), *staying)]


def _constraints(iteration: Row | None, limits: Row) -> list[Row]:
    """An older journal has their margins, but not their values and limits."""
    stood, margins = limits.get("constraints", {}), iteration["margins"] if iteration else {}
    proposal, found = iteration["proposal"] if iteration else {}, []
    for name in stood | margins:
        forecast = proposal.get("constraints", {}).get(name, {})
        found.append(
            {"name": name, "value": None, "sense": None, "limit": None, "enabled": True, "margin": margins.get(name)}
            | stood.get(name, {})
            | {key: forecast.get(key) for key in ("back_off", "shadow_price")}
            | {"expected_margin": forecast.get("margin"), "given_up": proposal.get("given_up", {}).get(name)}
        )
    return found


def _trims(reader: Reader, since: float, until: float) -> Row:
    query = "SELECT time, reason, changes, outcome FROM trims WHERE time BETWEEN ? AND ? ORDER BY time DESC LIMIT ?"
    rows = reader.query(query, since, until, LISTED + 1) if reader.has("trims") else []
    return {"trims": [trim_row(*row) for row in rows[:LISTED]], "more_trims": len(rows) > LISTED}


def trim_row(time: float, reason: str, packed: str, outcome: str | None) -> Row:
    move = trims.unpacked(reason, packed)
    changes = [{"name": name, "from": move.before[name], "to": to} for name, to in move.setpoints.items()]
    return {"time": iso_time(time), "reason": reason, "changes": changes, "fate": outcome or "sent"}


def last_trim(reader: Reader) -> Row | None:
    query = "SELECT time, reason, changes, outcome FROM trims ORDER BY id DESC LIMIT 1"
    return next((trim_row(*row) for row in (reader.query(query) if reader.has("trims") else ())), None)
