"""Trials: the lots, the way to the baseline and back, and what is measured."""

from itertools import count

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from rigs import grades
from rigs.accounts import CYCLE, Accounted, accounted
from rigs.boilers import LOADS, boilers
from rigs.processes import rto
from rigs.small_unit import HANDSHAKE, START, steady, using, write_unit

from plant_sims.study.trials import simulated_trial
from rto_service import ConfigError, load_config
from rto_service.monitoring.money.difference import difference
from rto_service.supervisor.trial.schedule import Schedule

BLOCK = 8 * CYCLE
TRIAL = f'[trial]\nshare = 0.5\nblock = "{BLOCK}s"\n'


def until_the_end_of(subject, *, at_baseline):
    """Of the next whole block of that kind."""
    subject.step()
    schedule, now = subject.supervisor.trial.state.schedule, subject.supervisor.scan.clock
    number = next(
        one for one in count(schedule.number_at(now + BLOCK - 20)) if schedule.is_at_baseline(one) == at_baseline
    )
    subject.run(schedule.start_of(number + 1) - now - 50)


@given(st.floats(0.01, 0.99), st.integers(0, 2**32 - 1))
def test_the_lots_give_the_share_and_leave_no_long_gap(share, seed):
    schedule = Schedule(share=share, block=1.0, origin=0.0, seed=seed)
    drawn = [number for number in range(200) if schedule.is_at_baseline(number)]
    assert abs(len(drawn) - 200 * share) <= 1.01 and np.diff([-1, *drawn]).max() <= 2 / share + 1


def test_the_lots_differ_from_trial_to_trial():
    assert {Schedule(share=0.2, block=1.0, origin=0.0, seed=seed).next_at_baseline(0) for seed in range(40)} == {
        *range(5)
    }


@pytest.mark.slow
@pytest.mark.parametrize("trim", ["false", "true"])
def test_a_trial_measures_the_benefit_tells_the_operators_and_outlasts_a_restart(tmp_path, trim):
    subject = accounted(tmp_path, extra=f"trim = {trim}\n{TRIAL}")
    until_the_end_of(subject, at_baseline=True)
    assert subject.dcs.process.setpoints == pytest.approx(START, abs=0.02)
    assert "This block of the trial runs at the baseline, for another" in subject.supervisor.status
    schedule = subject.supervisor.trial.state.schedule
    subject.restart()
    subject.run(4 * BLOCK + 50 - subject.time)
    assert subject.supervisor.trial.state.schedule == schedule
    assert all(f"Block {number} of the trial " in subject.texts("trial") for number in range(1, 6))
    assert all(abs(move.setpoints.get("x", 0) - move.before.get("x", 0)) <= 2.001 for move in subject.moves)
    assert max(one.outputs["load"] for one in subject.observations) < 14.02
    found = subject.figures(precisions=[0.001])["trial"]
    assert (found["baseline_blocks"], found["optimised_blocks"]) == (2, 2)
    assert found["interval"][0] < 36.04 < found["interval"][1] and found["difference"] == pytest.approx(36, abs=0.3)
    assert found["estimate"] == pytest.approx(36, abs=0.3) and found["cost"] == pytest.approx(
        36 * 2 * BLOCK / 3600, rel=0.03
    )
    assert found["more_blocks"][0]["blocks"] > 10 > found["more_blocks"][1]["blocks"] > 0
    assert rto("report", tmp_path / "unit.toml", "--precision", 0.001, "--out", tmp_path / "r.html").returncode == 0
    assert all(text in (tmp_path / "r.html").read_text() for text in ("Measured difference", "blocks for ± 0.001 $/h"))


@pytest.mark.slow
@pytest.mark.parametrize("trim", ["true", "false"])
def test_a_baseline_beyond_a_limit_is_approached_only_as_far_as_that_allows(tmp_path, trim):
    baseline = ("max_step = 2.0", "max_step = 2.0\nbaseline = 9.0"), ("max = 200.0", "max = 200.0\nbaseline = 170.0")
    subject = accounted(tmp_path, *baseline, extra=f"trim = {trim}\n{TRIAL}")
    until_the_end_of(subject, at_baseline=False)
    until_the_end_of(subject, at_baseline=True)
    assert max(one.outputs["load"] for one in subject.observations) < 14.02 and subject.texts("violation") == ""
    # The nearest point on the limit, with each input in its range
    assert subject.dcs.process.setpoints == pytest.approx({"x": 6.2, "z": 156}, rel=0.02)
    assert subject.supervisor.trial.state.has_arrived


