"""Wake steering under a wind that keeps crossing the row. There are two hills, and the better one changes sides."""

import math
from pathlib import Path

import numpy as np
from scipy.signal import lfilter

from plant_sims.outside.wind_farm import ALONG_THE_ROW, DIRECTIONS, TRUE_TURBULENCE, power
from plant_sims.plant import Operator
from rto_service.arrays import Array

UNIT = Path(__file__).with_suffix(".toml")
SAMPLE = 10.0  # seconds
SPREAD, MEMORY = 6.0, 7200.0  # of the wind's direction, in degrees and seconds
LAG = 60.0  # seconds by which the power trails the yaws and the wind
POWER_NOISE, DIRECTION_NOISE = 30.0, 0.5  # of one sample


def wind(rng: np.random.Generator, samples: int) -> Array:
    kept = math.exp(-SAMPLE / MEMORY)
    gusts = SPREAD * rng.normal(size=samples) * np.append(1.0, np.full(samples - 1, math.sqrt(1 - kept**2)))
    return np.asarray(ALONG_THE_ROW + lfilter([1.0], [1.0, -kept], gusts))


def _most_power(directions: Array) -> Array:
    yaws, known = np.meshgrid(*[np.linspace(-25, 25, 51)] * 2), np.linspace(DIRECTIONS[0], DIRECTIONS[-1], 241)
    return np.asarray(np.interp(directions, known, [power(TRUE_TURBULENCE, one, *yaws).max() for one in known]))


def share_taken(operator: Operator, seed: int, hours: float) -> float:
    """Of the gain that the best yaws of each moment have over none."""
    taken, possible = gains(operator, seed, hours)
    return taken / possible


def gains(operator: Operator, seed: int, hours: float) -> tuple[float, float]:
    """The mean gain over no steering, and that of the best yaws of each moment."""
    rng = np.random.default_rng(seed)
    directions, yaws = wind(rng, round(hours * 3600 / SAMPLE)), {"yaw_1": 0.0, "yaw_2": 0.0}
    unsteered, made = power(TRUE_TURBULENCE, directions, 0.0, 0.0), list[float]()
    shown = float(unsteered[0])
    for count, direction in enumerate(directions.tolist(), 1):
        made.append(float(power(TRUE_TURBULENCE, direction, *yaws.values())[0]))
        shown += (1 - math.exp(-SAMPLE / LAG)) * (made[-1] - shown)
        tags = {"power": shown + POWER_NOISE * rng.normal(), "direction": direction + DIRECTION_NOISE * rng.normal()}
        yaws |= operator(count * SAMPLE, yaws | tags)
    return float(np.mean(made - unsteered)), float(np.mean(_most_power(directions) - unsteered))
