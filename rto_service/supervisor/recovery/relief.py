"""Relief moves: steps out of a violation by the slopes that were last learnt, without an observation or a solve."""

import math
from collections.abc import Mapping, Sequence

from rto_service.config.schema import UnitConfig
from rto_service.records import Hold, HoldKind, MoveKind
from rto_service.supervisor.constraints.monitor import ConstraintMonitor
from rto_service.supervisor.constraints.violation import SIGNIFICANT
from rto_service.supervisor.holds import binding
from rto_service.supervisor.recovery.least_move import least_move
from rto_service.supervisor.recovery.move_record import Effect
from rto_service.supervisor.recovery.paths import Paths
from rto_service.supervisor.validation.scan import ValidatedScan

NEARLY_AS_GOOD = 0.25  # of what a relief move would gain: a proposal that falls short of it by less is made instead
MOST_DOUBLINGS = 6  # of the pause after moves that have not helped: wrong slopes are then tried about once a week


class Relief:
    """Works out relief moves, and pauses for longer each time that one has not helped."""

    def __init__(self, config: UnitConfig, constraints: ConstraintMonitor, paths: Paths) -> None:
        self._config, self._constraints, self._paths = config, constraints, paths
        self._failures, self._resumes = 0, -math.inf

    def begin_anew(self) -> None:
        self._failures, self._resumes = 0, -math.inf

    def judged(self, effect: Effect, time: float) -> None:
        """One move without effect may have been unlucky, and is not held against the next."""
        self._failures = 0 if effect is Effect.HELPED else self._failures + 1 + (effect is Effect.HARMED)
        doublings = min(max(self._failures - 1, 0), MOST_DOUBLINGS)
        self._resumes = time + (2**doublings - 1) * self._constraints.patience

    def step(self, scan: ValidatedScan, holds: Sequence[Hold], share: float, broken: list[str]) -> dict[str, float]:
        """A cliff is crossed only if no number of steps on this side of it will do."""
        config, constraints, ignored = self._config, self._constraints, scan.lineup.ignored
        planes = {name: plane for name, plane in constraints.slopes.planes.items() if name not in ignored}
        if scan.time < self._resumes or not planes.keys() >= config.limits.keys() - ignored:
            return {}
        now = constraints.excesses_after(scan.values, {})

        def solved(kept: Sequence[Hold], steps: float) -> dict[str, float]:
            ranges = self._paths.within(scan, self._paths.limits(scan, kept), steps)
            return least_move(config, planes, now, broken, scan.values, ranges)

        firm = binding(holds, MoveKind.RELIEF)
        if cliffs := [hold for hold in holds if hold.kind is HoldKind.CLIFF]:
            at_best = constraints.excesses_after(scan.values, solved(firm + cliffs, math.inf))
            firm += cliffs * all(at_best[name] <= 0 for name in broken)
        return solved(firm, share)

    def does_more(
        self, step: Mapping[str, float], than: Mapping[str, float], scan: ValidatedScan, broken: list[str]
    ) -> bool:
        """Whether the step is clearly better for a broken limit, and no worse for a higher one.

        Any sure gain is better than staying in a violation that noise cannot explain.
        """
        constraints = self._constraints
        after, other = (constraints.excesses_after(scan.values, move) for move in (step, than))
        tolerances = {}
        for name, now in constraints.present.items():
            noise = SIGNIFICANT * now.error
            if name not in broken:
                tolerances[name] = noise
            elif (change := constraints.slopes.change(name, scan.values, step)) and change.mean < -change.error:
                gain = now.mean - max(after[name], 0.0)
                negligible = min(noise, now.mean / 2) if than or now.mean <= noise else 0.0
                tolerances[name] = max(negligible, NEARLY_AS_GOOD * gain)
            else:  # it is not sure to do anything for this limit
                tolerances[name] = math.inf
        return bool(set(constraints.worse(other, after, tolerances)) & set(broken))
