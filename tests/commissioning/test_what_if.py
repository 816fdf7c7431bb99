"""`rto what-if`."""

import json
import re
import shutil

import pytest
from rigs import grades
from rigs.accounts import CYCLE, Accounted, accounted
from rigs.boilers import MACHINE, boilers
from rigs.lock_step import OPEN
from rigs.processes import rto
from rigs.small_unit import COMPANIONS, MODEL, using, write_unit

from plant_sims.bench.what_if import scores


@pytest.fixture(scope="module")
def unit(tmp_path_factory):
    """Its optimum is x = 6.1, z = 158 on the limit, and 0.2 short of the top of the hill."""
    folder = tmp_path_factory.mktemp("learnt")
    (subject := accounted(folder)).run(10 * CYCLE)
    subject.service.close()
    OPEN.close()
    return folder / "unit.toml"


def asked(unit, *settings, options=()):
    result = rto("what-if", unit, *(part for one in settings for part in ("--set", one)), *options, "--json")
    assert result.returncode == 0, result.stderr
    return json.loads(result.stdout)


@pytest.mark.parametrize(
    ("setting", "x", "gain", "limited_by"),
    [
        ("limit=12", 4.5, -4.8, ["capacity"]),
        ("constraints.capacity=off", 6.5, 0.2, []),
        ("constraints.capacity=load <= 12", 4.5, -4.8, ["capacity"]),
        ("inputs.x.max=4.5", 4.5, -3.8, ["x"]),
        ("x=4", 4.0, -6.05, ["x"]),
        ("inputs.z.min=180", 5.0, -6.05, ["capacity", "z"]),
    ],
)
def test_the_answer_holds_the_truth_in_its_band(unit, setting, x, gain, limited_by):
    found = asked(unit, setting)
    assert (
        found["inputs"]["x"] == pytest.approx(x, abs=0.25)
        and [one["name"] for one in found["limited_by"]] == limited_by
    )
    assert abs(found["gain"] - gain) <= 2 * found["gain_uncertainty"] < max(0.5 * abs(gain), 0.3)


def test_without_changes_it_gives_the_best_point_and_touches_nothing(unit):
    files = {path: path.read_bytes() for path in unit.parent.rglob("*") if path.is_file()}
    found = asked(unit)
    assert (
        found["inputs"] == pytest.approx({"x": 6.1, "z": 158}, rel=0.02)
        and found["gain"] == found["gain_uncertainty"] == 0
    )
    assert found["warnings"] == [] and all(path.read_bytes() == data for path, data in files.items())


def test_a_change_that_does_not_bind_gains_nothing(unit):
    assert abs(asked(unit, "inputs.x.min=-2")["gain"]) < 1e-3


def test_it_warns_where_it_extrapolates_or_nothing_is_feasible(unit):
    text = rto("what-if", unit, "--set", "feed=1.3").stdout
    assert "Warning: This extrapolates: feed = 1.3, and it has only been observed at 1." in text and "Gain: " in text
    text = rto("what-if", unit, "--set", "limit=1").stdout
    assert (
        re.search(r"with the changes. These give up capacity \(rank 1\) by [34]", text)
        and "by breaking a constraint" in text
    )


def test_an_output_that_was_never_observed_is_not_taken_for_zero(unit, tmp_path):
    edited = write_unit(
        tmp_path,
        using("gaussian-process"),
        extra="[outputs.heat]\n",
        model=MODEL.replace(": load}", ': load, "heat": x}'),
    )
    result = rto("what-if", edited, "--state-dir", unit.with_name("unit-state"), "--set", "constraints.cool=heat <= 5")
    assert result.returncode == 1 and "Let the daemon make one" in result.stderr


def test_it_works_on_a_backup_and_under_an_edited_file(unit, tmp_path):
    assert rto("backup", unit, "--out", tmp_path / "journal.sqlite").returncode == 0
    shutil.copy(unit.with_name("model.py"), tmp_path)
    (tmp_path / "new.toml").write_text(unit.read_text().replace("capacity =", "room ="))
    found = asked(tmp_path / "new.toml", "limit=12", options=("--state-dir", tmp_path))
    assert found["gain"] == pytest.approx(asked(unit, "limit=12")["gain"]) and found["limited_by"][0]["name"] == "room"


@pytest.mark.parametrize(
    ("setting", "text"),
    [
        ("limt=3", "Did you mean limit?"),
        ("limit", "is not NAME=VALUE"),
        ("limit=1,5", "needs a number"),
        ("feed=nan", "needs a number"),
        ("inputs.x.max_step=3", "Did you mean inputs.x.max?"),
        ("inputs.x.min=11", "the min of x is above its max"),
        ("constraints.capacity=lode <= 3", "Did you mean load?"),
    ],
)
def test_a_bad_question_is_explained(unit, setting, text):
    result = rto("what-if", unit, "--set", setting)
    assert (result.returncode, text in result.stderr, "Traceback" in result.stderr) == (2, True, False)


def test_a_journal_that_has_learnt_nothing_says_so(tmp_path):
    assert "There is no readable journal" in rto("what-if", write_unit(tmp_path)).stderr
    accounted(tmp_path).service.close()
    assert "Nothing has been learnt in" in rto("what-if", tmp_path / "unit.toml").stderr


@pytest.mark.slow
@pytest.mark.parametrize("estimator", ["gaussian-process", "dual", "extremum-seeking"])
def test_beside_a_running_service_a_bound_may_be_widened_and_an_operators_limit_counts(tmp_path, estimator):
    subject = accounted(tmp_path, COMPANIONS, ("max = 200.0", "max = 150.0"), estimator=estimator)
    subject.dcs.values["x.operator_max"] = 5.0
    subject.run(25 * CYCLE)
    found = asked(tmp_path / "unit.toml", "inputs.z.max=170")
    assert (
        found["inputs"]["x"] == pytest.approx(5.0)
        and 151 < found["inputs"]["z"] <= 170
        and abs(found["gain"] - 1) <= 2 * found["gain_uncertainty"]
    )
    assert found["limited_by"][0]["cause"] == "it is at the operator's limit" and "z = 1" in " ".join(found["warnings"])


def test_an_idle_machine_stays_idle(tmp_path):
    subject = Accounted(boilers(tmp_path, extra=MACHINE), state_dir=tmp_path / "unit-state")
    subject.dcs.write("on3", 0.0)
    subject.run(8 * CYCLE)
    assert asked(tmp_path / "unit.toml", "demand=135")["inputs"] == pytest.approx({"s1": 45, "s2": 90, "s3": 0}, abs=2)


def test_it_answers_for_a_grade_that_is_not_being_made(tmp_path):
    subject = Accounted(grades.plant(tmp_path), state_dir=tmp_path / "unit-state")
    subject.run(7 * CYCLE)
    assert "no observation of the grade light" in rto("what-if", tmp_path / "unit.toml", "--grade", "light").stderr
    subject.dcs.process.disturbances["grade"] = 2
    subject.run(7 * CYCLE)
    assert asked(tmp_path / "unit.toml")["inputs"]["z"] == pytest.approx(130)
    assert asked(tmp_path / "unit.toml", options=("--grade", "heavy"))["inputs"]["x"] == pytest.approx(6.1, abs=0.2)


@pytest.mark.slow
def test_on_bundled_plants_the_truth_lies_within_the_band_nine_times_in_ten():
    found = [score for name in ("williams-otto", "task-c", "wells", "dryer") for score in scores(name, 0)]
    assert len(found) > 30 and sum(score.is_within for score in found) >= 0.9 * len(found)
