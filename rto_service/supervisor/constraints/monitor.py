"""Whether a limit is broken. Every sample counts, through the wait and through anyone's moves."""

import math
from collections.abc import Collection, Mapping

from rto_service.config.schema import UnitConfig
from rto_service.records import Level, Proposal
from rto_service.supervisor.alarms import Alarms
from rto_service.supervisor.constraints.violation import SIGNIFICANT, Gauge
from rto_service.supervisor.validation.scan import Scene
from rto_service.text import number

CYCLES = 2.5  # the estimator gets two moves of its own before a slight violation counts as lasting

Extents = dict[str, tuple[float, float]]


class LimitWatch:
    def __init__(self, config: UnitConfig, alarms: Alarms, known: Extents, corrections: Mapping[str, float]) -> None:
        self._config, self._alarms = config, alarms
        self.gauges = {name: Gauge(config, rule, known.get(name, (0, 0))) for name, rule in config.limits.items()}
        self.lasting: list[str] = []  # violated for longer than safety.violation_time
        self.corrections = dict(corrections)  # of the readings, by the balances: the optimiser goes by the same
        self.outdated: set[str] = set()  # those whose analyser or lab result is from before the last move
        self.unanswered = False  # a limit in force has such a result, and from quite other setpoints
        self.conceded: dict[str, float] = {}  # given up for a higher constraint, with the excess that is expected

    @property
    def extents(self) -> Extents:
        return {name: gauge.extent for name, gauge in self.gauges.items()}

    @property
    def violated(self) -> list[str]:
        return [name for name, gauge in self.gauges.items() if gauge.clear or gauge.violated_since is not None]

    @property
    def pressing(self) -> list[str]:
        """The violations that are known to be those of the present setpoints, and are not meant."""
        return [name for name in self.violated if name not in self.outdated and name not in self.conceded]

    @property
    def violations(self) -> dict[str, float]:
        """The excess of each limit that is violated, or is meant to be."""
        measured = {name: max(self.gauges[name].average.mean, self.gauges[name].level) for name in self.violated}
        return measured | {name: max(excess, measured.get(name, 0.0)) for name, excess in self.conceded.items()}

    def proposed(self, proposal: Proposal, observed: Mapping[str, float], ignored: Collection[str]) -> None:
        """A limit that was given up for a higher one is alarmed like any other, but nothing turns back for it."""
        config = self._config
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
        gauge = self.gauges.get(name)
        return gauge is not None and miss < gauge.average.mean - SIGNIFICANT * gauge.average.error

    def worse_than(self, before: Mapping[str, float]) -> list[str]:
        """The limits that have been broken since `violations` were these, or clearly broken further."""
        return [
            name
            for name in self.violated
            if name not in self.outdated
            and (name not in before or self.gauges[name].level > before[name] + self.gauges[name].allowance)
        ]

    def reconfigure(self, config: UnitConfig) -> None:
        """A limit whose text is the same is watched on without a break."""
        old, self._config = self._config.constraints, config
        same = {name for name, rule in config.constraints.items() if name in old and old[name].text == rule.text}
        self.gauges = {
            name: self.gauges[name] if name in same else Gauge(config, rule, (0, 0))
            for name, rule in config.limits.items()
        }
        self.conceded = {name: excess for name, excess in self.conceded.items() if name in same}
        for gauge in self.gauges.values():
            gauge.config = config

    def add(self, scene: Scene) -> None:
        """The limits of a unit that stands still, such as a purity, mean nothing."""
        values = scene.values
        units = self._units(
            values
            | {
                name: values[name] + by
                for name, by in self.corrections.items()
                if name in values and name not in scene.lineup.idle
            }
        )
        self.outdated = {name for name, rule in self._config.limits.items() if rule.names & scene.outdated}
        in_force = self.outdated - scene.lineup.ignored
        self.unanswered = any(self._config.constraints[name].names & scene.elsewhere for name in in_force)
        for name, gauge in self.gauges.items():
            if (scene.halt and scene.halt.down) or name in scene.lineup.ignored:
                gauge.forget()
            else:
                gauge.add(scene.time, units)
        patience = self._config.safety.violation_time or CYCLES * self._config.steady_state.cycle
        self.lasting = [
            name
            for name, gauge in self.gauges.items()
            if gauge.violated_since is not None and scene.time - gauge.violated_since >= patience
        ]
        self._report(scene)

    def settled(self) -> None:
        for gauge in self.gauges.values():
            gauge.settled()

    def _units(self, values: Mapping[str, float]) -> list[Mapping[str, float]]:
        if twins := self._config.twins:
            return [values, {name: values.get(twins.get(name, name), math.nan) for name in values}]
        return [values]

    def _report(self, scene: Scene) -> None:
        """An alarm stays until the limit is met, however small the excess has become."""
        alarmed = self._alarms.subjects("violation")
        texts = {
            name: f"{name} stays violated, by {number(max(gauge.level, gauge.average.mean), 3)}."
            for name, gauge in self.gauges.items()
            if gauge.clear or name in self.lasting or (name in alarmed and (gauge.level or name in self.violated))
        }
        for name in scene.lineup.ignored.intersection(alarmed):
            self._alarms.clear("violation", name, f"{name} is not watched while it is not in force.")
        passed = (
            "{} is not watched while the unit is stopped." if scene.halt and scene.halt.down else "{} is met again."
        )
        self._alarms.keep_only("violation", Level.ALARM, texts, passed)
