"""Turning back without leaving the totals: the way back is bent, so that the load stays shared out."""

from collections.abc import Mapping

from rto_service.config.schema import UnitConfig
from rto_service.optimizer.problem.totals import Totals
from rto_service.supervisor.constraints.circumstances import Circumstances
from rto_service.supervisor.constraints.monitor import ConstraintMonitor
from rto_service.supervisor.holds import EffectiveLimits
from rto_service.supervisor.recovery.retreat import step_toward
from rto_service.supervisor.validation.scan import ValidatedScan


class Sharing:
    def __init__(self, config: UnitConfig, circumstances: Circumstances, limits: ConstraintMonitor) -> None:
        self.config, self._circumstances, self._constraints = config, circumstances, limits
        self._demands: dict[str, float] = {}  # the disturbances as last observed, which the last proposal has met

    def observed(self, disturbances: Mapping[str, float]) -> None:
        self._demands = dict(disturbances)

    def step_toward(
        self, goal: Mapping[str, float], scan: ValidatedScan, input_limits: Mapping[str, EffectiveLimits], share: float
    ) -> dict[str, float]:
        """As `retreat.step_toward`, with the goal and the step on the totals."""
        config, now = self.config, scan.values
        if not (goal and config.totals):
            return step_toward(config, goal, now, input_limits, share)
        ranges = {name: (free.low, free.high) for name, free in input_limits.items() if not free.held}
        if not (step := step_toward(config, self._on_the_totals(goal, scan, ranges), now, input_limits, share)):
            return {}
        within_reach = {}
        for name, (low, high) in ranges.items():
            reach = share * config.inputs[name].step
            if (ends := (max(low, now[name] - reach), min(high, now[name] + reach)))[0] <= ends[1]:
                within_reach[name] = ends
        found = self._on_the_totals(step, scan, within_reach)
        return {name: value for name, value in found.items() if value != now[name]}

    def origin(self, before: Mapping[str, float], scan: ValidatedScan) -> dict[str, float]:
        """Where a move would have begun if the totals had been met there. Following a total is no fault of a move."""
        if not self.config.totals:
            return dict(before)
        specs = self.config.inputs
        return self._on_the_totals(before, scan, {name: (specs[name].min, specs[name].max) for name in before})

    def _on_the_totals(
        self, wish: Mapping[str, float], scan: ValidatedScan, ranges: Mapping[str, tuple[float, float]]
    ) -> dict[str, float]:
        """The inputs that have `ranges`. The others stay where they are."""
        config, left_alone = self.config, scan.lineup.ignored.union(self._constraints.conceded)
        totals = Totals.exactly(config, [name for name in config.totals if name not in left_alone])
        movable = {name: ends for name, ends in ranges.items() if name in wish or name in totals.inputs}
        wished = {name: value for name, value in wish.items() if name in movable}
        return totals.met(scan.values | self._disturbances() | wished, movable)

    def _disturbances(self) -> dict[str, float]:
        """Those observed, unless they have moved since: the present ones are noisy, and would give no fixed goal.

        They are corrected by the balances, as the optimiser's are.
        """
        now = self._circumstances.now
        readings = self._demands if self._demands and self._circumstances.like(now | self._demands) else now
        corrections, known = self._constraints.corrections, self.config.disturbances
        return {name: value + corrections.get(name, 0.0) for name, value in readings.items() if name in known}
