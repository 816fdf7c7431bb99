"""The guard. Every setpoint passes here, whatever proposed it: moves, steps of ramps, refreshes, and commands."""

import math
from collections.abc import Collection, Mapping

from rto_service.config.registers import NumberType, Register
from rto_service.config.schema import UnitConfig
from rto_service.config.tags import command_of
from rto_service.config.variables import Input
from rto_service.optimizer.problem.totals import Ranges, Totals
from rto_service.records import Mode, Move, MoveKind, Sample
from rto_service.supervisor.actions import MoveRequest
from rto_service.supervisor.holds import EffectiveLimits
from rto_service.supervisor.modes.permissives import effective_limits
from rto_service.supervisor.validation.scan import ValidatedScan
from rto_service.text import duration, listing, number

SAME = 2.5e-7  # of a value: a step of its grid, and the same step as a Float shows it


class Refusal(Exception):
    """Why a move may not be made."""


def check_fresh(config: UnitConfig, sample: Sample, time: float, mode: Mode) -> None:
    if mode is not Mode.CLOSED_LOOP:
        raise Refusal(f"the mode is {mode}")
    if not time - sample.time <= config.link.max_age:
        raise Refusal(f"the last sample is {duration(time - sample.time)} old")


def approve(
    config: UnitConfig,
    wished: MoveRequest,
    *,
    scan: ValidatedScan,
    time: float,
    mode: Mode,
    types: Mapping[str, NumberType],
    margins: Mapping[str, float] | None = None,
    corridors: Ranges | None = None,
) -> Move:
    """The wished setpoints as their tags will hold them. One bad value refuses the whole move.

    `margins` are kept to the limits, for tags that round in a way that is not known. Rounding does not change the
    totals: other inputs take it up, and in a ramp only within their `corridors`.
    """
    sample = scan.sample
    check_fresh(config, sample, time, mode)
    if wished.errand is MoveKind.COMMAND:
        return _approve_command(config, wished, scan, types)
    rooms, rounded = {}, {}
    for name, wish in wished.setpoints.items():
        if name not in config.inputs or not math.isfinite(wish):
            raise Refusal(f"{name} = {wish} is not a setpoint")
        spec = config.inputs[name]
        free, now = effective_limits(name, spec, scan, mode, types.get(name)), scan.setpoint(name, spec)
        _check(name, wish, now, spec, free, wished.step_share)
        if abs(wish - sample.values[name]) <= spec.step * wished.step_share:
            now = sample.values[name]  # the DCS counts max_step from there, so rounding must not go beyond that
        rooms[name] = _room(now, spec.step * wished.step_share, free, (margins or {}).get(name, 0.0))
        if (value := Register(types[name], spec).nearest(wish, *rooms[name])) is None:
            raise Refusal(f"no {types[name].name} value near {name} = {number(wish, 6)} is within its limits")
        rounded[name] = value

    if totals := [name for name in config.totals if name not in scan.lineup.ignored]:
        as_wished = Totals.as_at(config, totals, scan.values | wished.setpoints)
        for name in as_wished.inputs if corridors is None else ():
            spec = config.inputs[name]
            if name not in rooms and not (free := effective_limits(name, spec, scan, mode, types.get(name))).held:
                rooms[name] = _room(
                    sample.values[name], spec.step * wished.step_share, free, (margins or {}).get(name, 0.0)
                )
        for name, (low, high) in (corridors or {}).items():
            rooms[name] = max(low, rooms[name][0]), min(high, rooms[name][1])
        rounded |= _shared_out(config, as_wished, scan.values | rounded, rounded, rooms, types)

    setpoints = {
        name: value for name, value in rounded.items() if _differs(config.inputs[name], value, sample.values[name])
    }
    before = {name: sample.values[name] for name in setpoints}
    return Move(before=before, setpoints=setpoints, reason=wished.reason, errand=wished.errand)


