"""The default detector: what is steady, what swings, and what is never learnt from."""

import numpy as np
import pytest
from scipy.signal import lfilter

from rto_service.config.settings import SteadyState
from rto_service.config.variables import Output
from rto_service.supervisor.steady_state.window import Window

SIZE = 60
TIME = np.arange(200 * SIZE, dtype=float)
KNOWN = 12  # windows


def white(seed=0):
    return np.random.default_rng(seed).normal(size=len(TIME))


def lagged(values, samples):
    keep = np.exp(-1 / samples)
    smooth = lfilter([1 - keep], [1, -keep], lfilter([1 - keep], [1, -keep], values))
    return smooth / smooth.std()


def cycle(windows):
    return np.sin(2 * np.pi * TIME / (windows * SIZE))


def verdicts(values, detector="usual-behaviour", **spec):
    """Of each window after the first few."""
    window = Window(SteadyState(window=float(SIZE), detector=detector), {"y": Output(**spec)}, 1.0)
    found = []
    for time, value in enumerate(values):
        window.add(time, np.array([value]))
        if window.due(time) and time % (SIZE // 2) == SIZE // 2 - 1:
            found.append(window.judge(time))
    return found[::2][KNOWN:]


def share_steady(found):
    return np.mean([verdict.steady and not verdict.failure for verdict in found])


STEADY = {
    "white noise": white(),
    "a filtered tag": lagged(white(), 4),
    "a quantised tag": np.round(lagged(white(), 2)),
    "an analyser": np.repeat(white()[::5], 5),
    "a historian": np.interp(TIME, TIME[::10], white()[::10]),
    "a cycle that averages out": 3 * cycle(0.23) + 0.3 * white(),
}


@pytest.mark.mostly_slow
@pytest.mark.parametrize("name", STEADY)
@pytest.mark.parametrize("scale", [1.0, 1e-4])
def test_a_stationary_signal_is_steady_with_an_honest_error(name, scale):
    found = verdicts(scale * (20 + STEADY[name]))
    assert share_steady(found) >= 0.9
    means, errors = np.array([(v.means["y"], v.errors["y"]) for v in found if v.steady]).T
    assert np.mean(np.abs(means - means.mean()) <= 2 * errors) >= 0.9
    assert np.median(errors) <= 2 * means.std()


def test_the_detector_that_goes_by_noise_refuses_a_filtered_tag():
    assert share_steady(verdicts(20 + STEADY["a filtered tag"], "drift-spread")) < 0.2


def test_an_immaterial_drift_is_steady_but_a_tolerance_is_a_hard_gate():
    values = 128 + 0.01 * TIME / SIZE + 1e-4 * white()
    assert share_steady(verdicts(values)) >= 0.9
    refused = verdicts(values, tolerance=0.005)
    assert not any(verdict.steady for verdict in refused)
    assert refused[0].waiting_for.endswith("per window, tolerance 0.005.")
    assert refused[0].failure.size == pytest.approx(0.01, rel=0.03)


@pytest.mark.mostly_slow
@pytest.mark.parametrize("period", [2.3, 3, 5])
def test_a_slow_swing_is_not_steady_and_is_averaged_over_its_period(period):
    found = verdicts(20 + 4 * cycle(period) + 0.1 * white())
    assert share_steady(found) == 0
    averaged = [verdict for verdict in found[KNOWN:] if verdict.steady]
    assert len(averaged) > 0.9 * len(found[KNOWN:]) and "y swings by" in str(averaged[0].failure)
    assert max(abs(verdict.means["y"] - 20) for verdict in averaged) < 0.3


@pytest.mark.parametrize("name", STEADY)
@pytest.mark.parametrize("upset", ["step", "ramp", "pulse"])
def test_an_upset_is_never_learnt_from(name, upset):
    since = (TIME - 40.5 * SIZE) / SIZE
    shape = {"step": since > 0, "ramp": np.clip(since, 0, 3), "pulse": np.abs(since) < 0.1}[upset]
    found = verdicts((20 + STEADY[name] + 25 * STEADY[name].std() * shape)[: 50 * SIZE])[40 - KNOWN :]
    assert not any(verdict.steady for verdict in found[: 4 if upset == "ramp" else 1])
    assert found[-1].steady


def settle(lag, moves=8):
    """The wait after so many moves of a plant with this lag, and the share of each move that was still to come."""
    window = Window(SteadyState(window=float(SIZE), min_wait=float(SIZE)), {"y": Output()}, 1.0)
    rng, time, level, aim, left = np.random.default_rng(0), 0, 0.0, 0.0, []
    while len(left) <= moves:
        time, level = time + 1, aim + np.exp(-1 / lag) * (level - aim)
        window.add(time, np.array([100 + level + 0.02 * rng.normal()]))
        if time > 6 * SIZE and (verdict := window.verdict(time)).steady:
            left.append(abs(verdict.means["y"] - 100 - aim) / 10)
            aim = 10 - aim
            window.restart(time, moved=True)
    return window.settling.wait, left


def test_the_wait_is_learnt_where_min_wait_is_too_short():
    wait, left = settle(lag=50)
    assert 2 * SIZE <= wait <= 4 * SIZE and max(left) < 0.05


def test_and_stays_where_it_is_long_enough():
    assert settle(lag=5)[0] == SIZE


@pytest.mark.parametrize("start", [40.2, 41.0, 41.7])
def test_an_upset_stays_out_of_a_long_average(start):
    pulse = lfilter([0.1], [1, -0.9], np.abs(TIME / SIZE - start) < 0.75)
    found = verdicts((20 + 2 * cycle(3) - 40 * pulse + 0.1 * white())[: 55 * SIZE])[30 - KNOWN :]
    assert found[-1].steady and max(abs(verdict.means["y"] - 20) for verdict in found if verdict.steady) < 0.1
