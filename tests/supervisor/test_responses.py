"""The response models, the long means that go by them, and the patterns of the disturbances."""

import math

import numpy as np
import pytest
from rigs.lock_step import Rig
from rigs.small_unit import START, plant_for, steady, using, write_unit
from scipy.signal import lfilter

from rto_service import Service, load_config
from rto_service.commissioning.exports.options import Options
from rto_service.commissioning.replay.replay import replay
from rto_service.config.settings import SteadyState
from rto_service.journal.reader import Reader
from rto_service.supervisor.dynamics.blocks import BlockRecord
from rto_service.supervisor.dynamics.forecast import DisturbanceForecast
from rto_service.supervisor.dynamics.known_gains import best_lags
from rto_service.supervisor.dynamics.patterns import DAY, WEEK, Pattern
from rto_service.supervisor.dynamics.response import Delay, Response
from rto_service.supervisor.dynamics.responses import Modelled, ResponseModels
from rto_service.supervisor.dynamics.settling import Settling
from rto_service.supervisor.steady_state.whole_cycle import scatter_over

PERIOD, WINDOW = 10.0, 600.0
TIMING = SteadyState(window=WINDOW, min_wait=2 * WINDOW)


def delayed(values, lag, dead_time=0.0):
    keep, late = math.exp(-PERIOD / lag), round(dead_time / PERIOD)
    return lfilter([0.0] * late + [1 - keep], [1, -keep], values - values[0]) + values[0]


def fitted(u, y, d, known=None):
    models = ResponseModels(TIMING, PERIOD, Modelled({"u": 1.0}, ["y"], ["d"]), known or {})
    for row, values in enumerate(np.column_stack([u, y, d])):
        if row and u[row] != u[row - 1]:
            models.moved(row * PERIOD)
        models.record.add(row * PERIOD, values)
    models.learn(["y"])
    return models


def learnt(u, y, d):
    return fitted(u, y, d).known["y"]


@pytest.mark.parametrize("seed", range(3))
def test_the_delays_behind_inputs_and_disturbances_are_told_apart(seed):
    rng = np.random.default_rng(seed)
    u, d = np.repeat(rng.uniform(size=15), 200), 1 + delayed(rng.normal(size=3000), 900)
    models = fitted(u, delayed(u, 300, 200) + 5 * delayed(d, 60) + 0.02 * rng.normal(size=3000), d)
    response = models.known["y"]
    assert response.inputs.mean == pytest.approx(500, rel=0.25) and response.inputs.dead_time > 50
    assert response.disturbances.mean < 150
    assert Settling(TIMING, [], [], models).disturbance_lag == response.disturbances.mean


