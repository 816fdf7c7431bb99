"""The lowest and highest value of each signal over blocks of samples, so that a long trend is quick and misses no peak.

Level 0 is the samples. A block of each further level covers 16 of the level below, and never spans a gap.
"""

import sqlite3
from collections.abc import Iterator, Sequence
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np

from rto_service.arrays import Array
from rto_service.journal.reader import Reader

FOLD, LEVELS = 16, 4
KEPT = 0.25  # blocks of each level, for each raw sample that is kept: they reach back 4, 64 and 1,024 times as far
AT_ONCE = 4096  # blocks that one transaction folds, so that catching up with an older journal holds up nothing
GAP, SHORTEST_GAP = 10.0, 5.0  # times the usual interval, and seconds: a slow solve on a fast simulator is no gap
MOST = 5000  # blocks that are read for one trend: some 20 ms


class Block(NamedTuple):
    """One sample, or several in a row. `data` has each signal's value, or all their lows and then all their highs."""

    last: int  # the id of its last sample
    since: float
    until: float
    after_gap: bool
    layout: int
    data: bytes

    def ends(self, level: int) -> Array:
        """The lows and the highs, as two rows."""
        values = np.frombuffer(self.data, "<f8")
        return values.reshape(2, -1) if level else np.array([values, values])


def fold(db: sqlite3.Connection, kept_samples: int) -> None:
    """Make the blocks that have become complete, and drop the oldest."""
    for level in range(1, LEVELS + 1):
        latest = "SELECT last, until FROM extremes WHERE level = ? ORDER BY last DESC LIMIT 1"
        done, until = db.execute(latest, (level,)).fetchone() or (0, None)
        select, last, _ = _source(level - 1)
        rows = db.execute(f"{select} AND {last} > ? ORDER BY {last} LIMIT ?", (done, AT_ONCE)).fetchall()
        if len(rows) < FOLD:
            return
        for run in _complete_runs(_blocks(rows, level - 1, until)):
            lows, highs = np.transpose([one.ends(level - 1) for one in run], (1, 0, 2))
            data = np.array([np.fmin.reduce(lows), np.fmax.reduce(highs)], dtype="<f8").tobytes()
            block = run[0]._replace(last=run[-1].last, until=run[-1].until, data=data)
            db.execute("INSERT INTO extremes VALUES (NULL, ?, ?, ?, ?, ?, ?, ?)", (level, *block))
            oldest = block.last - KEPT * kept_samples * FOLD**level
        db.execute("DELETE FROM extremes WHERE level = ? AND last <= ?", (level, oldest))


def _source(level: int) -> tuple[str, str, tuple[str, str]]:
    """How the blocks of a level are selected, and their columns for `last` and for `since` and `until`."""
    if level:
        columns = ", ".join(Block._fields)
        return f"SELECT {columns} FROM extremes WHERE level = {level}", "last", ("since", "until")
    return "SELECT id, time, time, 0, layout, data FROM samples WHERE 1", "id", ("time", "time")


def _blocks(rows: Sequence[Any], level: int, time_before: float | None = None) -> list[Block]:
    """Samples show their gaps only by their times."""
    blocks = list(map(Block._make, rows))
    if level or len(blocks) < 2:
        return blocks
    times = [block.since for block in blocks]
    intervals = np.diff(times, prepend=times[0] if time_before is None else time_before)
    is_gap = (intervals < 0) | (intervals > max(GAP * np.median(intervals[1:]), SHORTEST_GAP))
    return [
        block._replace(after_gap=True) if gap else block for block, gap in zip(blocks, is_gap.tolist(), strict=True)
    ]


def _complete_runs(blocks: list[Block]) -> Iterator[list[Block]]:
    run = blocks[:1]
    for before, block in pairwise(blocks):
        if len(run) == FOLD or block.after_gap or block.layout != before.layout:
            yield run
            run = []
        run.append(block)
    if len(run) == FOLD:
        yield run


def covering(reader: Reader, since: float, until: float) -> list[tuple[int, Block]]:
    """Blocks with their levels, oldest first. They are the finest that are still kept, unless those are too many."""
    levels = range(LEVELS + 1 if reader.has("extremes") else 1)
    level = next((level for level in levels if _count(reader, level, since, until) < MOST), levels[-1])
    found = _inside(reader, level, since, until)
    for coarser in levels[level + 1 :]:  # for the time before this level's oldest, those that reach into the period
        select, end = _source(coarser)[0], found[0][1].since if found else until
        first = reader.query(f"{select} AND since < ? ORDER BY since DESC LIMIT 1", since)
        rows = first + reader.query(f"{select} AND since >= ? AND since < ? ORDER BY since LIMIT ?", since, end, MOST)
        oldest = reader.query("{} ORDER BY {} LIMIT 1".format(*_source(coarser - 1)[:2]))
        reach = min(end, oldest[0][1]) if oldest else end
        found = [(coarser, one) for one in _blocks(rows, coarser) if one.until >= since and one.since < reach] + found
    return found


def _count(reader: Reader, level: int, since: float, until: float) -> int:
    select, _, (start, _) = _source(level)
    rows = reader.query(f"SELECT count(*) FROM ({select} AND {start} BETWEEN ? AND ? LIMIT ?)", since, until, MOST)
    return int(rows[0][0]) if rows else 0


def _inside(reader: Reader, level: int, since: float, until: float) -> list[tuple[int, Block]]:
    """Those of this level that lie wholly in the period, and finer ones at both ends."""
    select, _, (start, end) = _source(level)
    query = f"{select} AND {start} BETWEEN ? AND ? AND +{end} <= ? ORDER BY {start}"
    found = [(level, block) for block in _blocks(reader.query(query, since, until, until), level)]
    if level == 0:
        return found
    if not found:
        return _inside(reader, level - 1, since, until)
    before, after = np.nextafter(found[0][1].since, -np.inf), np.nextafter(found[-1][1].until, np.inf)
    return _inside(reader, level - 1, since, float(before)) + found + _inside(reader, level - 1, float(after), until)
