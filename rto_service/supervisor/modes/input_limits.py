"""Where each setpoint may go now."""

import math
from dataclasses import dataclass

from rto_service.config.registers import NumberType, Register
from rto_service.config.tags import SWITCHES
from rto_service.config.variables import Input
from rto_service.records import Mode
from rto_service.supervisor.validation.scan import ValidatedScan
from rto_service.text import number


@dataclass(frozen=True)
class EffectiveLimits:
    """Where one setpoint may go now. A held input has a reason, and stays where it is."""

    low: float
    high: float
    held: str | None = None

    def limits(self, spec: Input, setpoint: float, observed: float) -> tuple[float, float]:
        """The optimiser's limits. A loop that falls short of its setpoint may only be led back from there."""
        if not self.held and abs(observed - setpoint) <= 2 * spec.deadband:
            return self.low, self.high
        if self.held or not self.low <= observed <= self.high:
            return observed, observed
        return (self.low, observed) if observed < setpoint else (observed, self.high)


def effective_limits(
    name: str, spec: Input, scan: ValidatedScan, mode: Mode, kind: NumberType | None
) -> EffectiveLimits:
    """An input's engineering limits, narrowed by what the operator and the loop allow. `kind` is its tag's type,
    if that can be written.
    """
    sample = scan.sample
    now = sample.values.get(name, math.nan)

    def hold(why: str) -> EffectiveLimits:
        return EffectiveLimits(now, now, why)

    if machine := scan.lineup.idle.get(name):
        return hold(f"{machine} is out of service")
    roles = [role for role in (*SWITCHES, "operator_min", "operator_max", "measured") if getattr(spec, role)]
    if mode is not Mode.CLOSED_LOOP and "remote" in roles:
        roles.remove("remote")  # no loop is remote yet, and advice is wanted all the same
    if unread := [tag for tag in (name, *(f"{name}.{role}" for role in roles)) if tag not in sample.values]:
        return hold(f"{unread[0]} {sample.faults.get(unread[0], 'cannot be read')}")
    tags = {role: sample.values[f"{name}.{role}"] for role in roles}
    if not tags.get("enabled", True):
        return hold("the operator has switched it off")
    if not tags.get("remote", True):
        return hold("its loop is not in remote mode")
    if name in scan.tracking:
        return hold("its setpoint keeps changing, as it does when its loop is in manual")
    low, high = max(spec.min, tags.get("operator_min", -math.inf)), min(spec.max, tags.get("operator_max", math.inf))
    if low > high:
        return hold("its limits are crossed")
    if not low - spec.step <= now <= high + spec.step:
        return hold(f"it is more than max_step outside its limits of {number(low)} to {number(high)}")
    low, high = max(low, now) if tags.get("windup_low") else low, min(high, now) if tags.get("windup_high") else high
    if low > high:
        return hold("its loop is saturated")
    if mode is Mode.CLOSED_LOOP and (kind is None or Register(kind, spec).nearest(now, low, high) is None):
        return hold("its tag can hold no value within its limits" if kind else "its tag cannot be written")
    return EffectiveLimits(low, high)
