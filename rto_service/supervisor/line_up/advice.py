"""The starts and stops that are advised now: current, done, or lapsed with its cause."""

import math

from rto_service.config.schema import UnitConfig
from rto_service.optimizer.line_up.question import Change, LineUpPlan
from rto_service.records import Level, Record
from rto_service.supervisor.actions import AdviceState
from rto_service.supervisor.alarms import Alarms
from rto_service.text import listing

PATIENCE = 0.9  # of the time between two reviews: a change for profit must come up twice, and be gone twice


class LineUpAdvice(Record):
    """The changes that are due, with their reason."""

    state: AdviceState = AdviceState.CURRENT
    cause: str | None = None  # of its lapse. It reads on from "as"
    time: float  # of the last review that bore it out, on the `ServiceClock`
    text: str
    plan: LineUpPlan


def wording(config: UnitConfig, plan: LineUpPlan) -> str:
    """With two standard deviations, as on the page."""
    starts, stops = ([one.machine for one in plan.due if one.starts == side] for side in (True, False))
    steps = [f"{verb} {listing(names)}" for verb, names in (("start", starts), ("stop", stops)) if names]
    if plan.needed_for:
        why = f"needed for {listing(plan.needed_for)}"
    elif plan.saving > 0:
        verb = "gains" if config.objective.maximize else "saves"
        why = f"{verb} {_with_doubt(plan.saving, 2 * plan.uncertainty)} {config.objective.unit}".strip()
    else:
        why = "worth a trial" if plan.untried else "pays over the coming hours"
    what, untried = ", then ".join(steps), f" {listing(plan.untried)} has not been seen running yet."
    return f"{what[0].upper()}{what[1:]}: {why}.{untried * bool(plan.untried)}"


def _with_doubt(value: float, doubt: float) -> str:
    decimals = max(0, -math.floor(math.log10(max(doubt, value / 50))))
    return f"{value:.{decimals}f} ± {max(doubt, 10.0**-decimals):.{decimals}f}"


class LineUpAdviser:
    """Turns each review's plan into advice that does not flicker. A change that is needed is advised at once."""

    def __init__(self, config: UnitConfig, alarms: Alarms, between_reviews: float) -> None:
        self._config, self._alarms, self._patience = config, alarms, PATIENCE * between_reviews
        self.advice: LineUpAdvice | None = None
        self.is_borne_out = False  # by the latest review
        self._planned_since: dict[tuple[str, bool], float] = {}  # each change in the latest plan, due or not

    @property
    def current(self) -> LineUpAdvice | None:
        return self.advice if self.advice and self.advice.state is AdviceState.CURRENT else None

    def is_confirmed(self, change: Change, clock: float) -> bool:
        return clock - self._planned_since.get((change.machine, change.starts), clock) >= self._patience

    def planned(self, plan: LineUpPlan, clock: float) -> None:
        keys = [(change.machine, change.starts) for change in plan.changes]
        self._planned_since = {key: self._planned_since.get(key, clock) for key in keys}
        current = self.current
        is_same = current is not None and current.plan.due == plan.due
        self.is_borne_out = bool(plan.due and (is_same or plan.needed_for or self.is_confirmed(plan.due[0], clock)))
        if self.is_borne_out:
            self.advice = LineUpAdvice(time=clock, text=wording(self._config, plan), plan=plan)
            if not is_same:
                self._alarms.note(Level.INFO, "line-up", self.advice.text)
        elif current and clock - current.time >= 2 * self._patience:
            self.lapse("it is no longer the best line-up")

    def done(self) -> None:
        if current := self.current:
            self.advice = current.model_copy(update={"state": AdviceState.DONE})

    def lapse(self, cause: str) -> None:
        if current := self.current:
            self.advice = current.model_copy(update={"state": AdviceState.LAPSED, "cause": cause})
            self._alarms.note(Level.INFO, "line-up", f"The advice on the line-up has lapsed, as {cause}.")
