"""Taking the load off a machine before its stop, as fast as max_step and the constraints allow."""

from collections.abc import Callable, Mapping

from rto_service.config.schema import UnitConfig
from rto_service.optimizer.problem.totals import Ranges
from rto_service.records import Outcome, Proposal, Purpose

SHARES = 1.0, 0.7, 0.4, 0.2  # of a full step, which are tried until the other machines can take one up


def unloading(
    config: UnitConfig, machine: str, now: Mapping[str, float], limits: Ranges, propose: Callable[[Ranges], Proposal]
) -> Proposal:
    """`propose` gives the best setpoints within some limits. A broken limit or a doubtful observation comes first."""
    usual = propose(limits)
    ways = {name: min(now[name] - limits[name][0], config.inputs[name].step) for name in config.loads_of(machine)}
    ways = {name: way for name, way in ways.items() if way > config.inputs[name].deadband}
    if not ways or usual.outcome is not Outcome.OPTIMAL or usual.purpose in (Purpose.RECHECK, Purpose.HOLD):
        return usual
    for share in SHARES:
        goals = {name: max(now[name] - share * way, limits[name][0]) for name, way in ways.items()}
        lower = propose({**limits, **{name: (limits[name][0], goal) for name, goal in goals.items()}})
        if lower.outcome is Outcome.OPTIMAL and lower.purpose is not Purpose.HOLD:
            return lower.model_copy(update={"reason": f"Move to unload {machine} before its stop."})
    return usual
