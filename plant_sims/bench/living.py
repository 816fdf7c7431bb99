"""The default estimator on a reactor that keeps changing."""

from collections.abc import Callable, Mapping
from functools import partial

import numpy as np

from plant_sims.plants import bundled
from plant_sims.study.compare import converged_at
from plant_sims.study.parallel import run_all
from plant_sims.study.trial import Change, Trial, run_trial
from plant_sims.tables import print_table
from rto_service.records import Purpose

SEEDS = range(20)
EVENT = 25  # the experiment at which something happens


def _run(seed: int, count: int, changes: Mapping[int, Change], plant: str = "williams-otto") -> Trial:
    return run_trial(bundled(plant), seed, count, changes)


def _recovery(trial: Trial, start: int, end: int | None = None) -> float:
    """Iterations from the change until the loss stays under 1 %."""
    shares = [loss / (loss + value) for loss, value in zip(trial.loss, trial.objective, strict=True)]
    return converged_at(shares[start:end], 0.01) - 1


def _count(trial: Trial, purpose: Purpose, start: int) -> int:
    return sum(proposal.purpose is purpose for proposal in trial.proposals[start:])


def feed_step(seed: int) -> dict[str, float]:
    trial = _run(seed, 65, {EVENT: Change({"F_A": 2.2}), 50: Change({"F_A": 1.8275})})
    return {
        "feed 1.8275 to 2.2: iterations to a loss under 1 %": _recovery(trial, EVENT, 50),
        "feed back to 1.8275: iterations to a loss under 1 %": _recovery(trial, 50),
        "feed back to 1.8275: moves to learn": _count(trial, Purpose.LEARNING, 50),
    }


def price_step(seed: int) -> dict[str, float]:
    trial = _run(seed, 40, {EVENT: Change({"price_P": 1300.0})})
    return {"price of P up 14 %: iterations to a loss under 1 %": _recovery(trial, EVENT)}


def decay(seed: int) -> dict[str, float]:
    trial = _run(seed, EVENT + 100, {EVENT + k: Change({"activity": 1 - 0.003 * k}) for k in range(100)})
    return {"catalyst loses 30 % in 100 iterations: loss in the last 20": float(np.mean(trial.loss[-20:]))}


def upset(seed: int) -> dict[str, float]:
    trial = _run(seed, 55, {EVENT: Change({"activity": 0.7})})
    return {
        "catalyst loses 30 % at once: iterations to a loss under 1 %": _recovery(trial, EVENT),
        "catalyst loses 30 % at once: loss in the last 10": float(np.mean(trial.loss[-10:])),
    }


def outlier(seed: int) -> dict[str, float]:
    trial = _run(seed, 40, {EVENT: Change(misreading={"X_P": 0.01})})
    return {
        "one reading of X_P 9 % high: times measured again": _count(trial, Purpose.RECHECK, EVENT),
        "one reading of X_P 9 % high: largest loss afterwards": max(trial.loss[EVENT:]),
    }


def rest(seed: int, plant: str) -> dict[str, float]:
    inputs = _run(seed, 101, {}, plant).inputs
    moves = sum(inputs[number] != inputs[number + 1] for number in range(40, 100))
    return {f"{plant}, constant: per cent of iterations 41-100 that move": 100 * moves / 60}


SCENARIOS: tuple[Callable[[int], dict[str, float]], ...] = (
    *(feed_step, price_step, decay, upset, outlier),
    *(partial(rest, plant=plant) for plant in ("task-u", "task-c")),
)


def main(seeds: range = SEEDS) -> None:
    figures: dict[str, list[float]] = {}
    for found in run_all([partial(scenario, seed) for scenario in SCENARIOS for seed in seeds], "Living plant"):
        for name, value in found.items():
            figures.setdefault(name, []).append(value)
    rows = [(name, f"{np.median(values):.3g}", f"{max(values):.3g}") for name, values in figures.items()]
    print_table((f"Scenario, {len(seeds)} seeds", "Median", "Worst"), rows)
