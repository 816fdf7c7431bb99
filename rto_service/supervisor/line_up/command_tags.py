"""Keeps each command tag equal to its machine's state, so that no old command can switch a machine later."""

from collections.abc import Collection

from rto_service.config.schema import UnitConfig
from rto_service.config.tags import command_of
from rto_service.records import MoveKind
from rto_service.supervisor.actions import MoveRequest
from rto_service.supervisor.line_up.timers import LAST_RESORT, MachineTimers, time_allowed
from rto_service.supervisor.validation.scan import ValidatedScan
from rto_service.supervisor.validation.trips import CONFIRMING


def command(machine: str, reason: str, *, runs: bool) -> MoveRequest:
    return MoveRequest(setpoints={command_of(machine): float(runs)}, reason=reason, errand=MoveKind.COMMAND)


class CommandTags:
    """Finds the tags that disagree with their machines, as after a trip, a failed start or an operator's switch."""

    def __init__(self, config: UnitConfig, timers: MachineTimers) -> None:
        self._config, self._specs, self._timers = config, config.commanded, timers
        self.usable: list[str] = []  # the machines whose tags can be written, and agree with them
        self._shown: dict[str, bool] = {}
        self._due: dict[str, float] = {}  # when each tag that disagrees is to be put right

    def add(self, scan: ValidatedScan, writable: Collection[str]) -> None:
        """A tag that someone else has set gets the time that the machine needs to obey it."""
        self.usable, due, self._due = [], self._due, {}
        for name, spec in self._specs.items():
            record, value = self._timers.records.get(name), scan.sample.values.get(command_of(name))
            if record is None or value is None or command_of(name) not in writable:
                continue
            shown, before = bool(value), self._shown.get(name, False)
            self._shown[name] = shown
            if record.order or shown == record.running:
                self.usable.append(name)
            elif shown != before:
                self._due[name] = scan.clock + time_allowed(spec, starts=shown)
            else:  # the machine's state may have been misread for a moment, unless it has been watched to fail
                patience = 0.0 if record.failure else (CONFIRMING - 1) * self._config.link.sample_period
                self._due[name] = due.get(name, scan.clock + patience)

    def has_work(self, scan: ValidatedScan) -> bool:
        return any(due <= scan.clock for due in self._due.values())

    def correction(self, scan: ValidatedScan) -> MoveRequest | None:
        """If it is not taken, it is tried again much later."""
        for name in (name for name, due in self._due.items() if due <= scan.clock):
            self._due[name], running = scan.clock + LAST_RESORT, self._timers.records[name].running
            state = "runs" if running else "stands still"
            return command(name, f"{name} {state}, and its command is made to agree.", runs=running)
        return None
