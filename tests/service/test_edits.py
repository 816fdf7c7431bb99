"""Edits of the unit file, through a `Service` with a journal."""

import json
import re

import numpy as np
import pytest
from rigs import grades, switching
from rigs.accounts import IN_DOLLARS, Accounted
from rigs.lock_step import Rig, rig
from rigs.processes import iterations_in, rto
from rigs.small_unit import HOUR, MODEL, START, UNIT, slow, steady, using, write_unit

from plant_sims.process import Cliff
from rto_service import Service, load_config
from rto_service.journal.reader import Reader
from rto_service.monitoring.performance import performance

GP, CYCLE = using("gaussian-process"), 400
FREE_MODEL = MODEL.replace("gain):", "gain, **others):").replace('"load": load}', '"load": load, "heat": x}')
W = '[inputs.w]\nnode = "nsu=urn:test;s=W"\nmin = 0.0\nmax = 4.0\n'
AMBIENT = '[disturbances.ambient]\nnode = "nsu=urn:test;s=AMBIENT"\nnominal = 10.0\n'
HEAT = '[outputs.heat]\nnode = "nsu=urn:test;s=HEAT"\n[constraints.cool]\nrule = "heat <= 50"\n'
KINDS = "input", "disturbance", "output"
NO_Z = re.search(r"\[inputs.z\][^\[]*", UNIT)[0], ""
NO_LOAD = (re.search(r"\[outputs.load\][^\[]*", UNIT)[0], ""), ('capacity = "load <= limit"', "")


class Site:
    """One plant without lag, whose service is started again and again. `shown` turns its tags into the file's terms."""

    def __init__(self, folder):
        self.folder, self.state, self.time, self.rng = folder, folder / "unit-state", 0, np.random.default_rng(0)
        self.values = START | {"feed": 1.0, "w": 1.0, "ambient": 20.0}
        self.count = 0

    def run(self, iterations, *edits, extra="", model=FREE_MODEL, shown=(), estimator=GP):
        config = load_config(write_unit(self.folder, estimator, *edits, extra=extra, model=model))
        with Service(config, "closed-loop", self.state) as service, Reader(self.state) as reader:
            self.count += iterations
            while reader.query("SELECT count(*) FROM iterations") < [(self.count,)]:
                self.time += 10
                assert self.time < 10 * CYCLE * self.count, service.status
                outputs = steady(self.values) | {"heat": 2 * self.values["x"]}
                tags = self.values | {name: y + 0.005 * self.rng.normal() for name, y in outputs.items()}
                written = service.step(self.time, tags | {new: by * tags[old] for new, old, by in shown})
                self.values |= written | {old: written[new] / by for new, old, by in shown if new in written}
        return self

    def stored(self, name):
        with Reader(self.state) as reader:
            return reader.state(name)

    @property
    def points(self):
        return self.stored("optimizer")["memory"]["points"]

    @property
    def benefit(self):
        return iterations_in(self.state)[-1]["benefit"]

    @property
    def said(self):
        with Reader(self.state) as reader:
            return [text for (text,) in reader.query("SELECT text FROM events WHERE kind = 'edit'")]

    def is_at_the_optimum(self):
        return steady(self.values)["profit"] > 99.7 and steady(self.values)["load"] < 14.01


@pytest.fixture
def site(tmp_path):
    found = Site(tmp_path).run(9)
    assert found.is_at_the_optimum() and len(found.points) == 9
    return found


def in_other_names(text):
    return re.sub(r"\bload\b", "duty", re.sub(r"\bx\b", "flow", text))


RENAMED = ("inputs.x", "inputs.flow"), ("outputs.load", "outputs.duty"), ('capacity = "load', 'room = "duty')


def test_a_new_name_on_the_same_tag_keeps_everything(site):
    before, shown = site.benefit, [("flow", "x", 1), ("duty", "load", 1)]
    site.run(2, *RENAMED, model=in_other_names(MODEL), shown=shown)
    assert len(site.points) == 11 and site.is_at_the_optimum()
    assert site.benefit["start"] == {"flow": 2.0, "z": 120.0}
    assert site.benefit["value"] == pytest.approx(before["value"], abs=0.2) and before["value"] > 30
    assert "Renamed, with the same tag: x is now flow, load is now duty." in site.said
    with Reader(site.state) as reader:
        assert performance(reader)["input_use"] == pytest.approx({"flow": 1.0, "z": 1.0})


