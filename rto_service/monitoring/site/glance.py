"""One unit in one line."""

from pathlib import Path

from rto_service.errors import RtoError
from rto_service.journal.reader import Reader, Row
from rto_service.monitoring.money import tables as money_tables
from rto_service.monitoring.performance import performance, present_time
from rto_service.monitoring.summary import is_running, silence, stored_state
from rto_service.monitoring.wording import NONE, percent, uncertain
from rto_service.records import Level

DAYS = 30  # that the figures cover
HEADING = "Unit", "Mode", "Alarms", f"Earned, {DAYS} days", "Service factor", "Largest lost opportunity", "Status"


def unreadable(unit: Path, why: str) -> Row:
    nothing = dict.fromkeys(("earned", "earned_uncertainty", "service_factor", "largest_lost", "page"))
    known = {"unit": str(unit), "name": str(unit), "running": False, "state": "unreadable", "status": why}
    return known | nothing | {"alarms": [], "money": "", "rate_unit": ""}


def glance(unit: Path, state_dir: Path) -> Row:
    """Whatever is wrong with the journal shows in the row."""
    try:
        with Reader(state_dir) as reader:
            return _glance(unit, reader)
    except RtoError as error:
        return unreadable(unit, str(error))
    except (ValueError, LookupError, TypeError, AttributeError, OSError):
        return unreadable(unit, f"The journal in {state_dir} is damaged. Restore it from a backup.")


def _glance(unit: Path, reader: Reader) -> Row:
    live = stored_state(reader)
    running, figures = is_running(live), performance(reader, present_time(live) - DAYS * 86400)
    return {
        "unit": str(unit),
        "name": live["name"],
        "running": running,
        "state": (live["mode"] if live["link"] else "no link") if running else "not running",
        "status": live["status"] if running else silence(live),
        "alarms": [one for one in live["alarms"] if one["level"] != Level.INFO] if running else [],
        **{key: figures[key] for key in ("earned", "earned_uncertainty", "money", "service_factor")},
        "largest_lost": next(iter(figures["lost"]), None),
        "rate_unit": live["objective"]["unit"],
        "page": live.get("page") if running else None,
    }


def cells(row: Row) -> tuple[str, ...]:
    """In the order of `HEADING`."""
    counts = {level: sum(one["level"] == level for one in row["alarms"]) for level in (Level.ALARM, Level.WARNING)}
    alarms = ", ".join(f"{count} {level}{'s' * (count > 1)}" for level, count in counts.items() if count)
    lost = row["largest_lost"]
    return (
        row["name"],
        row["state"],
        alarms or ("none" if row["running"] else NONE),
        uncertain(row["earned"], row["earned_uncertainty"], row["money"]),
        percent(row["service_factor"]),
        f"{lost['text']}: {money_tables.about(lost['mean'], row['rate_unit'])}" if lost else NONE,
        row["status"],
    )


def labelled(row: Row) -> tuple[str, ...]:
    """The same for a line that has no heading."""
    name, state, alarms, earned, factor, lost, status = cells(row)
    return (
        name,
        state,
        f"alarms: {alarms}",
        f"earned in {DAYS} d: {earned}",
        f"service factor: {factor}",
        f"lost most: {lost}",
        status,
    )
