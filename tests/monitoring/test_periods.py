"""The figures of a period are those of that period, wherever it begins and ends."""

import sqlite3
from contextlib import closing

import numpy as np
import pytest
from rigs.accounts import CYCLE, accounted
from rigs.small_unit import HOUR

from plant_sims.dcs.control import EPOCH
from rto_service.journal.reader import Reader
from rto_service.journal.totals import Span
from rto_service.journal.writer import Journal
from rto_service.monitoring.money.earnings import DAY, Money, by_day
from rto_service.monitoring.sums import sums_over


@pytest.fixture
def tripped(tmp_path):
    """With the times of a trip that begins and ends inside one hour."""
    subject = accounted(tmp_path)
    subject.run(HOUR + CYCLE)
    subject.dcs.biases, start = {"feed": lambda true: -true}, subject.time
    subject.run(3 * CYCLE)
    subject.dcs.biases, end = {}, subject.time
    subject.run(4 * CYCLE)
    return subject, EPOCH + start, EPOCH + end


def test_a_trip_alone_has_no_benefit_and_no_work_and_the_parts_add_up(tripped):
    subject, start, end = tripped
    before, trip, after = (subject.figures(*ends) for ends in ((0, start), (start, end), (end, 1e11)))
    assert (trip["mean_benefit"], trip["effective_service_factor"], trip["moves"]) == (None, 0, 0)
    assert before["mean_benefit"] > 10 and after["mean_benefit"] > 30 and before["effective_service_factor"] > 0.8
    assert before["earned"] + after["earned"] == pytest.approx(subject.figures()["earned"])
    assert trip["exact"] and trip["service_factor"] == pytest.approx(1)

    with closing(sqlite3.connect(subject.state_dir / "journal.sqlite")) as db, db:  # as an earlier release left it
        db.execute("DELETE FROM spans")
    with Reader(subject.state_dir) as reader:
        sums, exact = sums_over(reader, start, end)
        assert (sums["benefit"], sums["closed-loop"], exact) == (0, pytest.approx(end - start), False)
    assert subject.figures()["earned"] == pytest.approx(before["earned"] + after["earned"])


def test_time_after_the_end_of_a_period_does_not_count_against_it(tmp_path):
    subject = accounted(tmp_path)
    subject.run(3 * CYCLE)
    end = EPOCH + subject.time
    subject.service.flush()
    subject.clock.time += 4 * CYCLE
    subject.restart()
    subject.run(20)
    assert subject.figures(0, end)["service_factor"] == pytest.approx(1)
    assert subject.figures()["service_factor"] == pytest.approx(3 / 7, abs=0.02)


def test_any_period_gets_its_share_of_random_spans(tmp_path):
    rng = np.random.default_rng(0)
    ends = 2 * DAY + np.sort(rng.uniform(-30 * HOUR, 30 * HOUR, 41))
    spans = [Span(ends[at], ends[at + 1], {"running": at // 8 % 2}, is_rate=True) for at in range(40)]
    spans += [Span(*np.sort(rng.choice(ends, 2)), {"benefit": rng.normal(), "benefit-weight": 9}) for _ in range(99)]
    with closing(Journal(tmp_path)) as journal:
        journal.add_totals(spans)
    with Reader(tmp_path) as reader:
        assert reader.query("SELECT count(*) FROM spans WHERE is_rate")[0][0] < 70
        for since, until in np.sort(2 * DAY + rng.uniform(-31 * HOUR, 31 * HOUR, (50, 2))):
            (sums, exact), parts = sums_over(reader, since, until), [span.part(since, until) for span in spans]
            for name in ("running", "benefit"):
                assert exact and sums.get(name, 0) == pytest.approx(sum(part.get(name, 0) for part in parts), abs=1e-6)
            days = by_day(reader, Money(1, "$"), since, until)
            assert sum(day["earned"] for day in days) == pytest.approx(sums.get("benefit", 0))
