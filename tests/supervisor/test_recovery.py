"""Blame, cliffs and relief moves, one rule at a time. `test_a_limit_is_met.py` has them all together."""

import numpy as np
import pytest
from rigs.lock_step import Rig, rig, spoil, wishing
from rigs.sequences import boiler_house
from rigs.small_unit import under, using

from plant_sims.process import Cliff
from rto_service.records import Proposal

HOUR, CYCLE = 3600, 400
GP = using("gaussian-process")


def errands(subject, since=0):
    return [move.errand for move in subject.moves[since:]]


def load(subject):
    return subject.dcs.process.outputs["load"]


def cliffs(subject):
    return subject.supervisor.state.lessons.cliffs


def after_a_move_down(folder):
    """An operator has raised x, inside a limit with room to spare, and the service has just lowered it again."""
    subject = rig(folder, GP, ("14.0", "19.0"))
    subject.run(8 * CYCLE)
    subject.dcs.process.setpoints["x"] = 9.5
    count = len(subject.moves)
    subject.run(HOUR, until=lambda: len(subject.moves) > count)
    assert subject.dcs.process.setpoints["x"] < 8 and load(subject) < 19
    return subject, count + 1


@pytest.mark.mostly_slow
@pytest.mark.parametrize("seconds", [30, 100, 300])
def test_a_move_that_lowered_the_value_stays_when_an_upset_follows(tmp_path, seconds):
    subject, since = after_a_move_down(tmp_path)
    subject.run(seconds)
    subject.dcs.process.upsets["load"] = 5.5
    subject.run(3 * CYCLE)
    assert subject.texts("violation") and load(subject) < 19
    assert "take-back" not in errands(subject, since) and not cliffs(subject)


def test_a_true_cliff_on_the_way_down_is_undone_within_minutes_and_remembered(tmp_path):
    subject, since = after_a_move_down(tmp_path)
    subject.dcs.process.cliff = Cliff("x", 8.5, -1, "load", 20.0)
    subject.run(100)
    assert errands(subject, since) == ["take-back"] and subject.dcs.process.setpoints["x"] == 9.5
    subject.run(2 * CYCLE)
    subject.restart()
    subject.run(3 * CYCLE)
    assert "x" in [edge.input for edge in cliffs(subject)["capacity"].edges] and load(subject) < 19


@pytest.mark.parametrize("restarts", [1, 3])
def test_a_move_over_a_cliff_is_taken_back_though_nobody_saw_the_rise_begin(tmp_path, restarts):
    subject, since = after_a_move_down(tmp_path)
    subject.dcs.process.cliff = Cliff("x", 8.5, -1, "load", 12.0)
    subject.dcs.marks = {"load": "BadSensorFailure"}
    for _ in range(restarts):
        subject.run(100)
        subject.restart()
    subject.dcs.marks = {}
    subject.run(100)
    assert errands(subject, since) == ["take-back"]


@pytest.mark.parametrize("restart", [False, True])
def test_a_cliff_is_withdrawn_when_taking_the_move_back_has_not_helped(tmp_path, restart):
    subject, since = after_a_move_down(tmp_path)
    subject.dcs.process.upsets["load"] = 7.0
    subject.run(100)
    assert errands(subject, since) == ["take-back"] and cliffs(subject)
    if restart:
        subject.restart()
    subject.run(1.5 * CYCLE)
    assert not cliffs(subject) and "the move was not the cause" in subject.texts("cliff")
    subject.run(3 * CYCLE)
    assert load(subject) < 19


def test_a_move_is_taken_back_as_far_as_its_setpoints_can_be_read(tmp_path):
    subject = rig(tmp_path, solve=wishing(x=4.0, z=130.0))
    subject.dcs.process.cliff = Cliff("x", 2.5, 1, "load", 20.0)
    subject.run(HOUR, until=lambda: subject.results)
    spoil(subject, "z", status="BadSensorFailure")
    subject.run(100)
    assert subject.dcs.process.setpoints == {"x": 2.0, "z": 130.0}


def test_a_take_back_keeps_the_total_though_one_of_its_setpoints_cannot_be_read(tmp_path):
    subject = Rig(boiler_house(tmp_path, np.random.default_rng(0)), solve=wishing(s1=54.0, s2=54.0, s3=42.0))
    subject.dcs.process.cliff = Cliff("s1", 52.0, 1, "nox", 100.0)
    subject.run(HOUR, until=lambda: subject.results)
    spoil(subject, "s2", status="BadSensorFailure")
    subject.run(100)
    assert subject.dcs.process.setpoints == pytest.approx({"s1": 48.0, "s2": 54.0, "s3": 48.0}, abs=0.1)


