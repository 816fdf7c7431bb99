import json
import re

import numpy as np
import pytest
from rigs.forking import command
from rigs.processes import rto
from rigs.small_unit import START, experiments, using, write_unit

from plant_sims.plants import bundled
from plant_sims.study.trial import run_trial
from rto_service import ConfigError, Optimizer, load_config
from rto_service.optimizer.estimators import ESTIMATORS
from rto_service.optimizer.problem.problem import Problem

PYTHON = '[model]\npython = "model.py:steady_state"'
EQUATIONS = """[model.equations]
profit = "100 - 1.2 * miss ** 2 - 0.012 * (z - 150) ** 2"
miss = "x - 5 * gain * feed"
[model.unknowns]
load = 1.0
[model.balances]
mass = "exp(load / 10) = exp((0.9 * x + 0.05 * z + 2 * (gain - 1)) / 10)"
"""
SLAVE = """
from pythonfmu import Fmi2Causality, Fmi2Slave, Real


class Lagged(Fmi2Slave):
    def __init__(self, **options):
        super().__init__(**options)
        for name in ("x", "z", "feed", "gain", "money", "load"):
            setattr(self, name, 0.0)
            causality = Fmi2Causality.output if name in ("money", "load") else Fmi2Causality.input
            self.register_variable(Real(name, causality=causality))

    def do_step(self, time, step):
        if time > 250:  # dead time
            profit = 100 - 1.2 * (self.x - 5 * self.gain * self.feed) ** 2 - 0.012 * (self.z - 150) ** 2
            self.money += (profit - self.money) * step / 30
            self.load += (0.9 * self.x + 0.05 * self.z + 2 * (self.gain - 1) - self.load) * step / 30
        return True
"""


def test_williams_otto_as_equations_and_as_python_agree():
    problems = [Problem(bundled(name).config) for name in ("williams-otto", "williams-otto-equations")]
    for u in [*np.random.default_rng(0).random((10, 2)), np.zeros(2), np.ones(2), np.array([0.0, 1.0])]:
        python, equations = (problem.model for problem in problems)
        assert equations.outputs(u, np.array([2.0])) == pytest.approx(python.outputs(u, np.array([2.0])), abs=1e-12)
        assert equations.slopes(u, np.array([2.0])) == pytest.approx(python.slopes(u, np.array([2.0])), abs=1e-5)
    for name in ("williams-otto", "williams-otto-equations"):
        last = run_trial(bundled(name).using("constraint-adaptation"), 0, 15).inputs[-1]
        assert tuple(last.values()) == pytest.approx((4.7678, 78.205), abs=5e-3)


def test_slopes_of_equations_are_exact(tmp_path):
    model = Problem(load_config(write_unit(tmp_path, (PYTHON, EQUATIONS)))).model
    slopes = model.slopes(np.array([0.2, 0.2]), np.ones(1))
    assert slopes == pytest.approx(np.array([[72.0, 72.0], [9.0, 5.0]]), rel=1e-12)


@pytest.mark.parametrize("name", [name for name in ESTIMATORS if name != "multi-unit"])
def test_equations_suit_every_estimator(tmp_path, name):
    paths = [
        experiments(Optimizer(load_config(write_unit(tmp_path, using(name), *edits))), 2)[0].inputs
        for edits in ([], [(PYTHON, EQUATIONS)])
    ]
    assert paths[1] == pytest.approx(paths[0], rel=0.01) and paths[0] != START


@pytest.mark.parametrize(
    ("old", "new", "text"),
    [
        ("gain * feed", "gain * fed", "model.equations.miss uses fed, which is not defined. Did you mean feed"),
        ('"x - 5', '"profit - 5', "go round in a circle"),
        ("load = 1.0", "load = 1.0\nother = 2", "1 equations for 2 unknowns"),
        ("profit =", "prophet =", "outputs.profit is not given by the model"),
        ("load = 1.0", "x = 1.0", "model.unknowns.x is already defined"),
        ("10) = exp", "10) <= exp", "is not one equation"),
        ("[model.equations]", PYTHON + "\n[model.equations]", "exactly one of python, fmu and equations"),
    ],
)
def test_mistakes_in_equations(tmp_path, old, new, text):
    with pytest.raises(ConfigError, match=text):
        load_config(write_unit(tmp_path, (PYTHON, EQUATIONS.replace(old, new))))


