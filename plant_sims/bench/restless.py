"""The service on restless plants, in plant time. The defaults were chosen on seeds below 100, and these are others."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import NamedTuple

import numpy as np

from plant_sims.plant import Plant
from plant_sims.plants import bundled
from plant_sims.plants.generated.plant import generated
from plant_sims.restless.traits import TYPICAL, Traits
from plant_sims.study.in_time import MEASURES, cells, medians, race
from plant_sims.study.parallel import run_all
from plant_sims.study.rivals import SERVICE
from plant_sims.study.score import Run
from plant_sims.tables import print_table


def _traits(seed: int, wander: float | None = None) -> Traits:
    """By lot, within what real plants show. The wander is up to a tenth of the gain unless it is given."""
    rng = np.random.default_rng([seed, 2])

    def between(low: float, high: float) -> float:
        return float(np.exp(rng.uniform(np.log(low), np.log(high))))

    times = {"wander_time": between(1, 10), "cycle_time": between(0.1, 3), "settling": between(0.5, 2)}
    return replace(TYPICAL, wander=wander or between(0.01, 0.1), cycling=between(0.005, 0.1), **times)  # type: ignore[arg-type]


def _feasible(seed: int, size: int) -> Plant:
    """A start beyond a limit may be better than the optimum, which leaves no gain to take a share of."""
    return generated(seed, size, 0 if seed % 3 == 0 else None)


def _generated(seed: int) -> Plant:
    return replace(_feasible(seed, 1 + seed // 2 % 6), traits=_traits(seed))


def _swamped(seed: int) -> Plant:
    return replace(generated(seed, 1 + seed // 4 % 4, 0), traits=_traits(seed, wander=1.0))


def _bundled(name: str, seed: int, **traits: float) -> Plant:
    plant = bundled(name)
    return replace(plant, traits=replace(plant.traits, **traits))  # type: ignore[arg-type]


class Case(NamedTuple):
    make: Callable[[int], Plant]
    seeds: range
    cycles: int = 100


CASES = {
    "reactor": Case(partial(_bundled, "restless-reactor"), range(1000, 1005)),
    "reactor, constant feed": Case(partial(_bundled, "restless-reactor", daily=0.0), range(1000, 1003)),
    "column": Case(partial(_bundled, "column"), range(1000, 1005)),
    "generated": Case(_generated, range(1000, 1012)),
    "swamped, no model": Case(_swamped, range(1003, 1083, 4), 200),  # every fourth seed has no model
}


def _race(case: Case, seed: int) -> dict[str, Run]:
    plant = case.make(seed).trimming()
    return race(plant, seed, case.cycles * plant.config.steady_state.cycle)


def _best_fixed(runs: dict[str, Run]) -> Run:
    return max((run for name, run in runs.items() if name.startswith("fixed")), key=lambda run: run.share_taken)


def report(name: str) -> None:
    case = CASES[name]
    races = run_all([partial(_race, case, seed) for seed in case.seeds], name)
    ways = {way: [runs[way] for runs in races] for way in races[0]}
    ways["fixed time, best for each run"] = list(map(_best_fixed, races))
    rows = []
    for way, runs in ways.items():
        figures = medians(runs)
        errors = [f"{figures[key]:.2f}" for key in ("truth_within_two_errors", "errors_over_scatter")]
        worse, late = sum(run.share_taken < 0 for run in runs), f"{figures['late_moves_per_cycle']:.2f}"
        worst = f"{np.nanmin([run.share_taken for run in runs]):.2f}"
        rows.append([way, *cells(figures), worst, str(worse), late, *(text.replace("nan", "") for text in errors)])
    print(f"{name}: medians of {len(races)} runs of {case.cycles} cycles")
    more = "worst run", "worse than staying", "late moves a cycle", "truth within 2 errors", "error / scatter"
    print_table(("way of running", *MEASURES.values(), *more), rows)
    ahead = sum(runs[SERVICE].share_taken > _best_fixed(runs).share_taken for runs in races)
    print(f"The service took more than the best fixed time in {ahead} of {len(races)}.\n", flush=True)


def main() -> None:
    for name in CASES:
        report(name)
