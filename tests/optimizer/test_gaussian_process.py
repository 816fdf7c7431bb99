import asyncio
import math

import numpy as np
import pytest
from rigs.processes import daemon, eventually
from rigs.small_unit import MODEL, START, experiments, steady, using, write_unit

from plant_sims.bench import generated, living
from plant_sims.dcs.control import Dcs
from plant_sims.dcs.server import serving
from plant_sims.plants import bundled, copy_unit
from plant_sims.study.compare import summarise
from plant_sims.study.trial import Change, run_trial
from plant_sims.truth import Truth
from rto_service import Optimizer, load_config
from rto_service.optimizer.estimators.gaussian_process.model.hyperparameters import Hyperparameters, rivals
from rto_service.optimizer.estimators.gaussian_process.model.wander import KINDS, ROUGH, SMOOTH, Wander, suspicion

TARGETS = {"task-u": (165, 0.15, 0.0), "task-c": (400, 0.5, 0.0007)}


def optimizer(folder, *edits, **options):
    return Optimizer(load_config(write_unit(folder, using("gaussian-process"), *edits, **options)))


@pytest.mark.parametrize("seeds", [3, pytest.param(30, marks=pytest.mark.slow)])
@pytest.mark.parametrize("task", TARGETS)
def test_the_default_meets_the_targets(task, seeds):
    plant = bundled(task)
    assert plant.config.adaptation.model_fields_set == set()
    found = summarise([run_trial(plant, seed, 40) for seed in range(seeds)], 0.0)
    assert np.all(np.array([found.regret, found.late_loss, found.violation]) <= TARGETS[task])
    assert found.regret_90th_percentile <= 1.5 * found.regret


def test_task_c_has_its_published_optimum():
    best = Truth(bundled("task-c")).optimum()
    assert (best.objective, *best.inputs.values()) == pytest.approx((75.820, 4.3894, 80.495), rel=2e-4)


@pytest.mark.parametrize("seed", [2002, 2003, 2004, 2010, 2011, 2018])
@pytest.mark.mostly_slow
def test_generated_plants(seed):
    found = generated.score(seed)
    assert found.late_loss < 0.06 and found.late_excess < 1 and found.failures == 0


@pytest.mark.slow
def test_a_feed_step_is_followed_and_a_known_feed_needs_no_exploring():
    up, back, exploring = living.feed_step(0).values()
    assert up <= 3 and back <= 2 and exploring == 0


@pytest.mark.slow
def test_unmeasured_changes_are_followed():
    assert max(living.decay(0).values()) < 0.7
    recovery, late_loss = living.upset(0).values()
    assert recovery <= 12 and late_loss < 0.3


def test_one_wrong_observation_is_measured_again_and_not_followed():
    rechecks, loss = living.outlier(0).values()
    assert rechecks == 1 and loss < 0.6


@pytest.mark.slow
@pytest.mark.parametrize(("number", "error"), [(0, 60.0), (1, -60.0), (2, 60.0)])
def test_a_wrong_observation_early_on_is_outlived(number, error):
    assert np.mean(run_trial(bundled("task-u"), 0, 40, {number: Change(misreading={"profit": error})}).loss[-10:]) < 0.5


@pytest.mark.parametrize("task", TARGETS)
@pytest.mark.slow
def test_it_comes_to_rest(task):
    assert max(living.rest(0, task).values()) <= 10


def test_each_proposal_says_why(tmp_path):
    proposals = experiments(optimizer(tmp_path), 30, noise=0.02)
    moves, last = [p for p in proposals if p.purpose in ("profit", "learning")], proposals[-1]
    assert moves and {"profit", "learning"} <= {p.purpose for p in run_trial(bundled("task-u"), 0, 12).proposals}
    assert all(p.gain_uncertainty > 0 and "expected gain" in p.reason and "±" in p.reason for p in moves)
    assert last.constraints["capacity"].shadow_price == pytest.approx(0.8, abs=0.1)
    assert "Limited by capacity (shadow price" in last.reason
    assert last.constraint_modifiers["capacity"].slopes == pytest.approx({"x": 0.1, "z": 0.0}, abs=0.01)
    assert last.constraint_modifiers["capacity"].value == pytest.approx(0.61, abs=0.02)


