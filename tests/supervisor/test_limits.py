"""Limits are watched at all times, a move that breaks one is taken back, and a retreat must help."""

import re
from itertools import pairwise

import numpy as np
import pytest
from rigs.lock_step import rig, wishing
from rigs.small_unit import HANDSHAKE, HOUR, START, steady, using

from plant_sims.process import Cliff
from rto_service.records import Mode, Proposal

WINDOW = 200
CLIFF = Cliff("x", 4.9, 1, "load", 10.0)


def errands(subject):
    return [move.errand for move in subject.moves]


def alarmed(subject):
    return subject.supervisor.alarms.subjects("violation")


def hours_far_over(subject, seconds):
    """Runs it, and also gives how often the plant went far over its limit."""
    over = [False]
    for _ in range(seconds // 10):
        subject.step()
        over.append(subject.dcs.process.outputs["load"] > 16)
    return sum(over) * 10 / HOUR, sum(now and not before for before, now in pairwise(over))


@pytest.mark.parametrize(("limit", "within"), [("7.0", WINDOW / 2), ("7.95", 4 * 400)], ids=["clear", "slight"])
def test_a_violation_is_alarmed_through_anyones_moves(tmp_path, limit, within):
    subject = rig(tmp_path, ("14.0", limit), mode=Mode.ADVISORY)
    while not alarmed(subject) and subject.time < HOUR:
        subject.dcs.process.setpoints["x"] = 2.1 if subject.time % 300 < 150 else 2.0
        subject.step()
    assert subject.time <= within and subject.observations == []


@pytest.mark.parametrize("solving", [False, True])
def test_a_move_that_breaks_a_limit_is_taken_back_within_half_a_window(tmp_path, solving):
    subject = rig(tmp_path, solve=wishing(x=4.0, z=130.0))
    subject.run(HOUR, until=lambda: subject.results)
    subject.paused = solving
    subject.run(HOUR if solving else 50, until=lambda: subject.pending)
    subject.dcs.process.cliff = Cliff("x", 3.0, 1, "load", 30.0)
    subject.run(WINDOW / 2)
    assert subject.dcs.process.setpoints == START and errands(subject) == ["proposal", "take-back"]
    assert alarmed(subject) == ["capacity"] and "which broke capacity" in subject.texts("take-back")
    subject.paused = False
    subject.run(300)
    assert len(subject.moves) == 2 and alarmed(subject) == []


@pytest.mark.parametrize("verified", [False, True])
def test_it_is_taken_back_after_a_restart_too(tmp_path, verified):
    subject = rig(tmp_path, solve=wishing(x=4.0))
    subject.dcs.process.cliff = Cliff("x", 3.0, 1, "load", 30.0)
    subject.run(HOUR, until=lambda: subject.results if verified else subject.moves)
    subject.restart()
    subject.run(WINDOW)
    assert subject.dcs.process.setpoints == START


@pytest.mark.slow
@pytest.mark.parametrize(
    ("estimator", "profit"),
    [("gaussian-process", 96.5), ("dual", 95), ("finite-difference", 95), ("extremum-seeking", 90)],
)
def test_a_cliff_is_approached_with_care_and_not_tried_again_and_again(tmp_path, estimator, profit):
    """The best that this side of the cliff has to give is 97.4."""
    subject = rig(tmp_path, using(estimator), extra=HANDSHAKE)
    subject.dcs.process.cliff = CLIFF
    hours, falls = hours_far_over(subject, 4 * HOUR)
    subject.restart()
    later_hours, later_falls = hours_far_over(subject, 5 * HOUR)
    assert 1 <= falls + later_falls <= 3 and hours + later_hours < 0.1
    assert max(steady(seen.inputs)["profit"] for seen in subject.observations[-10:]) > profit
    assert re.search(r"x (stays below|goes above) 4\.[6-8]", subject.supervisor.alarms.active["cliff:capacity"].text)


@pytest.mark.slow
def test_a_cliff_is_forgotten_when_an_operator_shows_that_it_has_gone(tmp_path):
    subject = rig(tmp_path, using("gaussian-process"))
    subject.dcs.process.cliff = CLIFF
    subject.run(3 * HOUR)
    subject.dcs.process.cliff, subject.dcs.process.setpoints["x"] = None, 5.3
    subject.run(2 * HOUR)
    assert steady(subject.dcs.process.setpoints)["profit"] > 99.5 and not subject.supervisor.alarms.active


@pytest.mark.slow
@pytest.mark.parametrize("what", ["white noise", "slow noise", "spikes", "slight excess"])
def test_noise_a_spike_or_a_slight_excess_takes_no_move_back(tmp_path, what):
    """It moves to and fro along its limit."""

    def solve(request):
        x, z = (3.0, 120.0) if request.observation.inputs["x"] < 2.5 else (2.0, 140.0)
        return Proposal(inputs={"x": x, "z": z}, purpose="profit", outcome="optimal", reason="")

    limit = "8.85" if what == "slight excess" else "9.0"
    subject, rng, wander = rig(tmp_path, ("14.0", limit), solve=solve), np.random.default_rng(1), 0.0
    for sample in range(4000):
        wander = 0.9 * wander + 0.44 * rng.normal()
        error = {"white noise": 0.5 * rng.normal(), "slow noise": 0.2 * wander, "spikes": 50 * (sample % 37 == 0)}
        subject.dcs.spoil = lambda tag, value, by=error.get(what, 0): (value + by * (tag == "load"), "Good")  # noqa: B008
        subject.step()
    assert errands(subject).count("proposal") > 30 and "take-back" not in errands(subject)


@pytest.mark.parametrize("who", ["operator", "feed"])
def test_a_violation_that_something_else_brought_about_takes_no_move_back(tmp_path, who):
    plant = {"steady": lambda values: steady(values) | {"load": values["feed"] * steady(values)["load"]}}
    subject = rig(tmp_path, plant=plant, solve=wishing(x=4.0))
    subject.run(HOUR, until=lambda: subject.results)
    subject.paused = True
    if who == "operator":
        subject.dcs.process.setpoints |= {"x": 10.0}
    else:
        subject.dcs.process.disturbances["feed"] = 1.6
    subject.run(WINDOW)
    assert alarmed(subject) == ["capacity"] and errands(subject) == ["proposal"]


def resting(tmp_path, load, extra=""):
    """A service that never moves by itself, on a plant that is good at the start."""
    plant = {"steady": lambda values: steady(values) | {"load": load(**values)}, "hidden": {"fouled": 0.0}}
    subject = rig(tmp_path, plant=plant, solve=wishing(), extra=extra)
    subject.run(1000)
    return subject, subject.dcs.process


def test_the_retreat_goes_on_while_it_helps(tmp_path):
    subject, process = resting(tmp_path, lambda x, **_: 13.9 + 0.05 * (x - 2))
    process.setpoints["x"] = 9.0
    subject.run(2 * HOUR)
    assert errands(subject) == ["retreat"] * 3 and process.setpoints["x"] == 3.0 and alarmed(subject) == []


def test_setpoints_parked_in_a_shutdown_are_no_good_point(tmp_path):
    subject, process = resting(tmp_path, lambda x, fouled, **_: 13 + 1.5 * fouled + 2 * (2 - x))
    process.running, process.setpoints["x"] = False, 0.0
    subject.run(HOUR)
    process.running, process.setpoints["x"], process.disturbances["fouled"] = True, 2.0, 1.0
    subject.run(2 * HOUR)
    assert alarmed(subject) == ["capacity"] and subject.moves == []


def test_a_good_point_holds_only_under_like_disturbances(tmp_path):
    subject, process = resting(tmp_path, lambda x, feed, **_: 13 + 25 * (feed - 1) + 2 * (2 - x))
    process.setpoints["x"], process.disturbances["feed"] = 5.0, 1.3
    subject.run(2 * HOUR)
    assert alarmed(subject) == ["capacity"] and subject.moves == []


@pytest.mark.mostly_slow
@pytest.mark.parametrize(
    ("slope", "moves"), [(0, ["retreat"]), (0.05, ["retreat", "take-back"]), (2, ["retreat", "take-back"])]
)
def test_a_step_that_does_not_help_ends_the_retreat_and_one_that_harms_is_taken_back(tmp_path, slope, moves):
    subject, process = resting(tmp_path, lambda x, fouled, **_: 14.5 + slope * (8 - x) if fouled else 13.0)
    process.setpoints["x"], process.disturbances["fouled"] = 8.0, 1.0
    hours, _ = hours_far_over(subject, 3 * HOUR)
    assert errands(subject) == moves and process.setpoints["x"] == (8.0 if slope else 6.0)
    assert hours < WINDOW / HOUR and "the retreat ends" in subject.texts("retreat")
