"""What a move's transient does to the learning and to the choice of the next move, when trims follow."""

import math

import numpy as np
import pytest
from rigs.small_unit import MODEL, START, steady, using, write_unit

from rto_service import Optimizer, load_config
from rto_service.records import Purpose, Trimming, Unrest

CYCLE = 400.0


def trimming(folder):
    return Optimizer(load_config(write_unit(folder, using("gaussian-process"), extra="trim = true\n")))


def staircase(optimizer, seed, overshoot):
    """The proposals while x steps to and fro. The load overshoots each step, and that dies away over a few cycles."""
    rng, inputs, left, proposals = np.random.default_rng(seed), {"x": 4.0, "z": 140.0}, 0.0, []
    for _ in range(30):
        before = inputs
        if proposals and proposals[-1].purpose is not Purpose.RECHECK:
            inputs = {"x": rng.uniform(3.0, 5.0), "z": rng.uniform(130.0, 150.0)}
        left = (left + inputs["x"] - before["x"]) / math.e
        outputs = steady(inputs)
        outputs["load"] += overshoot * left + 0.002 * rng.normal()
        optimizer.observe(inputs, outputs)
        proposals.append(optimizer.propose())
    return proposals


@pytest.mark.parametrize("overshoot", [1.5, -1.0, 0.0])
@pytest.mark.parametrize("seed", [0, *(pytest.param(seed, marks=pytest.mark.slow) for seed in range(1, 5))])
def test_a_tail_that_outlasts_the_wait_passes_neither_for_a_slope_nor_for_a_wrong_reading(tmp_path, seed, overshoot):
    """Taken for a steady state, the tail would put the slope off by half of the overshoot."""
    proposals = staircase(optimizer := trimming(tmp_path), seed, overshoot)
    (restarted := trimming(tmp_path)).restore(optimizer.snapshot())
    for proposal in (proposals[-1], restarted.propose()):
        assert proposal.constraints["capacity"].slopes["x"] == pytest.approx(1.0, abs=0.01 + 0.1 * abs(overshoot))
    assert Purpose.RECHECK not in [proposal.purpose for proposal in proposals[20:]]


def step_along_the_limit(folder, start, kick):
    """In x, on a plant that is well known. The best point is at x = 6.1."""
    optimizer, rng = trimming(folder), np.random.default_rng(0)
    for x, z in zip(rng.uniform(4.0, 7.0, 20), rng.uniform(130.0, 170.0, 20), strict=True):
        optimizer.observe({"x": x, "z": z}, steady({"x": x, "z": z}))
    outputs = steady(start)
    trims = Trimming(present=start, expected=outputs, misses={"profit": 0.02, "load": 0.01}, kicks={"load": kick})
    optimizer.observe(start, outputs, unrest=Unrest(interval=CYCLE, span=CYCLE / 2, trimming=trims))
    return optimizer.propose().inputs["x"] - start["x"]


@pytest.mark.parametrize("doubt", [0.0, 2.0])
def test_without_a_model_the_slopes_do_not_shrink_when_trims_doubt_the_last_observation(tmp_path, doubt):
    no_model = '[parameters.gain]\nvalue = 1.0\n[model]\npython = "model.py:steady_state"\n', ""
    optimizer = Optimizer(load_config(write_unit(tmp_path, using("gaussian-process"), no_model, extra="trim = true\n")))
    rng = np.random.default_rng(0)
    for x, z in zip(rng.uniform(4.0, 7.0, 20), rng.uniform(130.0, 170.0, 20), strict=True):
        optimizer.observe({"x": x, "z": z}, steady({"x": x, "z": z}))
    here = {"x": 5.5, "z": 150.0}
    trims = Trimming(present=here, untrimmed=here | steady(here), errors={"load": doubt})
    unrest = Unrest(interval=CYCLE, span=CYCLE / 2, trimming=trims)
    optimizer.observe(here, steady(here), errors={"profit": 0.02, "load": 0.002}, unrest=unrest)
    assert optimizer.propose().constraints["capacity"].slopes == pytest.approx({"x": 1.0, "z": 0.05}, rel=0.02)


