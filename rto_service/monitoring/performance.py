"""The figures of a period: service factors, counts and money."""

import math
import time
from collections.abc import Sequence

from rto_service.journal.reader import Reader, Row, iso_time
from rto_service.monitoring.money.earnings import Money, by_grade, earned, lost
from rto_service.monitoring.money.trial import trial
from rto_service.monitoring.sums import sums_over

INTERVENTIONS = ("operator-move", "operator-request", "input-held")
INSTANT = 1e-3  # seconds by which a period that ends now goes on, so that it has what was stamped this moment


def present_time(live: Row) -> float:
    """A `Service`'s time stands still between its steps."""
    return float(live["time"]) if live.get("plant_time") else time.time()


def performance(reader: Reader, since: float = 0.0, until: float = math.inf, precisions: Sequence[float] = ()) -> Row:
    """The period is cut to the journal's life. Time in which the daemon did not run counts against the factors."""
    live = reader.state("live") or {}
    now, money = present_time(live), Money.of(live)
    begun = max(since, reader.state("begun") or 0.0)
    end, until = max(min(until, now), begun), min(until, now + INSTANT)
    sums, exact = sums_over(reader, since, until)
    span = max(end - begun, sums.get("running", 0.0))
    closed = sums.get("closed-loop", 0.0)
    working = min(sums.get("working", 0.0), closed)  # they are summed apart, and round differently
    counted_since = reader.state("work-counted-since")
    counted_since = math.inf if counted_since is None else counted_since
    counted_span = span if counted_since <= begun + 1 else end - counted_since
    counts = reader.query(
        "SELECT count(*) FROM events WHERE time BETWEEN ? AND ? "
        "AND kind IN (?, ?, ?) AND NOT (kind = 'input-held' AND level = 'info')",
        *(since, until, *INTERVENTIONS),
    )
    moves = reader.query("SELECT count(*) FROM writes WHERE time BETWEEN ? AND ? AND withheld IS NULL", since, until)
    return {
        "since": iso_time(begun),
        "until": iso_time(end),
        "exact": exact,
        "service_factor": closed / span if span > 0 else None,
        "effective_service_factor": min(working / counted_span, 1.0) if counted_span > 0 else None,
        "input_use": {name[4:]: amount / closed for name, amount in sums.items() if name.startswith("use:") and closed},
        "interventions": counts[0][0] if counts else 0,
        "moves": moves[0][0] if moves else 0,
        "trims": round(sums.get("trims", 0.0)),
        **earned(sums, money),
        "money": money.unit,
        "by_grade": by_grade(sums, money),
        "lost": lost(sums, money),
        "trial": trial(reader, live, sums, since, until, precisions),
    }
