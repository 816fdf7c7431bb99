import csv
import io
import os
import sqlite3
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing, contextmanager

import psutil
import pytest
from rigs.processes import rto

from rto_service.journal import custody
from rto_service.journal.database import JournalError
from rto_service.journal.export import write_csv
from rto_service.journal.reader import Reader
from rto_service.journal.writer import Journal
from rto_service.records import Iteration, Mode, Observation, Proposal

TIDY = "import sqlite3; sqlite3.connect({!r}).executescript('ANALYZE; VACUUM; PRAGMA wal_checkpoint(TRUNCATE)')"


def add(journal, reason="", **inputs):
    proposal = Proposal(inputs=inputs, purpose="rest", outcome="optimal", reason=reason)
    parts = {"observation": Observation(inputs=inputs, outputs={}), "proposal": proposal}
    journal.add_iteration(Iteration(time=0, window=1, mode=Mode.ADVISORY, objective=-1.5, margins={}, **parts), "{}")


def alter(path, sql):
    with closing(sqlite3.connect(path)) as db:
        db.execute(sql)


def scribble(path):
    data = bytearray(path.read_bytes())
    data[8192:12288] = b"\xff" * 4096
    path.write_bytes(data)


@pytest.mark.parametrize(
    ("harm", "text"),
    [
        (lambda path: alter(path, "PRAGMA user_version = 99"), "from a newer version"),
        (lambda path: alter(path, "PRAGMA application_id = 5"), "another program's database"),
        (lambda path: path.write_bytes(b"not a database" * 100), "damaged"),
        (lambda path: path.write_bytes(path.read_bytes()[:10000]), "damaged"),
        (scribble, "damaged"),
    ],
)
def test_a_damaged_or_newer_journal_is_left_untouched(tmp_path, harm, text):
    with closing(Journal(tmp_path)) as journal:
        add(journal, x=1.0)
    harm(path := tmp_path / "journal.sqlite")
    before = path.read_bytes()
    with pytest.raises(JournalError, match=text):
        Journal(tmp_path)
    assert path.read_bytes() == before


def test_csv_has_every_column_and_no_formula(tmp_path):
    with closing(Journal(tmp_path)) as journal:
        add(journal, '=HYPERLINK("x")', x=-1.0)
        add(journal, "line\nbreak", z=2.0)
    with Reader(tmp_path) as reader:
        write_csv(reader, out := io.StringIO())
    first, second = csv.DictReader(io.StringIO(out.getvalue()))
    assert (first["reason"], first["inputs.x"], first["inputs.z"]) == ('\'=HYPERLINK("x")', "-1.0", "")
    assert (second["reason"], second["inputs.z"]) == ("line\nbreak", "2.0")


def test_only_the_latest_samples_are_kept(tmp_path):
    with closing(Journal(tmp_path)) as journal:
        journal.add_samples(["x"], [(1e9 - time, [time]) for time in range(100)], keep=10)
    with Reader(tmp_path) as reader:
        assert reader.query("SELECT count(*), min(id) FROM samples") == [(10, 91)]


def test_export_from_nowhere_creates_nothing(tmp_path):
    result = rto("export", "--state-dir", tmp_path / "typo")
    assert (result.returncode, list(tmp_path.iterdir())) == (1, [])
    assert "no readable journal" in result.stderr


def open_elsewhere(path, sql="SELECT count(*) FROM iterations"):
    """Another process opens the journal to write, asks something, and closes it."""
    script = f"import sqlite3; db = sqlite3.connect({str(path)!r}); print(*db.execute({sql!r}).fetchone()); db.close()"
    return subprocess.run([sys.executable, "-c", script], capture_output=True, text=True, check=True).stdout.strip()


def test_a_reader_in_the_daemon_and_another_process_leave_the_log_alone(tmp_path):
    with closing(Journal(tmp_path)) as journal:
        add(journal, x=1.0)
        with Reader(tmp_path) as reader:
            assert len(list(reader.iterations())) == 1
        open_elsewhere(tmp_path / "journal.sqlite")
        add(journal, x=2.0)
        assert open_elsewhere(tmp_path / "journal.sqlite") == "2"


