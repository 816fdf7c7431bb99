"""A period's history, thinned to a bounded size however long the period is."""

import json
import math
import time
from collections.abc import Collection, Sequence
from itertools import groupby, islice
from typing import Any

import numpy as np

from rto_service.journal.reader import Reader, Row, iso_time
from rto_service.records import Observation

POINTS = 600  # for each plot
LISTED = 100  # iterations, and events
SEARCHED = 1000  # iterations, for those that are not at rest
SIGNALS = 12
RECENT = 40  # iterations in the default period
SHORTEST = 20.0  # seconds


def recent_start(reader: Reader) -> float:
    """The start of the last few iterations, or of the latest day's samples while there are fewer."""
    found = reader.query(
        "SELECT min(time - window) FROM (SELECT * FROM iterations WHERE window > 0 ORDER BY id DESC LIMIT ?)", RECENT
    )
    enough = reader.query("SELECT 1 FROM iterations LIMIT 1 OFFSET ?", RECENT)
    start = found[0][0] if enough and found[0][0] else max(reader.state("begun") or 0.0, time.time() - 86400)
    return float(min(start, time.time() - SHORTEST))


def _thinned(reader: Reader, table: str, columns: str, since: float, until: float) -> list[Any]:
    """Evenly spaced rows, found by their ids, so that the work does not grow with the period."""
    ends = [
        reader.query(f"SELECT id FROM {table} WHERE time BETWEEN ? AND ? ORDER BY time {order} LIMIT 1", since, until)
        for order in ("ASC", "DESC")
    ]
    if not all(ends):
        return []
    ids = json.dumps(np.unique(np.linspace(ends[0][0][0], ends[1][0][0], POINTS).round()).astype(int).tolist())
    wanted = "id IN (SELECT value FROM json_each(?)) AND +time BETWEEN ? AND ?"
    return reader.query(f"SELECT {columns} FROM {table} WHERE {wanted} ORDER BY +time", ids, since, until)


def history(reader: Reader, since: float, until: float, signals: Sequence[str]) -> Row:
    """Times are seconds since 1970. Before the oldest raw sample, the trends are the iterations' averages."""
    signals = signals[:SIGNALS]
    iterations = _thinned(reader, "iterations", "time, window, objective, observation, benefit", since, until)
    layouts = {number: json.loads(names) for number, names in reader.query("SELECT id, names FROM layouts")}
    samples = [
        (moment, dict(zip(layouts[layout], np.frombuffer(data, "<f8").tolist(), strict=True)))
        for moment, layout, data in _thinned(reader, "samples", "time, layout, data", since, until)
    ]
    averages = []
    for moment, _, _, text, _ in iterations:
        if not samples or moment < samples[0][0]:
            observation = json.loads(text)
            averages.append((moment, observation["inputs"] | observation["outputs"] | observation["disturbances"]))
    samples = averages + samples
    benefits = [json.loads(row[4] or "{}") for row in iterations]
    events = "SELECT time, level, kind, text FROM events WHERE time BETWEEN ? AND ? ORDER BY time DESC, id DESC LIMIT ?"
    stops = "SELECT time FROM events WHERE time BETWEEN ? AND ? AND kind = 'stopped' AND level != 'info' LIMIT ?"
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
            "time": [moment for moment, _ in samples],
            "signals": {name: [_finite(values.get(name)) for _, values in samples] for name in signals},
        },
        "steady": [[moment - window, moment] for moment, window, *_ in iterations if window],
        "moves": [
            moment for moment, withheld in _thinned(reader, "writes", "time, withheld", since, until) if not withheld
        ],
        "trims": [moment for (moment,) in _thinned(reader, "trims", "time", since, until)]
        if reader.has("trims")
        else [],
        "stops": [moment for (moment,) in reader.query(stops, since, until, POINTS)],
        "iterations": reader.latest_iterations(LISTED, since, until),
        "folded": folded_iterations(reader, since, until),
        "events": [
            dict(zip(("time", "level", "kind", "text"), row, strict=True))
            for row in reader.query(events, since, until, LISTED)
        ],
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
