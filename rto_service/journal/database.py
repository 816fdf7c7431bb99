"""The journal's file: its schema, its migrations, and how it is opened without harm.

Only SQLite may open its files. Closing any other descriptor of them cancels this process's locks, and the next
process to close the database then deletes the write-ahead log from under the daemon.
"""

import os
import sqlite3
import stat
from contextlib import closing
from itertools import product
from pathlib import Path

from rto_service.errors import RtoError

FILE_NAME = "journal.sqlite"
APPLICATION_ID = 0x52544F31  # "RTO1"
LOCK_WAIT = 1.0  # seconds. The heartbeat may be waiting behind a write, and the write is tried again anyway
CHECKED_WHOLE = 10_000_000  # bytes, which SQLite checks in a tenth of a second

# Each script takes the schema one version further. A released script never changes.
MIGRATIONS = (
    f"""
    PRAGMA application_id = {APPLICATION_ID};
    CREATE TABLE iterations (
        id INTEGER PRIMARY KEY, time REAL NOT NULL, window REAL NOT NULL, mode TEXT NOT NULL, objective REAL,
        margins TEXT NOT NULL, observation TEXT NOT NULL, proposal TEXT NOT NULL, benefit TEXT
    );
    CREATE INDEX iterations_by_time ON iterations (time);
    CREATE TABLE writes (
        id INTEGER PRIMARY KEY, time REAL NOT NULL, iteration INTEGER REFERENCES iterations,
        move TEXT NOT NULL, results TEXT, withheld TEXT
    );
    CREATE INDEX writes_by_iteration ON writes (iteration);
    CREATE INDEX writes_by_time ON writes (time);
    CREATE TABLE events (
        id INTEGER PRIMARY KEY, time REAL NOT NULL, level TEXT NOT NULL, kind TEXT NOT NULL, text TEXT NOT NULL
    );
    CREATE INDEX events_by_time ON events (time);
    CREATE TABLE layouts (id INTEGER PRIMARY KEY, names TEXT NOT NULL UNIQUE);
    CREATE TABLE samples (
        id INTEGER PRIMARY KEY, time REAL NOT NULL, layout INTEGER NOT NULL REFERENCES layouts, data BLOB NOT NULL
    );
    CREATE INDEX samples_by_time ON samples (time);
    CREATE TABLE totals (
        hour INTEGER NOT NULL, name TEXT NOT NULL, amount REAL NOT NULL, PRIMARY KEY (hour, name)
    ) WITHOUT ROWID;
    CREATE TABLE state (name TEXT PRIMARY KEY, value TEXT NOT NULL);
    """,
    """
    CREATE TABLE trims (
        id INTEGER PRIMARY KEY, time REAL NOT NULL, reason TEXT NOT NULL, changes TEXT NOT NULL, outcome TEXT
    );
    CREATE INDEX trims_by_time ON trims (time);
    """,
    """
    CREATE TABLE trial_blocks (id INTEGER PRIMARY KEY, time REAL NOT NULL, block TEXT NOT NULL);
    """,
    """
    CREATE TABLE spans (
        id INTEGER PRIMARY KEY, since REAL NOT NULL, until REAL NOT NULL, amounts TEXT NOT NULL,
        is_rate INTEGER NOT NULL
    );
    CREATE INDEX spans_by_end ON spans (until);
    CREATE TABLE extremes (
        id INTEGER PRIMARY KEY, level INTEGER NOT NULL, last INTEGER NOT NULL, since REAL NOT NULL, until REAL NOT NULL,
        after_gap INTEGER NOT NULL, layout INTEGER NOT NULL REFERENCES layouts, data BLOB NOT NULL
    );
    CREATE INDEX extremes_in_order ON extremes (level, last);
    CREATE INDEX extremes_by_time ON extremes (level, since);
    CREATE TABLE move_limits (move TEXT PRIMARY KEY, limits TEXT NOT NULL);
    CREATE INDEX objectives_by_time ON iterations (time, objective);
    CREATE INDEX sent_by_time ON writes (time, withheld);
    CREATE INDEX kinds_by_time ON events (time, kind, level);
    CREATE TABLE daily_totals (
        day INTEGER NOT NULL, name TEXT NOT NULL, amount REAL NOT NULL, PRIMARY KEY (day, name)
    ) WITHOUT ROWID;
    INSERT INTO daily_totals SELECT hour / 24, name, sum(amount) FROM totals GROUP BY 1, 2;
    """,
)
VERSION = len(MIGRATIONS)


class JournalError(RtoError):
    """The journal cannot be opened, read or written."""


