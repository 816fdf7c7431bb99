"""A plant whose noise is larger than what a move does to it."""

import numpy as np
import pytest
from rigs.small_unit import using, write_unit

from rto_service import Optimizer, load_config

NO_MODEL = '[model]\npython = "model.py:steady_state"\n', ""
NOISE = 5.0


def path(folder, seed, profit, load, count):
    optimizer = Optimizer(load_config(write_unit(folder, using("gaussian-process"), NO_MODEL)))
    rng, inputs = np.random.default_rng(seed), {"x": 5.0, "z": 150.0}
    for _ in range(count):
        outputs = {"profit": profit(inputs["x"]) + NOISE * rng.normal(), "load": load(inputs["x"])}
        optimizer.observe(inputs, outputs, errors={"profit": NOISE})
        inputs = optimizer.propose().inputs
        yield np.array([inputs["x"] / 10, (inputs["z"] - 100) / 100]), optimizer.snapshot()["memory"]["base"]


@pytest.mark.parametrize("seed", range(3))
def test_experiments_stay_within_a_step_of_a_point_that_the_plant_has_been_at(tmp_path, seed):
    visited, tethered = [np.full(2, 0.5)], 0
    for u, base in path(tmp_path, seed, lambda x: 100.0, lambda x: 1.0, 15):
        assert any(np.allclose(base, point, atol=3e-3) for point in visited)
        assert np.all(np.abs(u - base) <= np.maximum([0.2, 0.25], np.abs(visited[-1] - base)) + 1e-9)
        tethered += not np.allclose(base, visited[-1])
        visited.append(u)
    assert tethered


@pytest.mark.slow
def test_the_base_point_does_not_hold_the_plant_over_a_limit(tmp_path):
    *_, (u, _) = path(tmp_path, 0, lambda x: 100.0, lambda x: 13.5 + x, 12)
    assert 10 * u[0] <= 0.5
