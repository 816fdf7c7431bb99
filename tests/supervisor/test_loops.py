"""Loops that do not follow: in manual, saturated, or refusing their part of a move."""

import pytest
from rigs.lock_step import rig, wishing
from rigs.small_unit import COMPANIONS, HANDSHAKE, HOUR, START, steady, under, using

from plant_sims.process import Cliff
from rto_service.records import Mode

MEASURED = under("inputs.x", 'measured = "nsu=urn:test;s=X.PV"')


@pytest.mark.slow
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


@pytest.mark.slow
@pytest.mark.parametrize("estimator", ["gaussian-process", "dual"])
def test_a_saturated_valve_without_windup_tags_is_inferred_and_the_rest_go_on(tmp_path, estimator):
    subject = rig(tmp_path, using(estimator), MEASURED)
    subject.dcs.process.reach["x"] = 0, 3
    subject.run(5 * HOUR)
    assert "so its loop is taken to be saturated" in subject.texts("saturated") and len(subject.observations) > 25
    assert subject.observations[-1].inputs == {"x": pytest.approx(3, abs=0.5), "z": pytest.approx(160, abs=8)}
    assert max(move.setpoints.get("x", 0) for move in subject.moves) <= 5.01
    subject.dcs.process.reach.clear()
    subject.run(3 * HOUR)
    assert steady(subject.dcs.process.setpoints)["profit"] > 98 and not subject.supervisor.alarms.subjects("saturated")


def test_a_setpoint_far_beyond_a_saturated_valve_is_brought_in_when_the_optimum_lies_that_way(tmp_path):
    subject = rig(tmp_path, MEASURED, plant={"start": {"x": 9.0, "z": 120.0}}, solve=wishing(x=3.0))
    subject.dcs.process.reach["x"] = 0, 4
    subject.run(2 * HOUR)
    assert [round(move.setpoints["x"], 1) for move in subject.moves] == [7, 5, 3] and not subject.texts("move-dropped")


def test_a_slow_loop_is_not_saturated(tmp_path):
    subject = rig(tmp_path, MEASURED)
    subject.dcs.spoil = lambda tag, true: (true + 2 * 0.5 ** (subject.time / 600) * (tag == "x.measured"), "Good")
    subject.run(HOUR, until=lambda: subject.observations)
    assert subject.observations[0].inputs == START and subject.texts("saturated") == ""


def test_a_valve_moved_in_manual_is_waited_for_and_its_violation_alarmed(tmp_path):
    subject = rig(tmp_path, COMPANIONS, mode=Mode.ADVISORY)
    subject.dcs.set_manual("x", True)
    subject.run(HOUR)
    subject.dcs.process.loops["x"], count = 9.5, len(subject.observations)
    subject.run(390)
    assert len(subject.observations) == count and subject.supervisor.alarms.subjects("violation") == ["capacity"]
    subject.run(100)
    assert subject.observations[-1].inputs["x"] == pytest.approx(9.5, abs=0.02)


@pytest.mark.parametrize("answer", ["BadUserAccessDenied", "Good"])
def test_a_partial_move_is_taken_back_each_time_and_before_the_shed(tmp_path, answer):
    """More x with less z keeps the load. More x alone breaks the limit, though too slightly to be taken back."""
    subject = rig(tmp_path, ("14.0", "8.1"), extra=HANDSHAKE, solve=wishing(x=2.2, z=116.0))
    subject.dcs.on_write = lambda name, value: answer if name == "z" else None
    subject.run(2 * HOUR)
    assert [move.errand for move in subject.moves] == ["proposal", "take-back"] * 3
    assert all(seen.inputs == START for seen in subject.observations)
    assert (subject.dcs.process.setpoints, subject.supervisor.mode) == (START, Mode.ADVISORY)


@pytest.mark.parametrize("how", ["reverted", "restart", "clamped"])
def test_a_move_that_turns_out_partial_in_another_way_is_taken_back(tmp_path, how):
    subject = rig(tmp_path, solve=wishing(x=4.0, z=130.0))
    subject.run(HOUR, until=lambda: subject.results if how == "reverted" else subject.moves)
    subject.dcs.process.setpoints["z"] = 123.0 if how == "clamped" else 120.0
    if how == "restart":
        subject.restart()
    subject.run(100)
    assert subject.dcs.process.setpoints == START


def test_a_move_that_is_found_partial_after_an_outage_is_left_to_the_estimator(tmp_path):
    """An operator may as well have put z back meanwhile."""
    subject = rig(tmp_path, solve=wishing(x=4.0, z=130.0))
    subject.run(HOUR, until=lambda: subject.moves)
    subject.dcs.process.setpoints["z"], subject.solve = 120.0, wishing()
    for _ in range(60):
        subject.tick()
    subject.restart()
    subject.run(100)
    assert subject.results == [{"x": "applied", "z": "not-applied"}] and len(subject.moves) == 1


@pytest.mark.parametrize(("x", "stays"), [(0.5, True), (2.1, False), (4.0, False)], ids=["helps", "harms", "much"])
def test_a_partial_move_out_of_a_clear_violation_stays_unless_it_does_harm(tmp_path, x, stays):
    subject = rig(tmp_path, ("14.0", "7.0"), solve=wishing(x=x, z=100.0))
    subject.dcs.refusing.add("z")
    subject.run(HOUR, until=lambda: subject.moves)
    subject.solve = wishing()
    subject.run(500)
    assert subject.dcs.process.setpoints["x"] == (x if stays else 2.0)


@pytest.mark.parametrize("dead_time", [0, 20])
@pytest.mark.parametrize(("cause", "edge", "z"), [("x", 1.8, 116.0), ("z", 118.0, 120.0)])
def test_the_rest_of_a_move_is_not_blamed_for_a_cliff_that_a_setpoint_has_left(tmp_path, cause, edge, z, dead_time):
    """The move lessens a violation. The DCS puts x back, which leaves the cliff only if x was its cause."""
    subject = rig(tmp_path, ("14.0", "7.9"), solve=wishing(x=1.5, z=116.0))
    process = subject.dcs.process
    process.cliff = Cliff(cause, edge, -1, "load", 10.0)
    subject.run(HOUR, until=lambda: subject.moves)
    subject.solve = wishing()
    subject.run(30)
    process.setpoints["x"], process.upsets["load"] = 2.0, 10.0 * (cause == "x")
    subject.run(dead_time)
    process.upsets.clear()
    subject.run(70 - dead_time)
    assert process.setpoints == {"x": 2.0, "z": z}
    subject.run(500)
    assert process.setpoints["z"] == z
    assert bool(subject.supervisor.alarms.subjects("cliff")) is (cause == "z")


@pytest.mark.mostly_slow
@pytest.mark.parametrize("seed", range(4))
def test_a_partial_move_out_of_a_violation_that_noise_hides_stays(tmp_path, seed):
    """The excess is about one sample's noise."""
    plant = {"noise": {"profit": 0.02, "load": 0.2}}
    subject = rig(tmp_path, using("gaussian-process"), ("noise = 0.002\n", ""), plant=plant, seed=seed)
    subject.run(HOUR)
    setpoints = subject.dcs.process.setpoints
    setpoints["x"] += 14.2 - steady(setpoints)["load"]
    subject.dcs.refusing.add("z")
    count = len(subject.moves)
    subject.run(HOUR, until=lambda: len(subject.moves) > count)
    subject.run(300)
    assert subject.results[-1]["z"] == "refused" and [move.errand for move in subject.moves[count:]] == ["proposal"]
