"""No wait stays silent, and no shed erases its own alarm."""

import math

import pytest
from rigs.lock_step import rig, spoil
from rigs.small_unit import COMPANIONS, HANDSHAKE, HOUR, under

from rto_service.config.tags import REQUEST, STATUS
from rto_service.journal.totals import added
from rto_service.monitoring.live import Live
from rto_service.records import Benefit, Mode, Proposal
from rto_service.service.ports import When
from rto_service.service.tally import Tally

CYCLE = 400


def stall_alarm(subject):
    found = subject.supervisor.alarms.active.get("stall:")
    return found.text if found and found.level == "alarm" else ""


def swinging(subject):
    subject.dcs.process.disturbances["feed"] = 1 + 0.1 * math.sin(subject.time / 100)


def meddling(subject):
    subject.dcs.process.setpoints["z"] = 120.0 + subject.time // 300 % 2


def missing(subject):
    spoil(subject, "load", status="BadSensorFailure")


def switched_off(subject):
    subject.dcs.values["x.enabled"] = 0
    subject.types.pop("z", None)


def shut_down(subject):
    subject.dcs.process.running = False


def failing(subject):
    subject.solve = lambda request: Proposal(inputs={}, purpose="hold", outcome="model-failed", reason="It raised.")


@pytest.mark.parametrize(
    ("trouble", "cause", "remedy"),
    [
        (swinging, "Waiting for steady state: ", "give it a tolerance"),
        (meddling, "Each change of z", "Find what else writes it"),
        (missing, "load has quality BadSensorFailure", "Check the tag"),
        (switched_off, "x, as the operator has switched it off", "Give the service an input"),
        (shut_down, "the condition running (feed > 0.5) fails", "Restart the unit"),
        (failing, "It raised.", "rto check"),
    ],
)
def test_a_wait_of_more_than_four_cycles_is_an_alarm_with_cause_and_remedy(tmp_path, trouble, cause, remedy):
    edits = COMPANIONS, under("outputs.load", "critical = false"), under("disturbances.feed", "tolerance = 0.01")
    subject = rig(tmp_path, *edits, extra='[conditions]\nrunning = "feed > 0.5"')
    for _ in range(4 * CYCLE // 10 + 2):
        assert stall_alarm(subject) == ""
        trouble(subject)
        subject.step()
    assert cause in stall_alarm(subject) and remedy in stall_alarm(subject)


def test_the_alarm_ends_with_the_stall_and_never_comes_at_rest_or_while_off(tmp_path):
    subject = rig(tmp_path, extra=HANDSHAKE, mode=Mode.ADVISORY)
    missing(subject)
    subject.run(HOUR)
    spoil(subject, None)
    subject.run(HOUR)
    subject.dcs.values[REQUEST] = 0
    subject.run(HOUR)
    assert [event.level for event in subject.events if event.kind == "stall"] == ["alarm", "info"]


@pytest.mark.slow
def test_stalls_and_stops_count_against_the_effective_service_factor_and_earn_nothing(tmp_path):
    subject, tally = rig(tmp_path, under("outputs.load", "critical = false")), Tally()

    def hour():
        for _ in range(HOUR // 10):
            before = Live.of(subject.supervisor, subject.time)
            subject.step()
            tally.time_passed(before, Live.of(subject.supervisor, subject.time), 10.0)
        totals = added(span.part(0, subject.time) for span in tally.take())
        return totals["closed-loop"] / HOUR, totals.get("working", 0) / HOUR

    assert hour() == pytest.approx((1, 1), abs=CYCLE / HOUR + 0.01)
    missing(subject)
    assert hour() == (1, 0)
    spoil(subject, None)
    assert 0.75 < hour()[1] < 1 - 200 / HOUR
    shut_down(subject)
    assert hour() == (1, 0)
    tally.unit_stopped(When(subject.time, subject.time, 1.0))
    tally.benefit(
        Benefit(value=2, baseline=0, baseline_error=0, measurement_error=0, start={}),
        None,
        When(subject.time + 200, subject.time + 200, 1.0),
        CYCLE,
        on_trial=False,
    )
    assert added(span.part(0, math.inf) for span in tally.take())["benefit"] == 2 * 200


@pytest.mark.mostly_slow
@pytest.mark.parametrize(
    ("how", "reason"),
    [
        ("bad tag", "the critical tag load"),
        ("link", "the DCS took"),
        ("killed", "the DCS took"),
        ("slow", "the DCS took"),
    ],
)
def test_a_shed_keeps_its_alarm_until_closed_loop_is_rearmed_and_blames_no_operator(tmp_path, how, reason):
    subject = rig(tmp_path, extra=HANDSHAKE)
    subject.run(100)
    if how == "bad tag":
        missing(subject)
        subject.run(300)
        spoil(subject, None)
    else:
        subject.clock.time += 200
        subject.lose_link("gone.") if how == "link" else None
    for _ in range(2):
        subject.restart() if how == "killed" else None
        subject.run(HOUR / 2)
        assert (subject.dcs.values[REQUEST], subject.supervisor.mode, subject.moves) == (1, Mode.ADVISORY, [])
        assert reason in subject.supervisor.alarms.active["shed:"].text and reason in subject.supervisor.authority.why
    assert subject.texts("operator-request") == ""
    subject.dcs.values[REQUEST] = 2
    subject.run(500)
    assert subject.dcs.values[STATUS] == 2 and subject.moves and not subject.supervisor.alarms.active


def test_an_operator_who_leaves_closed_loop_raises_no_alarm(tmp_path):
    subject = rig(tmp_path, extra=HANDSHAKE)
    subject.run(100)
    subject.dcs.values[REQUEST] = 1
    subject.run(100)
    subject.restart()
    subject.run(100)
    assert subject.texts("shed") == "" and "withdrawn" in subject.texts("operator-request")
