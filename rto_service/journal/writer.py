"""The daemon's side of the journal. Each method is one transaction, on disk when it returns."""

import fcntl
import json
import sqlite3
import zlib
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from rto_service.config.identities import Renaming
from rto_service.journal import extremes, totals, trims
from rto_service.journal.custody import Custody
from rto_service.journal.database import FILE_NAME, JournalError, damaged, is_locked, open_to_write
from rto_service.journal.editions import EDITIONS, SET_ASIDE
from rto_service.journal.reader import WRITE, Row
from rto_service.records import Event, Iteration, Move, MoveKind, ReadBack, TrialBlock

KEPT_EVENTS = 200_000


class Intent(NamedTuple):
    """The row of a move or a trim."""

    row: int
    is_trim: bool


class Journal:
    """Holds the state directory's lock until it is closed."""

    def __init__(self, directory: Path) -> None:
        self.directory = directory
        try:
            directory.mkdir(parents=True, exist_ok=True)
            self._lock = (directory / "lock").open("a")
        except OSError as error:
            raise JournalError(
                f"The state directory {directory} cannot be written: {error.strerror}. "
                "Correct its permissions, or choose another with --state-dir."
            ) from None
        try:
            fcntl.flock(self._lock, fcntl.LOCK_EX | fcntl.LOCK_NB)
            self._db = open_to_write(directory)
            self._custody = Custody(directory, self._db)
        except BaseException as error:
            self._lock.close()
            if isinstance(error, BlockingIOError):
                raise JournalError(
                    f"Another daemon is using {directory}. Stop it, or choose another with --state-dir."
                ) from None
            raise

    def close(self) -> None:
        self._custody.close()
        self._lock.close()

    @contextmanager
    def _transaction(self) -> Iterator[sqlite3.Connection]:
        try:
            if loss := self._custody.loss():
                raise JournalError(loss)
            with self._db:
                yield self._db
        except (sqlite3.Error, OSError) as error:
            cause = "is locked by another program" if is_locked(error) else f"cannot be written ({error})"
            raise JournalError(f"the journal in {self.directory} {cause}") from None

    def state(self, name: str) -> Any:
        row = self._db.execute("SELECT value FROM state WHERE name = ?", (name,)).fetchone()
        try:
            return json.loads(row[0]) if row else None
        except ValueError as error:
            raise damaged(self.directory / FILE_NAME, error) from None

    def set_state(self, name: str, value: Any) -> None:
        with self._transaction() as db:
            db.execute("REPLACE INTO state VALUES (?, ?)", (name, json.dumps(value)))

    def begin(self, time: float) -> None:
        """The service factors count from the first run. An older journal has the first of these without the second."""
        with self._transaction() as db:
            names = "begun", "work-counted-since"
            db.executemany("INSERT OR IGNORE INTO state VALUES (?, ?)", [(name, json.dumps(time)) for name in names])

    def take_up(self, renaming: Renaming, aside: dict[str, Any] | None) -> None:
        """Note the unit file that is in force from now on. The sums go on under its names."""
        editions, now = self.state(EDITIONS) or [], renaming.new.model_dump()
        with self._transaction() as db:
            if aside:
                text = json.dumps(aside)
                db.execute(
                    "INSERT OR IGNORE INTO state VALUES (?, ?)", (f"{SET_ASIDE}{zlib.crc32(text.encode())}", text)
                )
            if editions and editions[-1]["identities"] == now:
                return
            (last,) = db.execute("SELECT coalesce(max(id), 0) FROM iterations").fetchone()
            editions.append({"after": last, "identities": now})
            db.execute("REPLACE INTO state VALUES (?, ?)", (EDITIONS, json.dumps(editions)))
            if not renaming.changes_nothing:
                totals.rename(db, renaming)
                _rename_trial_blocks(db, renaming)

    def add_iteration(self, iteration: Iteration, snapshot: str | None, limits: Row | None = None) -> int:
        """The iteration, together with what the optimiser knows after it, and the limits that it was under."""
        parts = iteration.observation, iteration.proposal, iteration.benefit
        texts = [json.dumps(iteration.margins), *(part and part.model_dump_json() for part in parts)]
        with self._transaction() as db:
            values = iteration.time, iteration.window, iteration.mode.value, iteration.objective, *texts
            cursor = db.execute("INSERT INTO iterations VALUES (NULL, ?, ?, ?, ?, ?, ?, ?, ?)", values)
            if iteration.benefit:
                db.execute("REPLACE INTO state VALUES ('benefit', ?)", (texts[-1],))
            if snapshot is not None:
                db.execute("REPLACE INTO state VALUES ('optimizer', ?)", (snapshot,))
            _add_limits(db, str(cursor.lastrowid), limits)
            return cursor.lastrowid or 0

    def add_intent(self, time: float, move: Move, limits: Row | None = None) -> Intent:
        """A move belongs to the latest iteration. Of the trims, only the latest stay."""
        with self._transaction() as db:
            if move.errand is not MoveKind.TRIM:
                add = "INSERT INTO writes VALUES (NULL, ?, (SELECT max(id) FROM iterations), ?, NULL, NULL)"
                row = db.execute(add, (time, move.model_dump_json())).lastrowid or 0
                _add_limits(db, f"{WRITE}{row}", limits)
                return Intent(row, is_trim=False)
            values = time, move.reason, trims.packed(move)
            row = db.execute("INSERT INTO trims VALUES (NULL, ?, ?, ?, NULL)", values).lastrowid or 0
            db.execute("DELETE FROM trims WHERE id <= ?", (row - trims.KEPT,))
            return Intent(row, is_trim=True)

    def set_results(self, intent: Intent, results: Mapping[str, ReadBack]) -> None:
        text = json.dumps({name: found.model_dump() for name, found in results.items()})
        with self._transaction() as db:
            if intent.is_trim:
                db.execute("UPDATE trims SET outcome = ? WHERE id = ?", (trims.outcome_of(results), intent.row))
            else:
                db.execute("UPDATE writes SET results = ? WHERE id = ?", (text, intent.row))

    def set_withheld(self, intent: Intent, reason: str) -> None:
        with self._transaction() as db:
            if intent.is_trim:
                db.execute("UPDATE trims SET outcome = ? WHERE id = ?", (f"withheld: {reason}", intent.row))
            else:
                db.execute("UPDATE writes SET withheld = ? WHERE id = ?", (reason, intent.row))

    def unverified(self) -> tuple[Intent, Move] | None:
        """The last intent, if the daemon stopped before it knew what became of it. Nothing is sent until it does."""
        row = self._db.execute("SELECT id, move, results, withheld FROM writes ORDER BY id DESC LIMIT 1").fetchone()
        if row and row[2:] == (None, None):
            return Intent(row[0], is_trim=False), Move.model_validate_json(row[1])
        row = self._db.execute("SELECT id, reason, changes, outcome FROM trims ORDER BY id DESC LIMIT 1").fetchone()
        return (Intent(row[0], is_trim=True), trims.unpacked(*row[1:3])) if row and row[3] is None else None

    def add_trial_block(self, time: float, block: TrialBlock) -> None:
        with self._transaction() as db:
            db.execute("INSERT INTO trial_blocks VALUES (NULL, ?, ?)", (time, block.model_dump_json()))

    def add_events(self, events: Sequence[tuple[float, Event]]) -> None:
        with self._transaction() as db:
            rows = [(time, event.level.value, event.kind, event.text) for time, event in events]
            db.executemany("INSERT INTO events VALUES (NULL, ?, ?, ?, ?)", rows)
            db.execute("DELETE FROM events WHERE id <= (SELECT max(id) FROM events) - ?", (KEPT_EVENTS,))

    def add_totals(self, spans: Sequence[totals.Span]) -> None:
        with self._transaction() as db:
            totals.add(db, spans)

    def add_samples(self, names: Sequence[str], samples: Sequence[tuple[float, Sequence[float]]], keep: int) -> None:
        """Only the last `keep` samples stay. They are counted, not dated, so a step of the clock deletes nothing."""
        with self._transaction() as db:
            db.execute("INSERT OR IGNORE INTO layouts VALUES (NULL, ?)", (layout := json.dumps(list(names)),))
            (number,) = db.execute("SELECT id FROM layouts WHERE names = ?", (layout,)).fetchone()
            rows = [(time, number, np.array(values, dtype="<f8").tobytes()) for time, values in samples]
            db.executemany("INSERT INTO samples VALUES (NULL, ?, ?, ?)", rows)
            extremes.fold(db, keep)
            db.execute("DELETE FROM samples WHERE id <= (SELECT max(id) FROM samples) - ?", (keep,))


def _add_limits(db: sqlite3.Connection, move: str, limits: Row | None) -> None:
    if limits:
        db.execute("INSERT INTO move_limits VALUES (?, ?)", (move, json.dumps(limits, separators=(",", ":"))))


def _rename_trial_blocks(db: sqlite3.Connection, renaming: Renaming) -> None:
    for row, text in db.execute("SELECT id, block FROM trial_blocks").fetchall():
        block = json.loads(text)
        block |= {"conditions": renaming.levels(block["conditions"]), "grades": renaming.grades.keys(block["grades"])}
        block["measured"] = renaming.rule(block["measured"])
        db.execute("UPDATE trial_blocks SET block = ? WHERE id = ?", (json.dumps(block), row))
