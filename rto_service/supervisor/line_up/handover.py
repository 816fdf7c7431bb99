"""The handover of the load when a machine has started or stopped. It waits for no steady state."""

import math
from collections.abc import Mapping, Sequence

from rto_service.config.schema import UnitConfig
from rto_service.optimizer.problem.totals import Ranges, Totals
from rto_service.records import Hold, HoldKind, MoveKind
from rto_service.supervisor.actions import MoveRequest
from rto_service.supervisor.constraints.monitor import ConstraintMonitor
from rto_service.supervisor.holds import binding, bounds
from rto_service.supervisor.validation.scan import ValidatedScan

MET = 0.01  # of the effect on a total of a max_step of every input: about a demand's noise
LARGEST_TRIM = 0.25  # of max_step, as for any other
WORTH_A_STEP = 0.2  # of max_step: each step begins the wait anew, so a later one must not be a trifle


class Handover:
    """Shares the load out among the machines that are in service, by the least change of their setpoints."""

    def __init__(self, config: UnitConfig, constraints: ConstraintMonitor, *, is_owed: bool) -> None:
        self._config, self._constraints = config, constraints
        self._loads = [name for machine in config.machines for name in config.loads_of(machine)]
        self.is_owed = is_owed  # the totals have not been met since the line-up changed
        self._is_first, self._is_ours, self._is_hurried = True, False, False

    def begin(self, *, ours: bool) -> None:
        self.is_owed, self._is_first, self._is_ours = True, True, ours

    def can_take_over(
        self, machine: str, scan: ValidatedScan, holds: Sequence[Hold], values: Mapping[str, float]
    ) -> bool:
        """Whether the others have room for its load now. If one max_step can never do, several steps may."""
        gone = self._config.zeroed([machine])
        without = {**values, **dict.fromkeys(gone, 0.0), **self._config.running([machine, *scan.lineup.out_of_service])}

        def suffices(holds: Sequence[Hold], steps: float) -> bool:
            ranges = {name: ends for name, ends in self._ranges(scan, holds, steps).items() if name not in gone}
            return self._suffices(scan, without, ranges)

        return suffices(holds, 1.0) or (not suffices(_unpaced(holds), 1.0) and suffices(_unpaced(holds), math.inf))

    def step(self, scan: ValidatedScan, holds: Sequence[Hold], values: Mapping[str, float]) -> MoveRequest | None:
        """The service's own start or stop must not leave a total unmet for a cycle, if max_step is less than the least
        load. Its steps then follow one another at once.
        """
        is_first, self._is_first = self._is_first, False
        if is_first:
            self._is_hurried = self._is_ours and not self._suffices(scan, values, self._ranges(scan, _unpaced(holds)))
        ranges = self._ranges(scan, _unpaced(holds) if self._is_hurried else holds)
        wished = {**values, **self._by_the_slopes(scan, values, ranges)} if is_first else values
        found = self._totals(scan).met(wished, ranges)
        self.is_owed = bool(self._totals(scan).missed({**values, **found}, MET))
        largest = max(
            (abs(to - values[name]) / self._config.inputs[name].step for name, to in found.items()), default=0
        )
        if largest < WORTH_A_STEP and self.is_owed and not is_first:
            self._is_hurried = False
            return None
        return self._request(found, scan, "The load is handed over.", MoveKind.HANDOVER)

    def trim(self, scan: ValidatedScan, holds: Sequence[Hold], values: Mapping[str, float]) -> MoveRequest | None:
        """For the totals alone, until the first iteration with this line-up has given the trims a local model."""
        if not (missed := self._totals(scan).missed(values, MET)):
            return None
        found = self._totals(scan).met(values, self._ranges(scan, holds, LARGEST_TRIM, MoveKind.TRIM))
        if self._constraints.would_worsen(scan.values, found):
            return None
        return self._request(found, scan, f"Trim for {next(iter(missed))}.", MoveKind.TRIM)

    def _request(
        self, found: Mapping[str, float], scan: ValidatedScan, reason: str, kind: MoveKind
    ) -> MoveRequest | None:
        specs = self._config.inputs
        moved = {name: to for name, to in found.items() if abs(to - scan.values[name]) > specs[name].deadband}
        return MoveRequest(setpoints=moved, reason=reason, errand=kind) if moved else None

    def _totals(self, scan: ValidatedScan) -> Totals:
        left_alone = scan.lineup.ignored.union(self._constraints.conceded)
        return Totals.exactly(self._config, [name for name in self._config.totals if name not in left_alone])

    def _suffices(self, scan: ValidatedScan, values: Mapping[str, float], ranges: Ranges) -> bool:
        totals = self._totals(scan)
        return not totals.missed({**values, **totals.met(values, ranges)}, MET)

    def _ranges(
        self, scan: ValidatedScan, holds: Sequence[Hold], steps: float = 1.0, kind: MoveKind = MoveKind.HANDOVER
    ) -> dict[str, tuple[float, float]]:
        """Of the loads that are free, within so many times max_step."""
        found, firm = dict[str, tuple[float, float]](), binding(holds, kind)
        for name in dict.fromkeys([*self._loads, *self._totals(scan).inputs]):
            spec = self._config.inputs[name]
            free, now = bounds(name, spec, scan.values[name], firm), scan.setpoint(name, spec)
            low, high = max(free.low, now - steps * spec.step), min(free.high, now + steps * spec.step)
            found |= {name: (low, high)} if low <= high and not free.held else {}
        return found

    def _by_the_slopes(self, scan: ValidatedScan, values: Mapping[str, float], ranges: Ranges) -> dict[str, float]:
        """A demand that is a limit or a target is made up once, by the learnt slopes, if it asks for more load."""
        config, point = self._config, {name: values[name] for name in ranges}
        for name, plane in self._constraints.slopes.planes.items():
            excess = config.evaluate(config.constraints[name], values)
            if name in config.totals or name in scan.lineup.ignored or (excess < 0 and name in config.limits):
                continue
            gains = {key: plane.slopes.get(key, 0.0) * config.inputs[key].step for key in ranges}
            gains = {key: gain for key, gain in gains.items() if gain * excess < 0 and point[key] < ranges[key][1]}
            for key, gain in gains.items():
                point[key] -= config.inputs[key].step * excess * gain / sum(one**2 for one in gains.values())
        return point


def _unpaced(holds: Sequence[Hold]) -> list[Hold]:
    return [hold for hold in holds if hold.kind is not HoldKind.PACE]
