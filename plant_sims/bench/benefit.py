"""Whether the benefit's band, and a trial's interval, hold the truth. The methods were tried on seeds below 100."""

import math
from functools import partial
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np

from plant_sims.dcs.control import Dcs
from plant_sims.lock_step import LockStep
from plant_sims.plants import bundled
from plant_sims.study.parallel import run_all
from plant_sims.study.score import Scorer, Yardstick
from plant_sims.study.trials import simulated_trial
from plant_sims.tables import print_table
from rto_service import Service, load_config
from rto_service.journal.reader import Reader
from rto_service.monitoring.performance import performance
from rto_service.monitoring.wording import uncertain
from rto_service.service.ports import Listener
from rto_service.text import number

FIRST_SEED, RUNS, CYCLES, WAKE_HOURS, TRIALS = 1000, 3, 60, 24.0, 100


def _row(name: str, seed: int, true: float, state_dir: Path) -> list[str]:
    with Reader(state_dir) as reader:
        found = performance(reader)
    mean, error = found["mean_benefit"], found["mean_benefit_uncertainty"]
    return [name, str(seed), number(true), uncertain(mean, error, ""), "yes" if abs(mean - true) <= 2 * error else "no"]


def restless(name: str, seed: int) -> list[str]:
    plant = bundled(name)
    yardstick, dcs = Yardstick(plant, seed, CYCLES * plant.config.steady_state.cycle), Dcs(plant, seed=seed)
    with TemporaryDirectory() as folder:
        scorer, service = Scorer(yardstick, dcs.process), LockStep(dcs, Listener(), state_dir=Path(folder))
        service.service.with_benefit = True
        for _ in range(yardstick.stride * len(yardstick.times)):
            service.tick()
            service.sample()
            scorer.sampled(service.clock.time)
        service.service.close()
        return _row(name, seed, float(np.mean(scorer.result().gain)), Path(folder))


def wake(seed: int) -> list[str]:
    from plant_sims.outside import wake_steering  # it needs the extra `bench`

    with TemporaryDirectory() as folder:
        with Service(load_config(wake_steering.UNIT), "closed-loop", folder) as service:
            gain, _ = wake_steering.gains(service.step, seed, WAKE_HOURS)
        return _row("wake steering", seed, gain, Path(folder))


def trials(*, pays: bool) -> list[str]:
    found = run_all([partial(simulated_trial, FIRST_SEED + run, pays=pays) for run in range(TRIALS)], "Trials")
    intervals = [(one.true, *(one.report["interval"] or (math.nan, math.nan))) for one in found]
    true, low, high = np.transpose(intervals)
    covered = f"{np.sum((low <= true) & (true <= high))} of {TRIALS}"
    return [
        number(true.mean(), 3),
        covered,
        number(np.nanmedian(high - low) / 2, 2),
        number(np.nanmean((low + high) / 2 - true), 2),
    ]


def main() -> None:
    seeds = range(FIRST_SEED, FIRST_SEED + RUNS)
    jobs = [partial(restless, "restless-reactor", seed) for seed in seeds]
    rows = run_all([*jobs, *(partial(wake, seed) for seed in seeds)], "Runs")
    print_table(("plant", "seed", "true mean benefit", "stated", "within"), rows)
    print_table(("true benefit", "covered", "half-width", "mean miss"), [trials(pays=True), trials(pays=False)])
