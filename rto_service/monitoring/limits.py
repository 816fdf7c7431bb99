"""Each constraint as an operator reads it: its value, its limit, where it is heading, and its back-off."""

import math
from collections.abc import Collection, Iterable, Mapping
from copy import copy
from dataclasses import asdict, dataclass
from typing import NamedTuple

from rto_service.config.constraints import Constraint
from rto_service.config.expressions import Expression, sides_of
from rto_service.config.schema import UnitConfig
from rto_service.journal.reader import Row
from rto_service.optimizer.problem.totals import Ranges
from rto_service.records import Hold
from rto_service.supervisor.actions import AdviceState
from rto_service.supervisor.constraints.slopes import Slopes
from rto_service.supervisor.constraints.violation import ViolationFilter
from rto_service.supervisor.supervisor import Supervisor
from rto_service.supervisor.trims.law import Standing
from rto_service.supervisor.validation.scan import ValidatedScan

LIMIT, VALUE = ":limit", ":value"  # after a constraint's name, they name its trends


class Sides(NamedTuple):
    """A constraint turned so that it reads `value sense limit`, with what the plant gives on the left."""

    value: Expression
    sense: str
    limit: Expression

    @classmethod
    def of(cls, config: UnitConfig, rule: Constraint) -> "Sides":
        def weight(side: Expression) -> list[bool]:
            return [not side.names.isdisjoint(group) for group in (config.outputs, config.inputs, config.machines)]

        low, high = sides_of(rule.text)
        if weight(high) > weight(low):
            return cls(high, "=" if rule.equality else "≥", low)
        return cls(low, "=" if rule.equality else "≤", high)

    @property
    def variable(self) -> str | None:
        """If the value is a single one."""
        return self.value.text if self.value.text in self.value.names else None

    def at(self, config: UnitConfig, values: Mapping[str, float]) -> Row:
        value, limit = (config.value_at(side, values) for side in (self.value, self.limit))
        return {"value": value, "sense": self.sense, "limit": limit}


@dataclass(frozen=True)
class PresentLimits:
    """The constraints at one sample. It is cheap to take, and the work is done when it is shown."""

    values: Mapping[str, float]
    filters: Mapping[str, ViolationFilter]
    broken: list[str]
    slopes: Slopes
    is_as_planned: bool  # nothing has happened since the last proposal that its forecast does not cover
    trimmed: Mapping[str, Standing]

    @classmethod
    def of(cls, supervisor: Supervisor) -> "PresentLimits":
        scan, monitor, advice = supervisor.scan, supervisor.constraints, supervisor.advice
        return cls(
            present_values(supervisor.config, scan) if scan else {},
            {name: one.frozen() for name, one in monitor.filters.items()} if scan else {},
            supervisor.broken,
            copy(monitor.slopes),
            advice is not None and advice.state is not AdviceState.LAPSED,
            supervisor.trimmer.standings,
        )

    def row(self, config: UnitConfig, name: str) -> Row:
        """`heading` is where the value will settle if the setpoints stay, and `trend` is what it has been doing."""
        rule, watch = config.constraints[name], self.filters.get(name)
        sides = Sides.of(config, rule)
        found, way = sides.at(config, self.values), -1 if sides.sense == "≥" else 1  # in which the excess grows
        excess, back_off = self._forecast(name)
        is_known = found["value"] is not None and found["limit"] is not None
        is_watched = is_known and watch is not None and watch.recent is not None
        rise = way * (watch.is_rising - watch.is_falling) if watch and is_watched else None
        return found | {
            "variable": sides.variable,
            "margin_now": config.margin(rule, self.values),
            "heading": found["limit"] + way * excess if is_watched and excess is not None else None,
            "trend": None if rise is None else ("steady", "rising", "falling")[rise],
            "back_off": None if rule.equality else back_off,
            "broken": name in self.broken,
            "near": self._is_near(watch, back_off or 0.0) if watch and is_watched else None,
        }

    def _forecast(self, name: str) -> tuple[float | None, float | None]:
        """The excess once the plant has settled, and the back-off. Trims know both better than a proposal."""
        if standing := self.trimmed.get(name):
            return standing.excess, standing.back_off
        if (plane := self.slopes.planes.get(name)) is None:
            return None, None
        return self.slopes.expected(name, self.values) if self.is_as_planned else None, plane.back_off

    @staticmethod
    def _is_near(watch: ViolationFilter, back_off: float) -> bool:
        """Whether nothing but the back-off and noise lie between the value and its limit."""
        return watch.recent is not None and -watch.recent.mean <= back_off + watch.allowance


def present_values(config: UnitConfig, scan: ValidatedScan) -> dict[str, float]:
    """What stands in for a bad measurement is no present value."""
    faults = scan.sample.faults
    return {name: value for name, value in scan.values.items() if name not in faults or name in config.prices}


def trended(config: UnitConfig, values: Mapping[str, float]) -> dict[str, float]:
    """What the journal keeps with each sample, so that a trend has the limits of its own time."""
    found = {}
    for name, rule in config.constraints.items():
        sides = Sides.of(config, rule)
        found[f"{name}{LIMIT}"] = config.evaluate(sides.limit, values)
        if sides.variable is None:
            found[f"{name}{VALUE}"] = config.evaluate(sides.value, values)
    return found


def in_force(
    config: UnitConfig, values: Mapping[str, float], ignored: Collection[str], holds: Iterable[Hold], ranges: Ranges
) -> Row:
    """What the journal keeps with a move. `ranges` are those within which the inputs could be moved."""
    constraints = {
        name: Sides.of(config, rule).at(config, values)
        | {"margin": config.margin(rule, values), "enabled": name not in ignored}
        for name, rule in config.constraints.items()
    }
    finite = {name: ends for name, ends in ranges.items() if all(map(math.isfinite, ends))}
    return {"constraints": constraints, "ranges": finite, "holds": list(map(asdict, dict.fromkeys(holds)))}


def state_of(row: Row) -> str | None:
    """In a few words, from a constraint's row of the summary. None if there is nothing to say."""
    if not row["enabled"]:
        return "not in force"
    if row["given_up"]:
        return "given up"
    if row["broken"]:
        return "violated"
    if row["equality"] or row["near"] is None:
        return None
    if row["near"]:
        return "at its back-off" if row["back_off"] else "at its limit"
    return "will limit further on" if row["shadow_price"] else "free"
