"""Changing grades."""

import csv

import pytest
from rigs.grades import GRADES, RECIPES, Grades, plant, steady
from rigs.small_unit import HOUR, slow, under

from plant_sims.dcs.tags import RUNNING
from plant_sims.process import Cliff
from rto_service.commissioning.exports.options import Options
from rto_service.commissioning.replay.replay import replay
from rto_service.journal.reader import Reader
from rto_service.monitoring.live import Live

GATED = under("inputs.x", 'remote = "nsu=urn:test;s=X.REMOTE"')  # the DCS then refuses a write beyond max_step


def abnormal(subject):
    return [event.text for event in subject.events if event.level != "info" or event.kind == "operator-move"]


def test_a_first_visit_goes_to_the_recipe_and_a_return_to_the_best_point_even_after_a_restart(tmp_path):
    subject = Grades(tmp_path, GATED)
    subject.run(2400)
    best, moves, observed = subject.setpoints, len(subject.moves), len(subject.observations)
    subject.make(2)
    subject.run(80)
    assert subject.setpoints == pytest.approx(RECIPES["light"]) and len(subject.moves) == moves + 1
    assert subject.supervisor.status.startswith("Changing to the grade light")
    assert Live.of(subject.supervisor, 0.0).data()["grade"] == {"name": "light", "changing": True, "trouble": None}
    subject.run(300)
    assert len(subject.observations) == observed
    subject.run(1600)
    assert subject.setpoints["z"] == pytest.approx(130) and subject.observations[-1].prices == {"limit": 9.0}
    subject.restart()
    subject.run(50)
    subject.make(1)
    subject.run(80)
    assert subject.setpoints == pytest.approx(best, rel=0.03) and "best point" in subject.moves[-1].reason
    assert abnormal(subject) == []


@pytest.mark.slow
def test_on_return_the_best_point_is_that_for_the_present_disturbances(tmp_path):
    def fed(values):
        return steady(values) | {"load": values["x"] + 0.05 * values["z"] + 4 * (values["feed"] - 1)}

    subject = Grades(tmp_path, steady=fed)
    for grade, feed, seconds in (
        (1, 1.0, HOUR),
        (1, 1.2, HOUR),
        (1, 1.0, 1200),
        (2, 1.0, 600),
        (2, 1.2, 200),
        (1, 1.2, 80),
    ):
        subject.dcs.process.disturbances |= {"grade": grade, "feed": feed}
        subject.run(seconds)
    assert 13.7 < fed(subject.setpoints | {"grade": 1, "feed": 1.2})["load"] <= 14


@pytest.mark.mostly_slow
@pytest.mark.parametrize("delay", [0, 20, 60])
def test_a_download_by_the_dcs_is_no_intervention_and_is_improved_on(tmp_path, delay):
    subject = Grades(tmp_path)
    subject.run(1600)
    best = subject.setpoints
    for number, name in ((2, "light"), (1, "heavy")):
        subject.make(number)
        subject.run(delay)
        subject.dcs.process.setpoints |= RECIPES[name]
        subject.run(180)
    assert subject.setpoints == pytest.approx(best, rel=0.05)
    assert [text for text in abnormal(subject) if not text.startswith("The ramp was stopped")] == []


def test_an_operator_who_takes_over_during_the_change_is_left_alone(tmp_path):
    subject = Grades(tmp_path, under("inputs.x", 'ramp = "100s"'))
    subject.run(50)
    subject.make(2)
    subject.run(60)
    subject.dcs.process.setpoints["z"] = 170.0
    subject.run(250)
    assert subject.setpoints["z"] == 170 and len(subject.moves) == 1


@pytest.mark.slow
def test_the_old_grades_late_result_raises_no_alarm_and_is_learnt_by_its_own_grade(tmp_path):
    subject = Grades(tmp_path, slow(every="200s", delay="300s"))
    subject.run(HOUR)
    subject.run(900)
    subject.make(2)
    subject.run(2000)
    assert subject.texts("violation") == subject.texts("relief") == subject.texts("cliff") == ""
    results = [
        result for observation in subject.observations if observation.grade == "light" for result in observation.results
    ]
    assert {(result.grade, result.value > 10) for result in results} == {("heavy", True), ("light", False)}
    snapshot = subject.service.optimizer.snapshot()
    assert not any(point["y"][1] > 10 for point in snapshot["memory"]["points"] if point["index"] >= 0)