def _approve_command(
    config: UnitConfig, wished: MoveRequest, scan: ValidatedScan, types: Mapping[str, NumberType]
) -> Move:
    """One machine at a time. A command that only repeats the machine's state switches nothing."""
    machines = {command_of(name): name for name in config.commanded}
    if len(wished.setpoints) != 1 or not wished.setpoints.keys() <= machines.keys():
        raise Refusal(f"{listing(wished.setpoints)} is not the command of one machine")
    ((tag, value),), lineup = wished.setpoints.items(), scan.lineup
    if value not in (0, 1) or tag not in types or tag not in scan.sample.values:
        raise Refusal(f"{tag} = {number(value)} cannot be written and read back")
    name = machines[tag]
    if value and not lineup.is_running(name) and name in lineup.unavailable:
        raise Refusal(f"{name} is not available")
    if not value and lineup.is_running(name):
        if config.machines.keys() <= {name, *lineup.out_of_service}:
            raise Refusal(f"{name} is the last machine in service")
        if not is_unloaded(config, name, scan, types):
            raise Refusal(f"{name} has not been unloaded")
    return Move(before={tag: scan.sample.values[tag]}, **wished.model_dump(exclude={"step_share"}))


def is_unloaded(config: UnitConfig, machine: str, scan: ValidatedScan, types: Mapping[str, NumberType]) -> bool:
    """Whether its loads are the service's to move, and are about as low as they may go."""
    for name in config.loads_of(machine):
        spec = config.inputs[name]
        free = effective_limits(name, spec, scan, Mode.CLOSED_LOOP, types.get(name))
        if free.held or scan.values[name] > free.low + max(spec.following, spec.resolution or 0.0):
            return False
    return True


def _check(name: str, wish: float, now: float, spec: Input, free: EffectiveLimits, step_share: float) -> None:
    if free.held:
        raise Refusal(f"{name} may not be moved: {free.held}")
    if not free.low <= wish <= free.high:
        raise Refusal(f"{name} = {number(wish, 6)} is outside {number(free.low, 6)} to {number(free.high, 6)}")
    if abs(wish - now) > (step := spec.step * step_share) + spec.deadband:  # a proposal starts from the window's mean
        raise Refusal(f"{name} would move by {number(abs(wish - now))}, over its limit of {number(step)}")


def _room(now: float, step: float, free: EffectiveLimits, margin: float) -> tuple[float, float]:
    """Where the rounded value may lie."""
    low, high = (end if abs(end - now) <= step else math.nextafter(end, now) for end in (now - step, now + step))
    low, high = max(free.low, low), min(free.high, high)
    margin = min(margin, max(high - low, 0.0) / 2)
    return low + margin, high - margin


def _differs(spec: Input, value: float, now: float) -> bool:
    return not math.isclose(value, now, rel_tol=SAME if spec.resolution or spec.scale != 1 else 0.0)


def _shared_out(
    config: UnitConfig,
    totals: Totals,
    values: Mapping[str, float],
    moving: Collection[str],
    rooms: Ranges,
    types: Mapping[str, NumberType],
) -> dict[str, float]:
    """An input that is not `moving` anyway is left alone unless it has more than a trifle to take up."""

    def nearest(name: str, wish: float) -> float:
        spec = config.inputs[name]
        value = Register(types[name], spec).nearest(wish, *rooms[name])
        return (
            values[name]
            if value is None or (name not in moving and abs(value - values[name]) <= spec.deadband)
            else value
        )

    return totals.met_in_steps(values, rooms, nearest)


def approve_refresh(
    config: UnitConfig,
    unchanged: Mapping[str, float],
    *,
    scan: ValidatedScan,
    mode: Mode,
    types: Mapping[str, NumberType],
) -> dict[str, float]:
    """Those that may be written again. Each stands alone, since together they are no move."""
    approved = {}
    for name, value in unchanged.items() if mode is Mode.CLOSED_LOOP else ():
        spec = config.inputs[name]
        free = effective_limits(name, spec, scan, mode, types.get(name))
        inside = min(max(value, free.low), free.high)
        if (
            not free.held
            and abs(inside - value) <= spec.deadband
            and abs(value - scan.sample.values[name]) <= spec.step
        ):
            approved[name] = inside
    return approved
