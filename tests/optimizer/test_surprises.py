"""What the default estimator makes of a gross surprise when the plant does not stand still to be measured again."""

import pytest
from rigs.small_unit import experiments, steady, using, write_unit

from rto_service import Optimizer, load_config


@pytest.fixture
def subject(tmp_path):
    return Optimizer(load_config(write_unit(tmp_path, using("gaussian-process"))))


def shown(subject, inputs, upset=(), **offsets):
    outputs = {name: value + offsets.get(name, 0.0) for name, value in steady(inputs).items()}
    subject.observe(inputs, outputs, upset=list(upset))
    return subject.propose()


def at_rest(subject):
    return experiments(subject, 12, noise=0.02)[-1].inputs


def test_a_surprise_in_another_output_does_not_confirm_the_first(subject):
    here = at_rest(subject)
    assert "profit is" in shown(subject, here, profit=3.0).reason
    assert "load is" in shown(subject, here, profit=3.0, load=-1.0).reason
    assert "changed abruptly" in shown(subject, here, profit=3.0, load=-1.0).reason


@pytest.mark.parametrize(
    ("moved", "offset", "discarded"),
    [(0.0, 0.025, True), (-2.0, -0.025, True), (-2.0, 0.025, False), (-2.0, 10.0, True)],
)
def test_a_surprise_toward_a_limit_is_discarded_only_by_a_true_repeat(subject, moved, offset, discarded):
    here = at_rest(subject)
    assert shown(subject, here, load=offset).purpose == "recheck"
    assert ("did not repeat" in shown(subject, here | {"x": here["x"] + moved}).reason) == discarded


def test_an_upset_in_one_output_costs_nothing_that_is_known_of_another(subject):
    here = experiments(subject, 6, noise=0.02)[-1].inputs
    shown(subject, {"x": here["x"] - 4, "z": here["z"] + 30}, ["load"], load=3.0)
    assert list(subject.snapshot()["memory"]["changed"].values()) == [[1]]


def test_a_step_that_first_shows_far_from_what_is_known_does_not_bend_the_slopes(subject):
    here = experiments(subject, 8, noise=0.02)[-1].inputs
    far = {"x": here["x"] - 4, "z": here["z"] + 30}
    assert "load is 12 standard deviations" in shown(subject, far, load=0.8).reason
    slopes = shown(subject, far, load=0.8).constraints["capacity"].slopes
    assert slopes == pytest.approx({"x": 1.0, "z": 0.05}, rel=0.05)
