"""Which grade is being made, and the transition from one to the next."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, field

from pydantic import BaseModel

from rto_service.config.expressions import UNKNOWN
from rto_service.config.schema import UnitConfig
from rto_service.records import Hold, HoldKind, Sample
from rto_service.supervisor.actions import Wait
from rto_service.supervisor.dynamics.history import LONG_AGO
from rto_service.supervisor.validation.running import Cause, Halt
from rto_service.supervisor.validation.setpoints import Step
from rto_service.text import duration, listing

LONGEST = 3.0  # cycles that a transition may be drawn out by changes of the setpoints
SHORTEST = 4.0  # sample periods, in which the service's move or the DCS's download can begin


@dataclass(frozen=True)
class GradeStatus:
    """The grade at one sample. While it is in doubt, the name is that of the last that was sure."""

    name: str | None = None
    changed: bool = False  # since the sample before
    halt: Halt | None = None  # while it is in doubt, and during a transition
    trouble: str | None = None  # why it has been in doubt for more than one sample
    values: dict[str, float] = field(default_factory=dict)  # its own prices and parameters
    ranges: dict[str, tuple[float, float]] = field(default_factory=dict)  # of the inputs
    downloaded: bool = False  # the DCS has just moved a setpoint toward the recipe
    at_recipe: frozenset[str] = frozenset()  # during a change: the setpoints that stand where a download puts them

    @property
    def is_changing(self) -> bool:
        return self.halt is not None and self.halt.hold.kind is HoldKind.TRANSITION


class GradeState(BaseModel):
    """Times are on the `ServiceClock`."""

    name: str | None = None
    changed_at: float = LONG_AGO
    settles_at: float = LONG_AGO  # the end of the transition


class GradeTracker:
    """Reads the grade from each sample. A new one must show twice, since a large move follows."""

    def __init__(self, config: UnitConfig, known: GradeState) -> None:
        self.config, self.state = config, known.model_copy() if known.name in config.grades else GradeState()
        self._last: list[str] | None = None  # the grades that the sample before showed
        self._was_in_doubt = False  # for more than one sample

    def read(self, sample: Sample, steps: dict[str, Step], clock: float, wait: float) -> GradeStatus:
        """Those of the `steps` that are the download of a recipe are marked as nobody's intervention."""
        config, state = self.config, self.state
        if not config.grades:
            return GradeStatus()
        holding, doubt = self._holding(sample)
        lasts, self._last = holding == self._last, holding
        changed = not doubt and holding != [state.name] and (lasts or state.name is None)
        if changed:  # the grade that is found at the first start has been made for some time
            state.changed_at = state.settles_at = LONG_AGO if state.name is None else clock
            state.name = holding[0]
        elif (
            self._was_in_doubt and not doubt and holding == [state.name]
        ):  # something else may have been made meanwhile
            state.changed_at = state.settles_at = clock
        self._was_in_doubt = bool(doubt and lasts) or (self._was_in_doubt and holding != [state.name])
        is_new = not doubt and holding != [state.name]
        in_transition = clock <= state.settles_at
        recipe = config.grades[holding[0]].recipe if (is_new or in_transition) and not doubt else {}
        downloaded = self._excuse(steps, recipe)
        if in_transition and (state.changed_at == clock or steps):
            lasts_for = max(wait, SHORTEST * config.link.sample_period)
            state.settles_at = min(clock + lasts_for, state.changed_at + LONGEST * config.steady_state.cycle)

        grade = config.grades.get(state.name or "")
        return GradeStatus(
            name=state.name,
            changed=changed,
            halt=_in_doubt(doubt or "the grade seems to be changing") if doubt or is_new else self._transition(clock),
            trouble=doubt if lasts else None,
            values=grade.prices | grade.parameters if grade else {},
            ranges=config.ranges(state.name),
            downloaded=downloaded,
            at_recipe=frozenset(
                name
                for name, to in recipe.items()
                if abs(sample.values.get(name, math.inf) - to) <= config.inputs[name].following
            ),
        )

    def _holding(self, sample: Sample) -> tuple[list[str], str | None]:
        """With what is wrong, unless that is exactly one."""
        config, values = self.config, self.config.fixed_prices | sample.values
        truths = {name: config.evaluate(grade.when, values) for name, grade in config.grades.items()}
        for name in (name for name, truth in truths.items() if truth == UNKNOWN):
            tag = min(config.grades[name].when.names & sample.faults.keys(), default=f"the condition of {name}")
            return [], f"{tag} {sample.faults.get(tag, 'has no value')}"
        holding = [name for name, truth in truths.items() if truth == 1]
        return holding, {0: "no grade holds", 1: None}.get(len(holding), f"several grades hold: {listing(holding)}")

    def _excuse(self, steps: dict[str, Step], recipe: Mapping[str, float]) -> bool:
        downloads = {
            name: step._replace(foreign=False)
            for name, step in steps.items()
            if step.foreign and step.old is not None and name in recipe
            if abs(step.new - recipe[name]) < abs(step.old - recipe[name])
        }
        steps |= downloads
        return bool(downloads)

    def _transition(self, clock: float) -> Halt | None:
        if (left := self.state.settles_at - clock) < 0:
            return None
        wait = Wait(f"Changing to the grade {self.state.name}: {duration(left)} to go.")
        return Halt(Cause.GRADE, wait, Hold(HoldKind.TRANSITION, "the grade is being changed"))


def _in_doubt(why: str) -> Halt:
    wait = Wait(f"Waiting for one grade: {why}.", None, "Check the grade on the DCS, or correct the `when` conditions")
    return Halt(Cause.GRADE, wait, Hold(HoldKind.GRADE, why))
