"""A period's history, thinned to a bounded size however long the period is."""

import json
import math
import time
from collections.abc import Collection, Sequence
from itertools import groupby, islice, pairwise
from typing import Any

import numpy as np

from rto_service.arrays import Array
from rto_service.journal.reader import Reader, Row, iso_time
from rto_service.monitoring.envelope import POINTS, Envelope, of_samples
from rto_service.monitoring.events import events
from rto_service.records import Observation

LISTED = 100  # iterations, and events
SEARCHED = 1000  # iterations, for those that are not at rest, and for the extremes of one slot of time
RECENT = 40  # iterations in the default period
SHORTEST = 20.0  # seconds


def recent_start(reader: Reader) -> float:
    """The start of the last few iterations, or of the latest day's samples while there are fewer."""
    oldest = "SELECT time - window FROM iterations WHERE window > 0 AND id = (SELECT max(id) FROM iterations) - ?"
    found = reader.query(oldest, RECENT)
    start = found[0][0] if found else max(reader.state("begun") or 0.0, time.time() - 86400)
    return float(min(start, time.time() - SHORTEST))


def trends(reader: Reader, since: float, until: float, signals: Sequence[str]) -> Row:
    """Times are seconds since 1970. Before the oldest sample, the trends are the iterations' averages.

    `stops` are the unit's. `gaps` has a moment in each stretch in which nothing was read, and no line crosses one.
    """
    iterations = _iterations(reader, since, until)
    samples, gaps = of_samples(reader, since, until, signals)
    earlier = [row for row in iterations if not len(samples.since) or row[0] < samples.since[0]]
    averages = np.reshape([_averages(row[3], signals) for row in earlier], (len(earlier), len(signals)))
    times, values = Envelope.of_values([row[0] for row in earlier], averages).then(samples).thinned(since, until).line()
    marks = reader.query(
        "SELECT time, kind FROM events WHERE time BETWEEN ? AND ? "
        "AND (kind = 'start' OR kind IN ('stopped', 'link') AND level != 'info')",
        *(since, until),
    )
    gaps = _one_a_slot([*gaps, *(moment for moment, kind in marks if kind != "stopped")], since, until)
    times, values = _broken_at(gaps, times, values)
    benefits = [json.loads(row[4] or "{}") for row in iterations]
    return {
        "since": since,
        "until": until,
        "objective": {
            "time": [row[0] for row in iterations],
            "value": [row[2] for row in iterations],
            "baseline": [benefit.get("baseline") for benefit in benefits],
            "baseline_error": [benefit.get("baseline_error") for benefit in benefits],
        },
        "trends": {
            "time": times.tolist(),
            "signals": {name: list(map(_finite, line)) for name, line in zip(signals, values.T.tolist(), strict=True)},
        },
        "steady": [[moment - window, moment] for moment, window, *_ in iterations if window],
        "moves": _first_of_each_slot(reader, "writes", "withheld IS NULL", since, until),
        "trims": _first_of_each_slot(reader, "trims", "coalesce(outcome, '') NOT LIKE 'withheld%'", since, until),
        "stops": _one_a_slot([moment for moment, kind in marks if kind == "stopped"], since, until),
        "gaps": gaps,
    }


def _slots(since: float, until: float, count: int) -> list[tuple[float, float]]:
    return list(pairwise([*np.linspace(since, until, count + 1)[:-1].tolist(), math.nextafter(until, math.inf)]))


def _one_a_slot(moments: list[float], since: float, until: float) -> list[float]:
    return sorted({int(POINTS * (moment - since) / (until - since)): moment for moment in moments}.values())


def _first_of_each_slot(reader: Reader, table: str, condition: str, since: float, until: float) -> list[float]:
    if not reader.has(table):
        return []
    in_the_slot = "time >= json_extract(slot.value, '$[0]') AND time < json_extract(slot.value, '$[1]')"
    first = f"SELECT time FROM {table} WHERE {in_the_slot} AND {condition} LIMIT 1"
    found = reader.query(f"SELECT ({first}) FROM json_each(?) slot", json.dumps(_slots(since, until, POINTS)))
    return [moment for (moment,) in found if moment is not None]


