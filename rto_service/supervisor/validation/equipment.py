"""Which machines are in service, and which constraints the operator has switched off."""

from collections.abc import Collection
from dataclasses import dataclass, field, replace

from rto_service.config.expressions import UNKNOWN
from rto_service.config.schema import UnitConfig
from rto_service.config.tags import command_of, switch_of
from rto_service.records import Sample
from rto_service.text import listing


@dataclass(frozen=True)
class Lineup:
    """The machines and constraints that count at one sample."""

    out_of_service: tuple[str, ...] = ()
    switched_off: tuple[str, ...] = ()
    ignored: frozenset[str] = frozenset()  # the constraints that are switched off, or that no move could act on
    idle: dict[str, str] = field(default_factory=dict)  # from the members of those machines to their machine
    changed: bool = False  # a machine has come or gone since the sample before
    doubts: dict[str, str] = field(default_factory=dict)  # the faults that hide whether a machine is in service
    starting: tuple[str, ...] = ()  # those of `out_of_service` that run, and cannot take load yet
    unavailable: tuple[str, ...] = ()  # for a start
    loads: frozenset[str] = frozenset()  # of the commanded machines. Below its min, such a setpoint counts as at it

    def is_running(self, machine: str) -> bool:
        return machine not in self.out_of_service or machine in self.starting

    def news(self, switched_off: Collection[str] = ()) -> str | None:
        """What makes a plan obsolete that was made before this sample, with those constraints switched off."""
        if self.changed:
            return "a machine was taken in or out of service"
        back = [name for name in switched_off if name not in self.switched_off]
        return f"{listing(back)} was switched on" if back else None


class EquipmentStatus:
    """Reads the line-up from each sample."""

    def __init__(self, config: UnitConfig, out_of_service: list[str]) -> None:
        self.out_of_service = tuple(out_of_service)
        self.reconfigure(config)

    def reconfigure(self, config: UnitConfig) -> None:
        self.config = config
        self._loads = frozenset(name for machine in config.commanded for name in config.loads_of(machine))

    def read(self, sample: Sample, not_ready: Collection[str] = ()) -> Lineup:
        """A machine whose state cannot be read stays as it was. A constraint whose switch cannot be read is on."""
        config, doubts, out, starting = self.config, {}, [], []
        values = config.fixed_prices | sample.values
        for name, machine in config.machines.items():
            running = config.evaluate(machine.running, values)
            if running == UNKNOWN:
                tag = min(machine.running.names & sample.faults.keys(), default=name)
                doubts[tag] = (
                    f"{sample.faults.get(tag, 'has no value')}, so it is not known whether {name} is in service"
                )
            if running == 0 or (running == UNKNOWN and name in self.out_of_service):
                out.append(name)
            elif name in not_ready:
                out.append(name)
                starting.append(name)
        changed, self.out_of_service = tuple(out) != self.out_of_service, tuple(out)
        off = tuple(name for name in config.constraints if sample.values.get(switch_of(name), 1.0) == 0)
        idle = {member: name for name in out for member in config.machines[name].members}
        ignored = frozenset([*off, *config.not_for_setpoints(out)])
        rules = ((name, machine.available) for name, machine in config.machines.items() if machine.available)
        unavailable = tuple(name for name, rule in rules if config.evaluate(rule, values) != 1)
        return Lineup(tuple(out), off, ignored, idle, changed, doubts, tuple(starting), unavailable, self._loads)

    def without_the_idle(self, sample: Sample, lineup: Lineup) -> Sample:
        """Their readings mean nothing, good or bad. Their setpoints stay, so that a move can still be read back."""
        if not (idle := lineup.idle):
            return sample
        kept = {*self.config.inputs, *map(command_of, self.config.machines)}
        values = {tag: v for tag, v in sample.values.items() if tag in kept or tag.partition(".")[0] not in idle}
        faults = {tag: fault for tag, fault in sample.faults.items() if tag.partition(".")[0] not in idle}
        return replace(sample, values=values, faults=faults)

    def stand_ins(self, lineup: Lineup) -> dict[str, float]:
        """An idle machine's inputs and outputs are zero in every sum. Its disturbances are nominal, for the model."""
        disturbances = self.config.disturbances
        members = {name: disturbances[name].nominal if name in disturbances else 0.0 for name in lineup.idle}
        return members | self.config.running(lineup.out_of_service)
