"""Steps toward a goal that keep to the inputs' limits and to the totals."""

import math
from collections.abc import Mapping, Sequence

from rto_service.config.schema import UnitConfig
from rto_service.optimizer.problem.totals import Ranges, Totals
from rto_service.records import Hold
from rto_service.supervisor.constraints.monitor import ConstraintMonitor
from rto_service.supervisor.holds import EffectiveLimits, bounds
from rto_service.supervisor.validation.scan import ValidatedScan

Limits = Mapping[str, EffectiveLimits]


class Paths:
    """Finds the next step of a way back. Where there are totals it is bent, so that the load stays shared out."""

    def __init__(self, config: UnitConfig, constraints: ConstraintMonitor) -> None:
        self._config, self._constraints = config, constraints
        self._demands: dict[str, float] = {}  # the disturbances as last observed, which the last proposal has met

    def observed(self, disturbances: Mapping[str, float]) -> None:
        self._demands = dict(disturbances)

    def limits(self, scan: ValidatedScan, holds: Sequence[Hold]) -> Limits:
        specs = self._config.inputs
        return {name: bounds(name, spec, scan.values.get(name, math.nan), holds) for name, spec in specs.items()}

    def within(self, scan: ValidatedScan, limits: Limits, steps: float) -> dict[str, tuple[float, float]]:
        """Where the inputs that are free can get to in so many times max_step."""
        found = {}
        for name, free in ((name, free) for name, free in limits.items() if not free.held):
            now, reach = scan.values[name], steps * self._config.inputs[name].step
            if (ends := (max(free.low, now - reach), min(free.high, now + reach)))[0] <= ends[1]:
                found[name] = ends
        return found

    def step_toward(
        self, goal: Mapping[str, float], scan: ValidatedScan, limits: Limits, share: float
    ) -> dict[str, float]:
        """One step of at most `share` of max_step. Empty if there is no way to go."""
        if not (goal and self._config.totals):
            return self._straight(goal, scan.values, limits, share)
        goal = self.on_the_totals(goal, scan, self.within(scan, limits, math.inf))
        if not (step := self._straight(goal, scan.values, limits, share)):
            return {}
        found = self.on_the_totals(step, scan, self.within(scan, limits, share))
        return {name: value for name, value in found.items() if value != scan.values[name]}

    def on_the_totals(
        self, wish: Mapping[str, float], scan: ValidatedScan, ranges: Ranges | None = None
    ) -> dict[str, float]:
        """The inputs that have `ranges`, or else those that are wished. The others stay where they are."""
        config, left_alone = self._config, scan.lineup.ignored.union(self._constraints.conceded)
        if not config.totals:
            return dict(wish)
        ranges = (
            {name: (config.inputs[name].min, config.inputs[name].max) for name in wish} if ranges is None else ranges
        )
        totals = Totals.exactly(config, [name for name in config.totals if name not in left_alone])
        movable = {name: ends for name, ends in ranges.items() if name in wish or name in totals.inputs}
        wished = {name: value for name, value in wish.items() if name in movable}
        return totals.met(scan.values | self._disturbances() | wished, movable)

    def _straight(
        self, goal: Mapping[str, float], now: Mapping[str, float], limits: Limits, share: float
    ) -> dict[str, float]:
        specs = self._config.inputs

        def allowed(name: str, value: float) -> float:
            return min(max(value, limits[name].low), limits[name].high)

        gaps = {name: allowed(name, goal[name]) - now[name] for name in specs if name in goal and not limits[name].held}
        gaps = {name: gap for name, gap in gaps.items() if abs(gap) > specs[name].deadband}
        part = min([1.0, *(share * specs[name].step / abs(gap) for name, gap in gaps.items())])
        return {name: allowed(name, now[name] + part * gap) for name, gap in gaps.items()}

    def _disturbances(self) -> dict[str, float]:
        """Those observed, unless they have moved since: the present ones are noisy, and would give no fixed goal.

        They are corrected by the balances, as the optimiser's are.
        """
        now = self._constraints.circumstances.now
        readings = self._demands if self._demands and self._constraints.circumstances.like(now | self._demands) else now
        corrections, known = self._constraints.corrections, self._config.disturbances
        return {name: value + corrections.get(name, 0.0) for name, value in readings.items() if name in known}
