"""Tags as a DCS and a historian leave them. The noise between neighbouring samples then says little."""

import math
from collections import deque

import numpy as np

from plant_sims.plant import Plant
from rto_service.arrays import Array

FILTER = 0.05  # time constant of each of two filters, in windows
STEP = 1.0  # of a quantised tag, in standard deviations of one scan's noise
DEADBAND = 2.0  # of a compressed one, likewise


class RoughTags:
    """By lot each measurement is plain, filtered, quantised or compressed."""

    def __init__(self, plant: Plant, per_sample: float, seed: int) -> None:
        """`per_sample` is one sample's noise over an observation's."""
        rng, names = np.random.default_rng([seed, 13]), list(plant.config.measurements)
        self._kinds = dict(
            zip(names, rng.choice(["plain", "filtered", "quantised", "compressed"], len(names)), strict=True)
        )
        self._noise = {name: per_sample * plant.noise.get(name, 0.0) for name in names}
        self._lag = FILTER * plant.config.steady_state.window
        self._half_way: dict[str, float] = {}
        self._shown: dict[str, float] = {}

    def show(self, scanned: dict[str, float], seconds: float) -> dict[str, float]:
        weight = 1 - math.exp(-seconds / self._lag)
        for name, kind in self._kinds.items():
            value, noise = scanned[name], self._noise[name]
            shown = self._shown.get(name, value)
            if kind == "filtered":
                half_way = self._half_way.get(name, value)
                self._half_way[name] = half_way = half_way + weight * (value - half_way)
                value = shown + weight * (half_way - shown)
            elif kind == "quantised" and noise:
                value = STEP * noise * round(value / (STEP * noise))
            elif kind == "compressed" and abs(value - shown) < DEADBAND * noise:
                value = shown
            self._shown[name] = value
        return scanned | self._shown


class RunningMeans:
    """Each measurement's tag is its mean over the last so many seconds, as a lab's composite or a plant report is."""

    def __init__(self, plant: Plant) -> None:
        self._names = list(plant.config.measurements)
        self._span = plant.traits.running_mean * plant.config.steady_state.window
        self._scans = deque[tuple[float, Array]]()  # how long each lasted, and its values
        self._seconds, self._sums = 0.0, np.zeros(len(self._names))

    def show(self, scanned: dict[str, float], seconds: float) -> dict[str, float]:
        if seconds > 0:
            self._scans.append((seconds, values := np.array([scanned[name] for name in self._names])))
            self._seconds, self._sums = self._seconds + seconds, self._sums + seconds * values
        while len(self._scans) > 1 and self._seconds - self._scans[0][0] >= self._span:
            lasted, values = self._scans.popleft()
            self._seconds, self._sums = self._seconds - lasted, self._sums - lasted * values
        if not self._scans:
            return scanned
        return scanned | dict(zip(self._names, (self._sums / self._seconds).tolist(), strict=True))
