"""The service on the column when its purities come from analysers, or only from the lab."""

from dataclasses import replace
from functools import partial

from plant_sims.plants import bundled
from plant_sims.study.in_time import MEASURES, cells, medians
from plant_sims.study.parallel import run_all
from plant_sims.study.rivals import supervised
from plant_sims.study.score import Run, Yardstick
from plant_sims.tables import print_table

SEEDS = range(1000, 1003)  # the defaults were chosen on seeds below 100
CYCLES = 100
WEATHERS = {"daily feed and wander": {}, "wander": {"daily": 0.0}, "calm": {"daily": 0.0, "wander": 0.0}}
WAYS = [(name, trim) for name in ("column-analysers", "column-lab") for trim in (True, False)]


def _run(name: str, traits: dict[str, float], seed: int, *, trim: bool) -> Run:
    plant = bundled(name).trimming(trim)
    plant = replace(plant, traits=replace(plant.traits, **traits))  # type: ignore[arg-type]
    return supervised(Yardstick(plant, seed, CYCLES * plant.config.steady_state.cycle), seed)


def main() -> None:
    rows = []
    for name, trim in WAYS:
        for weather, traits in WEATHERS.items():
            runs = run_all([partial(_run, name, traits, seed, trim=trim) for seed in SEEDS], f"{name}, {weather}")
            rows.append([name, "yes" if trim else "no", weather, *cells(medians(runs))])
    print_table(("Plant", "Trims", "Weather", *MEASURES.values()), rows)
