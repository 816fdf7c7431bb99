"""The default estimator on generated plants. The defaults were chosen on seeds below 100, and these are others."""

from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import numpy as np

from plant_sims.plants.generated.equations import MODELS, Recipe, recipe
from plant_sims.plants.generated.plant import generated
from plant_sims.study.parallel import run_all
from plant_sims.study.trial import run_trial
from plant_sims.tables import print_table
from plant_sims.truth import Truth

SEEDS = range(1000, 1084)
GROUPS: dict[str, Callable[[Recipe], bool]] = {
    "all": lambda made: True,
    **{f"model {kind}": partial(lambda kind, made: bool(made.kind == kind), kind) for kind in MODELS},
    "1 to 4 inputs": lambda made: len(made.low) <= 4,
    "6 or 10 inputs": lambda made: len(made.low) in (6, 10),
    "20 inputs": lambda made: len(made.low) == 20,
    "infeasible start": lambda made: made.infeasible_start,
    "noise not given": lambda made: not made.noise_given,
}


class Score(NamedTuple):
    """Losses are in standard deviations of the cost over the box, and excesses in those of the noise."""

    first_loss: float
    regret: float
    late_loss: float
    violating: float  # share of experiments, from the first feasible one, more than the noise over a limit
    late_excess: float
    failures: int


def score(seed: int) -> Score:
    plant = generated(seed)
    truth, rng, specs = Truth(plant), np.random.default_rng(0), plant.config.inputs
    trial = run_trial(plant, seed, 30 + 3 * len(specs))
    spread = np.std(
        [truth.objective({name: rng.uniform(s.min, s.max) for name, s in specs.items()}) for _ in range(200)]
    )
    noise = list(plant.noise.values())[1:]
    excess = np.array([np.max(truth.functions(inputs)[1:] / noise, initial=0.0) for inputs in trial.inputs])
    loss = np.array(trial.loss) / spread
    violating = float(np.mean(excess[np.argmax(excess <= 0) :] > 1))
    failures = sum(proposal.outcome.failed for proposal in trial.proposals)
    return Score(loss[0], loss.sum(), loss[-10:].mean(), violating, excess[-10:].max(), failures)


def main() -> None:
    scores = dict(zip(SEEDS, run_all([partial(score, seed) for seed in SEEDS], "Generated plants"), strict=True))
    rows = []
    for name, belongs in GROUPS.items():
        first, regret, late, violating, excess, failures = np.array([scores[s] for s in SEEDS if belongs(recipe(s))]).T
        losses = f"{np.median(first):.1f}", f"{np.median(regret):.1f}", f"{np.median(late):.3f}", f"{late.max():.3f}"
        rows.append(
            (
                name,
                str(len(late)),
                *losses,
                f"{100 * violating.mean():.1f} %",
                f"{excess.max():.1f}",
                f"{failures.sum():.0f}",
            )
        )
    heading = (
        "Loss at start",
        "Regret",
        "Late loss",
        "Worst late loss",
        "Violating",
        "Worst late excess",
        "Failed solves",
    )
    print_table(("Plants", "Count", *heading), rows)
