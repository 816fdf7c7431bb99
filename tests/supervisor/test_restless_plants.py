"""The whole service on plants that never stand still, in lock-step."""

import json
import math

import numpy as np
import pytest
from rigs.forking import command
from rigs.lock_step import Rig, spoil, wishing
from rigs.small_unit import plant_for, steady, using, write_unit

from plant_sims.plants import bundled
from plant_sims.plants.column.model import profile
from plant_sims.restless.traits import Traits
from plant_sims.study.rivals import fixed_time, supervised
from plant_sims.study.score import Yardstick
from plant_sims.truth import Truth
from rto_service.optimizer.benefit import AccountedOptimizer

CYCLE = 400


def small(folder, *edits, **traits):
    return plant_for(write_unit(folder, using("gaussian-process"), *edits), traits=Traits(**traits))


@pytest.mark.slow
def test_a_wandering_plant_is_optimised_inside_its_limit_and_then_left_alone(tmp_path):
    yardstick = Yardstick(small(tmp_path, wander=0.05, settling=1.0, rough_tags=True), 0, 60 * CYCLE)
    run = supervised(yardstick, 0)
    assert run.share_taken >= 0.85 and run.time_over_limits <= 0.02 and run.late_moves_per_cycle <= 0.2
    assert run.truth_within_two_errors >= 0.9 and run.errors_over_scatter <= 2
    assert supervised(yardstick, 0, "drift-spread").share_taken < run.share_taken / 2


@pytest.mark.slow
def test_a_swinging_plant_is_averaged_for_longer_and_the_operator_is_told(tmp_path):
    subject = Rig(plant := small(tmp_path, cycling=0.3, cycle_time=3.0))
    subject.run(30 * CYCLE)
    assert subject.texts("swing").count("swings, so the service averages for 10 min at a time") == 1
    assert Truth(plant).objective(subject.dcs.process.setpoints) > 97 and not subject.texts("stall")


def test_a_slow_plant_gets_a_longer_wait_which_outlasts_a_restart(tmp_path):
    subject = Rig(small(tmp_path, settling=4.0))
    subject.run(20 * CYCLE, until=lambda: subject.texts("settling"))
    assert "and min_wait is 3 min. The service waits the longer time" in subject.texts("settling")
    subject.restart()
    subject.run(CYCLE)
    assert subject.supervisor.alarms.subjects("settling")


