"""Readings that keep their Good quality and have stopped, and healthy ones that look as if they had."""

import pytest
from rigs.lock_step import rig, wishing
from rigs.small_unit import COMPANIONS, HOUR, START, steady, under, using

from rto_service.supervisor.validation.dead_tags import guessed_resolution

NO_MODEL = '[model]\npython = "model.py:steady_state"', ""
GP = using("gaussian-process")
PLC = {"profit", "load", "feed", "x.measured"}


@pytest.mark.slow
@pytest.mark.parametrize(
    ("hung", "edits"),
    [(PLC, [GP]), (PLC, [GP, COMPANIONS]), (PLC, [GP, NO_MODEL]), ({"load"}, [GP]), ({"profit"}, [using("dual")])],
)
def test_a_tag_that_is_dead_from_the_start_is_bad_data_after_one_move(tmp_path, hung, edits):
    subject = rig(tmp_path, *edits)
    subject.dcs.hung = hung
    subject.run(HOUR)
    subject.restart()
    subject.run(HOUR)
    assert len(subject.moves) == len(subject.observations) <= 1 + (NO_MODEL in edits)
    assert "is frozen: it did not respond to a move" in subject.supervisor.status
    assert subject.supervisor.sequencer.wait.culprit in hung
    subject.dcs.hung = set()
    subject.run(5 * HOUR)
    assert steady(subject.dcs.process.setpoints)["profit"] > 98


def test_a_noise_free_tag_that_stops_later_is_found_at_an_operators_move(tmp_path):
    subject = rig(tmp_path, plant={"noise": {}}, solve=wishing(x=4.0))
    subject.run(HOUR)
    subject.dcs.hung, subject.dcs.process.setpoints["x"] = PLC, 6.0
    subject.run(HOUR)
    assert subject.observations[-1].inputs["x"] == 4 and "frozen" in subject.supervisor.status


def test_frozen_check_switches_it_off(tmp_path):
    subject = rig(tmp_path, under("outputs.load", "frozen_check = false"))
    subject.dcs.hung = {"load"}
    subject.run(HOUR)
    assert subject.texts("bad-tag") == "" and len(subject.moves) > 5


@pytest.mark.parametrize("edits", [[GP], [using("dual")], [GP, NO_MODEL]], ids=["default", "dual", "no model"])
@pytest.mark.parametrize(("profit", "load"), [(0.1, 0.01), (0.25, 0.05), (1.0, 0.3)])
@pytest.mark.slow
def test_healthy_coarse_sensors_are_never_frozen(tmp_path, edits, profit, load):
    subject = rig(tmp_path, *edits)
    subject.dcs.resolution = {"profit": profit, "load": load}
    subject.run(3 * HOUR)
    assert subject.texts("bad-tag") == ""
    assert steady(subject.dcs.process.setpoints)["profit"] > steady(START)["profit"] + 20


def test_an_output_that_rightly_stays_at_zero_is_not_dead(tmp_path):
    plant = {"steady": lambda values: steady(values) | {"load": 0.0}, "noise": {"profit": 0.02}}
    subject = rig(tmp_path, plant=plant)
    subject.run(2 * HOUR)
    assert subject.texts("bad-tag") == "" and len(subject.moves) > 5


def test_a_resolution_is_guessed_from_the_digits():
    assert [guessed_resolution(value) for value in (63.75, -8.1, 100.0, 1.2345)] == pytest.approx(
        [0.25, 0.1, 10, 0.0012345]
    )
