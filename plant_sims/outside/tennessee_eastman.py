"""The Tennessee Eastman process of the package tep-studio. With a random feed, its noise is larger than the gain."""

from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path
from typing import NamedTuple

import numpy as np
from tep_studio import RickerMultiLoopController, TennesseeEastmanProcess

from plant_sims.plant import Operator
from rto_service.arrays import Array

UNIT = Path(__file__).with_suffix(".toml")
START = {"reactor_pressure": 2705.0, "reactor_level": 75.0, "reactor_temperature": 120.4, "ya": 54.95, "yac": 58.57}
BEST_KNOWN = {"reactor_pressure": 2800.0, "reactor_level": 65.0, "reactor_temperature": 122.9, "ya": 63.1, "yac": 51.0}
# The package would take these setpoints from one noisy sample.
PINNED = {"separator_level": 50.0, "stripper_level": 50.0, "pct_g": 53.72, "production_rate": 22.95}
STEP, SCAN, SAMPLE = 0.0005, 0.01, 0.1  # hours: of the integration, which is unstable with more, the loops and the tags
DISTURBANCES, RANDOM_FEED = 28, 7  # how many the process has, and the index of its eighth
PRESSURE_LIMIT = 2895.0


class Course(NamedTuple):
    """One run, with an entry for each sample. It ends early if the plant trips."""

    cost: Array
    pressure: Array
    setpoints: Array
    trip: str | None


def run(operator: Operator, seed: int, hours: float, *, random_feed: bool) -> Course:
    process = TennesseeEastmanProcess(solver_method="Euler", fixed_step=STEP)
    loops, pressure = RickerMultiLoopController(), process.schema.index("measurements", "reactor_pressure")
    readings, _ = process.reset(seed=seed, disturbances=(np.arange(DISTURBANCES) == RANDOM_FEED) * float(random_feed))
    loops.reset(readings)
    setpoints, rows, trip = dict(START), list[list[float]](), None
    while process.time < hours and trip is None:
        loops.setpoints, costs = replace(loops.setpoints, **PINNED, **setpoints), []
        for _ in range(round(SAMPLE / SCAN)):
            result = process.advance(loops.compute_action(readings, time=process.time)[0], control_interval=SCAN)
            readings = result.measurements
            costs.append(result.objective_terms["operating_cost_measured_per_hour"])
            if result.shutdown_status["terminated"]:
                trip = str(result.shutdown_status["message"]).strip()
                break
        rows.append([float(np.mean(costs)), readings[pressure], *setpoints.values()])
        tags = setpoints | {"cost": costs[-1], "pressure": readings[pressure]}
        setpoints |= operator(round(3600 * SAMPLE * len(rows)), tags)
    table = np.array(rows)
    return Course(table[:, 0], table[:, 1], table[:, 2:], trip)


def left_alone(time: float, tags: Mapping[str, float]) -> dict[str, float]:
    return {}


def knowing_the_best(time: float, tags: Mapping[str, float]) -> dict[str, float]:
    """Ramps to the best known setpoints in 100 h."""
    share = min(time / 3600 / 100, 1.0)
    return {name: start + share * (BEST_KNOWN[name] - start) for name, start in START.items()}