def fill(directory, rows):
    with closing(Journal(directory)) as journal:
        add(journal, x=1.0)
        journal.add_samples(["x"], [(time, [0.0] * 100) for time in range(rows)], keep=10**9)


def test_the_start_reads_no_more_of_a_large_journal_than_of_a_smaller_one(tmp_path):
    read = []
    for rows in (15_000, 60_000):
        fill(tmp_path / str(rows), rows)
        before = psutil.Process().io_counters().read_chars
        Journal(tmp_path / str(rows)).close()
        read.append(psutil.Process().io_counters().read_chars - before)
    assert read[1] < read[0] + 50_000 < 1_000_000


def test_damage_at_the_end_of_a_large_journal_is_found(tmp_path):
    fill(tmp_path, 15_000)
    with (tmp_path / "journal.sqlite").open("r+b") as file:
        file.seek(-40_960, os.SEEK_END)
        file.write(b"\xff" * 40_960)
    with pytest.raises(JournalError, match="damaged"):
        Journal(tmp_path)


def test_a_backup_of_a_busy_journal_is_whole_and_can_be_restored(tmp_path):
    state, restored = tmp_path / "state", tmp_path / "restored"
    fill(state, 15_000)
    restored.mkdir()
    with closing(Journal(state)) as journal, ThreadPoolExecutor() as pool:
        add(journal, x=2.0)  # this one is only in the write-ahead log
        backup = pool.submit(rto, "backup", "--state-dir", state, "--out", restored / "journal.sqlite")
        while not backup.done():
            add(journal, x=3.0)
    assert backup.result().returncode == 0, backup.result().stderr
    assert [path.name for path in restored.iterdir()] == ["journal.sqlite"]
    with closing(Journal(restored)), Reader(restored) as reader:
        assert [row["inputs"]["x"] for row in reader.iterations()][:3] == [1.0, 2.0, 3.0]
        assert reader.query("PRAGMA integrity_check") == [("ok",)]


@pytest.mark.parametrize(
    ("out", "text"),
    [("journal.sqlite", "exists"), ("journal.sqlite-journal", "part of the journal"), ("no/copy", "Check its folder")],
)
def test_a_backup_that_cannot_be_made_changes_nothing(tmp_path, out, text):
    fill(tmp_path, 1)
    before = (tmp_path / "journal.sqlite").read_bytes()
    result = rto("backup", "--state-dir", tmp_path, "--out", tmp_path / out)
    assert (result.returncode, text in result.stderr, "Traceback" in result.stderr) == (1, True, False)
    assert (tmp_path / "journal.sqlite").read_bytes() == before


def setpoints_in(directory):
    with closing(Journal(directory)), Reader(directory) as reader:
        assert reader.query("PRAGMA integrity_check") == [("ok",)]
        return [row["inputs"]["x"] for row in reader.iterations()]


@pytest.mark.parametrize("how", ["deleted", "log deleted", "folder deleted", "moved over", "copied over"])
def test_a_journal_that_is_lost_under_the_daemon_is_noticed_and_nothing_more_is_harmed(tmp_path, how):
    state, path, backup = tmp_path / "state", tmp_path / "state/journal.sqlite", tmp_path / "backup"
    with closing(Journal(state)) as journal:
        add(journal, x=1.0)
        rto("backup", "--state-dir", state, "--out", backup)
        add(journal, x=2.0)
        harm = {
            "deleted": ["rm", path],
            "log deleted": ["rm", f"{path}-wal"],
            "folder deleted": ["rm", "-r", state],
            "moved over": ["mv", backup, path],
            "copied over": ["cp", backup, path],
        }
        subprocess.run(harm[how], check=True)
        for _ in range(2):
            with pytest.raises(JournalError, match="replaced" if "over" in how else "deleted"):
                add(journal, x=3.0)
    if "over" in how:
        assert setpoints_in(state) == [1.0]
    if how != "copied over":
        (rescued,) = state.glob("rescued-*.sqlite")
        rescued.rename(path)
        assert setpoints_in(state) == [1.0, 2.0]


