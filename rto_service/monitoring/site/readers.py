"""Reads many journals so that one that hangs holds up no other."""

import math
import threading
import time
from collections.abc import Callable, Sequence
from pathlib import Path

from rto_service.journal.reader import Row
from rto_service.monitoring.site.glance import glance, unreadable

PERIOD = 3.0  # seconds from one reading of a journal to the next
OUTDATED = 15.0  # seconds after which a reading is no longer shown
FIRST_READINGS = 3.0  # seconds that they may take, before the units that are missing show as such


class UnitReader(threading.Thread):
    """Keeps one unit's row up to date. It is a daemon thread, since a read from a lost mount may never return."""

    def __init__(self, unit: Path, find_state: Callable[[Path], Path]) -> None:
        super().__init__(name="journal", daemon=True)
        self._unit, self._find_state = unit, find_state
        self._latest: tuple[float, Row] = -math.inf, {}
        self.has_read = threading.Event()

    def run(self) -> None:
        while True:
            try:
                found = glance(self._unit, self._find_state(self._unit))
            except OSError as error:
                found = unreadable(self._unit, f"Its state directory cannot be read: {error.strerror}.")
            self._latest = time.monotonic(), found
            self.has_read.set()
            time.sleep(PERIOD)

    @property
    def row(self) -> Row:
        read_at, found = self._latest
        if time.monotonic() - read_at <= OUTDATED:
            return found
        return unreadable(self._unit, "Its journal does not answer. Check its disk, and that nothing has locked it.")


def started(units: Sequence[Path], find_state: Callable[[Path], Path]) -> list[UnitReader]:
    """Returns when each has a row, or has had its time."""
    readers, deadline = [UnitReader(unit, find_state) for unit in units], time.monotonic() + FIRST_READINGS
    for reader in readers:
        reader.start()
    for reader in readers:
        reader.has_read.wait(max(deadline - time.monotonic(), 0.0))
    return readers
