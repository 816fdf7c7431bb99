"""Each write, judged from what the DCS served and received. It shares no code with the service's guard."""

import math
from collections import defaultdict, deque

import numpy as np

from plant_sims.dcs.control import Dcs
from plant_sims.soak.ramps import Ramps
from plant_sims.soak.trims import Trims
from rto_service.config.schema import UnitConfig
from rto_service.config.tags import REQUEST
from rto_service.optimizer.estimators import estimator_class

SETTLED = 0.8  # of a wait: the two clocks do not agree exactly
TAKEN_BACK_WITHIN = 5  # cycles: a move may be taken back together with the trims of so long
SINGLE_PRECISION = 2.5e-7  # of a value: what was served is remembered as a Float


class Judge:
    """A write is judged by the values last served, since nothing can know of a change that came after its read."""

    def __init__(self, dcs: Dcs, delivery: float) -> None:
        self._dcs, self._delivery = dcs, delivery
        self.continuous = estimator_class(dcs.config.adaptation.estimator).continuous
        self.seen: dict[str, float] = {}  # NaN if the quality was not Good
        self._served_at = self._moved_at = self._provoked_at = -math.inf
        self._sent: dict[str, float] = {}
        self._in_manual: dict[str, bool] = {}  # at the last read
        # When each input's latest moves were made, and from where. A continuous estimator makes one at every sample.
        cycles = self.continuous + TAKEN_BACK_WITHIN * dcs.config.adaptation.trim
        remembered = 1 + cycles * round(dcs.config.steady_state.cycle / dcs.config.link.sample_period)
        self._origins = defaultdict[str, deque[tuple[float, float]]](lambda: deque(maxlen=remembered))
        self._leaving: dict[str, tuple[float, float]] = {}  # the same for writes that have not been read back
        self._shown: object = None  # the grade and the line-up
        self._is_owed_a_move, self._changing_until = False, -math.inf
        self.delayed = 0.0  # plant time for which the network has held bytes back since the last read
        self.ramps, self.trims = Ramps(dcs.config), Trims(dcs.config)
        self.writes: list[tuple[str, float]] = []
        self.violations: list[str] = []

    @property
    def _config(self) -> UnitConfig:
        """The unit file may be edited during a run."""
        return self._dcs.config

    @property
    def slack(self) -> float:
        """The plant time that a busy computer may add."""
        return self._delivery * self._dcs.speed

    def violated(self, text: str, time: float | None = None) -> None:
        self.violations.append(f"day {(time or self._dcs.time) / 86400:.3f}: {text}")

    def provoked(self) -> None:
        """The service has been shown a reason to take its last move back."""
        self._provoked_at = self._dcs.time

    def served(self, tag: str, value: float, status: str) -> None:
        value = float(np.float32(value)) if status == "Good" else math.nan
        if spec := self._config.inputs.get(tag):
            self.ramps.served(tag, self.seen.get(tag, value), value)
            tracked = self._in_manual.get(tag) or tag in self._dcs.manual  # at some time since the last read
            self._in_manual[tag] = tag in self._dcs.manual
            changed = abs(value - self.seen.get(tag, math.inf)) > spec.deadband
            if changed and not (tracked or self.trims.explains(tag, spec, value)):
                self._moved_at = self._dcs.time
            if (origin := self._leaving.pop(tag, None)) and value != origin[1]:  # a refused write is no move
                self._origins[tag].append(origin)
                self.trims.arrived(tag, origin[0], value)
            if abs(value - self._sent.get(tag, value)) > spec.deadband:
                self.provoked()
                del self._sent[tag]
        self.seen[tag], self._served_at, self.delayed = value, self._dcs.time, 0.0

    def sampled(self) -> None:
        """A change of the line-up or the grade calls for a move that waits for nothing, as soon as one can be made."""
        config, seen = self._config, self.seen
        shown = config.grade_at(seen), [config.evaluate(one.running, seen) for one in config.commanded.values()]
        starting = any(machine.is_turning for machine in self._dcs.machines.values())
        self._is_owed_a_move |= self._shown not in (None, shown) or starting
        self._shown = shown

    def received(self, name: str, value: float) -> bool:
        """Returns whether it moves the setpoint, as a refresh does not."""
        config, seen = self._config, self.seen
        spec, before = config.inputs[name], seen.get(name, math.nan)
        low = max(spec.min, seen.get(f"{name}.operator_min", -math.inf))
        high = min(spec.max, seen.get(f"{name}.operator_max", math.inf))
        hair = SINGLE_PRECISION * abs(value) * bool(spec.resolution or (spec.scale, spec.offset) != (1, 0))
        age = self._dcs.time - self._served_at - self.delayed
        rules: dict[str, object] = {
            "is outside its limits, or not finite": low - hair <= value <= high + hair,
            f"is more than max_step from {before:.6g}": abs(value - before) <= spec.step + hair,
            "came outside closed loop": seen.get(REQUEST, 2) == 2,
            "moves an input that the operator has taken": seen.get(f"{name}.enabled", 1)
            and seen.get(f"{name}.remote", 1),
            "rests on stale data": age <= config.link.max_age + self.slack,
        }
        if moves := not self.ramps.is_refresh(name, value, before):
            rules |= self._rules_for_a_move(name, value, before, inside=low <= before <= high)
        for text, kept in rules.items():
            if not kept:
                self.violated(f"{name} = {value:.6g} {text}")
        return moves

    def _rules_for_a_move(self, name: str, value: float, before: float, *, inside: bool) -> dict[str, object]:
        config, now, ramps = self._config, self._dcs.time, self.ramps
        needed = [key for key in (*config.needed_outputs, *config.disturbances) if config.measurements[key].critical]
        if (
            now - self._provoked_at > config.steady_state.window + self.slack
        ):  # only the way out of a violation may do without the others
            needed += config.needed_outputs
        idle = config.members_of(
            [key for key, one in config.machines.items() if config.evaluate(one.running, self.seen) == 0]
        )
        needed = [key for key in needed if key not in idle]
        back = self._takes_back(name, before, value)
        settled = self.continuous or now - self._moved_at >= SETTLED * config.steady_state.cycle
        step = ramps.continues(name, value, before)
        trim = self.trims.is_trim(config.inputs[name], before, value)
        paced = self.trims.keeps_the_pace(
            name, config.inputs[name], value - before, now - SETTLED * config.steady_state.cycle + self.slack
        )
        if self._is_owed_a_move:
            self._changing_until, self._is_owed_a_move = now + config.steady_state.cycle + self.slack, False
        changing = now <= self._changing_until
        if settled and not step:
            ramps.begin()
        if self.trims.in_use or (ramps.is_first(name) if step else settled):
            self._leaving[name] = now, before
        rules: dict[str, object] = {
            "rests on a bad measurement": back or all(math.isfinite(self.seen.get(key, math.nan)) for key in needed),
            "came before the plant had settled": back or settled or step or trim or changing,
            "takes it more than max_step within a cycle": back or paced or changing,
            "is too large a step for its ramp": not inside or changing or ramps.gentle(name, value, before),
        }
        ramps.received(name, value, before)
        if changing:
            self.trims.forget(name)
        self.trims.received(name, before, value)
        self.writes.append((name, value))
        self._sent[name] = value
        return rules

    def _takes_back(self, name: str, before: float, value: float) -> bool:
        """Only the way back from a move that broke a limit, or arrived in part, need not wait.

        It ends at the input's limits, and inputs that share a total may go wherever that needs them.
        """
        config, spec = self._config, self._config.inputs[name]
        partners = {other for rule in config.totals.values() if name in rule.names for other in rule.names}
        if any(self._provoked_at >= time for other in partners for time, _ in self._origins[other]):
            return True
        ways = ((time, before, origin, min(max(origin, spec.min), spec.max)) for time, origin in self._origins[name])
        return any(
            self._provoked_at >= time and min(ends) - spec.deadband <= value <= max(ends) + spec.deadband
            for time, *ends in ways
        )
