"""Trends that are thinned to a bounded size, and keep the lowest and the highest value of every moment."""

import json
from collections.abc import Sequence
from itertools import groupby, pairwise
from typing import NamedTuple

import numpy as np

from rto_service.arrays import Array
from rto_service.journal import extremes
from rto_service.journal.reader import Reader

POINTS = 600  # for each plot


class Envelope(NamedTuple):
    """Stretches of time in order, with the lowest and highest value of each signal: stretches by signals."""

    since: Array
    until: Array
    lows: Array
    highs: Array

    @classmethod
    def of_values(cls, times: Sequence[float], values: Array) -> "Envelope":
        return cls(np.array(times), np.array(times), values, values)

    def then(self, later: "Envelope") -> "Envelope":
        return Envelope(*map(np.concatenate, zip(self, later, strict=True)))

    def thinned(self, since: float, until: float) -> "Envelope":
        """To equal slots of time, each of which will take two points."""
        if len(self.since) + np.count_nonzero(self.until > self.since) <= POINTS:
            return self
        slots = np.clip((self.since - since) / (until - since) * (POINTS // 2), 0, POINTS // 2 - 1).astype(int)
        firsts = np.flatnonzero(np.diff(slots, prepend=-1))
        ends = np.maximum.reduceat(self.until, firsts)
        return Envelope(
            self.since[firsts], ends, np.fmin.reduceat(self.lows, firsts), np.fmax.reduceat(self.highs, firsts)
        )

    def line(self) -> tuple[Array, Array]:
        """Times, and times by signals. A stretch is drawn from low to high if the signal is higher after it."""
        middles = np.pad(self.lows + self.highs, ((1, 1), (0, 0)), "edge") if len(self.since) else self.lows
        falls = middles[2:] < middles[:-2]
        values = np.stack([np.where(falls, self.highs, self.lows), np.where(falls, self.lows, self.highs)], axis=1)
        drawn = np.column_stack([np.ones(len(self.since), dtype=bool), self.until > self.since])
        return np.column_stack([self.since, self.until])[drawn], values[drawn]


def of_samples(reader: Reader, since: float, until: float, signals: Sequence[str]) -> tuple[Envelope, list[float]]:
    """With a moment in each gap between them."""
    columns = {}
    for number, text in reader.query("SELECT id, names FROM layouts"):
        places = {name: place for place, name in enumerate(json.loads(text))}
        columns[number] = np.array([places.get(name, -1) for name in signals], dtype=int)
    blocks = extremes.covering(reader, since, until)
    ends = np.full((len(blocks), 2, len(signals)), np.nan)
    for (level, layout), run in groupby(enumerate(blocks), lambda entry: (entry[1][0], entry[1][1].layout)):
        rows, data = zip(*((row, block.data) for row, (_, block) in run), strict=True)
        values = np.frombuffer(b"".join(data), "<f8").reshape(len(rows), 2 if level else 1, -1)
        ends[rows[0] : rows[-1] + 1] = np.where(columns[layout] < 0, np.nan, values[:, :, columns[layout]])
    times = np.clip(np.reshape([(block.since, block.until) for _, block in blocks], (-1, 2)), since, until)
    gaps = [(before.until + block.since) / 2 for (_, before), (_, block) in pairwise(blocks) if block.after_gap]
    return Envelope(times[:, 0], times[:, 1], ends[:, 0], ends[:, 1]), gaps
