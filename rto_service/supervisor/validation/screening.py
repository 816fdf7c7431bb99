"""Values that arrive with Good quality but cannot be trusted: out of their valid range, or frozen."""

from collections.abc import Iterable, Mapping

import numpy as np

from rto_service.arrays import Array
from rto_service.config.variables import Measurement, Reading
from rto_service.text import duration, number

MEMORY = 0.05  # weight of the latest change in the running picture of a signal's noise
CHANGES_TO_KNOW = 12
# A tag's noise shows as zigzags: quick changes that reverse, each by more than one step of its resolution. A coarse
# sensor that flickers between two readings makes none, and one that follows a move makes none either.
FEW_ZIGZAGS = 0.1  # of all changes. Fine white noise has two in three
ZIGZAGS_MISSED = 6.0  # a tag is frozen when it has stood still for as long as this many would take
LEAST_INTERVALS = 10.0


class TagScreen:
    """Finds values that are out of range or frozen.

    A coarse or noise-free tag may rightly be constant. A tag is frozen when it has lost the noise that it had.
    """

    def __init__(
        self, readings: Mapping[str, Reading], window: float, known: Mapping[str, float] | None = None
    ) -> None:
        """`known` is an earlier screen's `limits`. Without it, a tag that is already frozen would look noise-free."""
        self._names = list(readings)
        self._rows = {name: row for row, name in enumerate(readings)}
        self.dead: dict[str, float] = {}  # found so by other means, with the values at which they stand
        self._window = window
        specs = list(readings.values())
        self._low = np.array([-np.inf if spec.valid_min is None else spec.valid_min for spec in specs])
        self._high = np.array([np.inf if spec.valid_max is None else spec.valid_max for spec in specs])
        self._watched = np.array([isinstance(spec, Measurement) and spec.frozen_check for spec in specs], dtype=bool)
        self._patience = np.array([getattr(spec, "frozen_after", None) or np.inf for spec in specs])
        self._soonest = np.minimum(self._patience, window / 4)
        self._known = np.array([(known or {}).get(name, np.inf) for name in readings])
        self._time: float | None = None
        self._value = np.full(len(specs), np.nan)
        self._finest = np.full(len(specs), np.inf)
        self._still, self._changes, self._last_change = np.zeros((3, len(specs)))
        self._interval, self._zigzags = np.zeros((2, len(specs)))

    def interrupt(self) -> None:
        """Time without data says nothing about whether a tag is frozen."""
        self._time = None

    def excuse(self) -> None:
        """No tag has been expected to change until now."""
        self._time, self._still[:] = None, 0.0

    def faults(self, time: float, values: Array) -> dict[str, str]:
        """Take in one sample, with NaN for what is already known to be bad, and say what else is wrong."""
        outside = (values < self._low) | (values > self._high)
        good = (values >= self._low) & (values <= self._high)
        self._still += good * (0.0 if self._time is None else min(time - self._time, self._window / 8))
        self._time = time
        self._learn(np.where(good, values, self._value))
        self.dead = {name: value for name, value in self.dead.items() if not self._has_left(name, value)}
        if not (self.dead or (outside | (self._still > self._soonest)).any()):
            return {}

        limit = np.minimum(self._patience, self._limits())
        faults = {
            self._names[index]: f"is frozen: unchanged for {duration(self._still[index])}"
            for index in np.flatnonzero(good & (self._still > limit))
        }
        faults |= {name: "is frozen: it did not respond to a move" for name in self.dead if good[self._rows[name]]}
        for index in np.flatnonzero(outside):
            faults[self._names[index]] = f"reads {number(values[index])}, outside its valid range"
        return faults

    def passes(self, times: Array, values: Array) -> bool:
        """Take in many samples, or none if one might be a fault. What is known of each tag's noise stays as it is."""
        if self._time is None or self.dead or ((values < self._low) | (values > self._high)).any():
            return False
        steps = np.diff(values, axis=0, prepend=self._value[None])
        changed, clock = np.abs(steps) > 0, times[:, None] - self._time
        still = clock - np.maximum.accumulate(np.where(changed, clock, -self._still))
        longest, counts = still.max(axis=0), changed.sum(axis=0)
        if ((counts > 0) & (self._changes < CHANGES_TO_KNOW)).any():
            return False
        if (longest > self._soonest).any() and (longest > np.minimum(self._patience, self._limits())).any():
            return False
        self._time, self._value, self._still = float(times[-1]), values[-1], still[-1]
        self._changes += counts
        np.copyto(self._last_change, steps[-1], where=changed[-1])
        return True

    def changes(self, name: str) -> int:
        """How often a tag has changed."""
        return int(self._changes[self._rows[name]])

    def finest(self, name: str) -> float:
        """The smallest of those changes."""
        return float(self._finest[self._rows[name]])

    def condemn(self, names: Iterable[str]) -> None:
        """These tags are frozen until they change."""
        self.dead |= {name: float(self._value[self._rows[name]]) for name in names}

    def _has_left(self, name: str, value: float) -> bool:
        row = self._rows.get(name)
        return row is None or not self._watched[row] or abs(self._value[row] - value) > 0

    @property
    def limits(self) -> dict[str, float]:
        """For each tag that has shown noise, how long it may stay unchanged."""
        return {name: limit for name, limit in zip(self._names, self._limits().tolist(), strict=True) if limit < np.inf}

    def _limits(self) -> Array:
        noisy = (self._zigzags > FEW_ZIGZAGS) & (self._interval < self._window / 4)
        intervals = np.maximum(ZIGZAGS_MISSED / np.maximum(self._zigzags, FEW_ZIGZAGS), LEAST_INTERVALS)
        own = np.where(noisy, intervals * self._interval, np.inf)
        learnt = np.where(self._changes >= CHANGES_TO_KNOW, own, self._known)
        return np.where(self._watched, np.maximum(learnt, self._window / 4), np.inf)

    def _learn(self, values: Array) -> None:
        change = values - self._value
        change[np.isnan(change)] = 0.0
        changed, size = change != 0, np.abs(change)
        self._changes += changed
        weight = changed * np.maximum(MEMORY, 1 / np.maximum(self._changes, 1))
        self._interval += weight * (np.minimum(self._still, self._window) - self._interval)
        np.minimum(self._finest, size, out=self._finest, where=changed)
        wide = np.minimum(size, np.abs(self._last_change)) > 1.5 * self._finest
        zigzag = wide & (change * self._last_change < 0) & (self._still < self._window / 4)
        self._zigzags += weight * (zigzag - self._zigzags)
        np.copyto(self._last_change, change, where=changed)
        self._still[changed] = 0.0
        self._value = values
