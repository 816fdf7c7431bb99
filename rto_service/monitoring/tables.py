"""The summary in words and tables, for the terminal and the report."""

from collections.abc import Iterator

from rto_service.journal.reader import Row
from rto_service.monitoring.money import tables as money_tables
from rto_service.monitoring.wording import NONE, Table, figure, percent, shorten, uncertain, utc
from rto_service.text import duration

RULE_WIDTH = 40
ARROWS = {"rising": "↑", "falling": "↓"}


def performance_lines(figures: Row, unit: str) -> list[tuple[str, str]]:
    return [
        ("Measured benefit, mean", uncertain(figures["mean_benefit"], figures["mean_benefit_uncertainty"], unit)),
        ("Earned in all", uncertain(figures["earned"], figures["earned_uncertainty"], figures["money"])),
        ("Service factor", percent(figures["service_factor"])),
        ("Effective service factor", percent(figures["effective_service_factor"])),
        ("Moves, and trims between them", f"{figures['moves']} and {figures['trims']}"),
        ("Operator interventions", str(figures["interventions"])),
    ]


def headline(found: Row) -> list[tuple[str, str]]:
    """Each figure with its time or its period."""
    unit, benefit, advice, last = (
        found["objective"]["unit"],
        found["benefit"] or {},
        found["advice"],
        found["iteration"],
    )
    proposal, figures = {} if advice and advice["state"] == "lapsed" else last or {}, found["performance"]
    gain = uncertain(benefit.get("value"), benefit.get("uncertainty"), unit)
    return [
        (f"Objective ({found['objective']['sense']})", _dated(figure(found["objective"]["value"], 5, unit), last)),
        ("Predicted gain of the proposal", figure(proposal.get("expected_gain"), 3, unit)),
        ("Measured benefit", _dated(gain, benefit or last)),
        ("", ""),
        ("Period", f"{utc(figures['since'])} to {utc(figures['until'])}"),
        *performance_lines(figures, unit),
    ]


def _dated(text: str, figures: Row | None) -> str:
    if figures and figures["validity"] == "lapsed":
        return f"{NONE} (the last steady state no longer holds, as {figures['cause']})"
    if not figures or text == NONE:
        return NONE
    if figures["validity"] == "current":
        return f"{text}, at {utc(figures['time'])}"
    return f"{NONE} (last known: {text}, at {utc(figures['time'])})"


def _is_current(figures: Row | None) -> bool:
    return figures is not None and figures["validity"] == "current"


def _remark(row: Row, suspects: list[Row]) -> str:
    if row.get("result_age") is not None:
        return f"sampled {duration(row['result_age'])} ago"
    bias = next((f", suspected of {figure(one['bias'], 3)}" for one in suspects if one["name"] == row["name"]), "")
    return "" if row.get("reconciled") is None else f"reconciled {figure(row['reconciled'])}{bias}"


def _freedom(machine: Row) -> str:
    if (seconds := machine["free_in"]) is None:
        return NONE
    return ("left out, " if machine["left_out"] else "") + (f"in {duration(seconds)}" if seconds else "now")


def tables(found: Row) -> Iterator[Table]:
    proposed = "Recommended" if found["mode"] == "advisory" else "Proposed"
    yield Table(
        ("Input", "Now", proposed, "Limits", "Unit", "In use", "Note"),
        [
            (
                *(row["name"], figure(row["value"]), figure(row["proposal"])),
                *(f"{figure(row['low'])} to {figure(row['high'])}", row["unit"], percent(row["use"])),
                row["fault"] or row["held"] or "",
            )
            for row in found["inputs"]
        ],
    )
    yield Table(
        ("Machine", "State", "For", "May be switched"),
        [
            (row["name"], row["state"], NONE if row["seconds"] is None else duration(row["seconds"]), _freedom(row))
            for row in found["machines"]
        ],
    )
    yield Table(
        ("Constraint", "Rule", "Now", "Heading for", "Limit", "Back-off", "Unit", "Shadow price", "State"),
        [
            (
                *(row["name"], shorten(row["expression"], RULE_WIDTH)),
                f"{figure(row['value'])} {ARROWS.get(row['trend'], '')}",
                *(figure(row["heading"]), figure(row["limit"]), figure(row["back_off"], 2), row["unit"]),
                *(figure(row["shadow_price"] if _is_current(found["iteration"]) else None, 3), row["state"] or ""),
            )
            for row in found["constraints"]
        ],
    )
    unit, figures = found["objective"]["unit"], found["performance"]
    yield money_tables.held_back(found["held_back_by"] if _is_current(found["benefit"]) else [], unit)
    yield money_tables.earnings(figures["by_grade"], "grade", unit, figures["money"])
    yield money_tables.trial(figures["trial"], unit, figures["money"])
    yield Table(
        ("Measurement", "Now", "Last steady", "Model", "Unit", "Note"),
        [
            (
                row["name"],
                *(figure(row.get(key)) for key in ("value", "observed", "model")),
                row["unit"],
                row["fault"] or _remark(row, found["suspects"]),
            )
            for row in found["outputs"] + found["disturbances"]
        ],
    )
