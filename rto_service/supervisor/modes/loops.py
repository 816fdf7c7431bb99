"""The regulatory loops under the inputs: who has each, and whether it follows its setpoint."""

import math
from collections.abc import Mapping, Sequence

from rto_service.config.registers import NumberType
from rto_service.config.schema import UnitConfig
from rto_service.records import Hold, HoldKind, Level, Mode
from rto_service.supervisor.actions import Limits, Wait
from rto_service.supervisor.alarms import Alarms
from rto_service.supervisor.holds import EffectiveLimits, bounds
from rto_service.supervisor.modes.permissives import input_holds
from rto_service.supervisor.steady_state.verdict import Verdict
from rto_service.supervisor.validation.scan import ValidatedScan
from rto_service.text import listing, number

CATCHING_UP = 0.75  # a loop whose gap shrinks to this share within a cycle is slow, and not saturated
UNCHANGED = 5.0  # standard errors of a mean: 3.5 of the difference between two


class LoopMonitor:
    """Works out each input's effective limits, and finds the loops that do not follow their setpoints."""

    def __init__(self, config: UnitConfig, alarms: Alarms) -> None:
        self.config = config
        self._alarms = alarms
        self.holds: list[Hold] = []
        self.input_limits: dict[str, EffectiveLimits] = {}
        self.saturating: set[str] = set()  # those that have ever been found so
        self._saturated: set[str] = set()
        self._delivered: dict[str, float] = {}
        self._short: dict[str, tuple[float, float]] = {}  # when a loop was first seen off its setpoint, and by how much

    @property
    def all_held(self) -> Wait | None:
        if not all(free.held for free in self.input_limits.values()):
            return None
        reasons = listing(f"{name}, as {free.held}" for name, free in self.input_limits.items())
        return Wait(f"No input may be moved: {reasons}.", next(iter(self.input_limits)), "Give the service an input")

    def read(self, scan: ValidatedScan, mode: Mode, types: Mapping[str, NumberType]) -> None:
        specs, values = self.config.inputs, scan.sample.values
        holds = {name: input_holds(name, spec, scan, mode, types.get(name)) for name, spec in specs.items()}
        self.holds = [hold for found in holds.values() for hold in found]
        self.input_limits = {name: bounds(name, specs[name], values.get(name, math.nan), holds[name]) for name in specs}
        for name, free in self.input_limits.items():
            if not free.held:
                self._alarms.clear("input-held", name, f"{name} may be moved again.")
            elif name in scan.values and name not in scan.lineup.idle:
                self._alarms.set("input-held", name, Level.WARNING, f"{name} is left alone: {free.held}.")

    def not_following(self, scan: ValidatedScan) -> list[Hold]:
        """For moves that rest on no observation: a loop that is far from its setpoint would not do what is expected."""
        return [
            Hold(HoldKind.LOOP, "its loop does not follow its setpoint", name)
            for name, tag in self.config.followers.items()
            if abs(scan.values.get(tag, math.nan) - scan.values.get(name, math.nan))
            > self.config.inputs[name].following
        ]

    def saturations(self, scan: ValidatedScan) -> list[Hold]:
        """Of the loops that were found short of their setpoints at the last observation."""
        return [
            Hold(
                HoldKind.LOOP, "its loop is saturated", name, **{"high" if value < scan.values[name] else "low": value}
            )
            for name, value in self._delivered.items()
            if abs(value - scan.values[name]) > self.config.inputs[name].following
        ]

    def note_operator_moves(self, scan: ValidatedScan) -> None:
        for name, (old, new, foreign) in scan.steps.items():
            if foreign:
                self._alarms.note(Level.INFO, "operator-move", f"{name} was moved from {old:.5g} to {new:.5g}.")

    def delivered(self, scan: ValidatedScan, verdict: Verdict) -> dict[str, float] | Wait:
        """The measured values of the loops that do not follow the service, or a wait for one that may yet."""
        specs, means = self.config.inputs, verdict.means
        off = {
            name: means[tag]
            for name, tag in self.config.followers.items()
            if tag in means and abs(means[tag] - means[name]) > specs[name].following
        }
        self._short = {name: first for name, first in self._short.items() if name in off}
        texts, waits = {}, []
        for name, measured in off.items():
            if self.input_limits[name].held or any(
                scan.values.get(f"{name}.windup_{side}") for side in ("low", "high")
            ):
                continue
            if self._is_saturated(name, means[name] - measured, scan.time):
                self.saturating.add(name)
                texts[name] = (
                    f"{name} stays at {number(measured)} with its setpoint at {number(means[name])}, so its loop is "
                    "taken to be saturated, and is led no further that way. Check the valve."
                )
            else:
                text = f"Waiting for {name} to reach its setpoint: it reads {number(measured)}."
                waits.append(Wait(text, name, "Check its loop, or widen its measured_tolerance"))
        self._saturated = set(texts)
        self._alarms.keep_only("saturated", Level.WARNING, texts, "{} is no longer taken to be saturated.")
        if waits:
            return waits[0]
        sources = {name: name for name in scan.tracking} | {name: self.config.followers[name] for name in off}
        self._delivered = {name: self._unless_unchanged(name, tag, verdict) for name, tag in sources.items()}
        return self._delivered

    def _is_saturated(self, name: str, gap: float, time: float) -> bool:
        """A loop is, when a steady plant has left it short of its setpoint for a cycle, and it is not catching up."""
        since, first_gap = self._short.setdefault(name, (time, gap))
        known = name in self._saturated
        if gap / first_gap < (0 if known else CATCHING_UP):
            self._short[name] = time, gap
            return False
        return known or time - since >= self.config.steady_state.cycle

    def unwinding(self, wishes: Mapping[str, float], scan: ValidatedScan, share: float) -> dict[str, float]:
        """A saturated loop's setpoint may lie too far out for a wish to be reached in one step. It is then first
        brought in toward what the loop delivers, which changes nothing in the plant.
        """
        found = {}
        for name in wishes.keys() & self._delivered.keys():
            setpoint, reach = scan.values[name], share * self.config.inputs[name].step
            if abs(wishes[name] - setpoint) > reach:
                found[name] = min(max(self._delivered[name], setpoint - reach), setpoint + reach)
        return found

    def _unless_unchanged(self, name: str, tag: str, verdict: Verdict) -> float:
        """A measured input keeps its last value while noise explains the difference: estimators take any for a move."""
        before, mean = self._delivered.get(name, math.inf), verdict.means[tag]
        return before if abs(mean - before) <= UNCHANGED * verdict.errors.get(tag, 0.0) else mean

    def limits(self, scan: ValidatedScan, setpoints: Mapping[str, float], further: Sequence[Hold]) -> Limits:
        """The optimiser's bounds, for a proposal that starts from these setpoints."""
        holds, now = [*self.holds, *further], scan.values
        return {
            name: bounds(name, spec, now[name], holds).for_the_optimiser(spec, now[name], setpoints[name])
            for name, spec in self.config.inputs.items()
        }