def test_balances_without_a_solution_give_no_move(tmp_path):
    unit = write_unit(tmp_path, (PYTHON, EQUATIONS.replace("load = 1.0", "load = { guess = 1.0, max = 2.0 }")))
    (proposal,) = experiments(Optimizer(load_config(unit)), 1)
    assert proposal.inputs == START and "finds no solution of its balances" in proposal.reason


@pytest.mark.slow
def test_an_fmu_is_run_to_steady_state(tmp_path):
    """In processes of their own, since a pythonfmu binary is not safe to unload."""
    (tmp_path / "lagged.py").write_text(SLAVE)
    assert command("pythonfmu", "build", "-f", tmp_path / "lagged.py", "-d", tmp_path).returncode == 0
    fmu = '[model]\nfmu = "Lagged.fmu"\n'
    result = rto("check", write_unit(tmp_path, (PYTHON, fmu)), "--offline")
    assert (result.returncode, "has no variable profit" in result.stderr) == (78, True), result.stderr
    unit = write_unit(tmp_path, (PYTHON, fmu + 'fmu_names = { profit = "money" }'))
    result = rto("check", unit, "--offline")
    assert result.returncode == 0, result.stderr
    optimum = [
        float(value) for value in re.search(r"optimum is (\S+), at x = (\S+), z = ([\d.]*\d)", result.stdout).groups()
    ]
    assert optimum == pytest.approx([100, 5, 150], abs=0.01)
    (tmp_path / "plant.py").write_text("def plant(x, z, feed):\n    return {'profit': 99 - (x - 6) ** 2, 'load': x}\n")
    own = unit, "--plant-function", f"{tmp_path}/plant.py:plant", "--estimator", "gaussian-process"
    result = command("plant_sims", "study", *own, "--seeds", 1, "--experiments", 15, "--out", tmp_path)
    assert result.returncode == 0, result.stderr
    assert (
        json.loads((tmp_path / "study.json").read_text())["estimators"]["gaussian-process"]["trials"][0]["loss"][-1]
        < 0.05
    )


@pytest.mark.parametrize(
    ("version", "change", "key"),
    [
        (2, ("step / 30", "step / 30"), ""),
        (3, ("step / 30", "step / 30"), ""),
        (3, ("step / 30", "step / 2"), ""),
        (2, ("return True", "return abs(step - 5) < 1e-9"), "fmu_step = 5"),
    ],
    ids=["FMI 2", "FMI 3", "unstable in long steps", "override"],
)
@pytest.mark.slow
def test_an_fmu_with_a_tiny_default_step_is_run_in_long_ones(tmp_path, version, change, key):
    source = SLAVE.replace(*change).replace("import ", "import DefaultExperiment, ")
    source = source.replace(
        "    def __init__", "    default_experiment = DefaultExperiment(step_size=0.002)\n\n    def __init__"
    )
    source = source.replace(
        "        if time > 250", "        assert step > 1, 'this would take for ever'\n        if time > 250"
    )
    builder = "pythonfmu3" if version == 3 else "pythonfmu"
    if version == 3:
        source = source.replace("pythonfmu", builder).replace("Fmi2", "Fmi3").replace("Real", "Float64")
        clock = "self.time = 0.0; self.register_variable(Float64('time', causality=Fmi3Causality.independent))"
        source = source.replace("        for name in", f"        {clock}\n        for name in")
    (tmp_path / "lagged.py").write_text(source)
    assert command(builder, "build", "-f", tmp_path / "lagged.py", "-d", tmp_path).returncode == 0
    fmu = f'[model]\nfmu = "Lagged.fmu"\nfmu_names = {{ profit = "money" }}\n{key}'
    result = rto("check", write_unit(tmp_path, (PYTHON, fmu)), "--offline")
    assert result.returncode == 0 and "optimum is 100, at x = 5" in result.stdout, result.stdout + result.stderr
