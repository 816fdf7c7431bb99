"""A plant in time."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Protocol

from plant_sims.plant import Dynamics, Plant, Values
from plant_sims.restless.response import Response
from plant_sims.restless.traits import CALM
from plant_sims.restless.weather import Weather


@dataclass(frozen=True)
class Cliff:
    """Beyond an edge in one input, an output is far off, as when a column floods. No model knows of it."""

    input: str
    edge: float
    side: float  # 1 if it lies above the edge, -1 if below
    output: str
    height: float

    def offset(self, inputs: Values) -> float:
        return self.height if self.side * (inputs[self.input] - self.edge) > 0 else 0.0


class Motion(Protocol):
    """How the outputs follow the inputs and disturbances."""

    def outputs(self, values: Values) -> Values: ...

    def advance(self, values: Values, seconds: float) -> None: ...


class Integrated:
    def __init__(self, dynamics: Dynamics, values: Values) -> None:
        self._dynamics, self._states = dynamics, dynamics.settled(values)

    def outputs(self, values: Values) -> Values:
        return self._dynamics.outputs(self._states, values)

    def advance(self, values: Values, seconds: float) -> None:
        self._states = (self._dynamics.stiff_step or self._runge_kutta)(self._states, values, seconds)

    def _runge_kutta(self, start: Sequence[float], values: Values, step: float) -> list[float]:
        rates = self._dynamics.rates

        def after(share: float, slopes: Sequence[float]) -> Sequence[float]:
            return rates([x + share * step * slope for x, slope in zip(start, slopes, strict=True)], values)

        first = rates(start, values)
        second = after(0.5, first)
        third = after(0.5, second)
        slopes = zip(start, first, second, third, after(1.0, third), strict=True)
        return [x + step * (a + 2 * b + 2 * c + d) / 6 for x, a, b, c, d in slopes]


class Process:
    """Regulatory loops with a lag, then the plant's dynamics. One without any gets them by lot, or a plain lag."""

    def __init__(self, plant: Plant, seed: int = 0) -> None:
        self.plant = plant
        self.time = 0.0
        self.weather = None if plant.traits == CALM else Weather(plant, seed)
        self.setpoints = dict(plant.start)
        self.disturbances = plant.nominal  # the levels about which the weather moves them
        self.loops = dict(plant.start)  # what each loop delivers
        self.stuck: set[str] = set()  # loops that stay where they are, whatever their setpoints
        self.idle: set[str] = set()  # the members of machines that are out of service
        self.reach: dict[str, tuple[float, float]] = {}  # what a loop can deliver before its valve saturates
        self.running = True  # after a trip every output dies away, and comes back after the restart
        self.cliff: Cliff | None = None
        self.upsets: dict[str, float] = {}  # unmeasured steps in the outputs, which arrive with a lag
        self.scheduled = plant.schedule.steps_at(0.0) if plant.schedule else {}  # prices and signals
        self.disturbances |= {name: value for name, value in self.scheduled.items() if name in plant.signals}
        self._dynamics = plant.dynamics or _lagged(plant)
        values, by_lot = self.loops | self.present, plant.traits.settling and not plant.dynamics
        self._motion: Motion = Response(plant, values, seed) if by_lot else Integrated(self._dynamics, values)
        self._throughput = 1.0
        self._offsets: dict[str, float] = {}  # by a cliff and the upsets

    @property
    def present(self) -> dict[str, float]:
        """The disturbances as they are now, measured or not."""
        return self.at(self.time)

    def at(self, time: float) -> dict[str, float]:
        """A level that has been set by hand shifts the schedule's."""
        levels, specs = self.disturbances, self.plant.config.disturbances
        if schedule := self.plant.schedule:
            ramps = schedule.ramps_at(time).items()
            levels = levels | {name: levels[name] - specs[name].nominal + value for name, value in ramps}
        return self.weather.disturbances(levels, time) if self.weather else levels

    @property
    def outputs(self) -> Values:
        outputs = self._motion.outputs(self.loops | self.present)
        for offsets in filter(None, (self._offsets, self.weather.offsets(self.time) if self.weather else None)):
            outputs = {name: value + offsets.get(name, 0.0) for name, value in outputs.items()}
        outputs = {name: 0.0 if name in self.idle else y for name, y in outputs.items()} if self.idle else outputs
        return outputs if self._throughput == 1 else {name: self._throughput * y for name, y in outputs.items()}

    def aim(self, name: str) -> float:
        """Where a loop is heading."""
        if name in self.idle:
            return 0.0
        low, high = self.reach.get(name, (-math.inf, math.inf))
        return self.loops[name] if name in self.stuck else min(max(self.setpoints[name], low), high)

    def advance(self, seconds: float) -> None:
        dynamics, aims = self._dynamics, {name: self.aim(name) for name in self.setpoints}
        self.time += seconds
        if self.plant.schedule:
            before, self.scheduled = self.scheduled, self.plant.schedule.steps_at(self.time)
            news = (name for name in self.plant.signals if before.get(name) != self.scheduled.get(name))
            self.disturbances |= {name: self.scheduled[name] for name in news}
        steps, present = math.ceil(seconds / dynamics.step), self.present
        for _ in range(steps):
            remaining = math.exp(-seconds / steps / dynamics.loop_lag) if dynamics.loop_lag else 0.0
            for name, aim in aims.items():
                self.loops[name] = aim + remaining * (self.loops[name] - aim)
            self._motion.advance(self.loops | present, seconds / steps)
        self._follow_mishaps(math.exp(-seconds / _usual_lag(self.plant)))

    def _follow_mishaps(self, remaining: float) -> None:
        self._throughput = self.running + remaining * (self._throughput - self.running)
        aims = dict(self.upsets)
        if self.cliff:
            aims[self.cliff.output] = aims.get(self.cliff.output, 0.0) + self.cliff.offset(self.loops)
        for name in {*aims, *self._offsets}:
            aim = aims.get(name, 0.0)
            self._offsets[name] = aim + remaining * (self._offsets.get(name, 0.0) - aim)


def _usual_lag(plant: Plant) -> float:
    """A time constant that dies out within the unit file's min_wait."""
    timing = plant.config.steady_state
    return (timing.wait or timing.window) / 10


def _lagged(plant: Plant) -> Dynamics:
    """Outputs that follow the steady-state function with a lag."""
    names, lag = list(plant.config.outputs), _usual_lag(plant)
    known: dict[tuple[float, ...], list[float]] = {}

    def settled(values: Values) -> Sequence[float]:
        if (key := tuple(values.values())) not in known:
            known.clear()
            outputs = plant.steady(values)
            known[key] = [outputs[name] for name in names]
        return known[key]

    return Dynamics(
        settled=settled,
        rates=lambda states, values: [(end - x) / lag for x, end in zip(states, settled(values), strict=True)],
        outputs=lambda states, values: dict(zip(names, states, strict=True)),
        step=lag,
    )
