"""Line-ups and grades. The defaults were chosen on seeds below 100, and these are others."""

import time
from collections.abc import Callable
from dataclasses import replace
from functools import partial

from plant_sims.dcs.control import Dcs
from plant_sims.dcs.stand_in import with_tags
from plant_sims.lock_step import LockStep
from plant_sims.plant import Plant
from plant_sims.plants import bundled
from plant_sims.plants.generated.switchable import switchable
from plant_sims.restless.traits import CALM
from plant_sims.restless.weather import DAY
from plant_sims.study.in_time import medians
from plant_sims.study.parallel import run_all
from plant_sims.study.rivals import SERVICE
from plant_sims.study.scheduled import MEASURES, SEQUENCER, cells, race
from plant_sims.tables import print_table
from rto_service.service.ports import Listener
from rto_service.service.solver import Answer
from rto_service.supervisor.actions import Solve

FIRST_SEED, DAYS = 1000, 2
MANY, HOURS = 50, 3.0  # machines, and for how long their reviews are timed


def generated(seed: int, count: int | None = None) -> Plant:
    plant = switchable(seed, count or 3 + seed % 3)
    return replace(plant, config=with_tags(plant.config, ["price"]))


CASES: dict[str, tuple[Callable[[int], Plant], int]] = {
    "chillers": (lambda seed: bundled("chillers"), 2),
    "generated machines": (generated, 6),
    "dryer": (lambda seed: bundled("dryer"), 3),
}


class _TimedReviews(LockStep):
    """Keeps the CPU time of each review of the line-up."""

    seconds: list[float]

    def answer(self, request: Solve) -> Answer:
        started, found = time.process_time(), super().answer(request)
        self.seconds += [time.process_time() - started] * bool(found.line_up)
        return found


def _rows(name: str, seed: int) -> list[list[str]]:
    runs = race(CASES[name][0](seed), seed, DAYS * DAY)
    return [[name, str(seed), way, *cells(medians([runs[way]]))[1:]] for way in (SERVICE, SEQUENCER) if way in runs]


def many_machines() -> str:
    service = _TimedReviews(Dcs(replace(generated(FIRST_SEED, MANY), traits=CALM), seed=FIRST_SEED), Listener())
    service.seconds = []
    while service.clock.time < 3600 * HOURS:
        service.tick()
        service.sample()
    times = sorted(service.seconds)
    return (
        f"{len(times)} reviews of {MANY} machines took {times[len(times) // 2]:.1f} s, and at most {times[-1]:.1f} s."
    )


def main() -> None:
    jobs = [partial(_rows, name, FIRST_SEED + run) for name, (_, runs) in CASES.items() for run in range(runs)]
    rows = [row for found in run_all(jobs, "Runs") for row in found]
    print_table(("plant", "seed", "way of running", *list(MEASURES.values())[1:]), rows)
    print(many_machines())
