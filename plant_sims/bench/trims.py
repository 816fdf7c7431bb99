"""What a trim costs, and how closely a total follows its demand."""

import json
import time
from dataclasses import replace
from functools import partial

import numpy as np

from plant_sims.dcs.control import Dcs
from plant_sims.lock_step import LockStep
from plant_sims.plant import Plant
from plant_sims.plants.generated.machines import machines
from plant_sims.plants.generated.plant import generated
from plant_sims.restless.traits import TYPICAL, Traits
from plant_sims.restless.weather import DAY
from plant_sims.study.parallel import run_all
from plant_sims.tables import print_table
from rto_service.config.settings import SteadyState
from rto_service.records import MoveKind
from rto_service.service.dict_link import with_tags
from rto_service.service.ports import Listener
from rto_service.supervisor.actions import Action, Write

SEED = 1000
DAILY_DEMAND = Traits(daily=0.25)
CATCHING_UP = 3  # cycles: the setpoints start at the mean demand, wherever the day has it
YEAR = 365 * DAY


class _Timed(Listener):
    """Runs a plant, and keeps the CPU time of each sample that led to a trim."""

    def __init__(self, plant: Plant) -> None:
        self.dcs, self.seconds, self._trimmed = Dcs(plant, seed=SEED), list[float](), False
        self.service = LockStep(self.dcs, self)

    def acted(self, action: Action) -> None:
        self._trimmed |= isinstance(action, Write) and action.move.errand is MoveKind.TRIM

    def step(self) -> None:
        self.service.tick()
        started, self._trimmed = time.process_time(), False
        self.service.sample()
        self.seconds += [time.process_time() - started] * self._trimmed

    def run_until(self, end: float) -> str:
        """Returns the cost of the trims in that time."""
        self.seconds = []
        while self.service.clock.time < end:
            self.step()
        if not self.seconds:
            return "no trim was made"
        median, most = 1000 * np.quantile(self.seconds, [0.5, 0.95])
        return f"{median:.0f} ms, 95th percentile {most:.0f} ms, of {len(self.seconds)} trims"


def _machines(count: int, traits: Traits, window: float = 600.0) -> Plant:
    """They share a demand, and have 60 samples a window."""
    plant = machines(SEED, count, total=True)
    config = plant.config.model_copy(update={"steady_state": SteadyState(window=window, min_wait=window)})
    return replace(plant, config=with_tags(config, window / 60), traits=traits)


def _cost(title: str, plant: Plant, cycles: int) -> list[tuple[str, str]]:
    return [(f"a trim, {title}", _Timed(plant.trimming()).run_until(cycles * plant.config.steady_state.cycle))]


def _ten_inputs() -> list[tuple[str, str]]:
    return _cost("10 inputs", replace(generated(SEED, 10, 1), traits=TYPICAL), 30)


def _fifty_machines() -> list[tuple[str, str]]:
    return _cost("50 machines", _machines(50, DAILY_DEMAND), 8)


def _total(*, trim: bool) -> list[tuple[str, str]]:
    """Four machines under a demand that swings by a quarter in a day, read with 0.1 % of noise."""
    plant = _machines(4, DAILY_DEMAND)
    plant = replace(plant, noise={**plant.noise, "demand": 1e-3 * plant.nominal["demand"]})
    run, misses = _Timed(plant.trimming(trim)), []
    while run.service.clock.time < CATCHING_UP * plant.config.steady_state.cycle:
        run.step()
    for _ in range(round(DAY / plant.config.link.sample_period)):
        run.step()
        misses.append(sum(run.dcs.process.setpoints.values()) / run.dcs.process.present["demand"] - 1)
    return [
        (f"a total's miss, {'with' if trim else 'without'} trims", f"{np.sqrt(np.mean(np.square(misses))):.2%} rms")
    ]


def _year() -> list[tuple[str, str]]:
    """Two machines under a weekly demand, with a cycle of one day."""
    run, rows = _Timed(_machines(2, Traits(weekly=0.2), window=DAY / 2).trimming()), []
    for quarter in (1, 2, 3, 4):
        cost, state = run.run_until(quarter * YEAR / 4), run.service.supervisor.state.model_dump()
        rows.append((f"a year, quarter {quarter}", f"{cost}; {len(json.dumps(state)) / 1000:.1f} kB of state"))
    return rows


def main() -> None:
    jobs = _year, _fifty_machines, _ten_inputs, partial(_total, trim=True), partial(_total, trim=False)
    print_table(("Case", "Result"), [row for rows in run_all(jobs, "trims") for row in rows])