def under_feedback(lag, seed, blocks=400):
    """The block means of an input and its output. A loop cancels a wander, and its aim is moved now and then."""
    rng, u, y = np.random.default_rng(seed), np.zeros((blocks, 1)), np.zeros((blocks, 1))
    wander = 0.02 * lfilter([1.0], np.poly([0.95, 0.95]), rng.normal(size=blocks))
    aims = np.repeat(0.2 * rng.normal(size=blocks // 40), 40)  # with half of that, the data can fit either lag
    for now in range(1, blocks):
        u[now] = u[now - 1] + 0.4 * (aims[now] - y[now - 1])
        y[now] = Delay(lag).felt(u[: now + 1], 1.0)[-1] + wander[now] + 0.01 * rng.normal()
    return u, y


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize(("lag", "first_guess"), [(0.5, 0.5), (0.5, 4.0), (4.0, 0.5)])
def test_an_output_that_trims_keep_flat_does_not_pass_for_a_slow_one(lag, first_guess, seed):
    (u, y), found = under_feedback(lag, seed), first_guess
    for _ in range(10):
        (found,) = best_lags(u, y, [Delay(found)], block=1.0, longest=16.0)
    assert lag / 2.1 < found < 2.1 * lag


def test_the_effect_of_a_move_is_not_laid_to_the_move_a_cycle_before():
    rng, per_cycle = np.random.default_rng(0), round(TIMING.cycle / PERIOD)
    u = np.repeat(np.append(rng.uniform(size=9), [0.5, 0.5]), per_cycle)
    u[:per_cycle] = u[per_cycle] + 0.01
    y = delayed(u, 60) + 0.02 * rng.normal(size=len(u))
    misled = {"y": Response(inputs=Delay(60.0, TIMING.cycle))}
    assert fitted(u, y, np.ones(len(u)), misled).known["y"].inputs.mean < 200


@pytest.mark.parametrize(
    ("by_itself", "scatter"),
    [
        (np.arange(3000) % 420 < 120, 0.3),
        (np.arange(3000) > 1500, 0.0),
        (abs(np.arange(3000) - 2200) < 200, 0.0),
        (np.arange(3000) % 1000 // 20 == 25, 0.0),
    ],
    ids=["every week", "an upset", "an upset that ends", "three misreadings"],
)
def test_only_a_change_that_keeps_coming_back_counts_as_scatter_between_cycles(by_itself, scatter):
    still = np.ones(3000)
    models = fitted(still, by_itself + 0.02 * np.random.default_rng(0).normal(size=3000), still)
    assert models.scatter_between_cycles("y", WINDOW) == pytest.approx(scatter, rel=0.4)


@pytest.mark.parametrize(
    ("noise", "fall"),
    [(lambda white: white, 0.5), (lambda white: np.diff(delayed(white, 100), prepend=white[0]), 0.25)],
    ids=["white", "given back"],
)
def test_the_scatter_says_how_much_a_mean_four_times_as_long_gains(noise, fall):
    still = np.ones(3000)
    scatter = learnt(still, noise(np.random.default_rng(0).normal(size=3000)), still).scatter
    assert scatter_over(scatter, 4 * WINDOW) / scatter_over(scatter, WINDOW) == pytest.approx(fall, rel=0.35)


@pytest.mark.slow
def test_noise_that_an_inventory_gives_back_is_averaged_over_the_cycle_with_an_honest_error(tmp_path):
    path = write_unit(tmp_path, using("gaussian-process"), ('min_wait = "200s"', 'min_wait = "700s"'))
    level = delayed(delayed(np.random.default_rng(0).normal(size=2701), 30), 30)
    setpoints = dict(START)
    with Service(load_config(path), "closed-loop", tmp_path / "state") as service:
        for row, surge in enumerate(100 * np.diff(level)):
            outputs = steady(setpoints)
            setpoints |= service.step(
                row * PERIOD, setpoints | outputs | {"profit": outputs["profit"] + surge, "feed": 1}
            )
    with Reader(tmp_path / "state") as journal:
        seen = [one for one in journal.iterations() if one["unrest"]["span"] > 600]
    misses = np.array([one["outputs"]["profit"] - steady(one["inputs"])["profit"] for one in seen])
    errors = np.array([one["errors"]["profit"] for one in seen])
    of_a_window = np.std(np.convolve(100 * np.diff(level), np.ones(20) / 20, "valid"))
    assert len(seen) >= 5 and misses.std() < 0.5 * of_a_window
    of_a_cycle = np.std(np.convolve(100 * np.diff(level), np.ones(85) / 85, "valid"))
    assert 0.6 < np.median(errors[-3:]) / of_a_cycle < 1.7


@pytest.mark.parametrize("period", [DAY, WEEK], ids=["daily", "weekly"])
def test_a_rise_that_comes_every_day_or_week_is_foreseen_once_it_has_repeated(period):
    record, step = BlockRecord(["load"], np.array([True]), 6 * 1800.0, 1800.0), 1800.0
    forecast, ahead, rng = DisturbanceForecast(["load"], record, {}), [], np.random.default_rng(0)
    for time in np.arange(0, 3 * period, step):
        phase = time % period / period
        record.add(time, np.array([10 + 5 * (0.5 <= phase < 0.7) + 0.01 * rng.normal()]))
        forecast.catch_up(time, time)
        if (time + 2 * step) % period == period / 2:
            trend = forecast.trend("load", 10.0, 6 * step, 0.0, 6 * step)
            ahead.append(trend.ahead + trend.reach)
    assert ahead[0] < 10.5 and ahead[-1] == pytest.approx(15, abs=0.5)


@pytest.mark.parametrize(("swing", "used"), [(1.0, True), (0.0, False)])
def test_a_smooth_pattern_is_found_behind_a_noisy_meter_and_none_in_noise_alone(swing, used):
    pattern, rng = Pattern(WEEK, 3600.0, ["load"], {}), np.random.default_rng(0)
    for time in np.arange(1800.0, 4 * WEEK, 3600.0):
        pattern.add(time, swing * np.sin(2 * np.pi * time / WEEK) + 0.03 * rng.normal(size=1))
    assert np.isfinite(pattern.unexplained[0]) == used


@pytest.mark.slow
def test_a_replay_seeds_the_response_models(tmp_path):
    config = load_config(write_unit(tmp_path, using("gaussian-process")))
    rng, times = np.random.default_rng(0), PERIOD * np.arange(1200)
    x = np.repeat(rng.uniform(2, 6, 12), 100)
    outputs = [delayed(y, 40) + 0.01 * rng.normal(size=1200) for y in steady({"x": x, "z": 120.0}).values()]
    table = np.column_stack([times, x, 0 * x + 120, 0 * x + 1, *outputs])
    np.savetxt(tmp_path / "export.csv", table, "%.4f", ",", header="seconds,x,z,feed,profit,load", comments="")
    replay(config, tmp_path / "export.csv", Options(), state_dir=tmp_path / "state")
    seeded = Rig(plant_for(config.path), state_dir=tmp_path / "state").supervisor.state.watch.experience.responses
    assert [seeded[name].inputs.mean for name in ("profit", "load")] == pytest.approx([40, 40], abs=15)
