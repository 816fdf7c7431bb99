"""What the status says first while a limit is broken: by how much, and what is being done or what prevents it."""

from collections.abc import Sequence

from rto_service.config.schema import UnitConfig
from rto_service.records import Hold, MoveKind
from rto_service.supervisor.constraints.monitor import ConstraintMonitor
from rto_service.supervisor.holds import PRECEDENCE, bar, binding
from rto_service.supervisor.recovery.move_record import MoveRecord, Stage
from rto_service.supervisor.validation.scan import ValidatedScan
from rto_service.text import listing, number

NAMED = 3  # limits or inputs, at most: the alarms name the others

_DONE = {
    MoveKind.PROPOSAL: "A move has been made to mend that.",
    MoveKind.RELIEF: "A relief move has been made to mend that.",
    MoveKind.RETREAT: "The service is retreating toward the last good point.",
}


def what_is_broken(config: UnitConfig, constraints: ConstraintMonitor) -> str:
    def amount(name: str) -> str:
        recent = constraints.filters[name].recent
        return f"{number(recent.mean, 3) if recent else '?'} {config.unit_of(config.limits[name])}".rstrip()

    first, *others = sorted(constraints.broken, key=config.precedence)
    also = [f"{name} by {amount(name)}" for name in others[: NAMED - 1]]
    also += [f"{len(others) - len(also)} more"] * (len(others) > len(also))
    return f"The limit {first} is broken by {listing([amount(first), *also])}."


def what_is_done(
    config: UnitConfig,
    constraints: ConstraintMonitor,
    scan: ValidatedScan,
    holds: Sequence[Hold],
    last: MoveRecord | None,
    *,
    stuck: bool,
    trimming: bool,
) -> str:
    """For the broken limit of the highest rank. `last` is a move whose effect has yet to show."""
    name = min(constraints.broken, key=config.precedence)
    if last and last.stage is Stage.RETURNED:
        return "The last move has been taken back."
    if hold := bar(holds, MoveKind.RELIEF):
        return f"Nothing is moved until {PRECEDENCE[hold.kind].until}, as {hold.why}."
    if last:
        return "The last move is being taken back." if last.stage is Stage.RETURNING else _DONE[last.kind]
    if name in constraints.outdated:
        return "That is by a result from before the last move, so the next result is awaited."
    if reasons := _why_no_input_is_free(config, constraints.slopes.ways(name), scan, binding(holds, MoveKind.RELIEF)):
        return f"No input that would help is free: {'; '.join(reasons[:NAMED])}."
    if name in constraints.conceded:
        return "It is given up for a constraint that comes first."
    if trimming and not stuck:
        return "Trims are working against that."
    if stuck or name not in constraints.slopes.planes:
        return "The estimator has not yet found a move that mends it."
    return "The next move is to mend that."


def _why_no_input_is_free(
    config: UnitConfig, ways: dict[str, int], scan: ValidatedScan, holds: Sequence[Hold]
) -> list[str]:
    """`ways` are the directions in which the inputs would lower the limit. Empty if one of them can go."""
    reasons = []
    for name, way in ways.items():
        spec, now = config.inputs[name], scan.values.get(name, 0.0)
        ends = [
            (hold.why, now if hold.low is None and hold.high is None else hold.high if way > 0 else hold.low)
            for hold in holds
            if hold.input == name
        ]
        ends.append(("it is at its max", spec.max) if way > 0 else ("it is at its min", spec.min))
        if not (found := [why for why, end in ends if end is not None and way * (end - now) <= spec.deadband]):
            return []
        reasons.append(f"{name}, as {found[0]}")
    return reasons