@pytest.mark.slow
def test_moves_are_made_for_the_present_feed_while_it_moves(tmp_path):
    subject = Rig(small(tmp_path, ("value = 14.0", "value = 30.0")))
    misses = []
    while subject.time < 50 * CYCLE:
        feed = subject.dcs.process.disturbances["feed"] = 1 + 0.2 * math.sin(2 * math.pi * subject.time / (25 * CYCLE))
        subject.step()
        misses.append(subject.dcs.process.setpoints["x"] - 6.5 * feed)
    assert not subject.texts("move-dropped")
    assert np.sqrt(np.mean(np.square(misses[len(misses) // 2 :]))) < 0.25  # staying put would give 0.92


@pytest.mark.slow
def test_the_measured_benefit_stays_honest_under_wander(tmp_path):
    subject = Rig(plant := small(tmp_path, wander=0.2))
    subject.service.with_benefit, truth = True, Truth(plant)
    subject.run(30 * CYCLE)
    found = [
        (benefit.value - truth.objective(one.observation.inputs) + truth.objective(plant.start), benefit.uncertainty)
        for one in subject.iterations
        if (benefit := one.benefit) and benefit.uncertainty
    ]
    misses, stated = np.array(found).T
    assert np.mean(np.abs(misses) <= 2 * stated) >= 0.9 and stated[-1] < 0.4 * 35


@pytest.mark.parametrize(
    ("feed", "price", "reflux", "boil_up", "profit"),
    [(1.0, 0.01, 2.3209, 2.8436, 0.49427), (1.2, 0.02, 2.6550, 3.2805, 0.55992), (1.45, 0.01, 3.2515, 4.0080, 0.71646)],
)
def test_the_column_has_its_known_optima(feed, price, reflux, boil_up, profit):
    best = Truth(bundled("column"), {"F": feed, "price_V": price}).optimum()
    assert best.objective == pytest.approx(profit, abs=2e-5)
    assert (best.inputs["V"], best.inputs["V"] - feed * best.inputs["share"]) == pytest.approx(
        (boil_up, reflux), abs=5e-3
    )


def test_the_column_has_skogestads_purities():
    x = profile(0.5, 3.20629, 1.0, 0.5, 1.5)
    assert (x[-1], x[0]) == pytest.approx((0.99, 0.01), abs=1e-5)


@pytest.mark.slow
def test_a_study_in_time_of_a_users_plant_has_the_baselines_beside_it(tmp_path):
    (tmp_path / "plant.py").write_text(
        "def plant(x, z, feed):\n    return {'profit': 100 - (x - 6.5) ** 2, 'load': x + 0.05 * z}\n"
    )
    own = write_unit(tmp_path, using("gaussian-process")), "--plant-function", f"{tmp_path}/plant.py:plant"
    result = command(
        "plant_sims", "study", *own, "--start", "x=2", "--days", 0.06, "--seeds", 1, "--out", tmp_path / "out"
    )
    assert result.returncode == 0, result.stderr
    rivals = json.loads((tmp_path / "out/study.json").read_text())["rivals"]
    assert (
        len(rivals) == 6
        and "model alone" in rivals
        and rivals["this service"]["share_taken"] > 0.3 > rivals["drift-spread detector"]["share_taken"]
    )
    assert "hours to 90 %" in result.stdout and (tmp_path / "out/time.png").read_bytes().startswith(b"\x89PNG")


@pytest.mark.parametrize(
    ("arguments", "text"),
    [(("--days", 0.01), "Give more days"), (("--days", 1, "--trait", "wonder=1"), "Did you mean wander")],
)
def test_a_bad_study_in_time_is_explained(arguments, text):
    result = command("plant_sims", "study", "column", *arguments)
    assert (result.returncode, text in result.stderr) == (2, True)


@pytest.mark.slow
def test_the_restless_reactor_gives_nine_tenths_of_its_gain_inside_its_limit():
    plant = bundled("restless-reactor")
    yardstick = Yardstick(plant, 0, 100 * plant.config.steady_state.cycle)
    run = supervised(yardstick, 0)
    assert run.share_taken >= 0.9 and run.time_over_limits <= 0.02 < fixed_time(yardstick, 0, 1).time_over_limits


@pytest.mark.slow
def test_wander_as_large_as_the_gain_does_not_drive_it_to_the_bounds(tmp_path):
    edits = ('[model]\npython = "model.py:steady_state"\n', ""), ("[parameters.gain]\nvalue = 1.0\n", "")
    plant = small(tmp_path, *edits, ("value = 14.0", "value = 30.0"), wander=1.0, settling=1.0)
    runs = [supervised(Yardstick(plant, seed, 200 * CYCLE), seed) for seed in range(3)]
    assert np.median([run.share_taken for run in runs]) >= 0.5 and min(run.share_taken for run in runs) > 0


def test_a_min_wait_that_was_too_long_can_be_lowered(tmp_path):
    subject = Rig(small(tmp_path))
    subject.service.reconfigure(small(tmp_path, ('min_wait = "200s"', 'min_wait = "20min"')).config)
    subject.run(6000, until=lambda: len(subject.moves) == 3 and subject.supervisor.idle)
    subject.service.reconfigure(small(tmp_path).config)
    subject.run(3 * CYCLE + 50)
    assert len(subject.observations) >= 6 and not subject.texts("settling")


@pytest.mark.slow
def test_a_gap_in_the_data_is_not_taken_for_a_leap_of_the_feed(tmp_path):
    subject = Rig(small(tmp_path), solve=wishing())
    while subject.time < 45 * CYCLE:
        subject.dcs.process.disturbances["feed"] = 1 + 0.2 * math.sin(2 * math.pi * subject.time / (25 * CYCLE))
        spoil(subject, "profit", status="Bad" if 30 < subject.time / CYCLE < 42 else "Good")
        subject.step()
    leads = [abs(seen.unrest.ahead["feed"] - seen.disturbances["feed"]) for seen in subject.observations[-5:]]
    assert max(leads) < 0.06  # the most that it moves in a cycle and a quarter


@pytest.mark.parametrize("restarted", [False, True])
@pytest.mark.slow
def test_a_slow_upset_is_not_learnt_from_even_after_a_restart(tmp_path, restarted):
    subject = Rig(small(tmp_path))
    subject.run(25 * CYCLE)
    began, seen = subject.time, len(subject.observations)
    subject.dcs.spoil = lambda tag, true: (
        true - (tag == "profit") * 20 * math.exp((began - subject.time) / 2000),
        "Good",
    )
    if restarted:
        subject.restart()
    subject.run(10 * CYCLE)
    assert len(subject.observations) <= seen + 1 and "profit drifts" in subject.texts("stall")
    subject.run(20 * CYCLE)
    assert len(subject.observations) > seen + 10 and steady(subject.dcs.process.setpoints)["profit"] > 99


@pytest.mark.slow
def test_a_feed_that_begins_to_move_after_a_quiet_spell_is_soon_followed(tmp_path):
    subject = Rig(small(tmp_path, ("value = 14.0", "value = 30.0")))
    subject.run(25 * CYCLE)
    began, moves = subject.time, len(subject.moves)
    while (cycles := (subject.time - began) / CYCLE) < 20:
        subject.dcs.process.disturbances["feed"] = 1 + 0.2 * math.sin(2 * math.pi * cycles / 36)
        subject.step()
    assert len(subject.moves) >= moves + 12 and subject.texts("move-dropped").count("not made") <= 3


@pytest.mark.parametrize(("load", "opening"), [(13.999, "Move to keep clear of"), (14.5, "Move to get back within")])
def test_a_move_for_the_back_off_does_not_claim_that_a_limit_is_broken(tmp_path, load, opening):
    optimizer = AccountedOptimizer(small(tmp_path).config)
    for x in (5.0, 5.4, 5.8):
        for z in (150.0, 155.0):
            optimizer.observe({"x": x, "z": z}, steady({"x": x, "z": z}))
    inputs = {"x": load - 7.9, "z": 158.0}
    optimizer.observe(inputs, steady(inputs))
    assert optimizer.propose().reason.startswith(opening)


def test_the_learnt_lag_outlasts_a_restart(tmp_path):
    subject = Rig(small(tmp_path))
    subject.run(4 * CYCLE)
    responses = subject.supervisor.state.watch.experience.responses
    subject.restart()
    assert subject.supervisor.state.watch.experience.responses == responses
    assert [one.inputs.mean for one in responses.values()] == pytest.approx([20, 20], abs=10)
