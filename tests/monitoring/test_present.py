"""No old value passes for a present one, in the summary, the status or the metrics."""

from itertools import pairwise

import pytest
from rigs.accounts import CYCLE, accounted
from rigs.lock_step import spoil
from rigs.sequences import edited
from rigs.small_unit import slow

from rto_service.journal.reader import Reader
from rto_service.monitoring.summary import stored_state, summary
from rto_service.monitoring.terminal import status_lines
from rto_service.monitoring.web.metrics import metrics


def shown(subject, **changes):
    subject.service.loop.publish()
    subject.service.flush()
    with Reader(subject.state_dir) as reader:
        return summary(stored_state(reader) | changes, reader)


def line(found, start):
    return next(text for text in status_lines(found) if text.startswith(start))


@pytest.fixture
def climbed(tmp_path):
    subject = accounted(tmp_path)
    subject.run(4 * CYCLE + 50)
    found = shown(subject)
    assert found["benefit"]["validity"] == found["iteration"]["validity"] == "current"
    assert " $/h, at 20" in line(found, "Measured benefit ") and b"rto_benefit{" in metrics(found)
    return subject


def test_nothing_from_before_a_trip_is_shown_until_there_is_a_new_steady_state(climbed):
    count, climbed.dcs.biases = len(climbed.iterations), {"feed": lambda true: -true}
    climbed.run(100)
    views = [shown(climbed)]
    climbed.dcs.biases = {}
    climbed.run(CYCLE, until=lambda: not climbed.supervisor.stopped)
    views.append(shown(climbed))
    climbed.restart()
    views.append(shown(climbed))
    for found in views:
        assert (found["benefit"], found["objective"]["value"], found["outputs"][0]["observed"]) == (None,) * 3
        assert "no longer holds, as the unit has stopped since" in line(found, "Objective")
    climbed.run(3 * CYCLE, until=lambda: len(climbed.iterations) > count)
    assert shown(climbed)["benefit"]["validity"] == "current"


def blind(subject):
    spoil(subject, "profit", status="BadSensorFailure")
    subject.run(4 * CYCLE)


DOUBTS = {
    "the link was lost": lambda subject: subject.lose_link("no answer"),
    "the service was restarted": lambda subject: subject.restart(),
    "the unit file was reloaded": lambda it: it.service.reconfigure(edited(it.config, "prices", "limit", value=15.0)),
    "no newer one has come for more than 27 min": blind,
    "the daemon is silent": lambda subject: {"expires": -1.0},
}


@pytest.mark.mostly_slow
@pytest.mark.parametrize("cause", DOUBTS)
def test_a_figure_that_nothing_bears_out_is_only_the_last_known(climbed, cause):
    found = shown(climbed, **DOUBTS[cause](climbed) or {})
    assert (found["benefit"]["validity"], found["benefit"]["cause"]) == ("last-known", cause)
    assert "– (last known: +" in line(found, "Measured benefit ")
    assert b"rto_benefit{" not in metrics(found) and b"rto_objective{" not in metrics(found)


def test_an_analysers_age_grows_resets_and_goes_on_growing_without_a_link(tmp_path):
    subject, ages = accounted(tmp_path, slow(every="300s", delay="100s")), []
    for _ in range(20):
        subject.run(50)
        ages.append(shown(subject)["outputs"][1]["result_age"])
    known = [age for age in ages if age is not None]
    assert ages[0] is None and {later - age for age, later in pairwise(known)} == {50, -250}
    assert 100 <= min(known) < 150
    subject.lose_link("no answer")
    subject.clock.time += 5000
    assert shown(subject)["outputs"][1]["result_age"] == known[-1] + 5000
    assert "sampled 8" in line(shown(subject), "load ")


def test_a_limit_shows_where_it_is_heading_and_then_that_it_is_at_its_back_off(tmp_path):
    subject = accounted(tmp_path, ("load <= limit", "limit >= load"))
    subject.run(9 * CYCLE, until=lambda: len(subject.moves) == 3)
    subject.run(30)
    (row,), setpoints = shown(subject)["constraints"], subject.dcs.process.setpoints
    assert (row["variable"], row["sense"], row["limit"], row["trend"]) == ("load", "≤", 14, "rising")
    settled = setpoints["x"] + 0.05 * setpoints["z"]
    assert abs(row["heading"] - settled) < (settled - row["value"]) / 3
    subject.run(12 * CYCLE)
    (row,) = shown(subject)["constraints"]
    assert row["state"] == "at its back-off" and row["heading"] == pytest.approx(14 - row["back_off"], abs=0.02)
    subject.dcs.process.upsets["load"] = 3.0
    subject.run(100)
    assert shown(subject)["constraints"][0]["state"] == "violated"
