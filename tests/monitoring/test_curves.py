"""The curves along each input, and the list of iterations."""

import asyncio
from contextlib import closing

import numpy as np
import pytest
from rigs.boilers import BEST, FUELS, boilers, fuel
from rigs.boilers import START as EVEN
from rigs.small_unit import MODEL, START, steady, using, write_unit

from rto_service import load_config
from rto_service.daemon.worker.client import Worker
from rto_service.journal.reader import Reader
from rto_service.journal.writer import Journal
from rto_service.monitoring.trends import folded_iterations
from rto_service.optimizer.benefit import AccountedOptimizer
from rto_service.records import Iteration, Move, Observation, Proposal
from rto_service.supervisor.actions import Solve


def learnt(config, inputs, plant, count, **errors):
    optimizer = AccountedOptimizer(config)
    for _ in range(count):
        optimizer.observe(now := inputs, plant(inputs), errors=errors)
        inputs = (proposal := optimizer.propose()).inputs
        optimizer.benefit()
    return now, {curve.input: curve for curve in optimizer.curves(proposal, lambda: True)}


@pytest.mark.parametrize("estimator", ["gaussian-process", "dual"])
def test_the_truth_lies_in_the_bands_and_the_models_own_curve_is_shown(tmp_path, estimator):
    now, curves = learnt(load_config(write_unit(tmp_path, using(estimator))), START, steady, 10)
    curve, margin = curves["x"], curves["x"].limits["capacity"]
    along = [steady(now | {"x": x}) for x in curve.at]
    change = np.array([outputs["profit"] for outputs in along]) - steady(now)["profit"]
    assert np.all(np.abs(curve.objective.expected - change) <= 3 * np.array(curve.objective.deviation) + 1e-9)
    assert np.all(
        np.abs(margin.expected - (14 - np.array([y["load"] for y in along]))) <= 3 * np.array(margin.deviation)
    )
    assert (curve.now, curve.at[0], curve.at[-1]) == (pytest.approx(now["x"]), 0, 10)
    assert curve.objective.model == pytest.approx(1.2 * ((now["x"] - 5) ** 2 - (np.array(curve.at) - 5) ** 2))
    assert curve.objective.deviation[curve.at.index(curve.now)] < 1e-6 < curve.objective.deviation[0]


def test_under_a_total_each_machine_sits_at_the_bottom_of_its_curve(tmp_path):
    _, curves = learnt(boilers(tmp_path).config, EVEN, fuel, 10, **dict.fromkeys(FUELS, 0.01))
    lowest = {name: curve.at[np.argmin(curve.objective.expected)] for name, curve in curves.items()}
    assert lowest == pytest.approx(BEST, abs=2)


async def test_drawing_gives_way_to_the_next_solve(tmp_path):
    """The model waits at the gate at the first point of a curve, and would hang at the second."""
    model = "import pathlib, time\n" + MODEL.replace(
        "    load =",
        f"    gate = pathlib.Path({str(tmp_path / 'gate')!r})\n"
        "    if x == 0:\n        gate.touch()\n"
        "    while (x == 0 and gate.exists()) or abs(x - 10 / 14) < 1e-9:\n        time.sleep(0.01)\n    load =",
    )
    worker = Worker(load_config(write_unit(tmp_path, using("gaussian-process"), model=model)), None)
    task = Solve(Observation(inputs=START, outputs=steady(START)), {})
    try:
        await worker.solve(task)
        while not (tmp_path / "gate").exists():
            await asyncio.sleep(0.01)
        second = asyncio.create_task(worker.solve(task))
        for _ in range(3):  # turns of the loop, since Python 3.11's wait_for takes one of its own
            await asyncio.sleep(0)
        # The task is now in the pipe.
        (tmp_path / "gate").unlink()
        assert (await second).proposal.outcome == "optimal"
    finally:
        await worker.stop()


def test_a_run_at_rest_is_one_row_unless_something_was_written(tmp_path):
    purposes = ["profit", *["rest"] * 150, "learning", "rest", "rest", "rest"]
    with closing(Journal(tmp_path)) as journal:
        for time, purpose in enumerate(purposes):
            proposal = Proposal(inputs=START, purpose=purpose, outcome="optimal", reason=purpose)
            parts = {"observation": Observation(inputs=START, outputs={}), "proposal": proposal, "margins": {}}
            journal.add_iteration(Iteration(time=time, window=1, mode="closed-loop", objective=1, **parts), None)
        journal.add_intent(200, Move(before=START, setpoints=START, reason="", errand="retreat"))
    with Reader(tmp_path) as reader:
        rows = folded_iterations(reader, 0, 1000)
    runs = [(row["first"]["iteration"], row["iteration"]) for row in rows]
    assert runs == [(155, 155), (153, 154), (152, 152), (2, 151), (1, 1)]
