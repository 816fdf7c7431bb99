"""The DCS without its network: tags, noisy scans, and its half of the handshake. It reads no clock."""

import math
from collections.abc import Callable
from functools import partial

import numpy as np

from plant_sims.dcs.analyser import Analyser
from plant_sims.dcs.blocks import RtoSetpoint, RtoWatchdog
from plant_sims.dcs.sequences import MachineSequence
from plant_sims.dcs.signals import signal_values
from plant_sims.dcs.tags import RUNNING, SIMULATOR_NAMESPACE, describe
from plant_sims.plant import Plant
from plant_sims.process import Process
from plant_sims.restless.tags import RoughTags, RunningMeans
from rto_service.config.tags import HEARTBEAT, REQUEST, SPEED, STATUS, clock_of, command_of, switch_of
from rto_service.records import Mode

SPEED_TAG = f"nsu={SIMULATOR_NAMESPACE};s=SIM.SPEED"
WATCHDOG_SAMPLES = 8
WATCHDOG_WALL_TIME = 3.0  # seconds: at high speed a busy computer must not look like a dead service
STEP_ALLOWANCE = 1.05  # of max_step: the DCS's own check is set a little wider than the service's
LOOP_NOISE = 1e-3  # of an input's range, on its measured value
REFRESHES_MISSED = 2
EPOCH = 1.8e9  # the wall time at the start, where no real clock is given


