"""Thinned trends keep every excursion, and no line crosses a time in which nothing was read."""

import sqlite3
from contextlib import closing

import numpy as np
import pytest
from rigs.accounts import CYCLE, accounted
from rigs.sequences import edited
from rigs.small_unit import START

from plant_sims.dcs.control import EPOCH
from rto_service.journal.reader import Reader
from rto_service.journal.writer import Journal
from rto_service.monitoring.trends import trends
from rto_service.records import Iteration, Observation, Proposal

COUNT, PERIOD, DOWN = 60_000, 10.0, 30_000.0


def store(folder, keep):
    """Noise with spikes of one sample, and a stop of the daemon in the middle."""
    rng = np.random.default_rng(0)
    times = EPOCH + PERIOD * np.arange(COUNT) + DOWN * (np.arange(COUNT) > COUNT // 2 + 5)
    values = rng.normal(size=COUNT) + 100 * rng.normal(size=COUNT) * (rng.random(COUNT) < 1e-3)
    with closing(Journal(folder)) as journal:
        for part in np.array_split(np.arange(COUNT), 47):
            journal.add_samples(["x", "bad"], [(times[at], [values[at], np.nan]) for at in part], keep)
    return times, values


@pytest.mark.parametrize("older_release", [False, True])
def test_any_period_has_its_true_extremes_at_their_times(tmp_path, older_release):
    times, values = store(tmp_path, COUNT)
    if older_release:
        with closing(sqlite3.connect(tmp_path / "journal.sqlite")) as db, db:
            db.execute("DROP TABLE extremes")
    rng = np.random.default_rng(1)
    with Reader(tmp_path) as reader:
        for length in (3, 100, 4000, 20_000, COUNT - 1):
            first = rng.integers(COUNT - length)
            since, until, inside = times[first], times[first + length], slice(first, first + length + 1)
            found = trends(reader, since, until, ["x", "bad", "gone"])["trends"]
            line = np.array(found["signals"]["x"], dtype=float)
            assert (np.nanmin(line), np.nanmax(line)) == (values[inside].min(), values[inside].max())
            peak = times[inside][values[inside].argmax()]
            assert abs(found["time"][np.nanargmax(line)] - peak) <= (until - since) / 200
            assert len(line) <= 601 and found["time"] == sorted(found["time"])
            assert set(found["signals"]["bad"]) == set(found["signals"]["gone"]) == {None}
        (gap,) = np.array(found["time"])[np.isnan(line)]
        assert 0 < gap - times[COUNT // 2 + 5] < DOWN


def test_an_excursion_outlasts_its_samples(tmp_path):
    times, values = store(tmp_path, keep=1000)
    peak = times[:50_000][values[:50_000].argmax()]
    with Reader(tmp_path) as reader:
        assert reader.query("SELECT count(*) FROM extremes")[0][0] < 1000
        for since, until in ((times[0], times[50_000]), (peak - 60, peak + 60)):
            line = trends(reader, since, until, ["x"])["trends"]["signals"]["x"]
            assert max(filter(None, line)) == values[:50_000].max()


def test_one_bad_steady_state_among_thousands_is_drawn(tmp_path):
    parts = {"observation": Observation(inputs=START, outputs={}), "margins": {}, "window": 1, "mode": "advisory"}
    proposal = Proposal(inputs=START, purpose="rest", outcome="optimal", reason="")
    with closing(Journal(tmp_path)) as journal:
        journal.add_iteration(Iteration(time=0, objective=1, proposal=proposal, **parts), None)
    with closing(sqlite3.connect(tmp_path / "journal.sqlite")) as db, db:
        copy = "INSERT INTO iterations SELECT NULL, ?, window, mode, ?, margins, observation, proposal, NULL"
        db.executemany(
            f"{copy} FROM iterations WHERE id = 1", [(time, -5 if time == 1234 else 1) for time in range(1, 5000)]
        )
    with Reader(tmp_path) as reader:
        found = trends(reader, 0, 5000, ["x"])
    assert min(found["objective"]["value"]) == -5 and len(found["objective"]["time"]) <= 600
    assert set(found["trends"]["signals"]["x"]) == {START["x"]}


def test_a_limit_is_trended_as_it_stood_at_the_time(tmp_path):
    subject = accounted(tmp_path, ('capacity = "', 'sum = "load + x <= 30"\ncapacity = "'))
    subject.run(CYCLE / 2)
    subject.service.reconfigure(edited(subject.config, "prices", "limit", value=12.0))
    subject.run(CYCLE / 4)
    subject.service.flush()
    with Reader(subject.state_dir) as reader:
        found = trends(reader, EPOCH, EPOCH + CYCLE, ["capacity:limit", "sum:value"])["trends"]["signals"]
    assert found["capacity:limit"] == [14] * 20 + [12] * 10 and found["sum:value"] == pytest.approx([10] * 30, abs=0.1)
