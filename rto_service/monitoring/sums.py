"""The journal's sums over a period that begins and ends at any moment."""

import math
from collections.abc import Mapping
from typing import NamedTuple

from rto_service.journal import totals
from rto_service.journal.reader import Reader
from rto_service.journal.totals import BENEFIT, HOUR

UNEXPLAINED = 1.0  # seconds of an hour's sums that its spans may miss by rounding

Sums = Mapping[str, float]


class PeriodSums(NamedTuple):
    """It is not `exact` if an end of the period lies in an hour of which the journal has only the sums."""

    sums: Sums
    exact: bool


def sums_over(reader: Reader, since: float, until: float) -> PeriodSums:
    """Whole hours come from their sums, and the two ends from their spans."""
    first, last = math.ceil(since / HOUR), int(until // HOUR) - 1
    ends = {int(moment // HOUR) for moment in (since, until) if moment % HOUR and since < until}
    parts = [_part_of(reader, hour, since, until) for hour in ends]
    whole = totals.of_hours(reader, first, last)
    return PeriodSums(totals.added([whole, *(part.sums for part in parts)]), all(part.exact for part in parts))


def _part_of(reader: Reader, hour: int, since: float, until: float) -> PeriodSums:
    start, end = float(hour * HOUR), float((hour + 1) * HOUR)
    since, until, spans = max(since, start), min(until, end), totals.spans_of(reader, hour)
    found, explained = (totals.added(span.part(*ends) for span in spans) for ends in ((since, until), (start, end)))
    rest = {name: amount - explained.get(name, 0.0) for name, amount in totals.of_hours(reader, hour, hour).items()}
    if max(rest.get("running", 0.0), rest.get(BENEFIT[0], 0.0)) < UNEXPLAINED:
        return PeriodSums(found, exact=True)
    # An earlier release wrote this hour. Its time is shared out evenly, and its money by its iterations.
    start = max(start, reader.state("begun") or start)
    end = min(end, (reader.state("live") or {}).get("time", end), *(span.since for span in spans))
    since, until = max(since, start), min(until, end)
    of_time = max(until - since, 0.0) / (end - start) if end > start else 1.0
    benefits = _count_of_benefits(reader, start, end)
    of_money = _count_of_benefits(reader, since, until) / benefits if benefits else of_time
    shared = {name: amount * (of_money if totals.is_money(name) else of_time) for name, amount in rest.items()}
    return PeriodSums(totals.added([found, shared]), exact=of_time in (0, 1))


def _count_of_benefits(reader: Reader, since: float, until: float) -> int:
    return int(reader.query("SELECT count(benefit) FROM iterations WHERE time BETWEEN ? AND ?", since, until)[0][0])
