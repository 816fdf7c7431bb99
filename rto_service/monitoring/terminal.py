"""`rto status`."""

from collections.abc import Iterator

from rto_service.journal.reader import Row
from rto_service.monitoring.tables import headline, tables
from rto_service.monitoring.wording import from_and_to, utc
from rto_service.text import aligned, duration, printable


def status_lines(found: Row) -> Iterator[str]:
    yield printable(f"{found['name']}: {found['mode']}, as {found['mode_reason']}.")
    yield printable(found["status"])
    if (grade := found["grade"]) and grade["name"]:
        yield printable(f"The grade is {grade['name']}.")
    yield from (printable(f"{alarm['level'].upper()}: {alarm['text']}") for alarm in found["alarms"])
    if last := found["iteration"]:
        yield printable(f"Iteration {last['number']}, at {utc(last['time'])}: {last['reason']}")
    if move := found["last_move"]:
        told = "" if last and move["id"] == str(last["number"]) else f" {move['reason']}"
        yield printable(
            f"The last move, at {utc(move['time'])}: {from_and_to(move['changes'], 8)}; {move['fate']}.{told}"
        )
    if advice := found["advice"]:
        age = "" if advice["age"] is None else f", from {duration(advice['age'])} ago,"
        state = f"has lapsed, as {advice['cause']}" if advice["cause"] else f"is {advice['state']}"
        yield printable(f"The {'advice' if found['mode'] == 'advisory' else 'last proposal'}{age} {state}.")
    yield from ["", *aligned(headline(found))]
    for table in tables(found):
        yield from ["", *aligned([table.heading, *table.rows])] if table.rows else ()
