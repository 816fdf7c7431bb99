"""Noticing that the journal's files were deleted or replaced under the daemon, and saving what they held.

SQLite itself goes on writing to a file that no longer has a name, or that has other contents.
"""

import os
import sqlite3
import time
from contextlib import closing, suppress
from pathlib import Path
from threading import Thread

from rto_service.journal.backup import copy_database
from rto_service.journal.database import FILE_NAME


def _status(path: Path) -> os.stat_result | None:
    try:
        return path.stat()
    except (FileNotFoundError, NotADirectoryError):
        return None


def _pragma(db: sqlite3.Connection, name: str) -> int:
    return int(db.execute(f"PRAGMA {name}").fetchone()[0])


class Custody:
    """Checks before each transaction that the journal's files are still those that were opened.

    Other contents in the same file are told by the schema version in its header. Each run raises that by two, so no
    earlier copy has the same, and nor has a backup, whose version is one higher than its source's. A checkpoint by
    another program, whole or partial, leaves it alone.
    """

    def __init__(self, directory: Path, db: sqlite3.Connection) -> None:
        self._db = db
        self._path = directory.absolute() / FILE_NAME
        self._log, self._index = (self._path.with_name(f"{FILE_NAME}-{part}") for part in ("wal", "shm"))
        with suppress(sqlite3.OperationalError):  # a full or locked journal is reported by the first transaction
            db.executescript("BEGIN; CREATE TABLE custody (mark); DROP TABLE custody; COMMIT; PRAGMA wal_checkpoint;")
        db.rollback()
        self._version, self._others_commits = _pragma(db, "schema_version"), _pragma(db, "data_version")
        self._version_in_file = self._read_version()  # it lags until the next checkpoint
        self._own = {path: found for path in (self._path, self._log, self._index) if (found := _status(path))}
        self._loss: str | None = None
        self._rescue: Thread | None = None
        self._bystander: sqlite3.Connection | None = None

    def loss(self) -> str | None:
        """What has happened to the files, with the remedy. Once this has answered, the database must not be used."""
        self._loss = self._loss or self._inspect()
        return self._loss

    def close(self) -> None:
        with suppress(sqlite3.Error, OSError):
            self.loss()
        if self._rescue:
            self._rescue.join()
        self._db.close()
        if self._bystander:
            self._bystander.close()

    def _is_own(self, path: Path) -> bool:
        return path in self._own and (found := _status(path)) is not None and os.path.samestat(found, self._own[path])

    def _inspect(self) -> str | None:
        name = time.strftime("rescued-%Y%m%dT%H%M%SZ", time.gmtime())
        if lost := next((path for path in self._own if not self._is_own(path)), None):
            fate = "replaced" if lost.exists() else "deleted"
            log = self._set_log_aside(name) if lost == self._path else None
            return f"the journal's file {lost} was {fate}. {self._start_rescue(name, log)}"
        if self._overwritten():
            # While a second connection is open, closing the first does not write the log into the new contents.
            self._bystander = sqlite3.connect(f"{self._path.as_uri()}?mode=ro", uri=True, check_same_thread=False)
            with suppress(sqlite3.Error):
                self._bystander.execute("SELECT count(*) FROM sqlite_master").fetchone()
            log = self._set_log_aside(name)
            kept = f" The log of the old contents is kept as {log.name}." if log else ""
            return f"the journal's file {self._path} was replaced.{kept} Restart the daemon to go on from the new ones"
        return None

    def _overwritten(self) -> bool:
        """A new time stamp or size is only a reason to look at the contents."""
        before, now = self._own[self._path], _status(self._path)
        if now is None or (now.st_ctime_ns, now.st_size) == (before.st_ctime_ns, before.st_size):
            return False
        self._own[self._path], version = now, self._read_version()
        others_commits, self._others_commits = self._others_commits, _pragma(self._db, "data_version")
        known = {self._version, self._version_in_file}
        if others_commits != self._others_commits:  # through SQLite, as by CREATE INDEX or VACUUM
            self._version = _pragma(self._db, "schema_version")
            known = {*range(min(self._version_in_file or 0, self._version), self._version + 1)}
        self._version_in_file = version
        least_size = min(before.st_size, _pragma(self._db, "page_count") * _pragma(self._db, "page_size"))
        return version not in known or now.st_size < least_size

    def _read_version(self) -> int | None:
        """Of the file alone, without its log. None if that is no database."""
        try:
            with closing(sqlite3.connect(f"{self._path.as_uri()}?immutable=1", uri=True)) as file_alone:
                file_alone.execute("PRAGMA writable_schema = ON")  # a partial checkpoint may leave the file short
                return _pragma(file_alone, "schema_version")
        except sqlite3.OperationalError:  # it cannot be opened just now, which says nothing of its contents
            return self._version
        except sqlite3.DatabaseError:
            return None

    def _set_log_aside(self, name: str) -> Path | None:
        """Left in place, the log would be applied to whichever file has the journal's name, and ruin it."""
        with suppress(OSError):
            if self._is_own(self._index):
                self._index.unlink()
            if self._is_own(self._log):
                return self._log.rename(self._log.with_name(f"{name}.wal"))
        return None

    def _start_rescue(self, name: str, log: Path | None) -> str:
        """The open files are still whole. A large journal takes a minute to copy, so that has a thread of its own."""
        out = self._path.with_name(f"{name}.sqlite")

        def rescue() -> None:
            with suppress(sqlite3.Error, OSError):
                out.parent.mkdir(parents=True, exist_ok=True)
                copy_database(self._db, out)
                if log:
                    log.unlink()

        self._rescue = Thread(target=rescue, name="journal rescue")
        self._rescue.start()
        return (
            f"What the journal held is being saved as {out.name}, if there is room. Stop the daemon, "
            f"give the file that you want to go on from the name {FILE_NAME}, and start it again"
        )
