"""The DCS without its network: tags, noisy scans, and its half of the handshake. It reads no clock."""

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from plant_sims.plant import Plant, Process
from rto_service.config.tags import HEARTBEAT, REQUEST, SPEED, STATUS, SWITCHES, NumberType, tags_of
from rto_service.config.values import NodeAddress
from rto_service.records import Mode

SIMULATOR_NAMESPACE = "urn:rto:sim"
SPEED_TAG = f"nsu={SIMULATOR_NAMESPACE};s=SIM.SPEED"
WATCHDOG_SAMPLES = 8
WATCHDOG_WALL_TIME = 3.0  # seconds: at high speed a busy computer must not look like a dead service

_OPERATORS = ("enabled", "operator_min", "operator_max", "advice")


@dataclass(frozen=True)
class DcsTag:
    node: NodeAddress
    type: NumberType
    writable: bool
    unit: str = ""
    range: tuple[float, float] | None = None


class Dcs:
    """Serves whichever tags the plant's unit file names, and `SIM.<name>` to set each disturbance, measured or not."""

    def __init__(self, plant: Plant, *, seed: int = 0, speed: float = 1.0, rearm: bool = True) -> None:
        config = self.config = plant.config
        self.plant = plant
        self.process = Process(plant)
        self.speed = speed
        self.time = 0.0
        self.rearm = rearm  # a simulated operator asks for closed loop again once the service is back
        self.local: set[str] = set()  # loops that the operator has taken out of remote mode
        self.on_write: Callable[[str, float], str | None] = lambda name, value: None  # may answer in the DCS's place
        self.spoil: Callable[[str, float], tuple[float, str]] = lambda name, value: (value, "Good")
        self.tags = dict(self._describe())
        self.values = dict.fromkeys(self.tags, 0.0) | plant.prices | {REQUEST: Mode.CLOSED_LOOP.code}
        for name, spec in config.inputs.items():
            self.values |= {f"{name}.enabled": 1.0, f"{name}.operator_min": spec.min, f"{name}.operator_max": spec.max}
            self.process.setpoints[name] = float(np.float32(plant.start[name]))
        self._rng = np.random.default_rng(seed)
        self._scans = 0
        self._beat: float | None = None
        self._shed = False
        self._scan()

    def _describe(self) -> list[tuple[str, DcsTag]]:
        config, found = self.config, []
        variables = {**config.inputs, **config.measurements, **config.prices}
        for tag in tags_of(config):
            name, _, role = tag.name.partition(".")
            kind = NumberType.Boolean if role in SWITCHES else NumberType.Float
            kind = {REQUEST: NumberType.Int16, STATUS: NumberType.Int16, HEARTBEAT: NumberType.Int16}.get(
                tag.name, kind
            )
            writable = tag.written or role in _OPERATORS or tag.name == REQUEST or tag.name in config.prices
            unit = variables[name].unit if name in variables and kind is NumberType.Float else ""
            span = (spec.min, spec.max) if (spec := config.inputs.get(name)) and kind is NumberType.Float else None
            found.append((tag.name, DcsTag(tag.node, kind, writable, unit, span)))
        for name in self.plant.nominal:
            node = NodeAddress(SIMULATOR_NAMESPACE, f"SIM.{name}")
            found.append((f"{name}.set", DcsTag(node, NumberType.Float, True)))
        return found

    @property
    def closed_loop(self) -> bool:
        return self.values[REQUEST] == Mode.CLOSED_LOOP.code

    def advance(self, time: float) -> None:
        """Run the plant up to `time`. Measurements change twice in each of the unit file's sample periods."""
        scan_time = self.config.link.sample_period / 2
        if (scans := int(time / scan_time) - self._scans) > 0:
            self.process.advance(scans * scan_time)
            self._scans += scans
            self._scan()
        self.time = time
        watchdog = max(WATCHDOG_SAMPLES * self.config.link.sample_period, WATCHDOG_WALL_TIME * self.speed)
        if self._beat is not None and time - self._beat > watchdog:
            self._beat, self.values[STATUS] = None, Mode.OFF.code
            if self.closed_loop and REQUEST in self.tags:
                self.values[REQUEST], self._shed = Mode.ADVISORY.code, True

    def _scan(self) -> None:
        config, process = self.config, self.process
        true = {**process.outputs, **process.disturbances}
        per_sample = math.sqrt(config.steady_state.window / config.link.sample_period)
        for name, noise in zip(config.measurements, self._rng.normal(size=len(config.measurements)), strict=True):
            self.values[name] = true[name] + noise * per_sample * self.plant.noise.get(name, 0.0)
        for name, spec in config.inputs.items():
            self.values[f"{name}.measured"] = process.loops[name] + 1e-3 * spec.span * self._rng.normal()

    def read(self, tag: str) -> tuple[float, str]:
        """The value and the name of its status."""
        name, _, role = tag.partition(".")
        process = self.process
        if tag in process.setpoints:
            value = process.setpoints[tag]
        elif tag == SPEED:
            value = self.speed
        elif role == "set":
            value = process.disturbances[name]
        elif role == "remote":
            value = self.closed_loop and name not in self.local
        elif role.startswith("windup"):
            value = name in process.stuck
        else:
            value = self.values[tag]
        return self.spoil(tag, value)

    def write(self, tag: str, value: float) -> str:
        if (answer := self.on_write(tag, value)) is not None:
            return answer
        name, _, role = tag.partition(".")
        low, high = self.tags[tag].range or (-math.inf, math.inf)
        if not math.isfinite(value) or not np.float32(low) <= value <= np.float32(high):
            return "BadOutOfRange"
        if tag in self.process.setpoints:
            self.process.setpoints[tag] = value
        elif role == "set":
            self.process.disturbances[name] = value
        elif tag == HEARTBEAT and value != self.values[tag]:
            self._beat = self.time
            if self._shed and self.rearm:
                self.values[REQUEST], self._shed = Mode.CLOSED_LOOP.code, False
        self.values[tag] = value
        return "Good"