def test_a_checkpoint_by_another_program_is_no_loss(tmp_path):
    with closing(Journal(tmp_path)) as journal:
        add(journal, x=1.0)
        for x in (2.0, 3.0):
            open_elsewhere(tmp_path / "journal.sqlite", "PRAGMA wal_checkpoint(TRUNCATE)")
            add(journal, x=x)
    assert setpoints_in(tmp_path) == [1.0, 2.0, 3.0]


def checkpoint_beside_a_reader(journal, path):
    with Reader(path.parent) as reader:
        reader._db.execute("BEGIN")
        reader.query("SELECT * FROM iterations")
        journal.add_samples(["x"], [(time, [0.0] * 100) for time in range(50)], keep=10**9)
        open_elsewhere(path, "PRAGMA wal_checkpoint(PASSIVE)")


@pytest.mark.parametrize(
    "meddle",
    [
        lambda journal, path: subprocess.run(["touch", path], check=True),
        lambda journal, path: path.chmod(0o640),
        checkpoint_beside_a_reader,
        lambda journal, path: subprocess.run([sys.executable, "-c", TIDY.format(str(path))], check=True),
    ],
    ids=["touch", "chmod", "partial checkpoint", "vacuum"],
)
def test_what_leaves_the_contents_alone_is_no_loss(tmp_path, meddle):
    with closing(Journal(tmp_path)) as journal:
        for x in range(7):
            add(journal, x=x)
            journal.add_samples(["x"], [(time, [0.0] * 100) for time in range(200)], keep=100)
            meddle(journal, tmp_path / "journal.sqlite")
    assert setpoints_in(tmp_path) == list(range(7)) and not list(tmp_path.glob("rescued*"))


def test_a_log_is_kept_when_there_is_no_room_for_the_rescue(tmp_path, monkeypatch):
    def no_room(*arguments):
        raise OSError("No space left on device")

    monkeypatch.setattr(custody, "copy_database", no_room)
    with closing(Journal(tmp_path)) as journal:
        add(journal, x=1.0)
        (moved := tmp_path / "moved").mkdir()
        (tmp_path / "journal.sqlite").rename(moved / "journal.sqlite")
    (log,) = tmp_path.glob("rescued-*.wal")
    log.rename(moved / "journal.sqlite-wal")
    assert setpoints_in(moved) == [1.0]


def test_a_plain_copy_from_an_earlier_run_that_is_copied_back_is_noticed(tmp_path):
    path, copy = tmp_path / "journal.sqlite", tmp_path / "copy"
    fill(tmp_path, 1)
    subprocess.run(["cp", path, copy], check=True)
    with closing(Journal(tmp_path)) as journal:
        add(journal, x=2.0)
        subprocess.run(["cp", copy, path], check=True)
        with pytest.raises(JournalError, match=r"was replaced\. The log of the old contents is kept"):
            add(journal, x=3.0)
    assert setpoints_in(tmp_path) == [1.0] and next(tmp_path.glob("rescued-*.wal")).stat().st_size


@contextmanager
def locked(path, how):
    script = f"import sqlite3; db = sqlite3.connect({str(path)!r}); db.executescript({how!r}); print(); input()"
    with subprocess.Popen([sys.executable, "-uc", script], stdin=subprocess.PIPE, stdout=subprocess.PIPE) as holder:
        holder.stdout.readline()
        yield
        holder.communicate(b"\n")


@pytest.mark.slow
@pytest.mark.parametrize("opener", [Journal, Reader])
def test_a_locked_journal_is_not_called_damaged(tmp_path, opener):
    fill(tmp_path, 1)
    with locked(tmp_path / "journal.sqlite", "PRAGMA locking_mode = EXCLUSIVE; BEGIN EXCLUSIVE"):
        with pytest.raises(JournalError, match="is locked by another program"):
            opener(tmp_path)
    assert setpoints_in(tmp_path) == [1.0]


def test_a_write_that_finds_the_journal_locked_says_so_and_works_later(tmp_path):
    with closing(Journal(tmp_path)) as journal:
        with locked(tmp_path / "journal.sqlite", "BEGIN IMMEDIATE"), pytest.raises(JournalError, match="is locked by"):
            add(journal, x=1.0)
        add(journal, x=2.0)
    assert setpoints_in(tmp_path) == [2.0]
