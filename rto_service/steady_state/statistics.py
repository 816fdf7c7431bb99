"""Statistics of one signal over one window."""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from rto_service.arrays import Array

MAD_TO_SD = 1.4826
SPIKE = 8.0  # standard deviations of the noise
MAX_CORRELATION = 0.95


def median(values: Array) -> float:
    """As `np.median`, in a fraction of its time on short arrays."""
    ordered = np.sort(values)
    return float(ordered[len(ordered) // 2] + ordered[(len(ordered) - 1) // 2]) / 2


def correlation(residuals: Array, fitted: int) -> Array:
    """Each row's lag-one autocorrelation, corrected for the bias that fitting `fitted` terms to few samples leaves."""
    count = residuals.shape[-1]
    power = np.maximum((residuals**2).sum(axis=-1), 1e-300)
    found = (residuals[..., 1:] * residuals[..., :-1]).sum(axis=-1) / power
    return np.asarray(np.clip(found + (fitted + (2 + fitted) * found) / count, 0.0, MAX_CORRELATION))


@dataclass(frozen=True)
class Series:
    times: Array
    values: Array

    def without_spikes(self) -> "Series":
        """A few lone wild samples are left out. One at either end stays, since it may be the start of a change."""
        values = self.values
        changes = np.abs(values[1:] - values[:-1])
        if len(values) < 8 or not (noise := MAD_TO_SD * median(changes) / math.sqrt(2)):
            return self
        if changes.max() <= SPIKE * noise:
            return self
        wild = np.zeros(len(values), dtype=bool)
        wild[1:-1] = (np.minimum(changes[1:], changes[:-1]) > SPIKE * noise) & (
            np.abs(values[2:] - values[:-2]) < SPIKE * noise
        )
        return Series(self.times[~wild], values[~wild]) if wild.sum() <= max(1, len(values) // 20) else self

    @cached_property
    def fresh(self) -> "Series":
        """The samples that carry news: not an analyser's repeats, nor the points that a historian interpolated."""
        changed = np.ones(len(self.values), dtype=bool)
        changed[1:] = self.values[1:] != self.values[:-1]
        times, values = self.times[changed], self.values[changed]
        if len(values) > 8:
            slopes = (values[1:] - values[:-1]) / (times[1:] - times[:-1])
            corner = np.ones(len(values), dtype=bool)
            corner[1:-1] = np.abs(slopes[1:] - slopes[:-1]) > 0.05 * median(np.abs(slopes))
            if corner.mean() < 0.6:
                times, values = times[corner], values[corner]
        return Series(times, values)

    @cached_property
    def roughness(self) -> float:
        """The noise's standard deviation as seen from one sample to the next, which no slow change inflates."""
        if len(self.values) < 3:
            return 0.0
        bends = np.sort(np.abs(self.values[2:] - 2 * self.values[1:-1] + self.values[:-2]))
        kept = bends[: math.ceil(0.8 * len(bends))]
        return math.sqrt(kept @ kept / len(kept) / 6) / 0.66  # 0.66 is the size of the central 80 % of a normal

    @cached_property
    def mean(self) -> float:
        return float(self.values[0] + (self.values - self.values[0]).mean())

    @cached_property
    def standard_error(self) -> float:
        """Of the mean, for noise that is first-order autoregressive between fresh samples."""
        values = self.fresh.values
        if (count := len(values)) < 2:
            return 0.0
        rho = float(correlation(values - values.mean(), 1 if count >= 20 else 0))  # in few samples it is mostly chance
        effective = max(count * (1 - rho) / (1 + rho), 2.0)
        return float(self.values.std()) / math.sqrt(effective - 1)
