"""What a released version stored must open, whole."""

import json
import sqlite3
from contextlib import closing
from pathlib import Path

import pytest
from rigs.grades import GRADES
from rigs.lock_step import rig
from rigs.processes import daemon, iterations_in, point_at, rto
from rigs.small_unit import CLOSED, HANDSHAKE, HOUR, TWINS, both, setting, slow, steady, using, write_unit

from plant_sims.dcs.server import serving
from rto_service import Optimizer, load_config
from rto_service.optimizer.problem.problem import Problem

FIRST = Path(__file__).with_name("41e87ba")  # all in it was made with that commit, and must not be edited
SECOND = Path(__file__).with_name("2b86069")  # likewise
THIRD = Path(__file__).with_name("bd93670")  # likewise
FOURTH = Path(__file__).with_name("f3956d0")  # likewise
FIFTH = Path(__file__).with_name("3598beb")  # likewise
SNAPSHOTS = json.loads((FIRST / "snapshots.json").read_text())


@pytest.mark.parametrize("path", sorted(FIRST.glob("*/*.toml")), ids=lambda path: f"{path.parent.name}/{path.name}")
def test_the_first_unit_files_load_and_give_a_proposal(path):
    problem = Problem(config := load_config(path))
    inputs = {name: spec.min + 0.4 * spec.span for name, spec in config.inputs.items()}
    modelled = problem.model.outputs(problem.scaling.scaled(inputs), problem.nominal_disturbances)
    optimizer = Optimizer(config)
    optimizer.observe(inputs, dict(zip(config.outputs, modelled, strict=True)))
    assert not optimizer.propose().outcome.failed


@pytest.mark.parametrize("estimator", SNAPSHOTS)
def test_a_snapshot_of_format_1_goes_on_as_the_first_release_would_have(tmp_path, estimator):
    """Each is from five experiments, and `proposed` is what that release made of the sixth."""
    config = load_config(write_unit(tmp_path, using(estimator), extra=TWINS * (estimator == "multi-unit")))
    restored, stored = Optimizer(config), SNAPSHOTS[estimator]
    restored.restore(stored["snapshot"])
    kept = restored.snapshot()["memory"]
    assert [point["y"] for point in kept["points"]] == [point["y"] for point in stored["snapshot"]["memory"]["points"]]
    assert kept.keys() >= stored["snapshot"]["memory"].keys()
    restored.observe(stored["observed"], both(stored["observed"]))
    assert restored.propose().inputs == pytest.approx(stored["proposed"], rel=1e-3)


async def test_the_daemon_goes_on_from_a_journal_of_format_1_with_what_it_had_learnt(tmp_path):
    stored = iterations_in(state := stored_by(FIRST, "journal", tmp_path))
    assert "Service factor" in rto("status", "--state-dir", state).stdout
    assert rto("report", "--state-dir", state, "--out", tmp_path / "report.html").returncode == 0
    unit, dcs, _ = setting(tmp_path, using("gaussian-process"), extra=HANDSHAKE)
    async with serving(dcs) as url:
        point_at(unit, url)
        async with daemon(unit, *CLOSED, "--iterations", 1) as service:
            assert await service.exit_status() == 0, service.log
    *old, new = service.iterations
    assert old == stored and len(stored) == 8
    # Back at the first point, it predicts the gain to a tenth. The model alone is out by more than one.
    gain = steady(new["proposal"]["inputs"])["profit"] - steady(new["inputs"])["profit"]
    assert abs(new["proposal"]["expected_gain"] - gain) < 0.1 < abs(stored[0]["proposal"]["expected_gain"] - gain) / 10


def stored_by(release, name, folder):
    (state := folder / "state").mkdir()
    with closing(sqlite3.connect(state / "journal.sqlite")) as db:
        db.executescript((release / f"{name}.sql").read_text())
    return state


