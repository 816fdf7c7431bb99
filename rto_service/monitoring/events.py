"""The alarms and events of a period, a page at a time."""

import math

from rto_service.journal.reader import Reader, Row

COLUMNS = "time", "level", "kind", "text"


def events(reader: Reader, since: float, until: float, count: int) -> Row:
    """Newest first. `older` is the `until` of the next page, if there is one. A page never ends inside one moment."""
    latest = "SELECT time FROM events WHERE time BETWEEN ? AND ? ORDER BY time DESC LIMIT 1 OFFSET ?"
    ((start,),) = reader.query(latest, since, until, count - 1) or [(since,)]
    query = f"SELECT {', '.join(COLUMNS)} FROM events WHERE time BETWEEN ? AND ? ORDER BY time DESC, id DESC"
    older = math.nextafter(start, -math.inf)
    return {
        "rows": [dict(zip(COLUMNS, row, strict=True)) for row in reader.query(query, start, until)],
        "older": older if reader.query(latest, since, older, 0) else None,
    }
