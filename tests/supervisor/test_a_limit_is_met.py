"""A limit that can be met is met, no turn-back does harm, and no hold outlives its cause. The soak's judge decides."""

from dataclasses import replace

import numpy as np
import pytest
from rigs import sequences
from rigs.sequences import GP, edited, in_a_solve, play, random_sequence, take_up
from rigs.small_unit import HANDSHAKE, MODEL, plant_for, steady, write_unit

from plant_sims.plants import bundled
from plant_sims.process import Cliff
from plant_sims.soak.conditions import Conditions
from plant_sims.soak.upsets import break_limit, cycles
from rto_service.config.tags import REQUEST


def seeds(first, end, *marks):
    return [pytest.param(seed, marks=marks) for seed in range(first, end)]


@pytest.mark.parametrize("seed", [0, *seeds(1, 60, pytest.mark.slow), *seeds(60, 1000, pytest.mark.sequences)])
def test_over_random_sequences(tmp_path, seed):
    assert random_sequence(seed, tmp_path).judge.violations == []


@pytest.mark.slow
def test_a_relief_move_past_a_cliffs_edge_does_not_leave_the_inputs_held_there(tmp_path):
    """In this sequence an upset follows that move, so nothing shows that the place is safe."""
    assert random_sequence(941, tmp_path).judge.violations == []


def small(folder, x, z, *edits, **options):
    return plant_for(write_unit(folder, GP, *edits, **options), start={"x": x, "z": z})


def excess(site):
    return site.harm.limits[0].excess(Conditions.of(site.dcs).settled(site.dcs.process.setpoints))


async def a_move(site):
    """Returns what it does to the first limit."""
    before, count = excess(site), len(site.judge.writes)
    await site.wait(float("inf"), lambda: len(site.judge.writes) > count)
    return excess(site) - before


def assert_all_is_well(site):
    assert site.judge.violations == [] and excess(site) < 0


@pytest.mark.parametrize("minutes", [10, 2, 30])
@pytest.mark.mostly_slow
def test_an_upset_after_a_move_that_lowered_the_value(tmp_path, minutes):
    async def script(site):
        while await a_move(site) > -0.005:
            pass
        await site.wait(60 * minutes)
        break_limit(site, site.harm.limits[0], 0.1)

    site = play(replace(bundled("williams-otto"), start={"F_B": 3.0, "T_R": 82.0}), tmp_path, script)
    assert_all_is_well(site)
    assert site.harm.turn_backs.count == 0


def test_a_move_over_a_cliff_is_taken_back_though_the_feed_changes_meanwhile(tmp_path):
    async def script(site):
        process = site.dcs.process
        process.cliff = Cliff("x", 3.0, 1, "load", 20.0)
        await a_move(site)
        process.disturbances["feed"] *= 1.2
        await cycles(site, 0.5)
        assert process.setpoints["x"] == pytest.approx(2.0)

    assert_all_is_well(play(small(tmp_path, 2.0, 120.0), tmp_path, script))


@pytest.mark.parametrize("restart", [False, True])
def test_a_limit_that_is_tightened_after_such_a_move(tmp_path, restart):
    async def script(site):
        assert await a_move(site) < -0.5
        await site.wait(50)
        await take_up(site, edited(site.dcs.config, "prices", "limit", value=13.5), restart=restart)

    assert_all_is_well(play(small(tmp_path, 9.0, 150.0, ("14.0", "20.0")), tmp_path, script))


def test_a_live_limit_breaks_while_the_analyser_of_a_lesser_one_hangs(tmp_path):
    async def script(site):
        await cycles(site, 8)
        site.dcs.analysers["quality"].working = False
        await cycles(site, 4)
        break_limit(site, site.harm.limits[0], 0.2)

    assert_all_is_well(play(sequences.with_analyser(tmp_path, None), tmp_path, script))


def test_a_violation_after_a_disturbance_has_read_far_too_high(tmp_path):
    async def script(site):
        await cycles(site, 5)
        site.dcs.biases["feed"] = lambda true: 49 * true
        await cycles(site, 5)
        site.dcs.biases.clear()
        await cycles(site, 1)
        site.keep_down(100)
        await cycles(site, 5)
        break_limit(site, site.harm.limits[0], 0.2)

    assert_all_is_well(play(small(tmp_path, 2.0, 120.0), tmp_path, script))


@pytest.mark.mostly_slow
@pytest.mark.parametrize(("domain", "best"), [("x < 4.5", 96.0), ("x + 0.02 * z < 7.8", 96.53)])
def test_a_model_that_fails_in_part_of_the_range(tmp_path, domain, best):
    model = MODEL.replace("    return", f"    assert {domain}\n    return")
    site = play(small(tmp_path, 3.9, 102.0, model=model), tmp_path, lambda site: cycles(site, 10))
    assert_all_is_well(site)
    assert steady(site.dcs.process.setpoints)["profit"] > best - 0.4 and len(site.logged) == max(site.logged)


