"""Noticing that the journal's files were deleted or replaced under the daemon, and saving what they held.

SQLite itself goes on writing to a file that no longer has a name.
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


class Custody:
    def __init__(self, directory: Path, db: sqlite3.Connection) -> None:
        self._db = db
        self._path = directory.absolute() / FILE_NAME
        self._companions = [self._path.with_name(f"{FILE_NAME}-{part}") for part in ("wal", "shm")]
        db.execute("SELECT count(*) FROM state").fetchone()  # the first read makes the companions
        self._own = {path: found for path in (self._path, *self._companions) if (found := _status(path))}
        self._loss: str | None = None
        self._rescue: Thread | None = None
        self._bystander: sqlite3.Connection | None = None

    def written(self) -> None:
        """Call this after each transaction, so that any later change to the file is known to be someone else's."""
        if self._is_own(self._path):
            self._own[self._path] = _status(self._path) or self._own[self._path]

    def loss(self) -> str | None:
        """What has happened to the files, with the remedy. Once this has answered, the database must not be used."""
        self._loss = self._loss or self._inspect()
        return self._loss

    def close(self) -> None:
        if self._rescue:
            self._rescue.join()
        self._db.close()
        if self._bystander:
            self._bystander.close()

    def _is_own(self, path: Path) -> bool:
        return path in self._own and (found := _status(path)) is not None and os.path.samestat(found, self._own[path])

    def _inspect(self) -> str | None:
        if lost := next((path for path in self._own if not self._is_own(path)), None):
            fate = "replaced" if lost.exists() else "deleted"
            if lost == self._path:
                self._disown_log()
            return f"the journal's file {lost} was {fate}. {self._start_rescue()}"
        if self._overwritten():
            # While a second connection is open, closing the first does not write the log into the new contents.
            self._bystander = sqlite3.connect(f"{self._path.as_uri()}?mode=ro", uri=True, check_same_thread=False)
            with suppress(sqlite3.Error):
                self._bystander.execute("SELECT count(*) FROM sqlite_master").fetchone()
            self._disown_log()
            return f"the journal's file {self._path} was replaced. Restart the daemon to go on from its new contents"
        return None

    def _overwritten(self) -> bool:
        """Another program wrote to the file, and not merely to bring it up to date from the log."""
        if (found := _status(self._path)) is None or found.st_mtime_ns == self._own[self._path].st_mtime_ns:
            return False
        latest = "SELECT *, (SELECT max(id) FROM iterations), (SELECT max(id) FROM samples) FROM state"
        try:
            with closing(sqlite3.connect(f"{self._path.as_uri()}?immutable=1", uri=True)) as file_alone:
                return file_alone.execute(latest).fetchall() != self._db.execute(latest).fetchall()
        except sqlite3.Error:
            return True

    def _disown_log(self) -> None:
        """Left in place, the log would be applied to whichever file has the journal's name, and ruin it."""
        for path in filter(self._is_own, self._companions):
            with suppress(OSError):
                path.unlink()

    def _start_rescue(self) -> str:
        """The open files are still whole. A large journal takes a minute to copy, so that has a thread of its own."""
        out = self._path.with_name(time.strftime("rescued-%Y%m%dT%H%M%SZ.sqlite", time.gmtime()))

        def rescue() -> None:
            with suppress(sqlite3.Error, OSError):
                out.parent.mkdir(parents=True, exist_ok=True)
                copy_database(self._db, out)

        self._rescue = Thread(target=rescue, name="journal rescue")
        self._rescue.start()
        return (
            f"What the journal held is being saved as {out.name}, if there is room. Stop the daemon, "
            f"give the file that you want to go on from the name {FILE_NAME}, and start it again"
        )