def test_a_move_must_repay_the_back_off_for_its_transient(tmp_path):
    near, far = {"x": 5.5, "z": 169.0}, {"x": 4.1, "z": 197.0}
    assert step_along_the_limit(tmp_path, near, kick=0.0) == pytest.approx(0.6, abs=0.05)
    assert step_along_the_limit(tmp_path, near, kick=3.0) == pytest.approx(0.0, abs=0.01)
    assert step_along_the_limit(tmp_path, far, kick=3.0) > 0.4


def test_while_trims_wait_for_the_slopes_a_move_is_made_for_the_feed_that_is_coming(tmp_path):
    def proposal(coming, trims):
        model = MODEL.replace("0.9 * x", "0.9 * x + 20 * (feed - 1)")
        edits = using("gaussian-process"), ("value = 14.0", "value = 11.0")
        optimizer = Optimizer(load_config(write_unit(tmp_path, *edits, extra="trim = true\n", model=model)))
        unrest = Unrest(interval=CYCLE, span=CYCLE / 2, ahead={"feed": coming}, trimming=trims)
        optimizer.observe(START, steady(START), {"feed": 1.0}, unrest=unrest)
        return optimizer.propose()

    waiting = proposal(1.1, Trimming(present=START))
    assert "No trims follow" in waiting.reason
    assert waiting.inputs == pytest.approx(proposal(1.1, None).inputs) != proposal(1.0, None).inputs


@pytest.mark.parametrize("begun", [False, True])
def test_doubt_of_the_slopes_keeps_trims_from_beginning_but_does_not_stop_them(tmp_path, begun):
    """The limit is out of reach at first, which lets trims begin. Then the operator brings it near."""
    optimizer, start = trimming(tmp_path), {"x": 5.5, "z": 160.0}
    unrest = Unrest(interval=CYCLE, span=CYCLE / 2, trimming=Trimming(present=start))
    for limit in (100.0, 14.0)[not begun :]:
        optimizer.observe(start, steady(start), prices={"limit": limit}, unrest=unrest)
        proposal = optimizer.propose()
    assert (proposal.local_model is not None) == begun == ("No trims follow" not in proposal.reason)


@pytest.mark.parametrize(("rise", "room"), [(1.0, 0.0), (4.0, 4.0 - 0.7 * 3.25)])
def test_a_move_leaves_room_for_the_part_of_a_coming_feed_that_trims_are_too_slow_for(tmp_path, rise, room):
    """A max_step of both inputs takes 3.25 off the load."""
    model = MODEL.replace("0.9 * x", "x + 20 * (feed - 1)")
    optimizer = Optimizer(
        load_config(write_unit(tmp_path, using("gaussian-process"), extra="trim = true\n", model=model))
    )
    rng, here = np.random.default_rng(0), {"x": 5.0, "z": 150.0}
    for x, z in zip(rng.uniform(4.0, 7.0, 20), rng.uniform(130.0, 170.0, 20), strict=True):
        optimizer.observe({"x": x, "z": z}, steady({"x": x, "z": z}))
    coming = {"ahead": {"feed": 1 + rise / 40}, "reach": {"feed": rise / 40}, "trimming": Trimming(present=here)}
    optimizer.observe(here, steady(here), unrest=Unrest(interval=CYCLE, span=CYCLE / 2, **coming))
    assert optimizer.propose().constraints["capacity"].back_off == pytest.approx(room, abs=0.05)


def test_a_model_that_fails_at_the_far_end_of_the_forecast_does_not_stop_the_moves(tmp_path):
    model = MODEL.replace("    load =", "    assert feed < 1.1\n    load =")
    optimizer = Optimizer(load_config(write_unit(tmp_path, using("gaussian-process"), model=model)))
    unrest = Unrest(interval=CYCLE, span=CYCLE / 2, ahead={"feed": 1.05}, reach={"feed": 0.1})
    optimizer.observe(START, steady(START), unrest=unrest)
    assert optimizer.propose().purpose is Purpose.PROFIT
