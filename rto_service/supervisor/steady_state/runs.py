"""Runs of refused windows in which a signal keeps one direction. They tell a step, a ramp and a decay apart."""

import numpy as np

from rto_service.arrays import Array, Mask

# Windows are counted as the habits count them, half a window apart.
STEP = 2  # a step lies in so many
RAMP = 5  # with the plant's lag it still lies in fewer than these
PATIENCE = 48  # a longer decay is as good as a drift, and a stall has long been reported


class Runs:
    """Counts the refused windows in a row in which each signal has drifted the same way."""

    def __init__(self, signals: int) -> None:
        self._lengths, self._first, self._last = np.zeros((3, signals))  # and the drifts with which they begin and end
        self._excused = np.zeros(signals, dtype=bool)

    def add(self, drifts: Array, refused: Mask, outputs: Mask) -> None:
        goes_on = refused & (self._lengths > 0) & (drifts * self._first > 0)
        self._lengths = np.where(goes_on, self._lengths + 1, refused)
        self._first, self._last = np.where(goes_on, self._first, drifts), drifts
        # Outputs that move beside a moving disturbance are only answering it.
        self._excused = goes_on & (self._excused | np.any((self._lengths >= RAMP) & ~outputs))

    @property
    def lasting(self) -> Mask:
        """The signals that do more than step."""
        return np.asarray(self._lengths > STEP)

    @property
    def fading(self) -> Mask:
        """The signals that are in the slow decay of an upset, which must not become usual merely by lasting."""
        slower = np.abs(self._last) < np.abs(self._first)
        return np.asarray(slower & (self._lengths <= PATIENCE) & ~self._excused)
