"""The moves of a period, newest first and a page at a time."""

import math
from itertools import groupby
from typing import NamedTuple

from rto_service.journal.reader import Reader, Row, iso_time
from rto_service.monitoring.moves.rows import of_iteration, of_write

SEARCHED = 2000  # iterations for one page, which takes some 50 ms however long the service has been at rest
IS_NO_PROPOSAL = "coalesce(json_extract(move, '$.errand'), 'proposal') != 'proposal'"
# Iterations in a row that have the same value of this are listed as one: those at rest, and advice that stands.
SAMENESS = """CASE
    WHEN EXISTS (SELECT 1 FROM writes WHERE iteration = i.id) THEN id
    WHEN json_extract(proposal, '$.purpose') = 'rest' THEN mode
    WHEN mode = 'advisory' THEN json_extract(proposal, '$.inputs')
    ELSE id END"""


class _Entry(NamedTuple):
    """An iteration, or a write that is no proposal."""

    time: float
    is_write: bool
    number: int
    sameness: object


def sign_of(live: Row) -> int:
    return 1 if live["objective"]["sense"] == "maximize" else -1


def moves(reader: Reader, live: Row, since: float, until: float, count: int) -> Row:
    """`older` is the `until` of the next page, if there is one. A page never ends inside one moment.

    A run of iterations is its latest, with their `count`, and the number and time of the `first`.
    """
    latest = "WHERE time BETWEEN ? AND ? {} ORDER BY time DESC, id DESC LIMIT ?"
    iterations = reader.query(
        f"SELECT time, 0, id, {SAMENESS} FROM iterations i {latest.format('')}", since, until, SEARCHED
    )
    start = iterations[-1][0] if len(iterations) == SEARCHED else since
    writes = reader.query(
        f"SELECT time, 1, id, -id FROM writes {latest.format(f'AND {IS_NO_PROPOSAL}')}", start, until, SEARCHED
    )
    rows: list[Row] = []
    end = until
    for _, group in groupby(sorted(map(_Entry._make, iterations + writes), reverse=True), lambda one: one.sameness):
        run = list(group)
        if len(rows) >= count and run[0].time < end:
            return {"rows": rows, "older": math.nextafter(end, -math.inf)}
        rows.append(_row(reader, live, run))
        end = run[-1].time
    return {"rows": rows, "older": math.nextafter(start, -math.inf) if start > since else None}


def _row(reader: Reader, live: Row, run: list[_Entry]) -> Row:
    latest, first = run[0], run[-1]
    row = of_write(reader, latest.number) if latest.is_write else of_iteration(reader, latest.number, sign_of(live))
    return row | {
        "count": len(run),
        "first": {"iteration": first.number if len(run) > 1 else row["iteration"], "time": iso_time(first.time)},
    }


def last_move(reader: Reader, live: Row) -> Row | None:
    """The last that was sent, trims apart."""
    query = f"SELECT id, iteration, {IS_NO_PROPOSAL} FROM writes WHERE withheld IS NULL ORDER BY id DESC LIMIT 1"
    for number, iteration, is_own in reader.query(query):
        if is_own or iteration:
            return of_write(reader, number) if is_own else of_iteration(reader, iteration, sign_of(live))
    return None
