"""What each signal usually does in a window. An upset is what goes well beyond that."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from rto_service.arrays import Array, Mask
from rto_service.supervisor.steady_state.shape import Shape
from rto_service.supervisor.steady_state.statistics import mean_error

KEPT = 48  # windows, each half a window after the last: long enough to be sure, and short enough to follow a plant
SURE = 24  # of them: from here on the habits are stored, and hold against an upset that lasts
KNOWN = 5  # of them, which cover three windows
# The usual size is the one that this share of the windows stay within. For a normal quantity that is about one standard
# deviation, and upsets in a quarter of the windows do not move it.
USUAL = 0.7
SMOOTH = 0.4  # a higher correlation between neighbours is no white noise, and one window says little of its mean
STRAIGHT = 6.0  # times the ripple: such a drift is no part of a cycle, and its spread is the least error of the mean
CYCLING = 0.6  # above this, most of the ripple is the plant's own
# A signal wanders when its means scatter this many times more than its noise explains. Few windows must show more.
WANDERS, SURELY_WANDERS, FEW = 1.5, 3.0, 12


class Usual(NamedTuple):
    """The usual size of each signal's movements in a window. An entry is not a number until it is known."""

    drift: Array
    ripple: Array
    peak: Array
    smoothness: Array
    shift: Array  # from one window's mean to the next one's

    @property
    def spread(self) -> Array:
        """The standard deviation inside a window. A line that rises by one has a variance of a twelfth."""
        return np.asarray(np.sqrt(self.ripple**2 + self.drift**2 / 12))

    @property
    def scatter(self) -> Array:
        """The standard deviation of a window's mean, as far as the next window shows it."""
        return np.asarray(self.shift / np.sqrt(2))


class Errors(NamedTuple):
    """The standard errors of a window's means, with one entry for each signal."""

    total: Array  # of a window's mean
    noise: Array  # the part that the next window does not share
    wandering: Mask
    cycling: Array  # standard deviation of the plant's own movement inside a window


class SignalBaseline:
    """Learns what each signal usually does, from the latest windows."""

    def __init__(self, signals: int) -> None:
        self._seen = np.full((len(Usual._fields), signals, KEPT), np.nan, dtype=np.float32)
        self._counts = np.zeros(self._seen.shape[:2], dtype=np.intp)
        self._measure, self._signal = (np.asarray(index) for index in np.indices(self._counts.shape))
        self.usual = Usual(*self._seen[:, :, 0].astype(float))

    @property
    def known(self) -> Mask:
        return np.asarray(self._counts[0] >= KNOWN)

    @property
    def sure(self) -> Mask:
        return np.asarray(self._counts[0] >= SURE)

    def recall(self, row: int, usual: Sequence[float]) -> None:
        """Take up one signal's habits from an earlier run."""
        self._seen[:, row, :SURE], self._counts[:, row] = np.array(usual)[:, None], SURE
        for sizes, size in zip(self.usual, usual, strict=True):
            sizes[row] = size

    def add(self, shape: Shape, shift: Array, typical: Mask) -> None:
        """Only the `typical` signals of this window count. `shift` is not a number if no window came just before."""
        fresh = np.abs(Usual(shape.drift, shape.ripple, shape.peak, shape.smoothness, shift))
        taken = typical & np.isfinite(fresh)
        self._seen[self._measure[taken], self._signal[taken], self._counts[taken] % KEPT] = fresh[taken]
        self._counts += taken
        rank = np.ceil(USUAL * np.clip(self._counts, 1, KEPT)).astype(np.intp) - 1
        self.usual = Usual(*np.sort(self._seen)[self._measure, self._signal, rank].astype(float))

    def errors(self, shape: Shape, negligible: Array) -> Errors:
        """White noise tells a mean's error within one window. For anything else it takes the scatter between them."""
        usual, samples = self.usual, shape.values.shape[1]
        noise = mean_error(usual.ripple, usual.smoothness, samples)
        ramp = np.where(np.abs(shape.drift) > STRAIGHT * shape.ripple, np.abs(shape.drift) / np.sqrt(12), 0.0)
        scatter = np.where(self.known, np.maximum(usual.scatter, ramp), np.nan)
        factor = np.where(self._counts[-1] >= FEW, WANDERS, SURELY_WANDERS)
        wandering = scatter > np.maximum(factor * noise, negligible / 2)
        by_scatter = wandering | ((usual.smoothness > SMOOTH) & np.isfinite(scatter))
        total = np.where(by_scatter, np.maximum(scatter, shape.ripple / np.sqrt(samples)), shape.error)
        cycling = np.where(self.known & (usual.smoothness > CYCLING), usual.ripple * np.sqrt(usual.smoothness), 0.0)
        return Errors(total, noise, wandering, cycling)
