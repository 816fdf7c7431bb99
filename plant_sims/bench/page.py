"""How long the daemon takes to answer for each view of the page, with a year's journal of thirty wells."""

import asyncio
import json
import re
import sqlite3
import tempfile
import time
from contextlib import closing
from pathlib import Path

import aiohttp
import numpy as np

from plant_sims.dcs.control import Dcs
from plant_sims.lock_step import LockStep
from plant_sims.plants import bundled, copy_unit
from plant_sims.processes import child
from plant_sims.tables import print_table
from rto_service.journal.database import FILE_NAME
from rto_service.journal.totals import BENEFIT, Span
from rto_service.journal.writer import Journal
from rto_service.service.ports import Listener

DAY, YEAR = 86400, 365 * 86400
CYCLE, SAMPLE_PERIOD = 600, 5  # seconds
OLD_SAMPLE_PERIOD = 60  # before the last month, only so that the journal is made in a minute
EVENTS = 200_000  # all that a journal keeps
LENGTHS = {"1 hour": 3600, "1 day": DAY, "1 week": 7 * DAY, "30 days": 30 * DAY, "1 year": YEAR}


def _first_iterations(state: Path) -> None:
    run = LockStep(Dcs(bundled("well-field")), Listener(), state_dir=state)
    run.service.with_benefit = True
    while run.clock.time < 1500:
        run.tick()
        run.sample()
    run.service.close()


def _stretch_to_a_year(state: Path, now: float) -> None:
    """The last real iteration and its move are repeated, and the samples are noise."""
    ends = np.arange(now - YEAR, now, CYCLE).tolist()
    with closing(sqlite3.connect(state / FILE_NAME)) as db, db:
        iteration, move, results = db.execute("SELECT iteration, move, results FROM writes ORDER BY id DESC").fetchone()
        row = db.execute("SELECT * FROM iterations WHERE id = ?", (iteration,)).fetchone()
        names = json.loads(db.execute("SELECT names FROM layouts").fetchone()[0])
        db.executescript("".join(f"DELETE FROM {table};" for table in ("iterations", "writes", "samples", "extremes")))
        db.executemany(
            "INSERT INTO iterations VALUES (NULL, ?, ?, ?, ?, ?, ?, ?, ?)", [(end, *row[2:]) for end in ends]
        )
        db.execute("INSERT INTO writes SELECT NULL, time, id, ?, ?, NULL FROM iterations", (move, results))
        events = [(moment, "An event." * 10) for moment in np.linspace(now - YEAR, now, EVENTS).tolist()]
        db.executemany("INSERT INTO events VALUES (NULL, ?, 'info', 'operator-move', ?)", events)
    with closing(Journal(state)) as journal:
        journal.set_state("begun", ends[0])
        rates = dict.fromkeys(["running", "closed-loop", "working", *(f"use:Q{well}" for well in range(1, 31))], 1)
        money = dict.fromkeys([*BENEFIT, *(f"lost-minimum:Q{well}" for well in range(1, 9))], float(CYCLE))
        journal.add_totals([Span(ends[0], now, rates, is_rate=True), *(Span(end - CYCLE, end, money) for end in ends)])
        rng, month = np.random.default_rng(0), now - 30 * DAY
        times = np.r_[np.arange(ends[0], month, OLD_SAMPLE_PERIOD), np.arange(month, now, SAMPLE_PERIOD)]
        for part in np.array_split(times, len(times) // 4000):
            values = rng.normal(size=(len(part), len(names))).tolist()
            journal.add_samples(names, list(zip(part.tolist(), values, strict=True)), 7 * DAY // SAMPLE_PERIOD)


async def _seconds(http: aiohttp.ClientSession, *paths: str) -> str:
    began = time.perf_counter()
    for path in paths:
        async with http.get(path, raise_for_status=True) as response:
            await response.read()
    return f"{time.perf_counter() - began:.2f}"


async def _views(unit: Path, state: Path, now: float) -> list[tuple[str, ...]]:
    async with child("rto_service", "run", unit, "--state-dir", state, stderr=asyncio.subprocess.PIPE) as daemon:
        assert daemon.stderr
        log = b""
        while b"Started" not in log and (line := await daemon.stderr.readline()):
            log += line
        async with aiohttp.ClientSession(re.findall(r"http://[\d.:]+/", log.decode())[0]) as http:
            rows: list[tuple[str, ...]] = [("the present", await _seconds(http, "/api/status"), "")]
            rows += [("one move", *[await _seconds(http, f"/api/moves/{move}") for move in (50_000, 9)])]
            signals = "".join(f"&signal=Q{well}" for well in range(1, 7))
            for name, length in LENGTHS.items():
                periods = [f"since={end - length}&until={end}{signals}" for end in (now, now - YEAR / 2)]
                views = [[f"/api/{part}?{period}" for part in ("period", "moves", "events")] for period in periods]
                rows += [(name, *[await _seconds(http, *paths) for paths in views])]
    return rows


def main() -> None:
    with tempfile.TemporaryDirectory() as folder:
        state, now = Path(folder, "state"), time.time()
        unit = copy_unit(bundled("well-field"), Path(folder), "opc.tcp://127.0.0.1:1")
        unit.write_text(unit.read_text(encoding="utf-8") + '\n[web]\nlisten = "127.0.0.1:0"\n', encoding="utf-8")
        _first_iterations(state)
        _stretch_to_a_year(state, now)
        print(f"The journal has {(state / FILE_NAME).stat().st_size / 1e9:.1f} GB.")
        print_table(("View", "Seconds, if it ends now", "Months ago"), asyncio.run(_views(unit, state, now)))