def test_a_limit_changed_in_the_file_discards_nothing(tmp_path):
    first = optimizer(tmp_path)
    last = experiments(first, 25, noise=0.02)[-1]
    second = optimizer(tmp_path, ("14.0", "13.5"), ("max = 10.0", "max = 11.0"))
    second.restore(first.snapshot())
    (proposal,) = experiments(second, 1, last.inputs)
    assert proposal.inputs == pytest.approx({"x": 5.7, "z": 156.0}, rel=0.015)
    assert steady(proposal.inputs)["load"] <= 13.5


def square(folder, plant, start, count, model=None, rest=""):
    """Where it ends on two inputs from 0 to 10, with no noise level given."""
    text = 'name = "x"\nobjective.minimize = "q"\noutputs = { q = {}, g = {} }\n' + rest
    text += "".join(
        f"inputs.{name} = {{ min = 0, max = 10 }}\n" for name in "ab"
    ) + 'model.python = "model.py:f"' * bool(model)
    subject, inputs = (
        Optimizer(load_config(write_unit(folder, text=text, model=model or ""))),
        dict(zip("ab", start, strict=True)),
    )
    for _ in range(count):
        subject.observe(inputs, plant(**inputs))
        inputs = subject.propose().inputs
    return tuple(inputs.values())


def test_without_a_model_a_large_offset_does_not_hide_the_signal(tmp_path):
    def plant(a, b):
        return {"q": 1e6 + (a - 7) ** 2 + (b - 3) ** 2, "g": 1e6 + a + b}

    a, b = square(tmp_path, plant, (1, 1), 35, rest='constraints.c = "g <= 1000008"\n')
    assert (a, b) == pytest.approx((6, 2), abs=0.15) and a + b <= 8


@pytest.mark.parametrize(("start", "best"), [((1, 1), (7, 3)), ((1, 5), (5, 3))])
def test_a_model_that_is_right_along_the_path_is_still_tested_across_it(tmp_path, start, best):
    model = "def f(a, b):\n    return {'q': (a - 5) ** 2 + (b - 5) ** 2, 'g': 0}"
    end = square(tmp_path, lambda a, b: {"q": (a - best[0]) ** 2 + (b - best[1]) ** 2}, start, 20, model)
    assert end == pytest.approx(best, abs=0.15)


@pytest.mark.parametrize("seed", range(3))
def test_a_model_that_is_off_by_a_factor_still_tells_how_steeply_an_impurity_rises_elsewhere(tmp_path, seed):
    def impurity(x, z):
        return 0.1 * math.exp(x / 2 - (z - 100) / 50)

    model = "import math\n" + MODEL.replace("0.9 * x + 0.05 * z", "0.1 * math.exp(x / 2 - (z - 100) / 50)")
    subject, rng = optimizer(tmp_path, model=model), np.random.default_rng(seed)
    for x, z in [*zip(rng.uniform(1.0, 5.0, 4), rng.uniform(120.0, 160.0, 4), strict=True), (5.0, 140.0)]:
        inputs = {"x": x, "z": z}
        subject.observe(inputs, steady(inputs) | {"load": 7 * impurity(x, z) + 0.002 * rng.normal()})
    far = subject.propose(limits={"x": (7.0, 7.0), "z": (140.0, 140.0)})
    forecast, truth = far.constraints["capacity"], 7 * impurity(7.0, 140.0)
    assert abs(14 - forecast.margin - truth) < min(forecast.back_off, 0.05 * truth)


@pytest.mark.parametrize("room", [0.0, 0.1, 0.3])
def test_a_risk_that_is_taken_to_learn_the_slopes_is_never_a_planned_violation(tmp_path, room):
    """The load is so noisy that a telling change would use up more than all its room."""
    edits = using("gaussian-process"), ("noise = 0.002", "noise = 0.3"), ("value = 14.0", f"value = {8 + room}")
    optimizer = Optimizer(load_config(write_unit(tmp_path, *edits)))
    optimizer.observe(START, steady(START))
    proposal = optimizer.propose()
    assert proposal.inputs != START and proposal.constraints["capacity"].margin > -1e-3


@pytest.mark.parametrize("trims", [True, False])
def test_a_swing_that_moves_could_follow_is_taken_for_a_wander_only_with_trims(trims):
    slowest = Hyperparameters((2, 0), Wander(len(ROUGH) - 1, 0.1))
    found = rivals(slowest, 100, suspicion(0.01, 0.02, restless=True), sparse=False, trims=trims)
    assert any(one.wander and KINDS[one.wander.time] in SMOOTH for one in found) == trims