def test_the_cliff_and_the_points_of_the_second_release_survive(tmp_path):
    stored = iterations_in(state := stored_by(SECOND, "cliff", tmp_path))
    start = {"start": {"x": 4.252618, "z": 159.958}}
    subject = rig(tmp_path, using("gaussian-process"), extra=HANDSHAKE, plant=start, state_dir=state)
    assert subject.supervisor.state.good_point == pytest.approx({"x": 4.002618, "z": 148.10837})
    assert len(subject.service.optimizer.snapshot()["memory"]["points"]) >= 3
    subject.run(1300)
    assert "x goes above 4.253 only in small steps" in subject.texts("cliff")
    assert 4.25 < subject.dcs.process.setpoints["x"] < 5.01 and iterations_in(state)[:10] == stored


def test_the_lab_results_of_the_second_release_survive(tmp_path):
    start, state = {"start": {"x": 4.813157, "z": 151.21062}}, stored_by(SECOND, "lab", tmp_path)
    subject = rig(tmp_path, using("gaussian-process"), slow(), extra=HANDSHAKE, plant=start, state_dir=state)
    subject.run(HOUR, until=lambda: subject.iterations)
    assert subject.observations[0].held["load"].age and "no result" not in subject.iterations[0].proposal.reason


def test_a_journal_from_before_trims_is_migrated_whole_and_can_be_trimmed_from(tmp_path):
    stored, start = iterations_in(state := stored_by(THIRD, "climb", tmp_path)), {"x": 6.0996275, "z": 157.98347}
    extra = "trim = true\n" + HANDSHAKE
    subject = rig(tmp_path, using("gaussian-process"), extra=extra, plant={"start": start}, state_dir=state)
    assert subject.supervisor.state.watch.experience.lags[0] == pytest.approx(14.858, abs=1e-3)
    assert len(subject.service.optimizer.snapshot()["memory"]["points"]) >= 5
    subject.run(600)
    subject.dcs.process.upsets["load"] = 0.05
    subject.run(200)
    assert "Trim for capacity." in [move.reason for move in subject.moves]
    assert iterations_in(state)[:8] == stored and len(stored) == 8


def from_before_grades(folder, grades=""):
    state, plant = stored_by(FOURTH, "trimmed", folder), {"start": {"x": 5.990004, "z": 157.84097}}
    edits, extra = (using("gaussian-process"), slow(every="200s", delay="100s")), "trim = true\n" + HANDSHAKE + grades
    return rig(
        folder, *edits, extra=extra, plant=plant | {"signals": {"grade": 1.0}} if grades else plant, state_dir=state
    )


def test_a_journal_from_before_grades_goes_on_with_what_it_had_learnt(tmp_path):
    stored = iterations_in((subject := from_before_grades(tmp_path)).state_dir)
    assert subject.supervisor.state.good_point == pytest.approx({"x": 5.7679416, "z": 158.307469})
    assert len(subject.service.optimizer.snapshot()["memory"]["points"]) >= 5
    subject.run(HOUR, until=lambda: subject.iterations)
    assert subject.iterations[0].proposal.purpose != "learn" and subject.texts("grade") == ""
    assert iterations_in(subject.state_dir)[:13] == stored and len(stored) == 13


def test_what_was_learnt_without_grades_is_kept_when_the_file_gains_them(tmp_path):
    learnt = (subject := from_before_grades(tmp_path, GRADES)).service.optimizer.snapshot()["memory"]["points"]
    subject.run(HOUR, until=lambda: subject.iterations)
    snapshot = subject.service.optimizer.snapshot()
    assert snapshot["grade"] == "heavy" and len(snapshot["memory"]["points"]) >= len(learnt) >= 5
    assert snapshot["memory"]["points"][0]["u"] == learnt[0]["u"]
    assert "grade-change" not in [move.errand for move in subject.moves]


def test_lab_results_from_when_they_ruled_trims_out_count_toward_the_first_trim(tmp_path):
    stored, start = iterations_in(state := stored_by(FIFTH, "lab", tmp_path)), {"x": 5.9244165, "z": 156.19096}
    edits, extra = (using("gaussian-process"), slow(every="500s", delay="60s")), "trim = true\n" + HANDSHAKE
    subject = rig(tmp_path, *edits, extra=extra, plant={"start": start}, state_dir=state)
    subject.run(HOUR, until=lambda: subject.iterations)
    assert subject.iterations[0].proposal.local_model and not subject.texts("trims")
    assert iterations_in(state)[:8] == stored and len(stored) == 8
