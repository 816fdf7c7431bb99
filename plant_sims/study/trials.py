"""A whole `[trial]` through the real service, on a plant that is small enough for hundreds of them."""

import math
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import NamedTuple

import numpy as np
from scipy.signal import lfilter

from rto_service import Service
from rto_service.arrays import Array
from rto_service.journal.reader import Reader, Row
from rto_service.monitoring.performance import performance
from rto_service.unit_file import validate

SAMPLE, WINDOW, BLOCK, BLOCKS = 120.0, 1200.0, 4 * 3600.0, 18  # seconds, and a count
BASELINE, DAY = 3.0, 86400.0
LAG, NOISE = 200.0, 0.3  # of the output: in seconds, and of one sample
WANDER, MEMORY = 0.5, 6 * 3600.0  # of the output by itself, and the seconds over which that lasts
UNIT = {
    "name": "trial",
    "inputs": {"x": {"min": 0.0, "max": 10.0, "max_step": 4.0}},
    "outputs": {"product": {}},
    "disturbances": {"feed": {"nominal": 1.0}},
    "prices": {"price": {"value": 1.0}},
    "model": {"equations": {"product": "30 * feed - 0.3 * (x - 5)**2"}},
    "objective": {"maximize": "price * product", "unit": "$/h"},
    "steady_state": {"window": WINDOW, "min_wait": WINDOW / 2},
    "trial": {"share": 1 / 3, "block": BLOCK},
}


class SimulatedTrial(NamedTuple):
    """The report's figures, and the true mean benefit of the setpoints that the service would run at."""

    report: Row
    true: float


def _product(x: Array | float, feed: Array | float, *, pays: bool) -> Array:
    """The model is wrong. If optimising does not pay, the input does nothing at all."""
    return np.asarray(40 * np.sqrt(feed) - pays * 0.4 * feed * (x - 6.5) ** 2)


def _drift(rng: np.random.Generator, count: int) -> Array:
    kept = math.exp(-SAMPLE / MEMORY)
    return np.asarray(
        lfilter(
            [1.0], [1.0, -kept], rng.normal(size=count) * np.append(1.0, np.full(count - 1, math.sqrt(1 - kept**2)))
        )
    )


def simulated_trial(seed: int, *, pays: bool) -> SimulatedTrial:
    """The feed has a daily cycle and drifts, the price changes each day, and the output wanders."""
    rng, times = np.random.default_rng(seed), np.arange(0.0, BLOCKS * BLOCK + 3 * SAMPLE, SAMPLE)
    feeds = 1 + 0.1 * np.sin(2 * np.pi * (times / DAY + rng.random())) + 0.03 * _drift(rng, len(times))
    prices = rng.uniform(0.85, 1.15, size=len(times))[(times / DAY + rng.random()).astype(int)]
    x, shown, optimised = BASELINE, float(_product(BASELINE, feeds[0], pays=pays)), []
    last_at_baseline = 0.0
    with TemporaryDirectory() as folder:
        with Service(validate(UNIT, Path(folder, "unit.toml")), "closed-loop", folder) as service:
            for time, feed, price, wander in zip(times, feeds, prices, WANDER * _drift(rng, len(times)), strict=True):
                shown += (1 - math.exp(-SAMPLE / LAG)) * (float(_product(x, feed, pays=pays)) - shown)
                tags = {"product": shown + wander + NOISE * rng.normal(), "feed": feed + 0.002 * rng.normal()}
                x = service.step(time, tags | {"x": x, "price": price}).get("x", x)
                last_at_baseline = time if "runs at the baseline" in service.status else last_at_baseline
                optimised += [x] * bool(time - last_at_baseline > BLOCK / 2)
        with Reader(Path(folder)) as reader:
            report = performance(reader)["trial"]
    gains = np.mean(_product(np.array(optimised), 1.0, pays=pays)) - _product(BASELINE, 1.0, pays=pays)
    return SimulatedTrial(report, float(gains * np.mean(prices * feeds)))
