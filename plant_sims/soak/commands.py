"""The rules for starts and stops, judged by what the machines really did."""

import math
from collections.abc import Callable, Collection

from plant_sims.dcs.control import Dcs
from plant_sims.dcs.sequences import MachineSequence
from plant_sims.soak.judge import Judge
from rto_service.config.tags import REQUEST, STATUS, command_of
from rto_service.records import Event
from rto_service.text import duration

UNLOADED = 0.05  # of a load's range
SHORT = 0.03  # of the demand, so that its meter's noise cannot hide it
RETRIED_AFTER = 2 * 3600.0  # seconds for which the service may shun a machine that has let it down
GAP = 3.0  # sample periods without a read: the service was down or cut off


class Commands:
    """Judges each command, and times every demand that the running machines cannot meet though another could start."""

    def __init__(self, dcs: Dcs, judge: Judge, alarms: Callable[[], list[Event]]) -> None:
        self._dcs, self._judge, self._alarms = dcs, judge, alarms
        self._machines = {command_of(name): name for name in dcs.config.commanded}
        self._asked_at = dict.fromkeys(dcs.machines, -math.inf)
        self._short_since, self._sampled_at = math.inf, 0.0

    def received(self, tag: str, value: float) -> None:
        """One that agrees with what the service was last shown switches nothing."""
        if (name := self._machines.get(tag)) is None:
            return
        dcs, seen, machine = self._dcs, self._judge.seen, self._dcs.machines[name]
        rules: dict[str, object] = {"came outside closed loop": seen.get(REQUEST, 2) == 2}
        if bool(value) != (dcs.config.evaluate(machine.spec.running, seen) == 1):
            self._asked_at[name] = dcs.time
            rules |= self._rules_for_a_start(machine) if value else self._rules_for_a_stop(name, machine)
        for text in (text for text, kept in rules.items() if not kept):
            self._judge.violated(f"{tag} = {value:g} {text}")

    def sampled(self, misread: Collection[str]) -> None:
        dcs, seen, timing = self._dcs, self._judge.seen, self._dcs.config.steady_state
        gap, self._sampled_at = dcs.time - self._sampled_at, dcs.time
        armed = all(seen.get(tag, 2) == 2 for tag in (REQUEST, STATUS))
        able = (
            armed
            and dcs.process.running
            and not misread
            and gap <= GAP * dcs.config.link.sample_period + self._judge.slack
        )
        turning = any(machine.is_turning or machine.jammed for machine in dcs.machines.values())
        if (
            turning
            or not (able and self._spare() and self._is_short())
            or "shed" in (one.kind for one in self._alarms())
        ):
            self._short_since = math.inf
        elif (lasted := dcs.time - min(self._short_since, dcs.time)) > timing.cycle + self._judge.slack:
            self._judge.violated(
                f"the demand has been unmet for {duration(lasted)}, and {self._spare()[0]} stands still"
            )
            self._short_since = math.inf
        else:
            self._short_since = min(self._short_since, dcs.time)

    def _age(self, machine: MachineSequence) -> float:
        return self._dcs.time - machine.changes[-1][0] if machine.changes else math.inf

    def _rules_for_a_start(self, machine: MachineSequence) -> dict[str, object]:
        available, others = machine.spec.available, self._dcs.machines.values()
        return {
            "cut a rest short": machine.running or self._age(machine) >= machine.spec.min_off - self._judge.slack,
            "starts a machine that is not available": not available
            or self._dcs.config.evaluate(available, self._judge.seen),
            "starts two machines at once": not any(one.is_turning and not one.running for one in others),
        }

    def _rules_for_a_stop(self, name: str, machine: MachineSequence) -> dict[str, object]:
        config, seen = self._dcs.config, self._judge.seen
        loads = {load: config.inputs[load] for load in config.loads_of(name)}
        return {
            "cut a run short": not machine.running or self._age(machine) >= machine.spec.min_run - self._judge.slack,
            "stops a machine under load": all(
                seen[load] <= one.min + UNLOADED * one.span for load, one in loads.items()
            ),
            "stops the last machine": sum(config.evaluate(one.running, seen) == 1 for one in config.machines.values())
            > 1,
            "came while another machine was being switched": not any(
                one.is_turning for one in self._dcs.machines.values()
            ),
        }

    def _spare(self) -> list[str]:
        """Those that the service has no reason not to start. One that it asked and that never ran has failed it."""
        found = []
        for name in self._machines.values():
            machine = self._dcs.machines[name]
            rested = self._age(machine) > machine.spec.min_off + self._dcs.config.steady_state.cycle
            trusted = self._dcs.time - self._asked_at[name] > RETRIED_AFTER
            found += [name] * (machine.available and not machine.running and rested and trusted)
        return found

    def _is_short(self) -> bool:
        config, process = self._dcs.config, self._dcs.process
        given = {**self._dcs.prices, **process.present}
        nothing = given | dict.fromkeys(config.inputs, 0.0)
        most = given | {name: 0.0 if name in process.idle else spec.max for name, spec in config.inputs.items()}
        return any(
            config.evaluate(rule, most) * (demand := config.evaluate(rule, nothing)) > SHORT * demand**2
            for rule in config.totals.values()
        )
