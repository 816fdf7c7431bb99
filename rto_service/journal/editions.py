"""The unit files that the journal was kept under, and what each edit has set aside."""

import bisect
import json
from collections.abc import Mapping
from functools import cache, partial
from typing import Any

import numpy as np

from rto_service.config.identities import Renaming
from rto_service.config.schema import UnitConfig
from rto_service.journal.reader import Reader, Row

EDITIONS = "unit-files"  # a list of the identities of each, with the last iteration before it
SET_ASIDE = "set-aside:"  # begins the name of each state from before an edit
GROUPS = "inputs", "outputs", "disturbances", "prices"


def set_aside(reader: Reader) -> list[Row]:
    """Oldest first. Each has the `optimizer` and the `supervisor`, or None."""
    rows = reader.query("SELECT value FROM state WHERE name LIKE ? ORDER BY rowid", f"{SET_ASIDE}%")
    return [json.loads(value) for (value,) in rows]


class PastValues:
    """What the journal has of each iteration, in the names and scales of this unit file."""

    def __init__(self, reader: Reader, config: UnitConfig) -> None:
        self._reader, editions = reader, reader.state(EDITIONS) or []
        self._ends = [edition["after"] for edition in editions]
        self._identities = [None, *(edition["identities"] for edition in editions)]
        self._renaming = cache(lambda number: Renaming(self._identities[number], config))
        self._ids = cache(self._iterations_of)

    def of_grade(self, grade: str | None) -> "partial[Mapping[str, float]]":
        return partial(self._values, grade)

    def _renaming_at(self, iteration: int) -> Renaming:
        return self._renaming(bisect.bisect_left(self._ends, iteration))

    def _iterations_of(self, grade: str | None) -> list[int]:
        """Newest first. Those from before there were grades count for any."""
        rows = self._reader.query("SELECT id, json_extract(observation, '$.grade') FROM iterations ORDER BY id DESC")
        return [
            number for number, made in rows if None in (made, grade) or self._renaming_at(number).grades(made) == grade
        ]

    def _values(self, grade: str | None, back: int) -> Mapping[str, float]:
        if not 0 <= back < len(ids := self._ids(grade)):
            return {}
        time, window, text = self._reader.query(
            "SELECT time, window, observation FROM iterations WHERE id = ?", ids[back]
        )[0]
        observation: dict[str, Any] = json.loads(text)
        values = self._means(time - window, time) | {k: v for group in GROUPS for k, v in observation[group].items()}
        return self._renaming_at(ids[back]).present(values)

    def _means(self, since: float, until: float) -> dict[str, float]:
        """Of the raw samples, while they are kept. Only they have the signals."""
        rows = self._reader.query(
            "SELECT names, data FROM samples JOIN layouts ON layout = layouts.id WHERE time BETWEEN ? AND ?",
            since,
            until,
        )
        if not rows:
            return {}
        values = np.array([np.frombuffer(data, "<f8") for names, data in rows if names == rows[-1][0]])
        good = np.isfinite(values)
        means = np.where(good, values, 0.0).sum(axis=0) / np.maximum(good.sum(axis=0), 1)
        return {
            name: mean
            for name, mean, read in zip(json.loads(rows[-1][0]), means.tolist(), good.any(axis=0), strict=True)
            if read
        }
