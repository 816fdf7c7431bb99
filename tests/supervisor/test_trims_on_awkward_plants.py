"""Trims where the plant is not a plain lag behind fine setpoints, and its feed is not smooth."""

import math
from collections import deque

import numpy as np
import pytest
from rigs.lock_step import Rig
from rigs.small_unit import MODEL, plant_for, steady, under, using, write_unit
from scipy.signal import lfilter

from rto_service.supervisor.trims import damping

CYCLE, SAMPLE = 400, 10


def fed(folder, *edits):
    """The small unit, with a load that rises with the feed."""
    model = MODEL.replace("0.9 * x", "0.9 * x + 4 * (feed - 1)")
    unit = write_unit(folder, using("gaussian-process"), *edits, extra="trim = true\n", model=model)
    return Rig(plant_for(unit, steady=lambda v: steady(v) | {"load": steady(v)["load"] + 5 * (v["feed"] - 1)}))


def room(subject, feeds, dead_time=0):
    """Under these feeds, one for each sample. The load answers the inputs after a dead time."""
    process, found = subject.dcs.process, []
    on_their_way = deque(maxlen=dead_time // SAMPLE + 1)
    for feed in feeds:
        on_their_way.append(steady(process.setpoints)["load"])
        process.disturbances["feed"], process.upsets["load"] = feed, on_their_way[0] - on_their_way[-1]
        subject.step()
        found.append(14 - process.outputs["load"])
    return np.array(found)


def swinging(cycles):
    return 1 + 0.05 * np.sin(np.arange(0, cycles * CYCLE, SAMPLE) / (4 * CYCLE))


@pytest.mark.slow
def test_trims_hold_a_limit_with_setpoints_that_are_stored_in_coarse_steps(tmp_path):
    subject = fed(tmp_path, under("inputs.x", "resolution = 0.25"), under("inputs.z", "resolution = 2.0"))
    late = room(subject, swinging(40))[10 * CYCLE // SAMPLE :]
    assert (late < 0).mean() <= 0.01 and late.mean() < 0.25


@pytest.mark.slow
def test_the_back_off_covers_what_a_rough_feed_does_before_a_trim_can_answer(tmp_path):
    gusts, kept = np.random.default_rng(0).normal(size=40 * CYCLE // SAMPLE), math.exp(-SAMPLE / (4 * CYCLE))
    feeds = 1 + 0.05 * math.sqrt(1 - kept**2) * lfilter([1.0], [1.0, -kept], gusts)
    late = room(fed(tmp_path), feeds)[10 * CYCLE // SAMPLE :]
    assert (late < 0).mean() <= 0.02 and late.mean() < 0.3


@pytest.mark.slow
def test_a_long_dead_time_is_found_within_a_few_moves_and_the_trims_do_not_hunt(tmp_path):
    subject = fed(tmp_path)
    room(subject, swinging(8), dead_time=160)
    responses = subject.supervisor.front_end.scheduler.window.responses
    assert responses.behind_inputs("load").dead_time == pytest.approx(160, abs=35) and not subject.texts("trims")


def cycles_until_damping_fails(period, height):
    """Of a feedback that swings by so many max_steps, with twelve trims in a cycle."""
    subject, times = damping.Damping(cycle=1.0), np.arange(120) / 12
    for time, step in zip(times[1:], np.diff(height / 2 * np.sin(2 * np.pi * times / period)), strict=True):
        subject.trimmed(np.array([step]), time)
        if subject.has_failed:
            return time
    return math.inf


def test_hunting_that_turns_only_once_in_a_cycle_is_noticed_and_a_wander_is_not():
    assert cycles_until_damping_fails(1.2, 0.9) < 6 and cycles_until_damping_fails(4.0, 1.0) == math.inf


@pytest.mark.slow
def test_trims_that_hunt_though_they_are_damped_are_stopped_with_a_warning(tmp_path, monkeypatch):
    room(subject := fed(tmp_path), swinging(8))
    monkeypatch.setattr(damping, "WASTED", {1.0: -1.0})  # any trim counts as hunting
    room(subject, swinging(9)[8 * CYCLE // SAMPLE :])
    assert "since they keep going to and fro" in subject.texts("trims") and not subject.supervisor.trimmer.is_trimming


def room_under_a_steady_drift(subject, cycles):
    """The load creeps up and the profit down, for no measured reason."""
    process, found = subject.dcs.process, []
    for passed in np.arange(0, cycles, SAMPLE / CYCLE):
        process.upsets.update(load=0.05 * passed, profit=-0.05 * passed**2)
        subject.step()
        found.append(14 - process.outputs["load"])
    return np.array(found)


@pytest.mark.slow
def test_trims_soon_catch_up_with_a_drift_that_begins_on_a_quiet_plant(tmp_path):
    (subject := fed(tmp_path)).run(14 * CYCLE)
    late = room_under_a_steady_drift(subject, 6)[2 * CYCLE // SAMPLE :]
    assert late.min() > -0.002 and late.mean() < 0.1  # over by no more than the noise of one sample


@pytest.mark.slow
def test_trims_go_on_holding_a_limit_while_a_drift_keeps_the_iterations_waiting(tmp_path):
    (subject := fed(tmp_path, under("outputs.profit", "tolerance = 0.05"))).run(14 * CYCLE)
    before = len(subject.iterations)
    late = room_under_a_steady_drift(subject, 14)[8 * CYCLE // SAMPLE :]
    assert len(subject.iterations) - before <= 3 and subject.supervisor.trimmer.is_trimming
    assert late.min() > -0.002
