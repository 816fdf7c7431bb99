"""`rto-sim history`: a historian export of a plant that operators have been running by hand."""

import csv
from datetime import UTC, datetime, timedelta
from typing import TextIO

import numpy as np

from plant_sims.dcs.control import Dcs
from plant_sims.plant import Plant

BEGINNING = datetime(2026, 1, 1, tzinfo=UTC)
MOVE_EVERY, UPSET_EVERY = 8, 30  # times min_wait + window, on average
HABIT = 0.12  # of each range: how far operators stray from the usual setpoints
UPSET = 0.05  # of a disturbance's nominal value


def write_history(plant: Plant, days: float, seed: int, out: TextIO) -> None:
    config, dcs, rng = plant.config, Dcs(plant, seed=seed), np.random.default_rng([seed, 3])
    variables, period = {**config.inputs, **config.measurements, **config.signals}, config.link.sample_period
    dcs.downloads_recipes = True
    chance = period / config.steady_state.cycle
    writer = csv.writer(out, lineterminator="\n")
    writer.writerow(["Time", *(spec.column or name for name, spec in variables.items())])
    for number in range(int(days * 86400 / period)):
        dcs.advance(number * period)
        if rng.random() < chance / MOVE_EVERY:
            spec = config.inputs[name := str(rng.choice(list(config.inputs)))]
            usual = config.for_grade(dcs.grade).inputs[name].baseline if config.grades else None
            wish = (plant.start[name] if usual is None else usual) + HABIT * spec.span * rng.normal()
            dcs.process.setpoints[name] = float(
                np.clip(float(f"{wish:.3g}") if spec.span > abs(wish) / 10 else wish, spec.min, spec.max)
            )
        for name, disturbance in config.disturbances.items():
            if rng.random() < chance / UPSET_EVERY:
                dcs.process.disturbances[name] = disturbance.nominal * (1 + UPSET * rng.normal())
        stamp = (BEGINNING + timedelta(seconds=number * period)).replace(tzinfo=None).isoformat(" ")
        writer.writerow([stamp, *(f"{dcs.read(name)[0]:.7g}" for name in variables)])