class Dcs:
    """Serves whichever tags the plant's unit file names, and `SIM.<name>` to set each disturbance, measured or not."""

    def __init__(self, plant: Plant, *, seed: int = 0, speed: float = 1.0, rearm: bool = True) -> None:
        config = self.config = plant.config
        self.plant = plant
        self.process = Process(plant, seed)
        self.speed = speed
        self.time = 0.0
        self.rearm = rearm  # a simulated operator asks for closed loop again once the service is back
        self.local: set[str] = set()  # loops that the operator has taken out of remote mode
        self.manual: set[str] = set()
        self.refusing: set[str] = set()  # tags that answer a write with an error
        self.hung: set[str] = set()  # tags that keep their last value and Good quality, as when a PLC stops
        self.resolution: dict[str, float] = {}  # the steps in which coarse sensors read
        self.steps = {name: spec.resolution for name, spec in config.inputs.items() if spec.resolution}  # of registers
        self.marks: dict[str, str] = {}  # the status of each tag that is not plainly Good
        self.starved: set[str] = set()  # loops that left remote mode, as their setpoints were not refreshed
        self._written_at: dict[str, float] = {}
        self.feed = next((name for name, spec in config.disturbances.items() if spec.nominal), None)  # lost in a trip
        self.leak = 0.0  # the share of the feed that its meter still reads then
        self.shows_running = True  # as of the last scan
        self.on_write: Callable[[str, float], str | None] = lambda name, value: None  # may answer in the DCS's place
        self.spoil: Callable[[str, float], tuple[float, str]] = lambda name, value: (
            value,
            self.marks.get(name, "Good"),
        )
        self.tags = describe(plant)
        self.values = (
            dict.fromkeys([*self.tags, HEARTBEAT, STATUS], 0.0) | plant.prices | {REQUEST: Mode.CLOSED_LOOP.code}
        )
        for name, spec in config.inputs.items():
            self.values |= {f"{name}.enabled": 1.0, f"{name}.operator_min": spec.min, f"{name}.operator_max": spec.max}
            self.process.setpoints[name] = self._stored(name, float(np.float32(plant.start[name])))
        self.values |= {switch_of(name): 1.0 for name in config.constraints}
        self._rng = np.random.default_rng(seed)
        self._per_sample = math.sqrt(config.steady_state.window / config.link.sample_period)  # noise, over a mean's
        self._rough = RoughTags(plant, self._per_sample, seed) if plant.traits.rough_tags else None
        self._means = RunningMeans(plant) if plant.traits.running_mean else None
        self.wall: Callable[[float], float] = lambda time: EPOCH + time / speed  # from plant time
        self.analysers = {
            name: Analyser(spec, self.process.outputs[name]) for name, spec in config.slow_outputs.items()
        }
        self.values |= {clock_of(name): self.wall(analyser.sampled) for name, analyser in self.analysers.items()}
        self.biases: dict[str, Callable[[float], float]] = {}  # of meters, from the true value to what is added to it
        self._scans = 0
        self._watchdog = RtoWatchdog()
        self._service_gone = False  # closed loop was lost because the service fell silent or stopped
        usual = {**plant.start, **plant.nominal, **plant.prices, **self.process.outputs}
        self._signals = {running: signal_values(config, usual, running=running) for running in (True, False)}
        self.values |= self._signals[True]
        self.machines = {name: MachineSequence(config, name, usual) for name in config.switchable}
        self.values |= {command_of(name): 1.0 for name in config.commanded}
        self.downloads_recipes = False  # at a change of grade
        self._shown: dict[
            str, float
        ] = {}  # by the schedule and the sequences, so that a write stands until they change
        self._scan(0.0)

    @property
    def closed_loop(self) -> bool:
        return self.values[REQUEST] == Mode.CLOSED_LOOP.code

    @property
    def prices(self) -> dict[str, float]:
        """As the tags and the unit file in force have them."""
        config = self.config.for_grade(self.grade)
        return {name: self.values[name] for name in config.prices} | config.fixed_prices

    @property
    def grade(self) -> str | None:
        return self.config.grade_at(self.values)

    def advance(self, time: float) -> None:
        """Run the plant up to `time`. Measurements change twice in each of the unit file's sample periods."""
        scan_time = self.config.link.sample_period / 2
        if (scans := int(time / scan_time) - self._scans) > 0:
            self.process.advance(scans * scan_time)
            self._scans += scans
            self._scan(scans * scan_time)
        self._run_watchdog()  # a scan just after the last write, which starts its timer
        self.time = time
        self._run_watchdog()
        self._watch_refreshes()

    def _watch_refreshes(self) -> None:
        """A loop's timer starts with a write. After as long again, an operator puts it back in remote."""
        for name, written in list(self._written_at.items()):
            patience = max(REFRESHES_MISSED * (self.config.inputs[name].refresh or 0), WATCHDOG_WALL_TIME * self.speed)
            if self.time - written > 2 * patience:
                self.starved.discard(name)
                del self._written_at[name]
            elif self.time - written > patience:
                self.starved.add(name)

    def _stored(self, name: str, value: float) -> float:
        step, zero = self.steps.get(name), self.config.inputs[name].offset
        return zero + step * round((value - zero) / step) if step else value

    def _run_watchdog(self) -> None:
        """It starts with the first heartbeat, as if the operator had asked for closed loop just then."""
        values, block = self.values, self._watchdog
        if HEARTBEAT not in self.tags:
            values[HEARTBEAT] = block.last_beat + 1
        if not (block.seen or values[HEARTBEAT]):
            return
        timeout = max(WATCHDOG_SAMPLES * self.config.link.sample_period, WATCHDOG_WALL_TIME * self.speed)
        asked = values[REQUEST]
        request, values[STATUS] = block.scan(self.time, values[HEARTBEAT], timeout, asked, values[STATUS])
        if request != asked and REQUEST in self.tags:
            values[REQUEST], self._service_gone = request, values[STATUS] == Mode.OFF.code

    @property
    def _armed(self) -> bool:
        return self.closed_loop and (self._watchdog.alive or not self._watchdog.seen)

    def _show_the_signals(self) -> None:
        process, grade = self.process, self.grade
        shown = process.scheduled | {name: process.disturbances[name] for name in self.plant.signals}
        for name, machine in self.machines.items():
            was_running = machine.running
            machine.advance(process.time)
            shown = machine.signals | shown
            for load in self.config.loads_of(name) if machine.running and not was_running else ():
                process.setpoints[load] = self._stored(load, self.config.inputs[load].min)
        self.values |= {name: value for name, value in shown.items() if value != self._shown.get(name)}
        self._shown = shown
        if self.downloads_recipes and self.grade not in (grade, None):
            process.setpoints |= self.config.grades[self.grade or ""].recipe

    def _setpoint_block(self, name: str) -> RtoSetpoint:
        values = self.values
        return RtoSetpoint(
            armed=self._armed,
            enabled=bool(values[f"{name}.enabled"]),
            loop_in_cascade=not any(name in group for group in (self.local, self.manual, self.starved)),
            operator_min=float(np.float32(values[f"{name}.operator_min"])),
            operator_max=float(np.float32(values[f"{name}.operator_max"])),
            max_step=STEP_ALLOWANCE * self.config.inputs[name].step,
        )

    def _scan(self, seconds: float) -> None:
        config, process = self.config, self.process
        self._show_the_signals()
        process.idle = config.members_of(
            [name for name, machine in config.machines.items() if config.evaluate(machine.running, self.values) == 0]
        )
        true = {**process.outputs, **process.present}
        fresh = {
            name: true[name] + noise * self._per_sample * self.plant.noise.get(name, 0.0)
            for name, noise in zip(config.measurements, self._rng.normal(size=len(config.measurements)), strict=True)
        }
        for name, spec in config.inputs.items():
            fresh[f"{name}.measured"] = process.loops[name] + LOOP_NOISE * spec.span * self._rng.normal()
        if self._means:
            fresh = self._means.show(fresh, seconds)
        if self._rough:
            fresh = self._rough.show(fresh, seconds)
        for name, analyser in self.analysers.items():
            if analyser.scan(process.time, true[name] + self._rng.normal() * self.plant.noise.get(name, 0.0)):
                self.values[clock_of(name)] = self.wall(analyser.sampled)
            fresh[name] = analyser.value
        fresh |= {name: fresh[name] + bias(true[name]) for name, bias in self.biases.items()}
        fresh |= dict.fromkeys(process.idle & config.outputs.keys(), 0.0)  # a meter's low cut-off
        if self.feed and not process.running:
            fresh[self.feed] *= self.leak
        fresh |= {name: step * round(fresh[name] / step) for name, step in self.resolution.items()}
        self.values |= {name: value for name, value in fresh.items() if name not in self.hung}
        if self.shows_running != process.running:
            self.values |= self._signals[process.running]
            self.shows_running = process.running
        for name in self.manual:
            process.setpoints[name] = float(np.float32(self.values[f"{name}.measured"]))

    def set_manual(self, name: str, manual: bool) -> None:
        """In manual a loop keeps its output, and its setpoint tracks the measurement for a bumpless return."""
        for group in (self.manual, self.process.stuck):
            group.add(name) if manual else group.discard(name)

    def read(self, tag: str) -> tuple[float, str]:
        """The value and the name of its status."""
        name, _, role = tag.partition(".")
        process = self.process
        if tag in process.setpoints:
            value = self._stored(tag, process.setpoints[tag])
        elif tag == SPEED:
            value = self.speed
        elif tag == RUNNING:
            value = process.running
        elif role == "set":
            value = process.disturbances[name]
        elif role == "remote":
            value = self._setpoint_block(name).remote
        elif role.startswith("windup"):
            beyond = (process.setpoints[name] - process.aim(name)) * (1 if role == "windup_high" else -1)
            value = name in process.stuck or beyond > 0
        else:
            value = self.values[tag]
        return self.spoil(tag, value)

    def write(self, tag: str, value: float) -> str:
        if (answer := self.on_write(tag, value)) is not None:
            return answer
        name, _, role = tag.partition(".")
        low, high = self.tags[tag].range or (-math.inf, math.inf)
        if tag in self.refusing:
            return "BadUserAccessDenied"
        if not math.isfinite(value) or not np.float32(low) <= np.float32(value) <= np.float32(high):
            return "BadOutOfRange"
        if tag in (setpoints := self.process.setpoints):
            gated = self.config.inputs[tag].remote is not None
            taken = self._setpoint_block(tag).setpoint(value, setpoints[tag]) if gated else value
            setpoints[tag] = self._stored(tag, taken)
            if self.config.inputs[tag].refresh and tag not in self.starved:
                self._written_at[tag] = self.time
        elif tag == RUNNING:
            self.process.running = bool(value)
        elif role == "set" or tag in self.plant.signals:
            self.process.disturbances[name] = value
        elif (machine := tag.removesuffix(".command")) in self.machines and machine != tag:
            self.machines[machine].command(self.process.time, armed=self._armed, command=bool(value))
        self.values[tag] = value
        for sequence in self.machines.values() if tag in self.config.signals else ():
            sequence.take_over(self.process.time, partial(self.config.evaluate, values=self.values))
        if tag == HEARTBEAT and self._service_gone and self.rearm:
            self.values[REQUEST], self._service_gone = Mode.CLOSED_LOOP.code, False
        if tag in (HEARTBEAT, STATUS):
            self._run_watchdog()
        return "Good"
