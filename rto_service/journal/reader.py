"""Reading the journal, also while the daemon writes it."""

import json
import sqlite3
from collections.abc import Iterator
from datetime import UTC, datetime
from pathlib import Path
from typing import Any, Self

from rto_service.journal import trims
from rto_service.journal.database import FILE_NAME, JournalError, damaged, open_to_read, unusable

PAGE = 500  # rows per query: a long read would keep the daemon from trimming the write-ahead log
WRITE = "w"  # before its row, it names a move that is no proposal. A proposal goes by its iteration's number

Row = dict[str, Any]


def iso_time(time: float) -> str:
    return datetime.fromtimestamp(time, UTC).isoformat(timespec="milliseconds")


class Reader:
    def __init__(self, directory: Path, *, or_empty: bool = False) -> None:
        """With `or_empty`, a journal that cannot be opened reads as one without records."""
        self._path = directory / FILE_NAME
        try:
            self._db = open_to_read(directory)
        except JournalError:
            if not or_empty:
                raise
            self._db = sqlite3.connect(":memory:")

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *error: object) -> None:
        self._db.close()

    def query(self, sql: str, *parameters: object) -> list[Any]:
        try:
            if not self._db.execute("PRAGMA user_version").fetchone()[0]:
                return []  # the daemon is still creating the tables
            return self._db.execute(sql, parameters).fetchall()
        except sqlite3.DatabaseError as error:
            raise unusable(self._path, error) from None

    def freeze(self) -> None:
        """All further queries see the journal as it is at the next one, so that their figures agree."""
        self._db.execute("BEGIN")

    def iterations(self, after: int = 0) -> Iterator[Row]:
        """Oldest first."""
        while rows := self.query("SELECT * FROM iterations WHERE id > ? ORDER BY id LIMIT ?", after, PAGE):
            yield from map(self._iteration, rows)
            after = rows[-1][0]

    def latest_iterations(self, count: int, since: float | None = None, until: float | None = None) -> list[Row]:
        """Newest first."""
        if since is None:
            rows = self.query("SELECT * FROM iterations ORDER BY id DESC LIMIT ?", count)
        else:
            rows = self.query(
                "SELECT * FROM iterations WHERE time BETWEEN ? AND ? ORDER BY time DESC LIMIT ?", since, until, count
            )
        return list(map(self._iteration, rows))

    def iteration(self, number: int) -> Row:
        return self._iteration(self.query("SELECT * FROM iterations WHERE id = ?", number)[0])

    def has(self, table: str) -> bool:
        """A journal in an older format lacks some, until a daemon opens it."""
        return bool(self.query("SELECT 1 FROM sqlite_master WHERE name = ?", table))

    def trims(self) -> Iterator[Row]:
        """Those that are still kept, oldest first."""
        after = 0
        while self.has("trims") and (
            rows := self.query("SELECT * FROM trims WHERE id > ? ORDER BY id LIMIT ?", after, PAGE)
        ):
            for _, time, reason, changes, outcome in rows:
                yield {"time": iso_time(time), **trims.unpacked(reason, changes).model_dump(), "outcome": outcome}
            after = rows[-1][0]

    def trial_blocks(self, since: float, until: float) -> list[str]:
        """Those that ended in this period, oldest first, as JSON."""
        if not self.has("trial_blocks"):
            return []
        return [
            text for (text,) in self.query("SELECT block FROM trial_blocks WHERE time BETWEEN ? AND ?", since, until)
        ]

    def limits_of(self, move: str) -> Row | None:
        rows = self.query("SELECT limits FROM move_limits WHERE move = ?", move) if self.has("move_limits") else []
        return json.loads(rows[0][0]) if rows else None

    def state(self, name: str) -> Any:
        rows = self.query("SELECT value FROM state WHERE name = ?", name)
        return json.loads(rows[0][0]) if rows else None

    def _iteration(self, row: Any) -> Row:
        number, time, _, mode, objective, margins, observation, proposal, benefit = row
        writes = self.query("SELECT time, move, results, withheld FROM writes WHERE iteration = ? ORDER BY id", number)
        try:
            return {
                "iteration": number,
                "time": iso_time(time),
                "mode": mode,
                "objective": objective,
                **json.loads(observation),
                "margins": json.loads(margins),
                "benefit": json.loads(benefit or "null"),
                "proposal": json.loads(proposal),
                "writes": [
                    {
                        "time": iso_time(sent),
                        **json.loads(move),
                        "results": json.loads(results or "{}"),
                        "withheld": why,
                    }
                    for sent, move, results, why in writes
                ],
            }
        except ValueError as error:
            raise damaged(self._path, error) from None
