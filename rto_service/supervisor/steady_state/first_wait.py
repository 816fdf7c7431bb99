"""The service waits at its start in case someone has just moved the plant. Those samples still show its habits."""

from collections import deque
from collections.abc import Iterator, Sequence

import numpy as np

from rto_service.arrays import Array
from rto_service.supervisor.steady_state.baseline import KNOWN


class FirstWait:
    """The last samples of that wait: as many as the habits need beside the first window."""

    def __init__(self, samples_in_a_window: float) -> None:
        kept = round((KNOWN - 1) / 2 * samples_in_a_window)
        self._times, self._rows = deque[float](maxlen=kept), deque[Array](maxlen=kept)

    def add(self, time: float, row: Array) -> None:
        self._times.append(time)
        self._rows.append(row)

    def windows_before(self, times: Sequence[float], rows: Sequence[Array]) -> Iterator[tuple[Array, Array]]:
        """The times and signals of the windows that lead up to this first one, half a window apart."""
        all_times, all_rows = np.array([*self._times, *times]), np.array([*self._rows, *rows])
        length, early = len(times), len(self._times)
        for start in range(early % (length // 2), early, length // 2):
            yield all_times[start : start + length], all_rows[start : start + length].T
