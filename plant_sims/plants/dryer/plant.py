"""The true dryer. It dries toward an equilibrium, loses heat through its walls, and each grade resists the air."""

import math
from pathlib import Path

from plant_sims.plant import Dynamics, Plant, Values
from plant_sims.plants.dryer.model import AMBIENT, FAN, HEAT_CAPACITY
from plant_sims.restless.traits import Traits
from plant_sims.schedule import read_schedule
from rto_service.unit_file import load_config

# By the grade's number: its drying rate, the power of the air flow in that, and the resistance of its bed
GRADES = {1: (1.50, 0.74, 0.9), 2: (1.95, 0.70, 1.3), 3: (1.25, 0.80, 1.0)}
EQUILIBRIUM = 1.5  # % of moisture
WALLS = 0.04  # kW/K², by radiation and leaks
LAGS = {"moisture": 240.0, "heat": 60.0, "fan": 15.0}  # seconds


def _steady(values: Values) -> dict[str, float]:
    rate, power, resistance = GRADES.get(round(values["grade"]), GRADES[1])
    temperature, flow = values["air_temperature"], values["air_flow"]
    transfer = rate * ((temperature - 45) / 75) ** 0.9 * (flow / 10) ** power
    return {
        "moisture": EQUILIBRIUM + (values["feed_moisture"] - EQUILIBRIUM) * math.exp(-transfer),
        "heat": HEAT_CAPACITY * flow * (temperature - AMBIENT) + WALLS * (temperature - AMBIENT) ** 2,
        "fan": resistance * FAN * flow**3,
    }


def dryer() -> Plant:
    """It starts at the first grade's recipe."""
    config = load_config(Path(__file__).with_name("unit.toml"))
    dynamics = Dynamics(
        settled=lambda values: list(_steady(values).values()),
        rates=lambda states, values: [
            (end - now) / LAGS[name] for now, (name, end) in zip(states, _steady(values).items(), strict=True)
        ],
        outputs=lambda states, values: dict(zip(LAGS, states, strict=True)),
        step=15.0,
    )
    return Plant(
        config,
        _steady,
        start=config.grades["coarse"].recipe,
        noise={"moisture": 0.03, "heat": 1.5, "fan": 0.2, "feed_moisture": 0.02},
        dynamics=dynamics,
        traits=Traits(wander=0.02),
        signals={"grade": 1.0},
        schedule=read_schedule(Path(__file__).with_name("schedule.csv"), config),
    )