@pytest.mark.slow
def test_a_retreat_stays_off_a_cliff_that_lies_before_the_good_point(tmp_path):
    subject = rig(tmp_path, GP, ("max = 200.0", "max = 101.0"), plant={"start": {"x": 2.0, "z": 100.0}})
    subject.run(8 * CYCLE)
    subject.dcs.process.setpoints["x"] = 9.5
    subject.run(100)
    subject.dcs.process.cliff = Cliff("x", 9.45, -1, "load", 20.0)
    subject.run(20 * CYCLE)
    assert not any(move.errand == "retreat" and "x" in move.setpoints for move in subject.moves)
    assert 2 <= errands(subject).count("take-back") <= 6


def failing_solves(subject):
    subject.solve = lambda request: Proposal(
        inputs=request.observation.inputs, purpose="hold", outcome="model-failed", reason="No move."
    )


def dead_meter(subject):
    spoil(subject, "profit", status="BadSensorFailure")


def never_steady(subject):
    began = subject.time
    subject.dcs.biases["profit"] = lambda true: np.exp((subject.time - began) / 200)


@pytest.mark.mostly_slow
@pytest.mark.parametrize("trouble", [failing_solves, dead_meter, never_steady])
def test_relief_mends_a_limit_while_the_estimator_cannot_and_then_rests(tmp_path, trouble):
    subject = rig(tmp_path, GP, under("outputs.profit", "critical = false"))
    subject.run(10 * CYCLE)
    since = len(subject.moves)
    trouble(subject)
    subject.dcs.process.upsets["load"] = 4.0
    subject.run(4 * CYCLE)
    assert load(subject) < 14 and set(errands(subject, since)) == {"relief"}
    since = len(subject.moves)
    subject.run(4 * CYCLE)
    assert errands(subject, since) == []


@pytest.mark.slow
def test_relief_that_does_not_help_is_tried_ever_more_seldom(tmp_path):
    subject = rig(tmp_path, GP, ("max_step = 2.0", "max_step = 0.2"))
    subject.run(4 * CYCLE)
    since = len(subject.moves)
    failing_solves(subject)
    subject.dcs.biases["load"] = lambda true: 14.2 + 0.002 * np.sin(subject.time) - true
    subject.run(30 * CYCLE)
    assert 2 <= errands(subject, since).count("relief") <= 6


@pytest.mark.slow
def test_relief_learns_from_its_own_effect_that_a_slope_has_turned(tmp_path):
    subject = rig(tmp_path, GP)
    subject.run(10 * CYCLE)
    failing_solves(subject)
    before = load(subject)
    subject.dcs.biases["load"] = lambda true: 0.3 - 1.5 * (true - before)
    subject.run(28 * CYCLE)
    assert subject.dcs.values["load"] < 14


def test_an_upset_that_comes_with_a_move_out_of_a_violation_does_not_turn_sure_slopes(tmp_path):
    subject = rig(tmp_path, GP)
    subject.run(10 * CYCLE)
    subject.dcs.process.setpoints["x"] += 1.7
    since = len(subject.moves)
    subject.run(HOUR, until=lambda: len(subject.moves) > since)
    subject.dcs.process.upsets["load"] = 3.0
    subject.run(2.5 * CYCLE)
    assert load(subject) < 14.1 and "take-back" not in errands(subject, since)


@pytest.mark.slow
def test_relief_goes_on_while_each_step_gains_less_than_the_noise_of_a_sample(tmp_path):
    edits = ("max_step = 2.0", "max_step = 0.2"), ("max = 200.0", "max = 200.0\nmax_step = 2.0")
    noise = {"profit": 0.02, "load": 0.04}
    subject = rig(
        tmp_path, GP, ("noise = 0.002", "noise = 0.04"), *edits, plant={"noise": noise, "start": {"x": 6.0, "z": 150.0}}
    )
    subject.run(10 * CYCLE)
    since = len(subject.moves)
    failing_solves(subject)
    subject.dcs.process.upsets["load"] = 3.0
    subject.run(14 * CYCLE)
    assert load(subject) < 14.2 and set(errands(subject, since)) == {"relief"}