def test_more_caution_keeps_farther_from_the_limit(tmp_path):
    ends = [experiments(optimizer(tmp_path, extra=f"caution = {caution}"), 20, noise=0.02)[-1] for caution in (1, 10)]
    assert steady(ends[1].inputs)["load"] < steady(ends[0].inputs)["load"] - 0.003


def test_observations_count_by_their_standard_errors(tmp_path):
    subject = optimizer(tmp_path)
    for load, error in ((8.0, 0.01), (9.0, 1.0), (8.0, 0.01)):
        subject.observe(START, {"profit": 60.0, "load": load}, errors={"load": error})
    assert subject.propose().constraint_modifiers["capacity"].value == pytest.approx(0.2, abs=0.005)


def test_a_modifier_filter_holds_back_part_of_the_update(tmp_path):
    values = []
    for share in (1.0, 0.5):
        subject = optimizer(tmp_path, ("noise = 0.002", "noise = 0.5"), extra=f"modifier_filter = {share}")
        for load in (8.0, 9.0):
            subject.observe(START, {"profit": 60.0, "load": load})
            value = subject.propose().constraint_modifiers["capacity"].value
        values.append(value)
    assert values == pytest.approx([0.7, 0.45], abs=0.01)


@pytest.mark.slow
async def test_a_living_plant_through_the_daemon(tmp_path):
    plant = bundled("williams-otto")
    dcs, conditions = Dcs(plant, speed=3000.0), {}

    async def comes_to_rest(**changes):
        conditions.update(changes)
        dcs.process.disturbances.update({name: value for name, value in changes.items() if name != "price_P"})
        dcs.values["price_P"] = conditions.get("price_P", dcs.values["price_P"])
        since = len(service.iterations)
        await eventually(
            lambda: [row["proposal"]["purpose"] for row in service.iterations[since + 1 :]][-3:] == ["rest"] * 3,
            seconds=90,
        )
        assert Truth(plant, conditions).loss(dcs.process.setpoints) < 1.0
        return " ".join(row["proposal"]["reason"] for row in service.iterations[since:])

    async def misread_once():
        """For long enough to give one steady window, but not two."""
        window = plant.config.steady_state.window
        end = dcs.time + 2.2 * window
        dcs.spoil = lambda name, value: (value + 0.01 * (name == "X_P" and dcs.time < end), "Good")
        await eventually(lambda: dcs.time > end + 4 * window)

    async with serving(dcs) as url, daemon(copy_unit(plant, tmp_path, url), "--mode", "closed-loop") as service:
        await comes_to_rest()
        start = len(service.log)
        for _ in range(5):  # a busy computer may break the window
            if "measured again" not in service.log[start:]:
                await misread_once()
        await eventually(lambda: "did not repeat" in service.log[start:], lambda: service.log[start:])
        await comes_to_rest()
        await comes_to_rest(F_A=2.2)
        await comes_to_rest(F_A=1.8275, price_P=1300.0)
        assert "changed abruptly" in await comes_to_rest(activity=0.7)


@pytest.mark.slow
async def test_a_decaying_catalyst_through_the_daemon(tmp_path):
    plant = bundled("williams-otto")
    async with serving(dcs := Dcs(plant, speed=6000.0)) as url:
        async with daemon(copy_unit(plant, tmp_path, url), "--mode", "closed-loop") as service:
            await service.says("No move is worth making")
            start, visited = service.log.count('"kind": "iteration"'), {}
            while (activity := 1 - 0.003 * (service.log.count('"kind": "iteration"') - start)) > 0.7:
                dcs.process.disturbances["activity"], visited[activity] = activity, dict(dcs.process.setpoints)
                await asyncio.sleep(0.02)
    assert np.mean([Truth(plant, {"activity": a}).loss(inputs) for a, inputs in visited.items() if a < 0.8]) < 1.0


@pytest.mark.parametrize(("stored", "kept"), [(0, 150), (200, 200)])
def test_a_small_unit_keeps_fewer_points_but_loses_none_of_a_larger_memory(tmp_path, stored, kept):
    optimizer, rng = Optimizer(load_config(write_unit(tmp_path, using("gaussian-process")))), np.random.default_rng(0)
    for number in range(kept + 5):
        inputs = {"x": rng.uniform(0, 10), "z": rng.uniform(100, 200)}
        optimizer.observe(inputs, steady(inputs))
        if number >= max(stored, 148):
            optimizer.propose()
    assert len(optimizer.snapshot()["memory"]["points"]) == kept
