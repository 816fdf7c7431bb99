"""Time and memory: a large unit, and a long run."""

import json
import multiprocessing
import resource
import time
from concurrent.futures import ProcessPoolExecutor
from functools import partial

import numpy as np
from threadpoolctl import threadpool_limits

from plant_sims.plants import bundled
from plant_sims.plants.generated.plant import generated
from plant_sims.study.parallel import run_all
from plant_sims.study.trial import Change, Experimenter, run_trial
from plant_sims.tables import print_table
from rto_service.optimizer import Optimizer

LONG = 10_000


def large_unit() -> list[tuple[str, str]]:
    """500 observations scattered around a feasible point, then five iterations. It runs in a fresh process."""
    plant, rng = generated(1005, 20, 19), np.random.default_rng(0)
    bench, optimizer, rows = Experimenter(plant, 0, in_time=False), Optimizer(plant.config), []
    for _ in range(500):
        inputs = {
            name: float(np.clip(plant.start[name] + 0.1 * spec.span * rng.normal(), spec.min, spec.max))
            for name, spec in plant.config.inputs.items()
        }
        optimizer.observe(inputs, bench.noisy(bench.truth.outputs(inputs)))
    with threadpool_limits(1):
        for _ in range(6):
            started, proposal = time.process_time(), optimizer.propose()
            rows.append((time.process_time() - started, proposal.model_calls))
            optimizer.observe(proposal.inputs, bench.noisy(bench.truth.outputs(proposal.inputs)))
    (first, first_calls), (later, later_calls) = rows[0], np.max(rows[1:], axis=0)
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024
    case = "20 inputs, 20 outputs, 500 observations"
    return [
        (f"{case}: first proposal", f"{first:.1f} s, {first_calls} model calls"),
        (f"{case}: slowest of the next five", f"{later:.1f} s, {later_calls:.0f} model calls"),
        (f"{case}: peak memory", f"{peak:.0f} MB"),
    ]


def long_run(wandering: bool) -> list[tuple[str, str]]:
    """With a feed that never repeats, the memory fills. On a constant plant, repeats are merged."""
    feeds = {
        number: Change({"F_A": 1.8275 + 0.3 * np.sin(number / 37.0)}) for number in range(0, LONG, 10) if wandering
    }
    marks, sizes = [], {}

    def note(optimizer: Optimizer, bench: Experimenter) -> float:
        marks.append(time.process_time())
        if len(marks) in (1000, LONG):
            sizes[len(marks)] = len(json.dumps(optimizer.snapshot())) / 1000
        return 0.0

    run_trial(bundled("task-u"), 0, LONG, feeds, note=note)
    case = f"task U, {'wandering' if wandering else 'constant'} feed"
    return [
        (
            f"{case}, iteration {end:,}",
            f"{1000 * np.median(np.diff(marks[end - 300 : end])):.0f} ms, {size:.0f} kB of state",
        )
        for end, size in sizes.items()
    ]


def main() -> None:
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
        rows = pool.submit(large_unit).result()
    for found in run_all([partial(long_run, wandering) for wandering in (False, True)], "Long runs"):
        rows += found
    print_table(("Case", "Result"), rows)