def test_two_names_that_exchange_their_tags_exchange_what_was_learnt(site):
    swap = {"x": "z", "z": "x"}
    model = re.sub(r"\b[xz]\b", lambda found: swap[found[0]], MODEL)
    edits = ("inputs.x", "inputs.other"), ("inputs.z", "inputs.x"), ("inputs.other", "inputs.z")
    site.run(2, *edits, model=model, shown=[("x", "z", 1), ("z", "x", 1)])
    assert site.is_at_the_optimum() and site.benefit["start"] == {"z": 2.0, "x": 120.0} and len(site.points) == 11


def test_a_changed_scale_converts_what_was_learnt(site):
    edits = (
        ("max = 10.0\nmax_step = 2.0", "max = 1e4\nmax_step = 2e3\nscale = 1e3"),
        ("noise = 0.002", "noise = 0.2\nscale = 100.0"),
        ("<= limit", "<= 100 * limit"),
    )
    model = MODEL.replace("    load =", "    x /= 1000\n    load =").replace(": load}", ": 100 * load}")
    site.run(3, *edits, model=model, shown=[("x", "x", 1000), ("load", "load", 100)])
    assert site.is_at_the_optimum() and site.benefit["start"]["x"] == 2000 and site.benefit["value"] > 35
    assert site.stored("optimizer")["memory"]["changes"] == [] and site.points[0]["y"][1] == pytest.approx(800, abs=1)


def test_a_tag_that_was_reranged_is_not_converted(site):
    site.run(2, ("max_step = 2.0", "max_step = 2.0\nscale = 2.0\nreranged = true"))
    assert site.is_at_the_optimum() and site.benefit["start"]["x"] == 2.0 and site.said == []


@pytest.mark.mostly_slow
@pytest.mark.parametrize(
    ("extra", "said"), [(W, "no value of w"), (AMBIENT, "no value of ambient"), (HEAT, "yet of heat")], ids=KINDS
)
def test_a_new_variable_costs_no_observation_and_no_baseline(site, extra, said):
    site.run(1, extra=extra)
    assert (
        len(site.points) == 10 and said in " ".join(site.said) and site.benefit["value"] == pytest.approx(36, abs=0.5)
    )
    assert site.points[0]["u"][2:] == [0.25] * (extra == W) and site.points[0]["disturbances"][1:] == [20] * (
        extra == AMBIENT
    )
    assert site.stored("optimizer")["memory"]["changes"] == [9] * (extra != HEAT)
    site.run(8, extra=extra)
    assert min(row["objective"] for row in iterations_in(site.state)[9:]) > 99 and site.is_at_the_optimum()


@pytest.mark.mostly_slow
@pytest.mark.parametrize("was", ["signals", "prices"])
def test_a_new_disturbance_takes_its_past_from_the_journal(tmp_path, was):
    site, extra = Site(tmp_path), f'[{was}.outside]\nnode = "nsu=urn:test;s=AMBIENT"\n'
    for ambient in (5.0, 15.0):
        site.values["ambient"] = ambient
        site.run(2, extra=extra, shown=[("outside", "ambient", 1)])
    site.run(1, extra=AMBIENT)
    assert [point["disturbances"][1] for point in site.points] == [5, 5, 15, 15, 15]
    assert "The past values of ambient are taken from the journal." in site.said
    assert site.stored("optimizer")["memory"]["changes"] == []


def test_an_input_that_becomes_a_disturbance_keeps_its_values_and_gets_its_baseline_back(site):
    as_set = [100 + 100 * point["u"][1] for point in site.points]
    site.run(1, NO_Z, extra='[disturbances.z]\nnode = "nsu=urn:test;s=Z.SP"\nnominal = 150.0\n')
    assert [point["disturbances"][1] for point in site.points[:9]] == pytest.approx(as_set)
    assert "The baseline of z is set aside." in " ".join(site.said) and "the baseline and" not in " ".join(site.said)
    assert site.run(1).benefit["start"] == START


