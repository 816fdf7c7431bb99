"""The rule that a limit which can be met is met: within the steps that it takes, and two cycles more."""

import math
from collections.abc import Callable, Collection, Sequence

from plant_sims.dcs.control import Dcs
from plant_sims.plant import Values
from plant_sims.soak.conditions import Conditions
from plant_sims.soak.judge import Judge
from plant_sims.soak.limits import Limit
from rto_service.config.tags import REQUEST, STATUS
from rto_service.records import Event
from rto_service.text import duration, listing

SPARE_CYCLES = 2  # to see the violation, and for the last step to act
GAP = 3.0  # sample periods without a read: the service was down or cut off, and must wait anew


class Deadline:
    """Times each true violation. The time begins anew when the plant, its limits or the service are disturbed."""

    def __init__(self, dcs: Dcs, judge: Judge, limits: Sequence[Limit], alarms: Callable[[], list[Event]]) -> None:
        self._dcs, self._judge, self._limits, self._alarms = dcs, judge, limits, alarms
        self.disturbed_at = 0.0
        self.timed = 0  # violations that have lasted for a cycle with nothing in the way
        self._circumstances: object = None
        self._sampled_at = 0.0
        self._cliff_rank = math.inf  # the highest of a limit that a cliff has broken
        self._fell_at, self._wary_until = math.inf, -math.inf
        self._began: tuple[float, Values, Conditions] | None = None
        self._steps: int | None = 0  # that it needed then. Zero until that is worked out

    def disturbed(self) -> None:
        self.disturbed_at, self._began, self._steps = self._dcs.time, None, 0

    def sampled(self, broken: Sequence[Limit], misread: Collection[str], *, interfered: bool) -> None:
        """Someone has `interfered` if they moved a setpoint, or tamper with the writes."""
        dcs = self._dcs
        self._note_cliff(broken)
        gap, self._sampled_at = dcs.time - self._sampled_at, dcs.time
        before, self._circumstances = self._circumstances, self._present_circumstances()
        out_of_touch = gap > GAP * dcs.config.link.sample_period + self._judge.slack
        if interfered or out_of_touch or before != self._circumstances or not self._may_move(misread):
            self.disturbed()
        elif not (seen := [limit for limit in broken if self._is_timed(limit, misread)]):
            self._began, self._steps = None, 0
        elif self._began is None:
            self._began = dcs.time, dict(dcs.process.setpoints), Conditions.of(dcs)
        else:
            self._check(seen, *self._began)

    def _check(self, broken: Sequence[Limit], began: float, setpoints: Values, conditions: Conditions) -> None:
        """A step that an analyser must confirm takes its period and delay as well."""
        config, lasted = self._dcs.config, self._dcs.time - began
        cycle = config.steady_state.cycle + max(limit.late for limit in broken)
        if self._steps == 0 and lasted > cycle:
            self._steps = conditions.steps_needed(setpoints, self._ranges(setpoints), self._limits)
            self.timed += self._steps is not None
        if self._steps and lasted > (self._steps + SPARE_CYCLES) * cycle + self._judge.slack:
            if not self._is_shed():
                self._judge.violated(
                    f"{listing(limit.name for limit in broken)} has been broken for {duration(lasted)}, "
                    f"though {self._steps} step{'s' * (self._steps > 1)} would have ended that"
                )
            self._began, self._steps = None, 0

    def _present_circumstances(self) -> object:
        dcs, process = self._dcs, self._dcs.process
        cliff = process.cliff and (process.cliff, process.cliff.offset(process.loops))
        levels = dict(process.disturbances), dict(process.upsets), dcs.prices
        return levels, cliff, dict(process.reach), self._ranges(dict.fromkeys(process.setpoints, 0.0))

    def _ranges(self, setpoints: Values) -> dict[str, tuple[float, float]]:
        """Where the operator and the unit file let each input go."""
        dcs, found, ranges = self._dcs, {}, self._dcs.config.ranges(self._dcs.grade)
        for name, spec in dcs.config.inputs.items():
            low = max(ranges[name][0], dcs.values[f"{name}.operator_min"])
            high = min(ranges[name][1], dcs.values[f"{name}.operator_max"])
            taken = not dcs.values[f"{name}.enabled"] or name in {*dcs.local, *dcs.manual, *dcs.starved}
            too_far_out = not low - spec.step <= dcs.process.setpoints[name] <= high + spec.step
            found[name] = (setpoints[name],) * 2 if taken or too_far_out or low > high else (low, high)
        return found

    def _may_move(self, misread: Collection[str]) -> bool:
        """A disturbance that reads wrong with Good quality misleads the model, and may pass for a stop.

        At first the service needs a cycle for each input, to learn which way is out.
        """
        dcs, seen, config = self._dcs, self._judge.seen, self._dcs.config
        lying = {name: spec for name, spec in config.measurements.items() if name in misread}
        lost = any(spec.critical and (name in dcs.hung or math.isnan(seen[name])) for name, spec in lying.items())
        misled = any(math.isfinite(seen[name]) for name in lying.keys() & config.disturbances.keys())
        armed = all(seen.get(tag, 2) == 2 for tag in (REQUEST, STATUS))
        wary = dcs.time <= max(self._wary_until, (len(config.inputs) + 1) * config.steady_state.cycle)
        return armed and dcs.process.running and not (lost or misled or dcs.refusing or wary)

    def _note_cliff(self, broken: Sequence[Limit]) -> None:
        """No slope tells of a cliff, and only a fall shows that it is still there. So once the plant has been over one,
        the service may keep away while it stands, and for as long again. For a lower limit it need never do more
        than creep toward it.
        """
        process, now = self._dcs.process, self._dcs.time
        if process.cliff is None:
            self._fell_at = self._fell_at if broken else math.inf
        elif process.cliff.offset(process.loops) or self._fell_at < now:
            self._fell_at = min(self._fell_at, now)
            self._wary_until = 2 * now - self._fell_at
            ranks = (limit.rank for limit in self._limits if process.cliff.output in limit.tags)
            self._cliff_rank = min(self._cliff_rank, *ranks)

    def _is_timed(self, limit: Limit, misread: Collection[str]) -> bool:
        stopped = {name for name, analyser in self._dcs.analysers.items() if not analyser.working}
        return limit.tags.isdisjoint({*misread, *stopped}) and limit.rank <= self._cliff_rank

    def _is_shed(self) -> bool:
        """Without an operator to re-arm it, a shed for failed solves is only the service's own doubt."""
        sheds = [alarm.text for alarm in self._alarms() if alarm.kind == "shed"]
        return any(REQUEST in self._dcs.tags or "solve failed" not in text for text in sheds)
