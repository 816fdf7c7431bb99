"""Whether a limit is broken. Every sample counts, through the wait and through anyone's moves."""

import math
from collections.abc import Collection, Mapping

from rto_service.config.schema import UnitConfig
from rto_service.records import Level, Proposal
from rto_service.supervisor.alarms import Alarms
from rto_service.supervisor.constraints.circumstances import Circumstances
from rto_service.supervisor.constraints.crossings import CrossingAudit
from rto_service.supervisor.constraints.slopes import Linearisation, Slopes
from rto_service.supervisor.constraints.upsets import UpsetDetector
from rto_service.supervisor.constraints.violation import SIGNIFICANT, Average, ViolationFilter
from rto_service.supervisor.validation.scan import ValidatedScan
from rto_service.text import number

CYCLES = 2.5  # the estimator gets two moves of its own before a slight violation counts as lasting

Extents = dict[str, tuple[float, float]]


class ConstraintMonitor:
    """Watches every limit at every sample, and keeps the alarms on those that are violated."""

    def __init__(
        self,
        config: UnitConfig,
        alarms: Alarms,
        known: Extents,
        corrections: Mapping[str, float],
        planes: Mapping[str, Linearisation],
        widenings: Mapping[str, float] | None = None,
    ) -> None:
        self._config, self._alarms = config, alarms
        self.crossings = CrossingAudit(widenings or {})
        self.crossings.keep_only(config.limits)
        self.filters = {
            name: ViolationFilter(config, rule, known.get(name, (0, 0))) for name, rule in config.limits.items()
        }
        self.slopes, self.circumstances = Slopes(config, planes), Circumstances(config)
        self.upsets = UpsetDetector(self.circumstances)
        self.broken: list[str] = []  # violated, and not yet back inside in the latest samples
        self.lasting: list[str] = []  # violated for longer than safety.violation_time
        self.corrections = dict(corrections)  # of the readings, by the balances: the optimiser goes by the same
        self.outdated: set[str] = set()  # those whose analyser or lab result is from before the last move
        self.unanswered = False  # a limit in force has such a result, and from quite other setpoints
        self._alarmed: set[str] = set()
        self._ignored: Collection[str] = ()
        self.conceded: dict[str, float] = {}  # given up for a higher constraint, with the excess that is expected

    @property
    def extents(self) -> Extents:
        return {name: violation.extent for name, violation in self.filters.items()}

    @property
    def violated(self) -> list[str]:
        return [
            name for name, violation in self.filters.items() if violation.clear or violation.violated_since is not None
        ]

    @property
    def pressing(self) -> list[str]:
        """The violations that are known to be those of the present setpoints, and are not meant."""
        return [name for name in self.violated if name not in self.outdated and name not in self.conceded]

    @property
    def present(self) -> dict[str, Average]:
        """The excess of each limit whose measurements show the present setpoints."""
        live = (name for name in self.filters if name not in self.outdated)
        return {name: recent for name in live if (recent := self.filters[name].recent)}

    @property
    def patience(self) -> float:
        """The seconds after which a violation counts as lasting."""
        return self._config.safety.violation_time or CYCLES * self._config.steady_state.cycle

    def violated_for(self, seconds: float, now: float) -> list[str]:
        since = {name: violation.violated_since for name, violation in self.filters.items()}
        return [name for name, time in since.items() if time is not None and now - time >= seconds]

    def proposed(self, proposal: Proposal, observed: Mapping[str, float], ignored: Collection[str]) -> None:
        """A limit that was given up for a higher one is alarmed like any other, but nothing turns back for it."""
        config = self._config
        self.slopes.proposed(proposal)
        self.crossings.proposed(proposal)
        self.corrections = dict(proposal.reconciliation.corrections) if proposal.reconciliation else {}
        at_full_step = any(
            abs(proposal.inputs[name] - observed[name]) >= spec.step - spec.deadband
            for name, spec in config.inputs.items()
        )
        self.conceded = {
            name: miss
            for name, miss in proposal.given_up.items()
            if self._yields(name, ignored, on_its_way=at_full_step and self._would_lessen(name, miss))
        }
        texts = {name: f"Given up: {config.shortfall(name, miss)}." for name, miss in proposal.given_up.items()}
        self._alarms.keep_only("given-up", Level.WARNING, texts, "{} is no longer given up.")

    def _yields(self, name: str, ignored: Collection[str], *, on_its_way: bool) -> bool:
        """A limit that is just more than one move away does not yield to a total, since a retreat keeps the totals."""
        config = self._config
        in_force = config.constraints.keys() - ignored
        higher = {other for other in in_force if config.precedence(other) < config.precedence(name)}
        return bool(higher - config.totals.keys() if on_its_way else higher)

    def _would_lessen(self, name: str, miss: float) -> bool:
        violation = self.filters.get(name)
        return violation is not None and miss < violation.average.mean - SIGNIFICANT * violation.average.error

    def worse(
        self, these: Mapping[str, float], those: Mapping[str, float], tolerances: Mapping[str, float] | None = None
    ) -> list[str]:
        """The limits for which the plant is worse off with `these` excesses than with `those`.

        A difference counts beyond its tolerance, which by default is the limit's allowance. The first rank that has any
        decides, by their sum in units of those tolerances.
        """
        rises = {name: max(these[name], 0.0) - max(those[name], 0.0) for name in these if name in those}
        for rank in sorted({self._config.constraints[name].rank for name in rises}):
            counted = {
                name: rise / max(tolerance, 1e-300)
                for name, rise in rises.items()
                if rise and self._config.constraints[name].rank == rank
                if abs(rise) > (tolerance := self._tolerance(name, tolerances or {}))
            }
            if counted:
                return [name for name, rise in counted.items() if rise > 0] if sum(counted.values()) > 0 else []
        return []

    def _tolerance(self, name: str, given: Mapping[str, float]) -> float:
        if name in given:
            return given[name]
        return allowance if math.isfinite(allowance := self.filters[name].allowance) else 0.0

    def excesses_after(self, now: Mapping[str, float], step: Mapping[str, float]) -> dict[str, float]:
        """Of the limits in force, by their slopes. One that is not measured now goes by the last proposal."""
        present, found = self.present, {}
        for name in (name for name in self.filters if name not in self._ignored):
            if change := self.slopes.change(name, now, step):
                found[name] = change.mean + (present[name].mean if name in present else self.slopes.expected(name, now))
        return found

    def would_worsen(self, now: Mapping[str, float], step: Mapping[str, float]) -> bool:
        errors = {name: one.noise for name, one in self.filters.items()}
        errors |= {name: excess.error for name, excess in self.present.items()}
        significant = {name: SIGNIFICANT * error for name, error in errors.items()}
        return bool(self.worse(self.excesses_after(now, step), self.excesses_after(now, {}), significant))

    def reconfigure(self, config: UnitConfig) -> None:
        """A limit whose text is the same is watched on without a break."""
        old, self._config = self._config.constraints, config
        same = {name for name, rule in config.constraints.items() if name in old and old[name].text == rule.text}
        self.filters = {
            name: self.filters[name] if name in same else ViolationFilter(config, rule, (0, 0))
            for name, rule in config.limits.items()
        }
        self.conceded = {name: excess for name, excess in self.conceded.items() if name in same}
        self.crossings.keep_only(same)
        for violation in self.filters.values():
            violation.config = config
        self.slopes, self.circumstances.config = Slopes(config, self.slopes.planes), config
        self.broken, self.lasting = ([name for name in names if name in same] for names in (self.broken, self.lasting))

    def take_grade(self, extents: Extents, planes: Mapping[str, Linearisation], widenings: Mapping[str, float]) -> None:
        """What is known of the limits for another grade. Their watch goes on."""
        for name, violation in self.filters.items():
            violation.extent = extents.get(name, (0, 0))
        self.slopes, self.crossings, self.conceded = Slopes(self._config, planes), CrossingAudit(widenings), {}
        self.crossings.keep_only(self._config.limits)
        self.upsets.take()

    def add(self, scan: ValidatedScan) -> None:
        """The limits of a unit that stands still, such as a purity, mean nothing."""
        values, self._ignored = scan.values, scan.lineup.ignored
        units = self._units(
            values
            | {
                name: values[name] + by
                for name, by in self.corrections.items()
                if name in values and name not in scan.lineup.idle
            }
        )
        self.outdated = {name for name, rule in self._config.limits.items() if rule.names & scan.outdated}
        in_force = self.outdated - scan.lineup.ignored
        self.unanswered = any(self._config.constraints[name].names & scan.elsewhere for name in in_force)
        for name, violation in self.filters.items():
            if name in scan.lineup.ignored or self._is_meaningless(name, scan):
                violation.forget()
            else:
                violation.add(scan.time, units)
        self.circumstances.add(scan)
        self.broken = [name for name in self.violated if (recent := self.filters[name].recent) and recent.mean > 0]
        self.upsets.add(scan, self._config.steady_state.window, self.filters, self.broken)
        self.lasting = self.violated_for(self.patience, scan.time)
        self._report(scan)

    def audit(self, time: float, *, in_charge: bool) -> None:
        """A limit that was given up, or whose result is outdated, says nothing about its back-off."""
        if not in_charge:
            self.crossings.interrupt()
        elif kept := self.filters.keys() - self.outdated - self.conceded.keys():
            self.crossings.look(time, self._config.steady_state.window, {name: self.filters[name] for name in kept})

    def _is_meaningless(self, name: str, scan: ValidatedScan) -> bool:
        """A limit that differs between the grades cannot be met while the plant is on its way from one to another."""
        halt, names = scan.halt, self._config.limits[name].names
        if names & scan.of_another_grade or (scan.grade.halt and _goes_by_the_grade(self._config, names)):
            return True
        return halt is not None and (halt.is_stop or not names.isdisjoint(halt.fallen))

    def settled(self) -> list[str]:
        """An observation is being taken. Returns the live outputs that an upset has struck since the last."""
        for violation in self.filters.values():
            violation.settled()
        config, struck = self._config, self.upsets.take()
        names = {name for limit in struck.intersection(self.broken) for name in config.limits[limit].names}
        return [name for name in config.outputs if name in names and name not in config.slow_outputs]

    def _units(self, values: Mapping[str, float]) -> list[Mapping[str, float]]:
        if twins := self._config.twins:
            return [values, {name: values.get(twins.get(name, name), math.nan) for name in values}]
        return [values]

    def _report(self, scan: ValidatedScan) -> None:
        """An alarm stays until the limit is met, however small the excess has become."""
        alarmed = self._alarmed
        texts = {
            name: f"{name} stays violated, by {number(max(violation.level, violation.average.mean), 3)}."
            for name, violation in self.filters.items()
            if violation.clear
            or name in self.lasting
            or (name in alarmed and (violation.level or name in self.violated))
        }
        for name in scan.lineup.ignored.intersection(alarmed):
            self._alarms.clear("violation", name, f"{name} is not watched while it is not in force.")
        passed = "{} is not watched while the unit is stopped." if scan.halt and scan.halt.down else "{} is met again."
        passed = "{} is not watched while the grade changes." if scan.grade.halt else passed
        self._alarmed = set(texts)
        self._alarms.keep_only("violation", Level.ALARM, texts, passed)


def _goes_by_the_grade(config: UnitConfig, names: frozenset[str]) -> bool:
    return any(names & {*grade.prices, *grade.parameters} for grade in config.grades.values())
