"""`rto status`."""

from collections.abc import Iterator, Sequence

from rto_service.journal.reader import Row
from rto_service.text import printable
from rto_service.views.tables import headline, tables


def _aligned(rows: Sequence[Sequence[str]]) -> Iterator[str]:
    cells = [[printable(cell) for cell in row] for row in rows]
    widths = [max(map(len, column)) for column in zip(*cells, strict=True)]
    yield ""
    yield from ("  ".join(map(str.ljust, row, widths)).rstrip() for row in cells)


def status_lines(found: Row) -> Iterator[str]:
    yield printable(f"{found['name']}: {found['mode']}, as {found['mode_reason']}.")
    yield printable(found["status"])
    yield from (printable(f"{alarm['level'].upper()}: {alarm['text']}") for alarm in found["alarms"])
    if last := found["iteration"]:
        yield printable(f"Iteration {last['number']}, at {last['time'][:19]} UTC: {last['reason']}")
    yield from _aligned(headline(found))
    for table in tables(found):
        yield from _aligned([table.heading, *table.rows]) if table.rows else ()
