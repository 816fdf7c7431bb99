"""The true chillers. They differ in age and make, and the second has a fouled condenser."""

from pathlib import Path

from plant_sims.plant import Plant, Values
from plant_sims.plants.chillers.model import SIZES, power
from plant_sims.restless.traits import Traits
from plant_sims.schedule import read_schedule
from rto_service.unit_file import load_config

COPS = 5.9, 4.8, 5.4, 5.1
CURVES = (0.20, 0.40, 0.40), (0.22, 0.50, 0.28), (0.14, 0.46, 0.40), (0.16, 0.58, 0.26)


def _steady(values: Values) -> dict[str, float]:
    machines = enumerate(zip(SIZES, COPS, CURVES, strict=True), 1)
    return {f"e{n}": power(values[f"q{n}"], *machine) for n, machine in machines}


def chillers() -> Plant:
    """It starts at midnight, with all four at the same part load."""
    config = load_config(Path(__file__).with_name("unit.toml"))
    schedule = read_schedule(Path(__file__).with_name("schedule.csv"), config)
    part = schedule.ramps_at(0.0)["demand"] / sum(SIZES)
    noise = {f"e{n}": 2e-4 * size for n, size in enumerate(SIZES, 1)} | {"demand": 3.0}
    start = {f"q{n}": part * size for n, size in enumerate(SIZES, 1)}
    return Plant(config, _steady, start, noise, traits=Traits(wander=0.02), schedule=schedule)
