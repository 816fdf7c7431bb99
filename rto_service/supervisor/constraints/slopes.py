"""What each input does to each constraint, as the estimator last had it. It serves while the estimator cannot."""

import math
from collections.abc import Mapping
from typing import NamedTuple

from rto_service.config.schema import UnitConfig
from rto_service.records import Proposal, Purpose, Record
from rto_service.supervisor.constraints.violation import SIGNIFICANT, Average
from rto_service.supervisor.holds import EffectiveLimits

GROSS = 15.0  # standard deviations: even slopes that are overconfident do not miss a move's effect by so much


class Linearisation(Record):
    """One constraint's excess as a plane over the inputs, in engineering units."""

    rule: str  # the constraint's text
    at: dict[str, float]
    excess: float  # there
    back_off: float
    slopes: dict[str, float]
    errors: dict[str, float]  # of the slopes, if they are known


class Secant(NamedTuple):
    """What a move was measured to do to one limit's excess."""

    start: Mapping[str, float]
    end: Mapping[str, float]
    change: Average


class Slopes:
    """The steady-state gain matrix of the constraints, from the last proposal that had one, and the moves since."""

    def __init__(self, config: UnitConfig, known: Mapping[str, Linearisation]) -> None:
        self._config = config
        self.planes = {
            name: plane
            for name, plane in known.items()
            if config.rules.get(name) == plane.rule and plane.at.keys() <= config.inputs.keys()
        }
        self._secants: dict[str, Secant] = {}  # those that the estimator has yet to take in
        self._contradicted: set[str] = set()  # the limits whose slopes the last move missed grossly

    def proposed(self, proposal: Proposal) -> None:
        self.planes = self.planes | {
            name: Linearisation(
                rule=self._config.rules[name],
                at={key: proposal.inputs[key] for key in forecast.slopes},
                excess=-forecast.margin,
                back_off=forecast.back_off,
                slopes=forecast.slopes,
                errors=forecast.slope_errors,
            )
            for name, forecast in proposal.constraints.items()
            if forecast.slopes
        }
        secants, self._secants = self._secants, {}
        if proposal.purpose is Purpose.RECHECK:  # it has set aside the observation that shows them
            self._correct(secants)

    def measured(self, secants: Mapping[str, Secant]) -> None:
        """A gross miss is an upset that came with the move, unless the move before missed grossly too."""
        gross = {
            name
            for name, (start, end, found) in secants.items()
            if (expected := self.change(name, start, end))
            and abs(found.mean - expected.mean) > GROSS * math.hypot(found.error, expected.error)
        }
        upsets, self._contradicted = gross - self._contradicted, gross
        self._correct({name: secant for name, secant in secants.items() if name not in upsets})

    def _correct(self, secants: Mapping[str, Secant]) -> None:
        """Broyden's update, for slopes that a move has shown to be wrong. The less sure a slope, the more it yields."""
        self._secants = dict(secants)
        for name, (start, end, found) in secants.items():
            expected = self.change(name, start, end)
            if expected is None or abs(miss := found.mean - expected.mean) <= SIGNIFICANT * found.error:
                continue
            plane = self.planes[name]
            steps = {key: end[key] - start[key] for key in plane.slopes if key in end}
            doubts = {key: (plane.errors.get(key) or 1 / self._config.inputs[key].step) ** 2 for key in steps}
            if length := sum(doubts[key] * step**2 for key, step in steps.items()):
                slopes = {key: plane.slopes[key] + miss * doubts[key] * step / length for key, step in steps.items()}
                self.planes = self.planes | {name: plane.model_copy(update={"slopes": plane.slopes | slopes})}

    def change(self, name: str, start: Mapping[str, float], end: Mapping[str, float]) -> Average | None:
        """Of the excess, when the inputs in `end` go there. None if the slopes are not known."""
        if (plane := self.planes.get(name)) is None:
            return None
        steps = {key: value - start[key] for key, value in end.items() if key in plane.slopes}
        return Average(
            sum(plane.slopes[key] * step for key, step in steps.items()),
            math.hypot(*(plane.errors.get(key, 0.0) * step for key, step in steps.items())),
        )

    def expected(self, name: str, setpoints: Mapping[str, float]) -> float:
        plane = self.planes[name]
        return plane.excess + sum(
            slope * (setpoints.get(key, plane.at[key]) - plane.at[key]) for key, slope in plane.slopes.items()
        )

    def foretell_a_violation(self, setpoints: Mapping[str, float]) -> bool:
        return any(self.expected(name, setpoints) > 0 for name in self.planes.keys() & self._config.limits.keys())

    def ways(self, name: str) -> dict[str, int]:
        """For each input that surely acts on this limit, the sign of the move that lowers it."""
        if (plane := self.planes.get(name)) is None:
            return {}
        sure = (key for key, slope in plane.slopes.items() if abs(slope) > plane.errors.get(key, 0.0))
        return {key: -1 if plane.slopes[key] > 0 else 1 for key in sure}

    def reach(self, name: str, now: Mapping[str, float], limits: Mapping[str, EffectiveLimits], steps: float) -> float:
        """By how much so many steps of all free inputs could lower it."""
        total = 0.0
        for key, slope in self.planes[name].slopes.items() if name in self.planes else ():
            if not (free := limits[key]).held:
                room = max(free.high - now[key] if slope < 0 else now[key] - free.low, 0.0)
                total += abs(slope) * min(room, steps * self._config.inputs[key].step)
        return total