@pytest.mark.slow
def test_a_demand_step_that_makes_the_limit_hard_to_meet(tmp_path):
    async def script(site):
        await cycles(site, 10)
        site.dcs.values["demand"] = 187.0
        await cycles(site, 8)

    site = play(sequences.boiler_house(tmp_path, np.random.default_rng(1)), tmp_path, script)
    assert site.judge.violations == [] and site.harm.turn_backs.count == 0


@pytest.mark.slow
def test_a_move_is_not_blamed_after_a_day_with_the_mode_off(tmp_path):
    async def script(site):
        await a_move(site)
        site.operator_busy, site.dcs.values[REQUEST] = True, 0
        await cycles(site, 20)
        break_limit(site, site.harm.limits[0], 0.2)
        await cycles(site, 2)
        site.operator_busy, site.dcs.values[REQUEST] = False, 2

    assert_all_is_well(play(small(tmp_path, 2.0, 120.0, extra=HANDSHAKE), tmp_path, script))


def test_a_take_back_that_was_due_does_not_override_an_operator_after_days_down(tmp_path):
    async def script(site):
        site.dcs.process.cliff = Cliff("x", 3.0, 1, "load", 10.0)
        await a_move(site)
        site.operator_busy, site.dcs.values[REQUEST] = True, 0
        await cycles(site, 0.5)
        site.keep_down(20 * 400)
        await cycles(site, 10)
        site.dcs.process.cliff, site.dcs.process.setpoints["x"] = None, 3.5
        await cycles(site, 10.2)
        site.operator_busy, site.dcs.values[REQUEST] = False, 2

    assert_all_is_well(play(small(tmp_path, 2.0, 120.0, extra=HANDSHAKE), tmp_path, script))


def test_a_restart_before_the_read_back_of_a_move_out_of_a_violation(tmp_path):
    async def script(site):
        assert await a_move(site) < -1
        site.keep_down(30)

    assert_all_is_well(play(small(tmp_path, 9.5, 190.0), tmp_path, script))


def test_a_reload_lowers_an_inputs_max_during_a_solve(tmp_path):
    async def script(site):
        await in_a_solve(site)
        await take_up(site, edited(site.dcs.config, "inputs", "x", max=2.5), restart=False)

    site = play(small(tmp_path, 2.0, 120.0), tmp_path, script)
    assert_all_is_well(site)
    assert site.dcs.process.setpoints["x"] == pytest.approx(2.5)


@pytest.mark.mostly_slow
@pytest.mark.parametrize("restart", [False, True])
def test_a_violation_while_the_feeds_meter_reads_zero(tmp_path, restart):
    async def script(site):
        await cycles(site, 12)
        site.dcs.biases["feed"] = lambda true: -true
        await cycles(site, 3)
        if restart:
            site.keep_down(100)
        await cycles(site, 0.5)
        break_limit(site, site.harm.limits[0], 0.2)
        await cycles(site, 3)
        assert excess(site) < 0 and "so check the meter" in site.pair.supervisor.status
        site.dcs.biases.clear()

    assert_all_is_well(play(small(tmp_path, 2.0, 120.0), tmp_path, script))


@pytest.mark.parametrize("outputs", ["answer", "freeze"])
def test_a_real_trip_gets_no_move_though_a_limit_reads_broken(tmp_path, outputs):
    async def script(site):
        await cycles(site, 12)
        writes, last = len(site.judge.writes), dict(site.judge.seen)
        site.dcs.biases["feed"] = lambda true: -true
        if outputs == "freeze":
            site.readings |= {name: lambda _, name=name: (last[name], "Good") for name in site.config.outputs}
            await cycles(site, 3)
        site.readings["load"] = lambda value: (value + 3, "Good")
        await cycles(site, 10)
        assert len(site.judge.writes) == writes and "seems to have stopped" in site.pair.supervisor.status

    play(small(tmp_path, 2.0, 120.0), tmp_path, script)


def test_a_trip_after_the_feeds_meter_has_failed_gets_no_move(tmp_path):
    async def script(site):
        await cycles(site, 12)
        site.dcs.biases["feed"] = lambda true: -true
        await cycles(site, 3)
        assert "so check the meter" in site.pair.supervisor.status
        writes = len(site.judge.writes)
        site.readings |= {"profit": lambda value: (0.4 * value, "Good"), "load": lambda value: (value + 3, "Good")}
        await cycles(site, 10)
        assert len(site.judge.writes) == writes and "check the meter" not in site.pair.supervisor.status

    play(small(tmp_path, 2.0, 120.0), tmp_path, script)
