"""How often the truth lies within the band of `rto what-if`. The method was tried on seeds below 100."""

from collections.abc import Iterator
from dataclasses import replace
from functools import partial
from typing import NamedTuple

import numpy as np

from plant_sims.plant import Plant, Values
from plant_sims.plants import bundled
from plant_sims.study.parallel import run_all
from plant_sims.study.trial import Experimenter
from plant_sims.tables import print_table
from plant_sims.truth import Truth
from rto_service.commissioning.what_if.answer import answer
from rto_service.errors import RtoError
from rto_service.optimizer.benefit import AccountedOptimizer

FIRST_SEED, RUNS, EXPERIMENTS = 1000, 4, 30
PLANTS = "williams-otto", "task-u", "task-c", "column", "wells", "chillers", "dryer", "quadratic", "wrong-curvature"
PRICES, DISTURBANCES, CUT = 0.15, 0.08, 0.15  # by which each is changed, of its value or of an input's range
ASKED = 3  # of each of those, at most


class Question(NamedTuple):
    setting: str
    truth: Truth


class Score(NamedTuple):
    """Of one answer."""

    setting: str
    miss: float
    deviation: float
    gain: float

    @property
    def is_within(self) -> bool:
        """Beyond the band, the two searches for an optimum have their own small error."""
        return abs(self.miss) <= 2 * self.deviation + 1e-4 * abs(self.gain) + 1e-6


def _questions(plant: Plant, disturbances: Values) -> Iterator[Question]:
    config, best, given = plant.config, Truth(plant).optimum().inputs, plant.prices | plant.nominal
    graded = {name for grade in config.grades.values() for name in grade.prices}
    for names, share in ((config.prices, PRICES), (config.disturbances, DISTURBANCES)):
        for name in [name for name in names if name not in graded][:ASKED]:
            for value in (given[name] * (1 - share), given[name] * (1 + share)):
                yield Question(f"{name}={value}", Truth(plant, {**disturbances, name: value}))
    for name, spec in list(config.inputs.items())[:ASKED]:
        for end, value in (("max", best[name] - CUT * spec.span), ("min", best[name] + CUT * spec.span)):
            if spec.min < value < spec.max:
                inputs = config.inputs | {name: spec.model_copy(update={end: value})}
                narrower = replace(plant, config=config.model_copy(update={"inputs": inputs}))
                yield Question(f"inputs.{name}.{end}={value}", Truth(narrower, disturbances))


def scores(name: str, seed: int) -> list[Score]:
    plant = bundled(name)
    config, bench, optimizer = plant.config, Experimenter(plant, seed, in_time=False), AccountedOptimizer(plant.config)
    inputs, grade = (
        dict(Truth(plant).optimum().inputs if config.totals and plant.schedule else plant.start),
        config.grade_at(plant.nominal),
    )
    for _ in range(EXPERIMENTS):
        disturbances = bench.noisy({one: plant.nominal[one] for one in config.disturbances})
        errors = {one: plant.noise[one] for one in config.outputs}
        optimizer.observe(inputs, bench.noisy(bench.truth.outputs(inputs)), disturbances, errors=errors, grade=grade)
        optimizer.benefit(proposal := optimizer.propose())
        inputs = proposal.inputs
    found, without = [], Truth(plant, disturbances).optimum().objective
    for setting, truth in _questions(plant, disturbances):
        try:
            gain = config.objective.sign * (without - truth.optimum().objective)
        except RtoError:  # the true plant cannot meet its constraints then
            continue
        given = answer(config, optimizer.snapshot(), [setting], grade)
        found.append(Score(setting, given.gain - gain, given.gain_uncertainty, gain))
    return found


def main() -> None:
    jobs = [partial(scores, name, FIRST_SEED + run) for name in PLANTS for run in range(RUNS)]
    results, rows = iter(run_all(jobs, "Runs")), []
    for name in PLANTS:
        found = [score for _ in range(RUNS) for score in next(results)]
        band = np.median([2 * one.deviation / abs(one.gain) for one in found if one.gain])
        rows.append([name, str(len(found)), f"{np.mean([one.is_within for one in found]):.0%}", f"{band:.0%}"])
    print_table(("plant", "questions", "truth within the band", "band, of the gain"), rows)
