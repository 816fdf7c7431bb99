import numpy as np
import pytest
from scipy.signal import lfilter

from rto_service.config.settings import SteadyState
from rto_service.config.variables import Output
from rto_service.supervisor.steady_state.window import Window
from rto_service.supervisor.validation.screening import TagScreen

COUNT = 30_000
TIME = np.arange(COUNT, dtype=float)


def white(seed=0):
    return np.random.default_rng(seed).normal(size=COUNT)


SIGNALS = {
    "white noise": (white(), True),
    "autocorrelated noise": (lfilter([0.436], [1, -0.9], white()), True),
    "an analyser": (np.repeat(white()[::5], 5), True),
    "a historian": (np.interp(TIME, TIME[::10], white()[::10]), True),
    "drift": (white() + TIME / 20, False),
    "oscillation": (white() + 3 * np.sin(2 * np.pi * TIME / 20), False),
}


def verdicts(values, detector="drift-spread", **spec):
    window = Window(SteadyState(window=60.0, detector=detector), {"y": Output(**spec)}, 1.0)
    for time, value in enumerate(values):
        window.add(time, np.array([value]))
        if time % 61 == 60:
            yield window.judge(time)


def share_steady(values, **options):
    return np.mean([verdict.steady for verdict in verdicts(values, **options)])


@pytest.mark.slow
@pytest.mark.parametrize("name", SIGNALS)
@pytest.mark.parametrize("scale", [1.0, 1e-4])
def test_drift_and_spread_is_right_nine_times_in_ten(name, scale):
    values, steady = SIGNALS[name]
    share = share_steady(scale * (100 + values))
    assert (share if steady else 1 - share) >= 0.9


@pytest.mark.slow
def test_cao_rhinehart_behaves_as_published():
    shares = {name: share_steady(values, detector="cao-rhinehart") for name, (values, _) in SIGNALS.items()}
    assert shares["white noise"] > 0.97 and shares["drift"] > 0.95
    assert shares["autocorrelated noise"] < 0.2 and shares["oscillation"] < 0.1


def test_a_tolerance_says_how_much_drift_is_steady():
    ramp = 0.01 * white()[:62] + TIME[:62] * 4 / 59
    assert next(verdicts(ramp, tolerance=5.0)).steady
    assert (
        next(verdicts(ramp, tolerance=1.0)).waiting_for
        == "Waiting for steady state: y drifts 4 per window, tolerance 1."
    )


@pytest.mark.parametrize(
    "shape",
    [np.exp(-TIME[:62] / 5), ((TIME[:62] - 30) / 30) ** 2, TIME[:62] > 30, TIME[:62] > 59, np.sin(TIME[:62] / 2)],
    ids=["settling", "turning point", "step", "last sample", "oscillation"],
)
@pytest.mark.parametrize("noise", [0.0, 0.05])
def test_transients_are_not_steady(shape, noise):
    assert not next(verdicts(shape + noise * white()[:62])).steady


def test_constant_and_coarse_tags_are_steady():
    assert share_steady(np.full(200, 7.0)) == 1
    assert share_steady(np.round(0.5 + 0.2 * white())) > 0.95


@pytest.mark.mostly_slow
@pytest.mark.parametrize("name", ["white noise", "autocorrelated noise", "an analyser", "a historian"])
def test_the_standard_error_allows_for_autocorrelation(name):
    found = [verdict for verdict in verdicts(SIGNALS[name][0]) if verdict.steady]
    actual = np.std([verdict.means["y"] for verdict in found])
    assert np.sqrt(np.mean([verdict.errors["y"] ** 2 for verdict in found])) == pytest.approx(actual, rel=0.25)


def test_a_lone_spike_does_not_reach_the_mean():
    values = white()[:62]
    values[20] = 500
    assert abs(next(verdicts(values)).means["y"]) < 0.5


@pytest.mark.parametrize("count", [10, 20, 60])
@pytest.mark.parametrize("noise", [0.0, 0.2, 0.5, 5.0])
def test_nor_does_one_of_a_coarse_sensor_wherever_it_falls(count, noise):
    for place in range(count):
        values = np.round(noise * white(place)[:count])
        values[place] = 5000
        window = Window(SteadyState(window=float(count)), {"y": Output()}, 1.0)
        for time, value in enumerate(values):
            window.add(time, np.array([value]))
        verdict = window.judge(count - 1)
        assert not verdict.steady or abs(verdict.means["y"]) < 10


def frozen(values, **spec):
    screen = TagScreen({"y": Output(**spec)}, window=60.0)
    return np.array([bool(screen.faults(time, np.array([value]))) for time, value in enumerate(values)])


def test_a_transmitter_that_loses_its_noise_is_bad_data():
    values = np.r_[white()[:100], np.full(600, 0.3), white()[:10]]
    flags = frozen(values)
    assert flags[100:700].mean() >= 0.9
    assert not flags[:100].any() and not flags[700:].any()
    assert not frozen(values, frozen_check=False).any()


@pytest.mark.parametrize("noise", [0.1, 0.25, 0.5, 1.0, 2.0])
def test_a_coarse_sensor_that_follows_moves_is_never_frozen(noise):
    """It reads in steps of one, and the plant is moved every 150 samples."""
    rng = np.random.default_rng(0)
    level = lfilter([0.3], [1, -0.7], np.repeat(rng.normal(scale=20, size=100), 150))
    assert not frozen(np.round(level + noise * rng.normal(size=len(level)))).any()


def test_tags_that_never_had_noise_are_not_frozen_unless_the_user_says_so():
    coarse = np.r_[np.round(0.5 + 0.2 * white()[:200]), np.ones(300)]
    settling = np.float32(5 + np.exp(-TIME[:500] / 5))
    for values in (np.ones(500), coarse, settling, SIGNALS["an analyser"][0][:3000]):
        assert not frozen(values).any()
    assert frozen(np.ones(500), frozen_after=100.0)[101:].all()


@pytest.mark.parametrize("place", range(1, 10))
def test_a_step_is_seen_in_a_window_of_few_samples(place):
    window = Window(SteadyState(window=10.0), {"y": Output()}, 1.0)
    for time, value in enumerate(white()[:10] + 60 * (TIME[:10] >= place)):
        window.add(time, np.array([value]))
    assert not window.judge(9).steady
