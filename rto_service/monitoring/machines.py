"""The line-up and the grade, as `rto status` and the page show them."""

import math
from typing import Any

from rto_service.supervisor.line_up.timers import MachineRecord, Switcher
from rto_service.supervisor.supervisor import Supervisor
from rto_service.supervisor.validation.scan import ValidatedScan


def changeovers(supervisor: Supervisor) -> dict[str, Any]:
    """Without a link, nothing is known of either."""
    config, scan = supervisor.config, supervisor.scan
    return {
        "machines": [_machine(supervisor, scan, name) for name in config.machines] if scan else [],
        "line_up_advice": _advice(supervisor),
        "grade": _grade(scan) if scan and config.grades else None,
    }


def _machine(supervisor: Supervisor, scan: ValidatedScan, name: str) -> dict[str, Any]:
    timers, running = supervisor.line_up.timers, scan.lineup.is_running(name)
    record, free_in = timers.records.get(name), timers.free_in(name, scan.clock) if name in timers.records else math.inf
    return {
        "name": name,
        "running": running,
        "state": _state(record, running=running, available=name not in scan.lineup.unavailable),
        "seconds": scan.clock - record.since if record and record.by is not Switcher.UNKNOWN else None,
        "free_in": free_in if math.isfinite(free_in) else None,
        "members": supervisor.config.machines[name].members,
        "switchable": name in supervisor.config.switchable,
        "switched_by": "service" if supervisor.config.machines[name].command else "operator",
        "left_out": bool(record and record.failure),
    }


def _state(record: MachineRecord | None, *, running: bool, available: bool) -> str:
    if record and record.order:
        return "starting" if record.order.starts else "stopping"
    return "running" if running else "stopped" if available else "unavailable"


def _advice(supervisor: Supervisor) -> dict[str, Any] | None:
    """Advice that has lapsed names no machine, so that nobody can follow it."""
    adviser, scan = supervisor.line_up.adviser, supervisor.scan
    if (advice := adviser.advice) is None:
        return None
    due, plan = advice.plan.due if adviser.current else [], advice.plan
    return {
        "state": advice.state.value,
        "cause": advice.cause,
        "age": scan.clock - advice.time if scan else None,
        "text": advice.text if due else None,
        "start": [change.machine for change in due if change.starts],
        "stop": [change.machine for change in due if not change.starts],
        "saving": plan.saving if due else None,
        "saving_uncertainty": plan.uncertainty if due else None,
    }


def _grade(scan: ValidatedScan) -> dict[str, Any]:
    grade = scan.grade
    return {"name": None if grade.trouble else grade.name, "changing": grade.is_changing, "trouble": grade.trouble}
