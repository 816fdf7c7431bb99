"""Demands, prices and grades over time, from a CSV file."""

import csv
import math
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from rto_service.config.schema import UnitConfig
from rto_service.errors import UsageError
from rto_service.text import printable, suggest

HOURS = "hours"


@dataclass(frozen=True)
class Schedule:
    """A disturbance goes straight from row to row. Prices and signals step. After the last row it begins again."""

    times: list[float]  # seconds
    ramps: dict[str, list[float]]
    steps: dict[str, list[float]]

    def ramps_at(self, time: float) -> dict[str, float]:
        return {name: float(np.interp(time % self.times[-1], self.times, row)) for name, row in self.ramps.items()}

    def steps_at(self, time: float) -> dict[str, float]:
        row = int(np.searchsorted(self.times, time % self.times[-1], side="right")) - 1
        return {name: column[row] for name, column in self.steps.items()}


def read_schedule(path: Path, config: UnitConfig) -> Schedule:
    """The first column is `hours`. The others are named after disturbances, prices and signals."""
    heading, *rows = _rows(path)
    known = [*config.disturbances, *config.prices, *config.signals]
    if heading[0].lower() != HOURS or len(heading) < 2 or len(rows) < 2:
        example = f"{HOURS},{next(iter(known), 'demand')}"
        raise UsageError(f"{path} is no schedule. Give it a heading such as {example}, and at least two rows.")
    for name in heading[1:]:
        if name not in known:
            raise UsageError(f"{path}: {printable(name)} is no disturbance, price or signal. {suggest(name, known)}")
        if heading.count(name) > 1:
            raise UsageError(f"{path} has two columns for {name}. Remove one.")
    hours, *columns = zip(*(_numbers(path, heading, row) for row in rows), strict=True)
    if hours[0] != 0 or hours[-1] <= 0 or (np.diff(hours) < 0).any():
        raise UsageError(f"{path}: the hours must begin at 0 and grow. The last row ends the schedule's period.")
    named = {name: list(column) for name, column in zip(heading[1:], columns, strict=True)}
    ramps = {name: named.pop(name) for name in config.disturbances if name in named}
    return Schedule([3600 * hour for hour in hours], ramps, named)


def _rows(path: Path) -> list[list[str]]:
    """As a spreadsheet may have saved them."""
    try:
        data = path.read_bytes()
        lines = data.decode("utf-16" if data[:2] in (b"\xff\xfe", b"\xfe\xff") else "utf-8-sig", "replace").splitlines()
        lines = [line for line in lines if line.strip(" ,;\t") and not line.startswith("#")]
        rows = list(csv.reader(lines, delimiter=max(",;\t", key="".join(lines[:1]).count)))
    except (OSError, csv.Error) as error:
        raise UsageError(f"{path} cannot be read: {getattr(error, 'strerror', error)}. Give a CSV file.") from None
    return [[cell.strip() for cell in row] for row in rows] or [[""]]


def _numbers(path: Path, heading: list[str], row: list[str]) -> list[float]:
    try:
        numbers = [float(cell.replace(",", ".")) for cell in row]
    except ValueError:
        numbers = []
    if len(numbers) != len(heading) or not all(map(math.isfinite, numbers)):
        raise UsageError(f"{path}: the row {printable(' '.join(row)[:60])} needs {len(heading)} numbers. Correct it.")
    return numbers
