"""A consistent copy of a journal, also while the daemon writes it."""

import os
import sqlite3
import tempfile
from contextlib import closing
from pathlib import Path

from rto_service.journal.database import FILE_NAME, JournalError, is_locked, open_to_read, unusable


def back_up(directory: Path, out: Path) -> None:
    if os.path.lexists(out):
        raise JournalError(f"{out} exists, and was left as it is. Give a new name, such as one with the date.")
    if out.name.startswith(FILE_NAME) and out.resolve().parent == directory.resolve():
        raise JournalError(f"SQLite would take {out} for a part of the journal. Choose another name.")
    with closing(open_to_read(directory)) as source:
        try:
            copy_database(source, out)
        except (sqlite3.OperationalError, OSError) as error:
            if isinstance(error, sqlite3.Error) and is_locked(error):
                raise unusable(directory / FILE_NAME, error) from None
            reason = error.strerror if isinstance(error, OSError) else error
            raise JournalError(f"{out} cannot be written: {reason}. Check its folder, space and permissions.") from None
        except sqlite3.DatabaseError as error:
            raise unusable(directory / FILE_NAME, error) from None


def copy_database(source: sqlite3.Connection, out: Path) -> None:
    """`out` appears only once it is whole and on disk.

    VACUUM INTO reads one snapshot. SQLite's backup interface would start again at each write by the daemon.
    """
    with tempfile.TemporaryDirectory(prefix=".rto-copy-", dir=out.parent) as scratch:
        partial = Path(scratch, FILE_NAME).absolute()
        source.execute("VACUUM INTO ?", (str(partial),))
        with partial.open("rb") as file:
            os.fsync(file.fileno())
        partial.rename(out)
