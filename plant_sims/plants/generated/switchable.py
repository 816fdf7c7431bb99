"""A generated unit of machines that may be started and stopped, with its demand and its tariff over a day."""

import numpy as np

from plant_sims.plant import Plant, Values
from plant_sims.plants.generated.plant import written
from plant_sims.restless.traits import Traits
from plant_sims.schedule import Schedule
from rto_service.unit_file import load_config

MODELLED = 0.15, 0.6, 0.25  # fuel over a machine's size: a constant, and factors on the part load and its square
NOISE = 1e-3  # of a machine's size, or of the mean demand, in one observation
PEAK, TROUGH = (0.7, 0.85), 1.25  # of all machines' largest loads, and times the sum of their least


def switchable(seed: int, count: int) -> Plant:
    """Sizes, curves, least loads, times and start costs are by lot, and so is whether there is a reserve."""
    rng, numbers = np.random.default_rng([seed, count, 21]), range(1, count + 1)
    sizes, least = rng.choice([60.0, 100.0, 150.0], count), rng.uniform(0.15, 0.3)
    curves = np.array(MODELLED) * rng.uniform([0.6, 0.85, 0.6], [1.6, 1.15, 1.5], (count, 3))
    schedule = _day(rng, TROUGH * least * sizes.sum(), rng.uniform(*PEAK) * sizes.sum())
    minutes = {
        "start_time": rng.choice([2, 5, 15]),
        "min_run": rng.choice([60, 120, 180]),
        "min_off": rng.choice([30, 60]),
    }

    def steady(values: Values) -> dict[str, float]:
        parts = np.array([values[f"s{n}"] for n in numbers]) / sizes
        fuels = sizes * (curves * parts[:, None] ** [0, 1, 2]).sum(axis=1)
        return {f"f{n}": fuel for n, fuel in zip(numbers, fuels.tolist(), strict=True)}

    text = f"""name = "{count} switchable machines"
[objective]
minimize = "price * ({" + ".join(f"f{n}" for n in numbers)})"
unit = "$/h"
[disturbances.demand]
nominal = {schedule.ramps["demand"][0]}
[prices.price]
value = 1.0
[adaptation]
trim = true
[opcua]
sample_period = "30s"
[steady_state]
window = "10min"
min_wait = "10min"
[constraints]
steam = "{" + ".join(f"s{n}" for n in numbers)} == demand"
"""
    capacity = " + ".join(f"{size} * m{n}" for n, size in zip(numbers, sizes, strict=True))
    text += f'reserve = {{ rule = "{capacity} >= 1.1 * demand", rank = 2 }}\n' * bool(rng.integers(2))
    for n, size in zip(numbers, sizes, strict=True):
        text += f"[inputs.s{n}]\nmin = {least * size}\nmax = {size}\n[outputs.f{n}]\n[signals.on{n}]\n"
        text += f'[machines.m{n}]\nrunning = "on{n} == 1"\nmembers = ["s{n}", "f{n}"]\ncommand = "ns=1;s=M{n}"\n'
        text += f"start_cost = {rng.uniform(0.03, 0.15) * size}\n"
        text += "".join(f'{key} = "{time}min"\n' for key, time in minutes.items())
    text += "[model.equations]\n" + "".join(
        f'f{n} = "{MODELLED[0] * size} + {MODELLED[1]} * s{n} + {MODELLED[2] / size} * s{n}**2"\n'
        for n, size in zip(numbers, sizes, strict=True)
    )
    config = load_config(written(f"switchable-{seed}-{count}", {"unit.toml": text}))
    start = {f"s{n}": size * schedule.ramps["demand"][0] / sizes.sum() for n, size in zip(numbers, sizes, strict=True)}
    noise = {f"f{n}": NOISE * size for n, size in zip(numbers, sizes, strict=True)}
    noise["demand"] = NOISE * float(np.mean(schedule.ramps["demand"]))
    return Plant(config, steady, start, noise, traits=Traits(wander=0.02), schedule=schedule)


def _day(rng: np.random.Generator, low: float, high: float) -> Schedule:
    """One peak or two, and a tariff that is twice as high for some hours."""
    hours = np.arange(25.0)
    phases = 2 * np.pi * (hours - rng.uniform(12, 17)) / 24
    shape = np.cos(phases) + rng.uniform(0, 0.6) * np.cos(2 * phases + rng.uniform(0, 2 * np.pi))
    demand = low + (high - low) * (shape - shape.min()) / np.ptp(shape)
    price = np.where((hours >= rng.uniform(7, 12)) & (hours < rng.uniform(17, 22)), 1.4, 0.7)
    return Schedule((3600 * hours).tolist(), {"demand": demand.tolist()}, {"price": price.tolist()})
