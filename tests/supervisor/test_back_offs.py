"""Back-offs for a plant's own movement: when they cannot be met, and when they prove too small."""

import math

import pytest
from rigs.lock_step import Rig
from rigs.small_unit import MODEL, START, plant_for, steady, using, write_unit

from rto_service import Optimizer, load_config
from rto_service.optimizer.estimators.gaussian_process.decision.constraint_status import MADE_DO
from rto_service.optimizer.estimators.gaussian_process.decision.margins import STAYING_UNREST
from rto_service.records import Purpose

CYCLE = 400


def proposals_under(folder, count, **unrest):
    optimizer, inputs, found = Optimizer(load_config(write_unit(folder, using("gaussian-process")))), START, []
    for _ in range(count):
        optimizer.observe(inputs, steady(inputs), unrest={"interval": CYCLE, "span": 200, **unrest})
        found.append(optimizer.propose())
        inputs = found[-1].inputs
    return found


def test_a_back_off_that_cannot_be_met_gets_nearly_all_the_room_there_is(tmp_path):
    proposals = proposals_under(tmp_path, 14, ripple={"load": 6.0})
    room, most = 14 - steady(proposals[-1].inputs)["load"], 14 - steady({"x": 0, "z": 100})["load"]
    assert room >= STAYING_UNREST * MADE_DO * most
    assert proposals[-1].purpose is Purpose.REST
    assert "room for the back-off of capacity, so the aim is the least risk" in proposals[-1].reason
    losing = [one for one in proposals if one.expected_gain < 0]
    assert losing and not any(one.purpose is Purpose.PROFIT or "for profit" in one.reason for one in losing)


def test_a_widening_widens_the_back_off(tmp_path):
    plain, widened = (
        proposals_under(tmp_path, 14, ripple={"load": 0.2}, widenings=widenings)[-1].constraints["capacity"].back_off
        for widenings in ({}, {"capacity": 2.0})
    )
    assert widened == pytest.approx(2 * plain, rel=0.05)


@pytest.mark.slow
def test_a_limit_that_is_crossed_too_often_gets_a_wider_back_off_which_outlasts_a_restart(tmp_path):
    """Rare surges cross a limit far more often than their standard deviation says."""
    subject = Rig(plant_for(write_unit(tmp_path, using("gaussian-process"))))
    while subject.time < 40 * CYCLE:
        subject.dcs.process.upsets["load"] = 0.03 * math.sin(subject.time / 97) + 0.4 * (subject.time % 1900 < 120)
        subject.step()
    subject.restart()
    assert subject.supervisor.state.widenings["capacity"] > 1.2
    subject.run(2 * CYCLE)
    assert subject.observations[-1].unrest.widenings["capacity"] > 1.2


def test_a_limit_that_is_broken_from_the_start_widens_nothing(tmp_path):
    subject = Rig(plant_for(write_unit(tmp_path, using("gaussian-process")), start={"x": 9.0, "z": 190.0}))
    subject.run(3 * CYCLE)
    assert subject.moves and subject.supervisor.state.widenings.get("capacity", 1.0) <= 1.0


@pytest.mark.parametrize("first", [START, {"x": 5.5, "z": 155.0}], ids=["met elsewhere", "met here"])
def test_a_broken_limit_with_doubtful_slopes_is_mended_by_going_back_to_where_it_was_met(tmp_path, first):
    """The model has the slopes the wrong way round, and the load is too noisy to show that."""
    model = MODEL.replace("0.9 * x + 0.05 * z", "16 - 0.3 * x - 0.02 * z")
    edits = using("gaussian-process"), ("noise = 0.002", "noise = 3.0")
    optimizer, here = Optimizer(load_config(write_unit(tmp_path, *edits, model=model))), {"x": 5.6, "z": 156.0}
    optimizer.observe(first, steady(first) | {"load": 13.0})
    optimizer.observe(here, steady(here) | {"load": 15.0})
    proposal = optimizer.propose()
    assert ("toward where the limits were met" in proposal.reason) == (first == START)
    assert (proposal.inputs == pytest.approx({"x": 3.6, "z": 131.0})) == (first == START)
