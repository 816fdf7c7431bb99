"""The sums behind a period's figures: by the day, by the hour, and by the spans of time that make up each hour.

A sum that is of a single thing has its name after a colon, as in `use:F_B`.
"""

import json
import math
import sqlite3
from collections import Counter
from collections.abc import Iterable, Iterator, Mapping, Sequence
from typing import NamedTuple

from rto_service.config.identities import Renaming
from rto_service.journal.reader import Reader

HOUR = 3600
OF_A_GRADE, OF_THE_TRIAL, LOST = "grade-", "trial-", "lost-"  # they begin a name
# The seconds counted, and over those the sums of the benefit, the baseline's error and the measurements' variance
BENEFIT = "benefit-weight", "benefit", "benefit-baseline-error", "benefit-variance"
SEAMLESS = 0.1  # seconds: the wall clock and the monotonic one are not read at the same instant
RENAMINGS = "renamed-sums"  # for each edit, the last span before it, and the new name and factor of each sum


class Span(NamedTuple):
    """Amounts that have accrued evenly between two wall times. Those that are rates count for each second."""

    since: float
    until: float
    amounts: Mapping[str, float]
    is_rate: bool = False

    def part(self, since: float, until: float) -> dict[str, float]:
        """What falls into this period."""
        seconds, length = max(min(until, self.until) - max(since, self.since), 0.0), self.until - self.since
        share = seconds if self.is_rate else seconds / length if length else float(since <= self.until < until)
        return {name: share * amount for name, amount in self.amounts.items()} if share else {}

    def by_hour(self) -> Iterator[tuple[int, "Span"]]:
        first = int(self.since // HOUR)
        for hour in range(first, max(math.ceil(self.until / HOUR), first + 1)):
            since, until = hour * HOUR, (hour + 1) * HOUR
            amounts = self.amounts if self.is_rate else self.part(since, until)
            yield hour, Span(max(since, self.since), min(until, self.until), amounts, self.is_rate)

    def goes_on_from(self, other: "Span") -> bool:
        return self.is_rate and self[2:] == other[2:] and abs(self.since - other.until) <= SEAMLESS


def add(db: sqlite3.Connection, spans: Iterable[Span]) -> None:
    """A rate that goes on unchanged lengthens its span, up to the end of the hour."""
    for hour, span in (piece for whole in spans for piece in whole.by_hour()):
        _add_to_the_totals(db, [(hour, *sums) for sums in span.part(-math.inf, math.inf).items()])
        text, seconds = json.dumps(span.amounts, separators=(",", ":")), span.until - span.since
        lengthen = (
            "UPDATE spans SET until = min(until + ?, ?) WHERE id = (SELECT max(id) FROM spans "
            "WHERE until BETWEEN ? AND ? AND until > ? AND is_rate AND amounts = ?)"
        )
        around = span.since - SEAMLESS, span.since + SEAMLESS, hour * HOUR
        if not (span.is_rate and db.execute(lengthen, (seconds, (hour + 1) * HOUR, *around, text)).rowcount):
            db.execute("INSERT INTO spans VALUES (NULL, ?, ?, ?, ?)", (span.since, span.until, text, span.is_rate))


def _add_to_the_totals(db: sqlite3.Connection, rows: Sequence[tuple[int, str, float]]) -> None:
    """Each row has its hour. SQLite before 3.35 needs the names of the key."""
    for table, key, hours in (("totals", "hour", 1), ("daily_totals", "day", 24)):
        upsert = f"ON CONFLICT ({key}, name) DO UPDATE SET amount = amount + excluded.amount"
        db.executemany(f"INSERT INTO {table} VALUES (? / {hours}, ?, ?) {upsert}", rows)


def of_hours(reader: Reader, first: int, last: int) -> dict[str, float]:
    """Whole days come from their own sums, if the journal has those."""

    def of(table: str, key: str, start: int, end: int) -> dict[str, float]:
        query = f"SELECT name, sum(amount) FROM {table} WHERE {key} >= ? AND {key} < ? GROUP BY name"
        return dict(reader.query(query, start, end))

    start, end = math.ceil(first / 24), (last + 1) // 24
    if start >= end or not reader.has("daily_totals"):
        return of("totals", "hour", first, last + 1)
    ends = of("totals", "hour", first, 24 * start), of("totals", "hour", 24 * end, last + 1)
    return added([of("daily_totals", "day", start, end), *ends])


def of_days(reader: Reader, first: int, last: int, names: Sequence[str]) -> list[tuple[int, str, float]]:
    daily = "SELECT hour / 24 AS day, name, sum(amount) FROM totals GROUP BY 1, 2"
    table = "daily_totals" if reader.has("daily_totals") else f"({daily})"
    query = f"SELECT * FROM {table} WHERE day BETWEEN ? AND ? AND name IN (SELECT value FROM json_each(?))"
    return reader.query(query, first, last, json.dumps(names))


def spans_of(reader: Reader, hour: int) -> list[Span]:
    """In the names and scales of the present unit file. A journal from before format 4 has none."""
    if not reader.has("spans"):
        return []
    renamings, spans = reader.state(RENAMINGS) or [], []
    for row, since, until, text, is_rate in reader.query(
        "SELECT * FROM spans WHERE until BETWEEN ? AND ?", hour * HOUR, (hour + 1) * HOUR
    ):
        amounts = json.loads(text)
        for changes in (changes for last, changes in renamings if row <= last):
            renamed = [(*changes.get(name, (name, 1.0)), amount) for name, amount in amounts.items()]
            amounts = {name: factor * amount for name, factor, amount in renamed}
        spans.append(Span(since, until, amounts, bool(is_rate)))
    return spans


def added(parts: Iterable[Mapping[str, float]]) -> dict[str, float]:
    total: Counter[str] = Counter()
    for part in parts:
        total.update(part)
    return dict(total)


def rename(db: sqlite3.Connection, renaming: Renaming) -> None:
    """All are taken out before any is put back, since two may have exchanged their names.

    The spans are too many to rewrite, and are renamed as they are read.
    """
    moved, changes = [], {}
    for (name,) in db.execute("SELECT DISTINCT name FROM totals").fetchall():
        new, factor = _renamed(name, renaming), renaming.rate_factor ** _power_of_the_rate(name)
        if (new, factor) != (name, 1):
            changes[name] = new, factor
            moved += db.execute("SELECT hour, ?, ? * amount FROM totals WHERE name = ?", (new, factor, name)).fetchall()
            for table in ("totals", "daily_totals"):
                db.execute(f"DELETE FROM {table} WHERE name = ?", (name,))
    _add_to_the_totals(db, moved)
    (last,) = db.execute("SELECT coalesce(max(id), 0) FROM spans").fetchone()
    (earlier,) = db.execute("SELECT value FROM state WHERE name = ?", (RENAMINGS,)).fetchone() or ("[]",)
    db.execute("REPLACE INTO state VALUES (?, ?)", (RENAMINGS, json.dumps([*json.loads(earlier), (last, changes)])))


def is_money(name: str) -> bool:
    """Whether a sum comes from the iterations' benefits, and not from the passing of time."""
    return name.startswith((OF_A_GRADE, OF_THE_TRIAL, LOST, *BENEFIT))


def _power_of_the_rate(name: str) -> int:
    """To which the objective's rate goes into a sum."""
    kind = name.partition(":")[0].removeprefix(OF_A_GRADE).removeprefix(OF_THE_TRIAL)
    return 1 if kind.startswith(LOST) else dict(zip(BENEFIT, (0, 1, 1, 2), strict=True)).get(kind, 0)


def _renamed(name: str, renaming: Renaming) -> str:
    kind, colon, subject = name.partition(":")
    if not colon:
        return name
    if kind.startswith(OF_A_GRADE):
        return f"{kind}:{renaming.grades(subject)}"
    return f"{kind}:{(renaming.constraints if kind == f'{LOST}back-off' else renaming.variables)(subject)}"
