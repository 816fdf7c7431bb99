"""An export's rows, fed to the daemon's own `FrontEnd`."""

import math
from collections import Counter
from collections.abc import Collection

import numpy as np

from rto_service.commissioning.exports.export import Export
from rto_service.records import Sample
from rto_service.supervisor.cycle.front_end import FrontEnd
from rto_service.supervisor.validation.block import SampleBlock
from rto_service.supervisor.validation.running import Cause
from rto_service.supervisor.validation.scan import ValidatedScan

PAGE = 4096  # rows that are copied into one table
WORTH_GLIDING = 3  # rows: fewer are taken sooner one by one


class Feed:
    def __init__(self, export: Export, front_end: FrontEnd) -> None:
        self._export, self._front_end = export, front_end
        self._columns = {name: index for index, name in enumerate(export.columns)}
        self.row = -1  # the last that was taken
        self.rejected = Counter[str]()  # values that were frozen or out of range
        self.halted = Counter[Cause]()  # samples in which the unit did not count as running
        self.zeros = Counter[tuple[str, ...]]()  # those of them that show only some outputs at zero, by those outputs
        self._first, self._page = 0, np.empty((0, 0))
        flawed = np.diff(export.times, prepend=-math.inf) > front_end.scheduler.window.longest_gap
        for column in export.columns.values():
            flawed |= ~np.isfinite(column)
        self._flaws = np.cumsum(flawed)  # up to each row

    @property
    def ended(self) -> bool:
        return self.row == len(self._export.times) - 1

    def advance(self, time: float) -> ValidatedScan:
        """To the first row at this time or later. It stops early after a row in which a setpoint moved."""
        times, start = self._export.times, self.row + 1
        last = min(max(int(times.searchsorted(time)), start), start + PAGE - 1, len(times) - 1)
        table = self._rows(start, last + 1)
        whole = last - start >= WORTH_GLIDING and self._flaws[last - 1] == (self._flaws[start - 1] if start else -1)
        glided = whole and self._front_end.glide(SampleBlock(times[start:last], table[:-1], self._columns))
        for self.row in range(last if glided else start, last + 1):
            scan = self._take(float(times[self.row]), table[self.row - start].tolist())
            if scan.steps:
                break
        return scan

    def _rows(self, start: int, end: int) -> np.ndarray:
        if end > self._first + len(self._page):
            columns = [column[start : start + 2 * PAGE] for column in self._export.columns.values()]
            self._first, self._page = start, np.column_stack([*columns, np.full(len(columns[0]), math.nan)])
        return self._page[start - self._first : end - self._first]

    def _take(self, time: float, row: list[float]) -> ValidatedScan:
        values = {name: value for name, value in zip(self._columns, row, strict=False) if not math.isnan(value)}
        wall = float(self._export.stamps[self.row]) if self._export.dated else None
        raw = Sample(time, values, dict.fromkeys(self._columns.keys() - values.keys(), "is bad or missing"), wall=wall)
        scan = self._front_end.take(raw)
        if scan.sample is not raw:
            self.rejected.update(scan.sample.faults.keys() - raw.faults.keys())
        if scan.halt and scan.halt.cause is Cause.COLLAPSE and self._only_outputs_have_fallen(scan.halt.fallen, values):
            self.zeros[scan.halt.fallen] += 1
        elif scan.halt:
            self.halted[scan.halt.cause] += 1
        return scan

    def _only_outputs_have_fallen(self, fallen: Collection[str], values: Collection[str]) -> bool:
        """Analysers alone, or outputs while a feed goes on, speak more for dead instruments than for a stop."""
        config, gone = self._front_end.scheduler.config, set(fallen)
        is_fed = not config.disturbances.keys().isdisjoint(values)
        return gone <= config.slow_outputs.keys() or (is_fed and gone <= config.outputs.keys())