def test_a_removed_input_is_corrected_for_and_undoing_that_brings_all_back(site):
    before, left = site.points, site.values["z"]
    site.run(2, NO_Z, model=MODEL.replace("x, z, feed, gain", f"x, feed, gain, z={left}"))
    assert len(site.points) == 11 and site.is_at_the_optimum() and "What was learnt of z is set aside." in site.said
    for point in site.points:
        true = steady({"x": 10 * point["u"][0], "z": left})
        assert np.all(np.abs(np.subtract(point["y"], list(true.values()))) < 3 * np.array(point["errors"]))
    site.run(1)
    assert [point["y"] for point in site.points[:9]] == [point["y"] for point in before] and len(site.points) == 12
    assert site.benefit["start"] == START and "What an earlier edit had set aside is brought back." in site.said


def test_a_removed_output_comes_back_with_its_limit(site):
    before = site.points
    site.run(2, *NO_LOAD)
    assert len(site.points) == 11 and len(site.points[0]["y"]) == 1
    site.run(3)
    assert [point["y"] for point in site.points[:9]] == [point["y"] for point in before] and site.is_at_the_optimum()


@pytest.mark.slow
@pytest.mark.parametrize("extra", [W, AMBIENT, HEAT], ids=KINDS)
def test_another_estimator_keeps_its_baseline_and_goes_on(tmp_path, extra):
    site = Site(tmp_path).run(12, estimator=using("dual")).run(8, extra=extra, estimator=using("dual"))
    assert {row["proposal"]["outcome"] for row in iterations_in(site.state)} == {"optimal"}
    assert site.benefit["start"]["x"] == 2.0
    assert site.benefit["value"] == pytest.approx(iterations_in(site.state)[-1]["objective"] - 63.75, abs=0.3)
    site.run(1, extra=extra)
    assert len(site.points) >= 15


def test_check_says_beforehand_what_the_service_then_says(site):
    assert "All that was learnt in " in rto("check", site.folder / "unit.toml", "--offline").stdout
    unit, journal = write_unit(site.folder, GP, *NO_LOAD, extra=W, model=FREE_MODEL), site.state / "journal.sqlite"
    stored, result = journal.read_bytes(), rto("check", unit, "--offline")
    assert result.returncode == 0 and journal.read_bytes() == stored
    assert "Warning: What was learnt of load is set aside." in result.stdout and "It sets aside some" in result.stdout
    assert len(site.run(1, *NO_LOAD, extra=W).said) == 4 and all(text in result.stdout for text in site.said)


def test_a_cliff_follows_a_rename_and_comes_back_with_its_limit(tmp_path):
    subject = rig(tmp_path, GP)
    subject.dcs.process.cliff = Cliff("x", 4.9, 1, "load", 10.0)
    subject.run(HOUR, until=lambda: subject.supervisor.state.lessons.cliffs)
    subject.run(CYCLE)
    cliff = subject.supervisor.state.lessons.cliffs["capacity"]

    def after(*edits, **options):
        subject.restart(load_config(write_unit(tmp_path, GP, *edits, **options)))
        subject.service.close()
        return subject.supervisor.state

    renamed = after(*RENAMED, model=in_other_names(MODEL))
    assert renamed.lessons.cliffs["room"].edges[0].input == "flow" and "flow" in renamed.good_point
    assert "flow" in renamed.planes["room"].slopes and "duty" in renamed.watch.levels.levels
    assert after(*NO_LOAD).lessons.cliffs == {}
    assert after().lessons.cliffs["capacity"].edges == cliff.edges


