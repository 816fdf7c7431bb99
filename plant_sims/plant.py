"""A plant's truth. It is for simulating and scoring only: the service never sees it."""

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

from rto_service.config.reading import read_tables
from rto_service.config.schema import UnitConfig
from rto_service.unit_file import validate

Values = Mapping[str, float]


@dataclass(frozen=True)
class Dynamics:
    """Differential equations. Each function takes the inputs and disturbances by name."""

    settled: Callable[[Values], Sequence[float]]  # the states at steady state
    rates: Callable[[Sequence[float], Values], Sequence[float]]  # per second
    outputs: Callable[[Sequence[float], Values], Values]
    step: float  # the longest stable step, in seconds
    loop_lag: float = 0.0  # time constant of the regulatory loops, in seconds


@dataclass(frozen=True)
class Plant:
    config: UnitConfig
    steady: Callable[[Values], Values]  # from inputs and disturbances to outputs
    start: Values
    noise: Values = field(default_factory=dict)  # standard deviation of one observation of each measurement
    uniform_noise: bool = False
    dynamics: Dynamics | None = None
    hidden: Values = field(default_factory=dict)  # true values of what is not measured, such as a parameter

    @property
    def nominal(self) -> dict[str, float]:
        return {**self.hidden, **{name: spec.nominal for name, spec in self.config.disturbances.items()}}

    @property
    def prices(self) -> dict[str, float]:
        return {name: 1.0 if spec.value is None else spec.value for name, spec in self.config.prices.items()}

    def using(self, estimator: str, **settings: Any) -> "Plant":
        """The same plant under another estimator, or other settings. The file's own hold only for its estimator."""
        tables = read_tables(self.config.path)
        own = tables.get("adaptation", {}) if estimator == self.config.adaptation.estimator else {}
        tables["adaptation"] = {**own, "estimator": estimator, **settings}
        return replace(self, config=validate(tables, self.config.path))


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


class Process:
    """A plant in time: regulatory loops with a lag, then its dynamics or, without any, a lag on each output."""

    def __init__(self, plant: Plant) -> None:
        self.plant = plant
        self.setpoints = dict(plant.start)
        self.disturbances = plant.nominal
        self.loops = dict(plant.start)  # what each loop delivers
        self.stuck: set[str] = set()  # loops that stay where they are, whatever their setpoints
        self.reach: dict[str, tuple[float, float]] = {}  # what a loop can deliver before its valve saturates
        self.running = True  # after a trip every output dies away, and comes back after the restart
        self.cliff: Cliff | None = None
        self._dynamics = plant.dynamics or _lagged(plant)
        self._states = list(self._dynamics.settled(self.loops | self.disturbances))
        self._throughput = 1.0
        self._offsets: dict[str, float] = {}  # by a cliff

    @property
    def outputs(self) -> Values:
        outputs = self._dynamics.outputs(self._states, self.loops | self.disturbances)
        if self._throughput == 1 and not self._offsets:
            return outputs
        return {name: self._throughput * (value + self._offsets.get(name, 0.0)) for name, value in outputs.items()}

    def aim(self, name: str) -> float:
        """Where a loop is heading."""
        low, high = self.reach.get(name, (-math.inf, math.inf))
        return self.loops[name] if name in self.stuck else min(max(self.setpoints[name], low), high)

    def advance(self, seconds: float) -> None:
        dynamics, aims = self._dynamics, {name: self.aim(name) for name in self.setpoints}
        steps = math.ceil(seconds / dynamics.step)
        for _ in range(steps):
            remaining = math.exp(-seconds / steps / dynamics.loop_lag) if dynamics.loop_lag else 0.0
            for name, aim in aims.items():
                self.loops[name] = aim + remaining * (self.loops[name] - aim)
            self._runge_kutta(seconds / steps, self.loops | self.disturbances)
        self._follow_mishaps(math.exp(-seconds / _usual_lag(self.plant)))

    def _follow_mishaps(self, remaining: float) -> None:
        self._throughput = self.running + remaining * (self._throughput - self.running)
        aims = {self.cliff.output: self.cliff.offset(self.loops)} if self.cliff else {}
        for name in {*aims, *self._offsets}:
            aim = aims.get(name, 0.0)
            self._offsets[name] = aim + remaining * (self._offsets.get(name, 0.0) - aim)

    def _runge_kutta(self, step: float, values: Values) -> None:
        start, rates = self._states, self._dynamics.rates

        def after(share: float, slopes: Sequence[float]) -> Sequence[float]:
            return rates([x + share * step * slope for x, slope in zip(start, slopes, strict=True)], values)

        first = rates(start, values)
        second = after(0.5, first)
        third = after(0.5, second)
        slopes = zip(start, first, second, third, after(1.0, third), strict=True)
        self._states = [x + step * (a + 2 * b + 2 * c + d) / 6 for x, a, b, c, d in slopes]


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