@pytest.mark.slow
def test_at_the_baseline_the_machines_still_share_the_demand(tmp_path):
    subject = Accounted(boilers(tmp_path, extra=TRIAL))
    until_the_end_of(subject, at_baseline=False)
    subject.dcs.values["demand"] = 180.0
    until_the_end_of(subject, at_baseline=True)
    assert subject.dcs.process.setpoints == pytest.approx(dict.fromkeys(LOADS, 60.0), abs=0.1)


@pytest.mark.slow
def test_a_change_of_grade_at_the_baseline_goes_to_the_recipe(tmp_path):
    subject = Accounted(grades.plant(tmp_path, extra=TRIAL))
    until_the_end_of(subject, at_baseline=False)
    subject.dcs.process.disturbances["grade"] = 2
    subject.run(3 * BLOCK, until=lambda: subject.supervisor.trial.is_at_baseline)
    subject.run(2 * CYCLE)
    subject.dcs.process.disturbances["grade"] = 1
    subject.run(CYCLE / 2)
    assert subject.dcs.process.setpoints == pytest.approx(grades.RECIPES["heavy"])


def test_blocks_that_measured_another_objective_do_not_count_until_that_is_back(tmp_path):
    subject = accounted(tmp_path, extra=TRIAL.replace(f"{BLOCK}s", "1200s"))
    subject.run(2500)
    counts = []
    for objective in ('minimize = "-profit"', 'maximize = "profit"'):
        edits = using("gaussian-process"), ('maximize = "profit"', objective)
        subject.restart(load_config(write_unit(tmp_path, *edits, extra=TRIAL.replace(f"{BLOCK}s", "1200s"))))
        subject.run(20)
        counts.append(
            sum(map(subject.figures()["trial"].get, ("baseline_blocks", "optimised_blocks", "blocks_left_out")))
        )
    assert counts == [0, 2] and "The objective is another." in subject.texts("edit")


def test_outside_closed_loop_there_is_no_trial_and_removing_it_ends_it(tmp_path):
    subject = accounted(tmp_path, extra=HANDSHAKE + TRIAL)
    subject.dcs.values["handshake.request"] = 1.0
    subject.run(2 * CYCLE)
    assert subject.supervisor.trial.state is None
    subject.dcs.values["handshake.request"] = 2.0
    until_the_end_of(subject, at_baseline=True)
    subject.service.reconfigure(load_config(write_unit(tmp_path, using("gaussian-process"), extra=HANDSHAKE)))
    subject.run(6 * CYCLE)
    assert "The trial has ended." in subject.texts("trial") and steady(subject.dcs.process.setpoints)["profit"] > 99


@pytest.mark.parametrize(
    ("estimator", "keys", "text"),
    [
        ("dual", "", "Use gaussian-process, or remove"),
        ("gaussian-process", 'block = "5min"', "leaves no time"),
        ("gaussian-process", "share = 1.0", "trial.share"),
    ],
)
def test_a_trial_that_cannot_work_is_refused(tmp_path, estimator, keys, text):
    with pytest.raises(ConfigError, match=text):
        load_config(write_unit(tmp_path, using(estimator), extra=f"[trial]\n{keys}"))


@pytest.mark.parametrize(("blocks", "share", "true"), [(6, 0.5, 1.0), (12, 0.2, 0.0), (20, 0.2, 3.0), (60, 0.3, 0.0)])
def test_the_interval_covers_the_truth_and_the_corrections_narrow_it(blocks, share, true):
    """Six conditions, of which two matter. The noise has a memory, and is larger at the baseline."""
    found, plain = [], []
    for seed in range(200):
        rng, schedule = np.random.default_rng(seed), Schedule(share=share, block=1.0, origin=0.0, seed=seed)
        optimised = np.array([not schedule.is_at_baseline(number) for number in range(blocks)])
        conditions, noise = dict(zip("abcdef", rng.normal(size=(6, blocks)), strict=True)), rng.normal(size=blocks + 1)
        results = (
            true * optimised
            + 5 * conditions["a"]
            + conditions["b"] ** 2
            + (noise[1:] + noise[:-1]) * (1.5 - 0.5 * optimised)
        )
        found.append(difference(results, optimised, conditions))
        plain.append(difference(results, optimised, {}))
    assert np.mean([abs(one.value - true) <= one.half_width() for one in found]) >= 0.92
    widths = [np.median([one.half_width() for one in some]) for some in (found, plain)]
    assert widths[0] <= widths[1] * (0.6 if blocks > 8 else 1)
    assert found[0].more_blocks_for(found[0].half_width() / 2) <= 3 * blocks + 2


@pytest.mark.slow
@pytest.mark.parametrize("pays", [True, False])
def test_a_whole_trial_under_moving_prices_and_feed(pays):
    report, true = simulated_trial(0, pays=pays)
    low, high = report["interval"]
    assert low < true < high < low + 2 and sorted(report["corrected_for"]) == ["feed", "price"] and (true > 4) == pays