def test_no_old_name_is_left_anywhere_after_a_rename(tmp_path):
    subject = rig(tmp_path, GP, slow(every="200s", delay="100s"), extra="trim = true\n")
    subject.run(6 * CYCLE)
    edits = *RENAMED, ("disturbances.feed", "disturbances.rate")
    model = in_other_names(MODEL).replace("feed", "rate")
    subject.restart(
        load_config(
            write_unit(tmp_path, GP, slow(every="200s", delay="100s"), *edits, extra="trim = true\n", model=model)
        )
    )
    stored = json.dumps([subject.supervisor.state.model_dump(), subject.service.optimizer.snapshot()])
    assert re.findall(r"\b(?:x|load|feed|capacity)\b", stored) == [] and stored.count("flow") > 10


def test_a_renamed_grade_is_no_change_of_grade_also_at_a_reload(tmp_path):
    subject = grades.Grades(tmp_path)
    subject.run(4 * CYCLE)
    subject.service.reconfigure(grades.plant(tmp_path, grades=grades.GRADES.replace("heavy", "thick")).config)
    subject.run(2 * CYCLE)
    snapshot = subject.service.optimizer.snapshot()
    assert (snapshot["grade"], snapshot["grades"], len(snapshot["memory"]["points"])) == (
        "thick",
        {},
        len(subject.iterations),
    )
    assert "heavy is now thick" in subject.texts("edit") and "has changed" not in subject.texts("grade")


def test_a_new_machine_costs_the_others_nothing(tmp_path):
    plant = switching.plant(tmp_path, commanded=False)
    text = (unit := tmp_path / "unit.toml").read_text()
    two = re.sub(r"\[(inputs.s3|outputs.f3)\][^\[]*|\[machines.B3\][\s\S]*|f3 = .*| \+ [sf]3", "", text)
    unit.write_text(two.replace("== demand", "== demand - 50"))
    subject = Rig(plant)
    subject.restart(load_config(unit))
    subject.run(5 * CYCLE)
    before = subject.service.optimizer.snapshot()["memory"]["points"]
    subject.restart(plant.config)
    subject.run(CYCLE + 20)
    memory = subject.service.optimizer.snapshot()["memory"]
    assert [point["y"][:2] for point in memory["points"][:-1]] == [point["y"] for point in before] and len(before) == 5
    assert memory["changed"] == {5: [2]}


def test_a_removed_grade_comes_back_with_its_observations_and_its_earnings(tmp_path):
    subject = Accounted(grades.plant(tmp_path))
    subject.run(4 * CYCLE)
    count, light_only = len(subject.iterations), re.sub(r"\[grades.heavy\][^\[]*", "", grades.GRADES)
    subject.dcs.process.disturbances["grade"] = 2
    for text in (light_only, grades.GRADES):
        subject.restart(grades.plant(tmp_path, grades=text).config)
        subject.run(3 * CYCLE)
    assert len(subject.service.optimizer.snapshot()["grades"]["heavy"]["snapshot"]["memory"]["points"]) == count
    assert [row["grade"] for row in subject.figures()["by_grade"]] == ["heavy", "light"]
    assert "is brought back" in subject.texts("edit") and "New grades" not in subject.texts("edit")


def test_a_rename_is_known_right_after_a_move_to_another_tag(site):
    moved = "s=X.SP", "s=FIC1.SP"
    Service(load_config(write_unit(site.folder, GP, moved)), "closed-loop", site.state).close()
    site.run(1, moved, *RENAMED, model=in_other_names(MODEL), shown=[("flow", "x", 1), ("duty", "load", 1)])
    assert site.benefit["start"] == {"flow": 2.0, "z": 120.0} and len(site.points) == 10


def test_the_money_earned_stands_when_the_objective_becomes_a_rate_over_another_time(tmp_path):
    site = Site(tmp_path).run(5, IN_DOLLARS)
    with Reader(site.state) as reader:
        before = performance(reader)
        unit = write_unit(tmp_path, GP, ('maximize = "profit"', 'maximize = "24 * profit"\nunit = "$/d"'))
        with Service(load_config(unit), "closed-loop", site.state) as service:
            service.step(site.time, {})
        after = performance(reader)
    assert (after["earned"], after["mean_benefit"]) == pytest.approx((before["earned"], 24 * before["mean_benefit"]))
