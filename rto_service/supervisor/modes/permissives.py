"""The holds that the tags show: on the unit as a whole, and on each input."""

import math
from collections.abc import Iterator

from rto_service.config.registers import NumberType, Register
from rto_service.config.schema import UnitConfig
from rto_service.config.tags import SWITCHES
from rto_service.config.variables import Input
from rto_service.records import Hold, HoldKind, Mode
from rto_service.supervisor.holds import EffectiveLimits, bounds
from rto_service.supervisor.validation.scan import ValidatedScan
from rto_service.text import number


def unit_holds(config: UnitConfig, scan: ValidatedScan) -> Iterator[Hold]:
    if scan.halt:
        yield scan.halt.hold
    if scan.grade.halt and scan.grade.halt is not scan.halt:
        yield scan.grade.halt.hold
    for name, fault in scan.blocking.items():
        critical = name not in config.outputs or config.outputs[name].critical
        yield Hold(HoldKind.CRITICAL_TAG if critical else HoldKind.BAD_TAG, f"{name} {fault}")


def effective_limits(
    name: str, spec: Input, scan: ValidatedScan, mode: Mode, kind: NumberType | None
) -> EffectiveLimits:
    return bounds(name, spec, scan.sample.values.get(name, math.nan), input_holds(name, spec, scan, mode, kind))


def input_holds(name: str, spec: Input, scan: ValidatedScan, mode: Mode, kind: NumberType | None) -> list[Hold]:
    """What the operator and the loop do not allow. `kind` is the type of the input's tag, if that can be written."""
    sample = scan.sample

    def stay(cause: HoldKind, why: str) -> list[Hold]:
        return [Hold(cause, why, name)]

    if machine := scan.lineup.idle.get(name):
        return stay(HoldKind.MACHINE, f"{machine} is out of service")
    roles = [role for role in (*SWITCHES, "operator_min", "operator_max", "measured") if getattr(spec, role)]
    if mode is not Mode.CLOSED_LOOP and "remote" in roles:
        roles.remove("remote")  # no loop is remote yet, and advice is wanted all the same
    if unread := [tag for tag in (name, *(f"{name}.{role}" for role in roles)) if tag not in sample.values]:
        return stay(HoldKind.LOOP, f"{unread[0]} {sample.faults.get(unread[0], 'cannot be read')}")
    now, tags = scan.setpoint(name, spec), {role: sample.values[f"{name}.{role}"] for role in roles}
    if not tags.get("enabled", True):
        return stay(HoldKind.OPERATOR, "the operator has switched it off")
    if not tags.get("remote", True):
        return stay(HoldKind.LOOP, "its loop is not in remote mode")
    if name in scan.tracking:
        return stay(HoldKind.LOOP, "its setpoint keeps changing, as it does when its loop is in manual")

    low, high = max(spec.min, tags.get("operator_min", -math.inf)), min(spec.max, tags.get("operator_max", math.inf))
    if low > high:
        return stay(HoldKind.OPERATOR, "its limits are crossed")
    if not low - spec.step <= now <= high + spec.step:
        return stay(
            HoldKind.OPERATOR, f"it is more than max_step outside its limits of {number(low)} to {number(high)}"
        )
    holds = [Hold(HoldKind.OPERATOR, "it is at the operator's limit", name, low=low)] * (low > spec.min)
    holds += [Hold(HoldKind.OPERATOR, "it is at the operator's limit", name, high=high)] * (high < spec.max)

    # A setpoint that is outside its grade's range may stay, and may be led in.
    least, most = scan.grade.ranges.get(name, (spec.min, spec.max))
    if (least, most) != (spec.min, spec.max):
        holds.append(Hold(HoldKind.GRADE, "it is at its grade's limit", name, min(least, now), max(most, now)))

    if tags.get("windup_low"):
        holds.append(Hold(HoldKind.LOOP, "its loop is saturated", name, low=(low := max(low, now))))
    if tags.get("windup_high"):
        holds.append(Hold(HoldKind.LOOP, "its loop is saturated", name, high=(high := min(high, now))))
    if low > high:
        return stay(HoldKind.LOOP, "its loop is saturated")
    if mode is Mode.CLOSED_LOOP and (kind is None or Register(kind, spec).nearest(now, low, high) is None):
        return stay(
            HoldKind.LOOP, "its tag can hold no value within its limits" if kind else "its tag cannot be written"
        )
    return holds