def damaged(path: Path, cause: object) -> JournalError:
    return JournalError(
        f"{path} is damaged or is not a journal ({cause}). It was left untouched. "
        "Restore it from a backup, or move it aside to start afresh."
    )


def is_locked(error: object) -> bool:
    return getattr(error, "sqlite_errorcode", 0) & 0xFF in (sqlite3.SQLITE_BUSY, sqlite3.SQLITE_LOCKED)


def unusable(path: Path, error: sqlite3.Error) -> JournalError:
    """Why a read has failed."""
    if is_locked(error):
        return JournalError(f"{path} is locked by another program, such as a database browser. Close that, and retry.")
    return damaged(path, " ".join(str(error).split()))


def _unreadable(path: Path) -> str | None:
    try:
        if not stat.S_ISREG(path.stat().st_mode):
            return f"{FILE_NAME} is not a file"
    except OSError as error:
        return error.strerror
    return None if os.access(path, os.R_OK) else "Permission denied"


def open_to_read(directory: Path) -> sqlite3.Connection:
    path = directory.absolute() / FILE_NAME
    if reason := _unreadable(path):
        raise JournalError(f"There is no readable journal in {directory}: {reason}. Give the daemon's state directory.")
    # Without its log the file is complete, and can be read by a user who may not create files beside it.
    for options in ("mode=ro", "immutable=1"):
        connection = sqlite3.connect(f"{path.as_uri()}?{options}", uri=True, check_same_thread=False)
        try:
            _version(connection, path)
        except (sqlite3.DatabaseError, JournalError) as error:
            connection.close()
            if isinstance(error, JournalError):
                raise
            if options != "mode=ro" or is_locked(error) or path.with_name(f"{FILE_NAME}-wal").exists():
                raise unusable(path, error) from None
        else:
            break
    return connection


def open_to_write(directory: Path) -> sqlite3.Connection:
    """An existing file is examined read-only first, so that a damaged or newer one is left exactly as it is."""
    path, version = directory / FILE_NAME, 0
    if path.exists():
        with closing(open_to_read(directory)) as reader:
            try:
                version = _version(reader, path)
                _examine(reader, path)
            except sqlite3.DatabaseError as error:
                raise unusable(path, error) from None
    connection = None
    try:
        connection = sqlite3.connect(path, timeout=LOCK_WAIT, check_same_thread=False)
        connection.execute("PRAGMA journal_mode = WAL")
        connection.execute("PRAGMA synchronous = FULL")
        connection.execute("PRAGMA cache_size = -256")  # KiB: the writer seldom reads a page again
        for number in range(version, VERSION):
            connection.executescript(f"BEGIN; {MIGRATIONS[number]} PRAGMA user_version = {number + 1}; COMMIT;")
    except sqlite3.Error as error:
        if connection:
            connection.close()
        if is_locked(error):
            raise unusable(path, error) from None
        raise JournalError(f"{path} cannot be written: {error}. Check the disk's space and permissions.") from None
    return connection


def _examine(connection: sqlite3.Connection, path: Path) -> None:
    """Look for damage in a time that is bounded: in all of a small file, and at both ends of a large one's tables."""
    if path.stat().st_size <= CHECKED_WHOLE:
        (verdict,) = connection.execute("PRAGMA quick_check(1)").fetchone()
        if verdict != "ok":
            raise sqlite3.DatabaseError(verdict)
        return
    connection.execute("SELECT * FROM state").fetchall()
    for table, order in product(("iterations", "writes", "events", "samples"), ("id", "id DESC", "time", "time DESC")):
        connection.execute(f"SELECT * FROM {table} ORDER BY {order} LIMIT 1").fetchall()
    for (table,) in connection.execute("SELECT name FROM sqlite_master WHERE name IN ('trims', 'spans', 'extremes')"):
        connection.execute(f"SELECT * FROM {table} ORDER BY id DESC LIMIT 1").fetchall()


def _version(connection: sqlite3.Connection, path: Path) -> int:
    version: int = connection.execute("PRAGMA user_version").fetchone()[0]
    empty = connection.execute("SELECT count(*) FROM sqlite_master").fetchone()[0] == 0
    if version > VERSION:
        raise JournalError(
            f"{path} has format {version}, from a newer version of the service; this one reads up to {VERSION}. "
            "It was left untouched. Upgrade the service, or use another state directory."
        )
    if not empty and connection.execute("PRAGMA application_id").fetchone()[0] != APPLICATION_ID:
        raise damaged(path, "another program's database")
    return version
