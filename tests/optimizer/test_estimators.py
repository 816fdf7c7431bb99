"""One suite for every estimator."""

import json
import math
import signal

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from rigs.lock_step import Rig
from rigs.processes import daemon, point_at
from rigs.small_unit import CLOSED, START, TWINS, both, plant_for, steady, under, using, write_unit

from plant_sims.dcs.control import Dcs
from plant_sims.dcs.server import serving
from rto_service import ConfigError, Optimizer, load_config
from rto_service.optimizer.estimators import ESTIMATORS, estimator_class
from rto_service.records import Outcome

VARIANTS = {name: (name, "") for name in ESTIMATORS} | {
    "condition-number": ("dual", 'excitation = "condition-number"'),
    "variance": ("dual", 'excitation = "variance"\nvariance_form = "combined"'),
    "p-norm": ("dual", 'excitation = "variance"\nvariance_form = "p-norm"\ninput_filter = 0.7'),
    "extra-probe": ("dual", 'excitation = "extra-probe"'),
    "gradient-law": ("finite-difference", 'law = "gradient"'),
    "convex": ("finite-difference", "convex = true"),
    "rank-one": ("directional", 'reward = "rank-one"'),
    "privileged": ("directional", "directions = 1"),
    "quasilinear": ("quasiconvex", 'assumption = "quasilinear"\nradius = 0.3\nsignal_power = 2'),
    "optimal-design": ("two-step", 'excitation = "optimal-design"'),
}
EXACT = {"finite-difference", "dual", "directional", "extremum-seeking", "multi-unit", "gaussian-process"}


class Subject:
    """An optimiser whose every proposal is checked against the bounds and max_step."""

    def __init__(self, folder, variant, *edits):
        name, extra = VARIANTS[variant]
        self.twins = estimator_class(name).twins
        self.path = write_unit(folder, using(name), *edits, extra=extra + TWINS * self.twins)
        self.config = load_config(self.path)
        self.optimizer, self.rng = Optimizer(self.config), np.random.default_rng(0)

    def at(self, inputs):
        return inputs | {f"{name}2": value for name, value in inputs.items() if self.twins}

    def experiment(self, inputs, noise=0.0, **limits):
        outputs = {
            name: y + noise * self.rng.normal() * (1 if "profit" in name else 0.1) for name, y in both(inputs).items()
        }
        self.optimizer.observe(inputs, outputs)
        proposal = self.optimizer.propose(limits=limits)
        assert not proposal.outcome.failed, proposal.reason
        assert proposal.reason
        for name, value in proposal.inputs.items():
            spec = self.config.inputs[name]
            assert spec.min <= value <= spec.max
            assert abs(value - inputs[name]) <= spec.step
        return proposal.inputs

    def run(self, count, start=START, noise=0.0, **limits):
        path = [self.at(start) if len(start) == 2 else start]
        for _ in range(count):
            path.append(self.experiment(path[-1], noise, **limits))
        return path


@pytest.fixture(
    params=[name if name in ESTIMATORS else pytest.param(name, marks=pytest.mark.slow) for name in VARIANTS]
)
def subject(request, tmp_path):
    return Subject(tmp_path, request.param)


def test_it_improves_under_noise_and_keeps_near_the_constraint(subject):
    name = subject.config.adaptation.estimator
    late = [steady(inputs) for inputs in subject.run(90 if name == "extremum-seeking" else 30, noise=0.02)[-10:]]
    settings = subject.config.adaptation.model_extra  # a condition number does not bound the error from noise
    exact = name in EXACT and "directions" not in settings and settings.get("excitation") != "condition-number"
    assert np.mean([outputs["profit"] for outputs in late]) > (98.5 if exact else 95)  # from 63.75; the best is 99.8
    assert np.mean([outputs["load"] for outputs in late]) < 14.05


@pytest.mark.parametrize("corner", [{"x": 0.0, "z": 100.0}, {"x": 10.0, "z": 200.0}], ids=["low", "high"])
def test_a_start_on_the_bounds_with_zero_noise(subject, corner, request):
    variant = request.node.callspec.params["subject"]
    subject = Subject(subject.path.parent, variant, ("noise = 0.02", "noise = 0"), ("noise = 0.002", "noise = 0"))
    last = subject.run(12, corner)[-1]
    assert steady(last)["profit"] > steady(corner)["profit"] or steady(last)["load"] < steady(corner)["load"] - 0.5


def test_repeated_points_and_an_operators_move(subject):
    path = subject.run(4, noise=0.02)
    for _ in range(4):
        subject.experiment(path[-1], noise=0.02)
    moved = {"x": 9.0, "z": 105.0}
    assert (
        np.mean([steady(inputs)["profit"] for inputs in subject.run(16, moved, noise=0.02)[-4:]])
        > steady(moved)["profit"]
    )


def test_a_held_input_stays(subject):
    path = subject.run(8, noise=0.02, x=(2.0, 2.0))
    assert {inputs["x"] for inputs in path} == {2.0}


