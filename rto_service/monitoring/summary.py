"""The summary: the daemon's live state, its last iteration, and its performance."""

import time
from typing import Any

from rto_service.journal.database import JournalError
from rto_service.journal.reader import Reader, Row, iso_time
from rto_service.monitoring.money.earnings import DAY, Money, by_day
from rto_service.monitoring.performance import performance, present_time
from rto_service.optimizer.accounts.opportunities import in_words

RECENT_DAYS = 7  # that the summary lists


def stored_state(reader: Reader) -> Row:
    live: Row | None = reader.state("live")
    if live is None:
        raise JournalError("The daemon has not recorded anything in this state directory yet. Start it with `rto run`.")
    return live


def is_running(live: Row) -> bool:
    return bool(live["taken"] <= time.monotonic() <= live["expires"])


def summary(live: Row, reader: Reader) -> Row:
    """If the daemon has stopped or is stuck, no value is given as present."""
    running = is_running(live)
    found = {
        key: value
        for key, value in live.items()
        if key not in ("taken", "expires", "idle", "plant_time", "has_trial", "page")
    }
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
    benefit = None if found["unit_stopped"] else reader.state("benefit")
    held_back_by = [
        one | {"text": in_words(one["cause"], one["name"])} for one in (benefit or {}).pop("held_back_by", ())
    ]
    today = (now := present_time(live)) // DAY * DAY
    days = by_day(reader, Money.of(live), today - (RECENT_DAYS - 1) * DAY, now + 1)
    return found | {"benefit": benefit, "held_back_by": held_back_by, "days": days, "performance": figures}


def _advice(advice: Row | None, *, running: bool) -> Row | None:
    """Nothing keeps the advice of a silent daemon up to date."""
    if running or advice is None:
        return advice
    return advice | {"state": "lapsed", "cause": "the daemon is silent", "age": None, "setpoints": {}}
