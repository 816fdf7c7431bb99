"""Bunin, François and Bonvin: gradients from local quasiconvexity."""

from collections.abc import Iterator
from functools import partial

import numpy as np

from plant_sims.papers import Case, Row
from plant_sims.plants.quasiconvex.plant import six_inputs, two_inputs
from plant_sims.study.trial import Change, run_trial

SEEDS = 5
EXAMPLES = {2: two_inputs, 6: six_inputs}


def late_objectives(
    inputs: int, bound: float, assumption: str = "quasiconvex", seeds: int = SEEDS, count: int = 200
) -> list[float]:
    """Each seed's mean over the second half."""
    plant = EXAMPLES[inputs](bound).using("quasiconvex", noise_bound=bound, assumption=assumption)
    return [
        float(np.mean(run_trial(plant, seed, count).objective[count // 2 :])) for seed in range(seeds if bound else 1)
    ]


def without_slopes(inputs: int) -> float:
    return run_trial(EXAMPLES[inputs](0.0).using("constraint-adaptation"), 0, 60).objective[-1]


def _span(values: list[float]) -> str:
    return f"{min(values):.3f}" + f" to {max(values):.3f}" * (len(values) > 1)


def _noisy(inputs: int, bound: float, paper: str, assumption: str = "quasiconvex") -> list[Row]:
    case = f"{inputs} inputs, noise {bound:g}" + ", no assumption" * (assumption == "none")
    return [Row(f"{case}: objective in experiments 101-200", paper, _span(late_objectives(inputs, bound, assumption)))]


def _values_only(inputs: int) -> list[Row]:
    return [
        Row(f"{inputs} inputs: where constraint adaptation ends", "below the optimum", f"{without_slopes(inputs):.3f}")
    ]


def _upsets() -> list[Row]:
    plant = two_inputs(0.1).using("quasiconvex", noise_bound=0.1)
    upsets = {number: Change(inputs={"u1": 1.5, "u2": 2.0}) for number in (500, 1000, 1500)}
    objective = run_trial(plant, 0, 2000, upsets).objective
    means = [float(np.mean(objective[number + 50 : number + 500])) for number in upsets]
    return [
        Row("2 inputs, noise 0.1, upset every 500: objective from 50 after each", "returns and stays", _span(means))
    ]


def cases() -> Iterator[Case]:
    yield partial(_values_only, 2)
    for bound, paper in (
        (0.0, "the optimum, 5.303"),
        (0.05, "holds it"),
        (0.1, "holds it"),
        (0.2, "a noticeable offset"),
    ):
        yield partial(_noisy, 2, bound, paper)
    yield partial(_noisy, 2, 0.05, "drifts away", "none")
    yield _upsets
    yield partial(_values_only, 6)
    for bound, paper in ((0.0, "the optimum, 1.932"), (0.05, "works well"), (0.1, "settles near it")):
        yield partial(_noisy, 6, bound, paper)