def _iterations(reader: Reader, since: float, until: float) -> list[Any]:
    """All of them or, if they are too many, those with the lowest and the highest objective of each slot of time."""
    among = "SELECT id, objective FROM iterations WHERE time >= ? AND time < ? LIMIT ?"
    ids = [row[0] for row in reader.query(among, *_slots(since, until, 1)[0], POINTS + 1)]
    if len(ids) > POINTS:
        ids = [
            reader.query(f"SELECT id, {end}(objective) FROM ({among})", *slot, SEARCHED)[0][0]
            for slot in _slots(since, until, POINTS // 2)
            for end in ("min", "max")
        ]
    columns, wanted = "time, window, objective, observation, benefit", "id IN (SELECT value FROM json_each(?))"
    return reader.query(f"SELECT {columns} FROM iterations WHERE {wanted} ORDER BY +time", json.dumps(ids))


def _averages(observation: str, signals: Sequence[str]) -> list[float]:
    """The zeros that stand for an idle machine are no readings."""
    seen = json.loads(observation)
    values = seen["inputs"] | seen["outputs"] | seen["disturbances"]
    return [values.get(name, math.nan) or (math.nan if seen.get("out_of_service") else 0.0) for name in signals]


def _broken_at(gaps: list[float], times: Array, values: Array) -> tuple[Array, Array]:
    """With a point of no value in each gap that lies between two points."""
    places, firsts = np.unique(np.searchsorted(times, gaps), return_index=True)
    inside = (places > 0) & (places < len(times))
    moments = np.array(gaps)[firsts[inside]]
    return np.insert(times, places[inside], moments), np.insert(values, places[inside], np.nan, axis=0)


def history(reader: Reader, since: float, until: float, signals: Sequence[str]) -> Row:
    """The trends, with the latest iterations and events in full."""
    return trends(reader, since, until, signals) | {
        "iterations": reader.latest_iterations(LISTED, since, until),
        "folded": folded_iterations(reader, since, until),
        "events": events(reader, since, until, LISTED)["rows"][:LISTED],
    }


def folded_iterations(reader: Reader, since: float, until: float) -> list[Row]:
    """Newest first. A run of iterations at rest is its latest, with `count` and the time and number of its `first`."""
    resting = (
        "json_extract(proposal, '$.purpose') = 'rest' AND NOT EXISTS (SELECT 1 FROM writes WHERE iteration = i.id)"
    )
    rows = reader.query(
        f"SELECT id, time, {resting} FROM iterations i WHERE time BETWEEN ? AND ? ORDER BY time DESC LIMIT ?",
        *(since, until, SEARCHED),
    )
    folded = []
    for _, group in islice(groupby(rows, lambda row: "rest" if row[2] else row[0]), LISTED):
        run = list(group)
        latest, (first, moment, _) = reader.iteration(run[0][0]), run[-1]
        shown = {key: latest[key] for key in ("iteration", "time", "mode", "objective", "writes")}
        shown["inputs"] = Observation.model_validate(latest).setpoints  # where the trims had got to, and not their mean
        shown["proposal"] = {key: latest["proposal"][key] for key in ("inputs", "outcome", "reason")}
        folded.append(shown | {"count": len(run), "first": {"iteration": first, "time": iso_time(moment)}})
    return folded


def curves(reader: Reader, inputs: Collection[str]) -> Row:
    """The latest that were drawn, of the inputs that the unit still has."""
    stored = reader.state("curves") or {"time": None, "inputs": []}
    found = [curve for curve in stored["inputs"] if curve["input"] in inputs]
    return {"time": stored["time"] and iso_time(stored["time"]), "inputs": found}


def _finite(value: float | None) -> float | None:
    return value if value is not None and math.isfinite(value) else None