def test_its_state_survives_a_restart(subject):
    inputs = subject.run(5, noise=0.02)[-1]
    snapshot = json.loads(json.dumps(subject.optimizer.snapshot()))
    onward = subject.run(3, inputs)
    subject.optimizer = Optimizer(subject.config)
    subject.optimizer.restore(snapshot)
    assert subject.run(3, inputs) == onward


def test_its_memory_is_bounded(subject):
    sizes = []
    for count in range(1, 1401):
        inputs = subject.at({"x": 5 + 4 * math.sin(count), "z": 150 + 40 * math.sin(1.7 * count)})
        subject.optimizer.observe(inputs, both(inputs))
        if count % 700 == 0:
            subject.experiment(inputs)
            sizes.append(len(json.dumps(subject.optimizer.snapshot())))
    assert sizes[1] < 1.05 * sizes[0]


@pytest.mark.parametrize("name", ESTIMATORS)
@settings(max_examples=4)
@given(
    st.lists(st.tuples(st.floats(0, 10), st.floats(100, 200), st.sampled_from([0, 0.02, 30])), min_size=3, max_size=6)
)
def test_any_history_gives_a_safe_proposal(tmp_path_factory, name, history):
    subject = Subject(tmp_path_factory.mktemp("unit"), name)
    for x, z, noise in history:
        subject.experiment(subject.at({"x": x, "z": z}), noise)


@pytest.mark.parametrize("name", [name for name in ESTIMATORS if estimator_class(name).continuous])
@pytest.mark.slow
def test_a_continuous_method_acts_on_every_sample_within_the_rate_limit(tmp_path, name):
    subject = Subject(tmp_path, name)
    rig = Rig(plant_for(subject.path, steady=both, start=subject.at(START)))
    rig.run(6000)
    assert len(rig.observations) == 600 and len(rig.moves) > 150
    assert max(abs(move.setpoints.get("x", 0) - move.before.get("x", 0)) for move in rig.moves) <= 2.0 * 10 / 400
    assert steady(rig.dcs.process.setpoints)["profit"] > steady(START)["profit"] + 5
    assert rig.texts("move-dropped") == rig.texts("operator-move") == ""


@pytest.mark.slow
@pytest.mark.parametrize("name", ESTIMATORS)
async def test_it_runs_in_the_daemon_across_a_restart_and_a_reload(tmp_path, name):
    subject = Subject(tmp_path, name)
    dcs = Dcs(plant_for(subject.path, steady=both, start=subject.at(START)), speed=1000.0)
    count = 500 if estimator_class(name).continuous else 4
    async with serving(dcs) as url:
        point_at(subject.path, url)
        async with daemon(subject.path, *CLOSED, "--iterations", count) as service:
            assert await service.exit_status() == 0, service.log
        async with daemon(subject.path, *CLOSED) as service:
            await service.says("Iteration")
            service.process.send_signal(signal.SIGHUP)
            await service.says("is reloaded")
    assert not any(Outcome(row["proposal"]["outcome"]).failed for row in service.iterations)
    assert steady(dcs.process.setpoints)["profit"] > steady(START)["profit"] + 5


NO_MODEL = '[model]\npython = "model.py:steady_state"', ""
NO_PARAMETERS = "[parameters.gain]\nvalue = 1.0", ""
MANY = "".join(f"[inputs.w{number}]\nmin = 0\nmax = 1\n" for number in range(7))


@pytest.mark.parametrize(
    ("name", "edits", "extra", "text"),
    [
        ("two-step", [NO_PARAMETERS], "", r"needs a model with \[parameters\].*use dual"),
        (
            "self-optimizing",
            [],
            "[parameters.a]\nvalue = 1\n[parameters.b]\nvalue = 1",
            "too few outputs.*use two-step",
        ),
        ("dual", [], MANY, 'at most 8 inputs.*excitation = "variance"'),
        ("multi-unit", [], "", "no twin for x, z.*use extremum-seeking"),
        ("dual", [], TWINS, "has twins. Use multi-unit"),
        ("constraint-adaptation", [NO_MODEL], "", "there is no model"),
        ("quasiconvex", [], "lipschitz.capacity = [1.0]", "has 1 numbers.*in order: x, z"),
        ("quasiconvex", [], "lipschitz.capasity = [1, 1]", "Did you mean capacity"),
        ("directional", [under("adaptation", "directions = 2")], "", "Use at most 1"),
    ],
)
def test_a_method_that_cannot_work_is_refused_with_an_alternative(tmp_path, name, edits, extra, text):
    with pytest.raises(ConfigError, match=text):
        load_config(write_unit(tmp_path, using(name), *edits, extra=extra))


@pytest.mark.parametrize("name", sorted(EXACT & set(ESTIMATORS) - {"directional"}))
@pytest.mark.mostly_slow
def test_the_model_free_methods_work_without_a_model(tmp_path, name):
    path = Subject(tmp_path, name, NO_MODEL).run(250 if name == "extremum-seeking" else 50, noise=0.02)
    assert np.mean([steady(inputs)["profit"] for inputs in path[-10:]]) > 97
