"""The summary: the daemon's live state, its last iteration, and its performance.

Whether a figure still holds is settled here, for the page, the status and the metrics alike.
"""

import time
from typing import Any

from rto_service.journal.database import JournalError
from rto_service.journal.reader import Reader, Row, iso_time
from rto_service.monitoring.limits import state_of
from rto_service.monitoring.money.earnings import DAY, Money, by_day
from rto_service.monitoring.moves.detail import last_trim
from rto_service.monitoring.moves.listing import last_move
from rto_service.monitoring.performance import performance, present_time
from rto_service.monitoring.wording import utc
from rto_service.optimizer.accounts.opportunities import in_words
from rto_service.supervisor.cycle.validity import Dated, Validities, Validity

RECENT_DAYS = 7  # that the summary lists
SILENT = "the daemon is silent"
INTERNAL = "taken", "expires", "idle", "plant_time", "has_trial", "page", "speed", "result_ages", "validity"
OF_A_SAMPLE = dict.fromkeys(("value", "limit", "margin_now", "heading", "trend", "near")) | {"broken": False}


def stored_state(reader: Reader) -> Row:
    live: Row | None = reader.state("live")
    if live is None:
        raise JournalError("The daemon has not recorded anything in this state directory yet. Start it with `rto run`.")
    return live


def is_running(live: Row) -> bool:
    return bool(live["taken"] <= time.monotonic() <= live["expires"])


def silence(live: Row) -> str:
    return f"The daemon is not running, or is stuck. It was last heard at {utc(iso_time(live['time']))}."


def summary(live: Row, reader: Reader) -> Row:
    """If the daemon has stopped or is stuck, no value is given as present."""
    live = live if (running := is_running(live)) else _silenced(live)
    found: Row = {"machines": [], "line_up_advice": None, "grade": None, "advice": None, "signals": []}
    found |= {key: value for key, value in live.items() if key not in INTERNAL}
    found |= {flag: live.get(flag, False) for flag in ("unit_stopped", "stalled", "trimming")}
    found |= {"running": running, "time": iso_time(live["time"]), "performance": performance(reader)}
    validity, last = Validities.model_validate(live.get("validity", {})), next(iter(reader.latest_iterations(1)), None)
    found |= _of_the_last_iteration(live, last, validity.steady_state, found["performance"]["input_use"])
    today = (now := present_time(live)) // DAY * DAY
    days = by_day(reader, Money.of(live), today - (RECENT_DAYS - 1) * DAY, now + 1)
    return (
        found
        | _of_the_benefit(reader, validity.benefit)
        | {"days": days, "last_move": last_move(reader, live), "last_trim": last_trim(reader)}
    )


def _silenced(live: Row) -> Row:
    """Nothing keeps the values and the advice of a silent daemon up to date, and its last results go on ageing."""
    away = max(present_time(live) - live["time"], 0.0)
    validity, advice = Validities.model_validate(live.get("validity", {})), live.get("advice")
    blank = {"value": None, "fault": None}
    return live | {
        **{
            group: [row | blank for row in live.get(group, ())]
            for group in ("outputs", "disturbances", "prices", "signals")
        },
        **dict.fromkeys(("link", "unit_stopped", "stalled", "trimming"), False),
        **dict.fromkeys(("culprit", "line_up_advice", "grade")),
        "mode": "off",
        "mode_reason": SILENT,
        "status": silence(live),
        "alarms": [],
        "machines": [],
        "inputs": [row | blank | {"held": None} for row in live["inputs"]],
        "constraints": [
            {"enabled": True, "equality": False, "back_off": None} | row | OF_A_SAMPLE for row in live["constraints"]
        ],
        "advice": advice and advice | {"state": "lapsed", "cause": SILENT, "age": None, "setpoints": {}},
        "result_ages": {name: age + away * live["speed"] for name, age in live.get("result_ages", {}).items()},
        "validity": {key: one.doubted(SILENT) for key, one in validity},
    }


def _dated(moment: str, dated: Dated) -> Row:
    return {"time": moment, "validity": dated.validity.value, "cause": dated.cause}


def _of_the_last_iteration(live: Row, last: Row | None, dated: Dated, use: Row) -> Row:
    """The variables and constraints, each with its figures at the last steady state. A lapsed one gives none."""
    usable, idle = last if dated.validity is not Validity.LAPSED else None, live.get("idle", ())
    advised, ages = (live.get("advice") or {}).get("setpoints", {}), live.get("result_ages", {})

    def of_last(*keys: str) -> Any:
        part: Any = usable
        for key in keys:
            part = part and part.get(key)
        return part if isinstance(part, int | float) else None

    def rows(group: str, **columns: tuple[str, ...]) -> list[Row]:
        """The zeros that stand for an idle machine are no readings."""
        return [
            row | {key: None if row["name"] in idle else of_last(*path, row["name"]) for key, path in columns.items()}
            for row in live[group]
        ]

    def constraint(row: Row) -> Row:
        row = (
            OF_A_SAMPLE
            | {"back_off": None, "sense": None, "variable": None}
            | row
            | {
                "margin": of_last("margins", row["name"]),
                "expected_margin": of_last("proposal", "constraints", row["name"], "margin"),
                "shadow_price": of_last("proposal", "constraints", row["name"], "shadow_price"),
                "given_up": of_last("proposal", "given_up", row["name"]),
            }
        )
        shown = {key: value for key, value in row.items() if key not in ("broken", "near")}
        return shown | {"state": state_of(row) if live["link"] else None}

    reconciled, model = ("proposal", "reconciliation", "values"), ("proposal", "model_outputs")
    suspects = ((last["proposal"].get("reconciliation") if last else None) or {}).get("suspects", ())
    told = "purpose", "outcome", "reason", "expected_gain", "gain_uncertainty"
    return {
        "inputs": [
            row | {"proposal": None if row["name"] in idle else advised.get(row["name"]), "use": use.get(row["name"])}
            for row in rows("inputs", observed=("inputs",))
        ],
        "outputs": [
            row | {"result_age": None if row["name"] in idle else ages.get(row["name"])}
            for row in rows("outputs", observed=("outputs",), error=("errors",), model=model, reconciled=reconciled)
        ],
        "disturbances": rows("disturbances", observed=("disturbances",), reconciled=reconciled),
        "suspects": [
            {"name": name, "bias": bias, "group": list(suspect["biases"])}
            for suspect in suspects
            for name, bias in suspect["biases"].items()
        ],
        "constraints": list(map(constraint, live["constraints"])),
        "objective": live["objective"] | {"value": of_last("objective")},
        "iteration": last
        and {
            "number": last["iteration"],
            **_dated(last["time"], dated),
            **{key: last["proposal"][key] for key in told},
        },
    }


def _of_the_benefit(reader: Reader, dated: Dated) -> Row:
    benefit = None if dated.validity is Validity.LAPSED else reader.state("benefit")
    if benefit is None:
        return {"benefit": None, "held_back_by": []}
    (moment,) = reader.query("SELECT time FROM iterations WHERE benefit IS NOT NULL ORDER BY id DESC LIMIT 1")[0]
    held_back_by = [one | {"text": in_words(one["cause"], one["name"])} for one in benefit.pop("held_back_by", ())]
    return {"benefit": benefit | _dated(iso_time(moment), dated), "held_back_by": held_back_by}
