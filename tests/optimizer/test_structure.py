"""Units of parallel machines: what each output depends on, and what that is worth."""

import numpy as np
import pytest
from rigs.boilers import UNIT, boilers

from plant_sims.plants import bundled
from plant_sims.plants.generated.machines import Coupling, machines
from plant_sims.study.trial import Change, run_trial
from plant_sims.truth import Truth
from rto_service.optimizer.estimators.gaussian_process.model.fitting import Data
from rto_service.optimizer.estimators.gaussian_process.model.hyperparameters import Hyperparameters
from rto_service.optimizer.estimators.gaussian_process.model.kernels import COUPLINGS
from rto_service.optimizer.estimators.gaussian_process.model.regression import Regression
from rto_service.optimizer.estimators.gaussian_process.model.wander import suspicion
from rto_service.optimizer.problem.problem import Problem
from rto_service.optimizer.problem.structure import worth_learning

EQUATIONS = UNIT[UNIT.index("[model.equations]") : UNIT.index("[constraints]")]


def left(trial):
    return np.array(trial.loss) / trial.loss[0]


def test_the_structure_is_read_from_equations_and_from_python_alike(tmp_path):
    assert np.array_equal(Problem(boilers(tmp_path).config).structure, np.eye(3))
    assert np.array_equal(Problem(bundled("wells").config).structure, np.tile(np.eye(3), 2))
    assert Problem(bundled("williams-otto").config).structure.all()


def test_a_few_weak_effects_count_and_many_are_left_out():
    assert Problem(bundled("column").config).structure.all()  # over the whole range, boil-up hardly moves the top
    effects = np.array([[1, 0.01, 0.01, 0, 1e-5, 0], [1, 0.01, 0.01, 0.01, 0.01, np.nan]])
    assert worth_learning(effects, inputs=6).tolist() == [[1, 1, 1, 0, 0, 0], [1, 0, 0, 0, 0, 1]]


def test_a_list_in_the_file_stands_in_for_a_model_and_overrules_one(tmp_path):
    listed = "[outputs.f1]", '[outputs.f1]\ndepends_on = ["s1", "s3"]'
    assert Problem(boilers(tmp_path, listed).config).structure.tolist() == [[1, 0, 1], [0, 1, 0], [0, 0, 1]]
    without = Problem(boilers(tmp_path, listed, (EQUATIONS, "")).config)
    assert without.structure.tolist() == [[1, 0, 1], [1, 1, 1], [1, 1, 1]]


@pytest.mark.parametrize("coupling", range(len(COUPLINGS)))
def test_many_places_at_once_give_what_each_gives_alone(coupling):
    rng, own = np.random.default_rng(0), np.array([[1, 0, 0, 0], [0, 1, 0, 1], [1, 1, 1, 1], [0, 0, 1, 0]], dtype=bool)
    places, gaps, steps = rng.random((9, 4)), rng.normal(size=(9, 4)), np.arange(9.0)
    gaps[::2, 0] = np.nan
    zeros, ones = 0 * places, steps**0
    model = places @ own.T
    data = Data(places, 3, own, model, gaps, zeros + 0.1, zeros, ones, steps[::-1], zeros, zeros, steps, ones)
    hypotheses = [[Hyperparameters((shape, 0), None, coupling * (not row.all())) for shape in (1, 2)] for row in own]
    regression = Regression(data, hypotheses, [suspicion(0.1, 0.1, restless=False)] * 4, np.ones(4, dtype=bool))
    stencil = 0.3 + np.vstack([np.zeros(4), 0.1 * np.eye(4), rng.random((2, 4))])
    together = regression.forecast(stencil, stencil @ own.T)
    alone = [regression.forecast(place[None], place[None] @ own.T) for place in stencil]
    assert together.mean == pytest.approx(np.vstack([one.mean for one in alone]))
    assert together.wary == pytest.approx(np.vstack([one.wary for one in alone]))
    pairs = np.array([[regression.covariance(first, second)[0, 0] for second in alone] for first in alone])
    assert regression.covariance(together, together) == pytest.approx(pairs, abs=1e-8)


@pytest.mark.parametrize("in_step", [True, False])
def test_a_limit_allows_for_a_coupling_with_an_input_that_has_moved_only_in_step_with_its_own(in_step):
    rng, own, steps = np.random.default_rng(0), np.eye(1, 10, dtype=bool), np.arange(14.0)
    places = rng.uniform(-0.2, 0.2, (14, 10))
    places[:, 1] = 2 * places[:, 0] if in_step else places[:, 1]
    gaps, zeros = -1.4 * places[:, 1:2] * in_step, np.zeros((14, 1))  # no coupling is there unless it is hidden
    ones, model = steps**0, 3 * places[:, :1]
    data = Data(places, 10, own, model, gaps, zeros + 1e-3, zeros, ones, steps[::-1], zeros, zeros, steps, ones)
    hypotheses = [[Hyperparameters((2, 0), None, coupling) for coupling in range(len(COUPLINGS))]]
    regression = Regression(data, hypotheses, [suspicion(1e-3, 1e-3, restless=False)], np.ones(1, dtype=bool))
    aside = places[-1:] + 0.25 * np.eye(10)[1]
    doubt = np.sqrt(regression.forecast(aside, 3 * aside[:, :1]).wary.item())
    assert 2.5 * doubt > 1.4 * 0.25 if in_step else doubt < 0.01


@pytest.mark.parametrize(
    ("count", "options"),
    [
        (10, {"total": True}),
        (10, {"total": True, "model": "listed"}),
        pytest.param(30, {}, marks=pytest.mark.slow),
        pytest.param(50, {"total": True, "limited": True}, marks=pytest.mark.slow),
    ],
)
def test_ten_experiments_leave_a_tenth_of_the_models_loss(count, options):
    trial = run_trial(machines(2000, count, **options), 0, 11)
    assert left(trial)[10] < 0.1 and max(trial.violation) < 1e-8


@pytest.mark.slow
def test_sound_early_observations_of_many_machines_are_not_tested_with_a_costly_move():
    assert max(left(run_trial(machines(3, 30, total=True, model="listed"), 3, 16))[5:]) < 0.1


def test_a_wrong_early_observation_of_one_machine_is_found_before_it_rests_for_good():
    trial = run_trial(machines(1, 10, total=True), 1, 22, {1: Change(misreading={"fuel3": -6.0})})
    assert left(trial)[-1] < 0.02


@pytest.mark.slow
@pytest.mark.parametrize("coupling", [Coupling.NEIGHBOUR, Coupling.HEADER, Coupling.ONE])
def test_a_coupling_that_the_model_lacks_is_found_without_a_violation(coupling):
    trial = run_trial(machines(2000, 10, coupling, limited=True), 0, 41)
    assert left(trial)[-5:].mean() < 0.05 and max(trial.violation) < 0.03  # the noise of one observation


def test_a_search_along_a_limit_steps_aside_to_find_a_coupling_that_passes_for_the_machines_own():
    trial = run_trial(machines(4, 5, Coupling.ONE, limited=True), 0, 16)
    assert left(trial)[-1] < 0.05 and max(trial.violation) < 0.03


def test_three_wells_reach_the_published_optimum():
    truth = Truth(plant := bundled("wells"))
    assert (truth.objective(plant.start), truth.optimum().objective) == pytest.approx((443.72, 450.37), abs=0.005)
    assert list(truth.optimum().inputs.values()) == pytest.approx([2.6185, 1, 3.8815], abs=0.001)
    assert run_trial(plant, 2000, 15).loss[-1] < 0.1
