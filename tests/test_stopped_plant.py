"""A unit that trips and restarts."""

import pytest
from support import HANDSHAKE, HOUR, START, rig, spoil, steady, under, using

from rto_service.config.tags import STATUS
from rto_service.records import Mode

BY_FEED = '[conditions]\nrunning = "feed >= 0.5"\n'
BY_SIGNAL = '[signals.burner]\nnode = "nsu=urn:test;s=BURNER"\n[conditions]\nfiring = "burner == 2"\n'
WAIT = 200


def activity(subject):
    return len(subject.moves), len(subject.observations)


def trip(subject, seconds):
    """Returns the moves and observations made while it stood, and for one wait afterwards."""
    before = activity(subject)
    subject.dcs.process.running = False
    subject.run(seconds)
    subject.dcs.process.running = True
    subject.run(WAIT)
    return tuple(now - then for now, then in zip(activity(subject), before, strict=True))


@pytest.mark.parametrize("estimator", ["dual", "extremum-seeking"])
@pytest.mark.parametrize("conditions", [BY_FEED, BY_SIGNAL])
def test_while_a_condition_fails_and_for_one_wait_nothing_is_moved_or_learnt(tmp_path, estimator, conditions):
    subject = rig(tmp_path, using(estimator), under("outputs.load", "valid_min = 1"), extra=HANDSHAKE + conditions)
    subject.run(1000)
    assert trip(subject, HOUR) == (0, 0)
    assert subject.dcs.values[STATUS] == 2 and subject.texts("shed") == subject.texts("violation") == ""
    subject.run(2 * HOUR)
    assert steady(subject.dcs.process.setpoints)["profit"] > steady(START)["profit"] + 10
    assert [event.text[:22] for event in subject.events if event.kind == "stopped"] == [
        "The unit is not runnin",
        "The unit has restarted",
        "The unit has run for o",
    ]


def test_a_short_trip_during_the_solve_drops_the_move(tmp_path):
    subject = rig(tmp_path, extra=BY_SIGNAL)
    subject.paused = True
    subject.run(HOUR, until=lambda: subject.pending)
    trip(subject, 10)
    subject.run(300)
    subject.paused = False
    subject.run(20)
    assert subject.moves == [] and "the unit stopped meanwhile" in subject.texts("move-dropped")


def test_the_wait_after_a_stop_outlasts_a_restart_of_the_service(tmp_path):
    subject = rig(tmp_path, using("extremum-seeking"), extra=BY_SIGNAL)
    subject.dcs.process.running = False
    subject.run(100)
    subject.restart()
    assert trip(subject, 0) == (0, 0)
    subject.run(100)
    assert subject.moves


def test_a_condition_that_cannot_be_read_does_not_hold(tmp_path):
    subject = rig(tmp_path, extra=BY_SIGNAL, mode=Mode.ADVISORY)
    spoil(subject, "burner", status="BadNoCommunication")
    subject.run(HOUR)
    assert subject.observations == [] and "firing cannot be judged, as burner has" in subject.supervisor.status
    spoil(subject, None)
    subject.run(500)
    assert subject.observations
