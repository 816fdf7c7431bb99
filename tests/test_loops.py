"""Loops that do not follow: in manual, saturated, or refusing their part of a move."""

import pytest
from support import COMPANIONS, HANDSHAKE, HOUR, rig, steady, under, using

from rto_service.records import Mode

MEASURED = under("inputs.x", 'measured = "nsu=urn:test;s=X.PV"')


@pytest.mark.parametrize(
    ("estimator", "edits"),
    [("gaussian-process", [COMPANIONS]), ("gaussian-process", []), ("dual", []), ("finite-difference", [])],
)
def test_a_loop_in_manual_is_a_disturbance_and_the_others_are_optimised(tmp_path, estimator, edits):
    subject = rig(tmp_path, using(estimator), *edits, extra=HANDSHAKE)
    subject.dcs.set_manual("x", True)
    subject.run(4 * HOUR)
    assert len(subject.observations) > 30 and len(subject.events) < 12
    assert all(move.setpoints.keys() == {"z"} for move in subject.moves)
    assert subject.observations[-1].inputs == {"x": pytest.approx(2, abs=0.02), "z": pytest.approx(160, abs=8)}
    subject.dcs.set_manual("x", False)
    subject.run(3 * HOUR)
    assert steady(subject.dcs.process.setpoints)["profit"] > 98


def test_a_valve_moved_in_manual_is_waited_for_and_its_violation_alarmed(tmp_path):
    subject = rig(tmp_path, COMPANIONS, mode=Mode.ADVISORY)
    subject.dcs.set_manual("x", True)
    subject.run(HOUR)
    subject.dcs.process.loops["x"], count = 9.5, len(subject.observations)
    subject.run(390)
    assert len(subject.observations) == count and subject.supervisor.alarms.subjects("violation") == ["capacity"]
    subject.run(100)
    assert subject.observations[-1].inputs["x"] == pytest.approx(9.5, abs=0.02)
