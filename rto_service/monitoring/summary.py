"""The summary: the daemon's live state, its last iteration, and its performance."""

import math
import time
from typing import Any

from rto_service.journal.database import JournalError
from rto_service.journal.reader import Reader, Row, iso_time

INTERVENTIONS = ("operator-move", "operator-request", "input-held")
HOUR = 3600


def stored_state(reader: Reader) -> Row:
    live: Row | None = reader.state("live")
    if live is None:
        raise JournalError("The daemon has not recorded anything in this state directory yet. Start it with `rto run`.")
    return live


def summary(live: Row, reader: Reader) -> Row:
    """If the daemon has stopped or is stuck, no value is given as present."""
    running = live["taken"] <= time.monotonic() <= live["expires"]
    found = {key: value for key, value in live.items() if key not in ("taken", "expires", "idle", "plant_time")}
    found |= {"running": running, "time": iso_time(live["time"])}
    if not running:
        found |= {"mode": "off", "link": False, "culprit": None, "alarms": [], "mode_reason": "the daemon is silent"}
        found["status"] = f"The daemon is not running, or is stuck. It was last heard at {found['time'][:19]} UTC."
    if not running or "machines" not in live:
        found |= {"machines": [], "line_up_advice": None, "grade": None}
    advice = found["advice"] = _advice(live.get("advice"), running=running)
    advised = {name: to for name, to in advice["setpoints"].items() if name not in live["idle"]} if advice else {}
    last = next(iter(reader.latest_iterations(1)), None)
    proposal = last["proposal"] if last else {}
    figures = performance(reader)

    def of_last(*keys: str) -> Any:
        part: Any = last
        for key in keys:
            part = part and part.get(key)
        return part if isinstance(part, int | float) else None

    def rows(group: str, **columns: tuple[str, ...]) -> list[Row]:
        """The zeros that stand for an idle machine are no readings."""
        silent, idle = {} if running else {"value": None, "fault": None}, live.get("idle", ())
        return [
            row
            | silent
            | {key: None if row["name"] in idle else of_last(*path, row["name"]) for key, path in columns.items()}
            for row in live.get(group, ())
        ]

    found["inputs"] = [
        row
        | {"proposal": advised.get(row["name"]), "use": figures["input_use"].get(row["name"])}
        | ({} if running else {"held": None})
        for row in rows("inputs", observed=("inputs",))
    ]
    reconciled = "proposal", "reconciliation", "values"
    found["outputs"] = [
        row | {"result_age": of_last("held", row["name"], "age")}
        for row in rows(
            "outputs",
            observed=("outputs",),
            error=("errors",),
            model=("proposal", "model_outputs"),
            reconciled=reconciled,
        )
    ]
    found["disturbances"] = rows("disturbances", observed=("disturbances",), reconciled=reconciled)
    found["prices"] = rows("prices")
    found["suspects"] = [
        {"name": name, "bias": bias, "group": list(suspect["biases"])}
        for suspect in (proposal.get("reconciliation") or {}).get("suspects", ())
        for name, bias in suspect["biases"].items()
    ]
    found["constraints"] = [
        row
        | {
            "margin": of_last("margins", row["name"]),
            "expected_margin": of_last("proposal", "constraints", row["name"], "margin"),
            "shadow_price": of_last("proposal", "constraints", row["name"], "shadow_price"),
            "given_up": of_last("proposal", "given_up", row["name"]),
        }
        for row in live["constraints"]
    ]
    found["objective"] = live["objective"] | {"value": of_last("objective")}
    told = "purpose", "outcome", "reason", "expected_gain", "gain_uncertainty"
    found["iteration"] = last and {
        "number": last["iteration"],
        "time": last["time"],
        **{key: proposal[key] for key in told},
    }
    found["signals"] = rows("signals")
    found |= {flag: running and live.get(flag, False) for flag in ("unit_stopped", "stalled", "trimming")}
    return found | {"benefit": None if found["unit_stopped"] else reader.state("benefit"), "performance": figures}


def _advice(advice: Row | None, *, running: bool) -> Row | None:
    """Nothing keeps the advice of a silent daemon up to date."""
    if running or advice is None:
        return advice
    return advice | {"state": "lapsed", "cause": "the daemon is silent", "age": None, "setpoints": {}}


def performance(reader: Reader, since: float = 0.0, until: float = math.inf) -> Row:
    """Over whole hours. Time in which the daemon did not run counts against the service factor."""
    live = reader.state("live") or {}
    now = live["time"] if live.get("plant_time") else time.time()  # a `Service`'s time stands still between its steps
    until = min(until, now)
    first, last = since // HOUR, math.ceil(until / HOUR) - 1
    sums = dict(
        reader.query("SELECT name, sum(amount) FROM totals WHERE hour BETWEEN ? AND ? GROUP BY name", first, last)
    )
    begun = max(first * HOUR, reader.state("begun") or 0.0)
    end = min((last + 1) * HOUR, now)
    span = max(end - begun, sums.get("running", 0.0))
    counted_since, working = reader.state("work-counted-since"), sums.get("working", 0.0)
    counted_since = math.inf if counted_since is None else counted_since
    counted_span = span if counted_since <= begun + 1 else end - counted_since
    closed, weight = sums.get("closed-loop", 0.0), sums.get("benefit-weight", 0.0)
    counts = reader.query(
        "SELECT count(*) FROM events WHERE time BETWEEN ? AND ? "
        "AND kind IN (?, ?, ?) AND NOT (kind = 'input-held' AND level = 'info')",
        *(since, until, *INTERVENTIONS),
    )
    moves = reader.query("SELECT count(*) FROM writes WHERE time BETWEEN ? AND ? AND withheld IS NULL", since, until)
    # The baseline's error is common to all observations. That of the measurements averages out.
    error = math.hypot(sums.get("benefit-baseline-error", 0.0), math.sqrt(sums.get("benefit-variance", 0.0)))
    return {
        "since": iso_time(begun),
        "service_factor": closed / span if span > 0 else None,
        "effective_service_factor": min(working / counted_span, 1.0) if counted_span > 0 else None,
        "input_use": {name[4:]: amount / closed for name, amount in sums.items() if name.startswith("use:") and closed},
        "interventions": counts[0][0] if counts else 0,
        "moves": moves[0][0] if moves else 0,
        "trims": round(sums.get("trims", 0.0)),
        "mean_benefit": sums["benefit"] / weight if weight else None,
        "mean_benefit_uncertainty": error / weight if weight else None,
    }