@pytest.mark.parametrize(("number", "why"), [(7, "no grade holds"), (2, "several grades hold: heavy, light")])
def test_without_exactly_one_grade_it_waits_and_says_so(tmp_path, number, why):
    subject = Grades(tmp_path, grades=GRADES.replace("grade == 1", "grade <= 2"))
    subject.run(50)
    subject.make(number)
    subject.run(900)
    assert why in subject.supervisor.status and why in subject.texts("grade")
    assert subject.moves == subject.observations == []
    subject.make(1)
    subject.run(450)
    assert subject.observations and "grade-change" not in [move.errand for move in subject.moves]


def test_one_wrong_reading_of_the_grade_moves_nothing(tmp_path):
    subject = Grades(tmp_path)
    for number in (1, 1, 2, 1, 1, 1, 1):
        subject.make(number)
        subject.step()
    assert subject.moves == [] and "changed" not in subject.texts("grade")


def test_no_jump_follows_a_first_start_advisory_mode_or_a_change_long_ago(tmp_path):
    subject = Grades(tmp_path, start={"x": 3.0, "z": 120.0})
    subject.run(100)
    subject.service.flush()
    subject.make(2)
    subject.clock.time += HOUR
    subject.restart()
    subject.run(200)
    advising = Grades(tmp_path, mode="advisory")
    advising.run(50)
    advising.make(2)
    advising.run(200)
    assert subject.moves == advising.moves == [] and "from heavy to light" in subject.texts("grade")


def test_a_change_during_a_stop_gets_its_move_when_the_unit_runs_again(tmp_path):
    subject = Grades(tmp_path, extra='[conditions]\nfed = "feed > 0.5"\n')
    subject.run(50)
    subject.dcs.write(RUNNING, 0)
    subject.run(50)
    subject.make(2)
    subject.run(900)
    assert subject.moves == []
    subject.dcs.write(RUNNING, 1)
    subject.run(300)
    assert subject.setpoints == pytest.approx(RECIPES["light"])


@pytest.mark.slow
def test_each_grade_keeps_its_own_cliff_good_point_and_baseline(tmp_path):
    subject = Grades(tmp_path)
    subject.service.with_benefit = True
    subject.dcs.process.cliff = Cliff("x", 5.2, 1, "load", 8.0)
    subject.run(HOUR, until=lambda: subject.texts("cliff"))
    subject.run(700)
    before = subject.supervisor.state
    subject.make(2)
    subject.run(HOUR, until=lambda: subject.iterations[-1].observation.grade == "light")
    assert subject.supervisor.state.lessons.cliffs == {} and subject.iterations[-1].benefit.value == 0
    assert subject.supervisor.state.good_point == pytest.approx(RECIPES["light"])
    subject.make(1)
    subject.run(100)
    after = subject.supervisor.state
    assert before.lessons.cliffs and (after.lessons.cliffs, after.good_point) == (
        before.lessons.cliffs,
        before.good_point,
    )
    assert subject.setpoints["x"] <= 5.2


@pytest.mark.slow
@pytest.mark.parametrize("estimator", ["dual", "two-step", "extremum-seeking"])
def test_other_estimators_keep_their_grades_apart_too(tmp_path, estimator):
    subject = Grades(tmp_path, estimator=estimator)
    for number in (1, 2, 1):
        subject.make(number)
        subject.run(1500)
    reasons = [move.reason for move in subject.moves if move.errand == "grade-change"]
    assert len(reasons) == 2 and not any(one.proposal.outcome.failed for one in subject.iterations)


def test_a_replay_sorts_its_periods_by_grade_and_seeds_both(tmp_path):
    config = plant(tmp_path).config
    with (path := tmp_path / "export.csv").open("w") as file:
        csv.writer(file).writerow(["seconds", "grade", "feed", "x", "z", "profit", "load"])
        for row in range(400):
            values = {"grade": 1 + row // 200, "feed": 1.0, "x": 2.0, "z": 120.0}
            csv.writer(file).writerow([10 * row, *values.values(), *steady(values).values()])
    found = replay(config, path, Options(), state_dir=tmp_path / "state")
    assert [(period["grade"], period["outputs"]["profit"]) for period in found["periods"]] == [
        ("heavy", 63.75),
        ("light", 84),
    ]
    with Reader(tmp_path / "state") as reader:
        assert (reader.state("optimizer")["grade"], list(reader.state("optimizer")["grades"])) == ("light", ["heavy"])
