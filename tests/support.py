"""What the tests share: a small unit, a closed loop without I/O, and the commands as subprocesses."""

import asyncio
import json
import re
import subprocess
import sys
from contextlib import asynccontextmanager
from dataclasses import replace

import numpy as np

from plant_sims.dcs.control import Dcs
from plant_sims.lock_step import LockStep
from plant_sims.plant import Plant
from plant_sims.processes import child
from rto_service import load_config
from rto_service.journal.reader import Reader
from rto_service.records import Event, Mode, Proposal
from rto_service.supervisor.messages import Solve, Verified, Write

# The plant's optimum is (6.5, 160) without the constraint, which cuts it off. The model's is (5, 150).
MODEL = """
def steady_state(x, z, feed, gain):
    load = 0.9 * x + 0.05 * z + 2 * (gain - 1)
    return {"profit": 100 - 1.2 * (x - 5 * gain * feed) ** 2 - 0.012 * (z - 150) ** 2, "load": load}
"""
UNIT = """
name = "test unit"
[opcua]
url = "opc.tcp://127.0.0.1:1"
security = "none"
sample_period = "10s"
stale_after = "10min"
timeout = "2s"
speed = "nsu=urn:test;s=SPEED"
[inputs.x]
node = "nsu=urn:test;s=X.SP"
min = 0.0
max = 10.0
max_step = 2.0
[inputs.z]
node = "nsu=urn:test;s=Z.SP"
min = 100.0
max = 200.0
[outputs.profit]
node = "nsu=urn:test;s=PROFIT"
noise = 0.02
[outputs.load]
node = "nsu=urn:test;s=LOAD"
noise = 0.002
[disturbances.feed]
node = "nsu=urn:test;s=FEED"
nominal = 1.0
[prices.limit]
value = 14.0
[parameters.gain]
value = 1.0
[model]
python = "model.py:steady_state"
[objective]
maximize = "profit"
[constraints]
capacity = "load <= limit"
[steady_state]
window = "200s"
min_wait = "200s"
[adaptation]
estimator = "dual"
"""
HANDSHAKE = """
[handshake]
request = "nsu=urn:test;s=REQUEST"
status = "nsu=urn:test;s=STATUS"
heartbeat = "nsu=urn:test;s=HEARTBEAT"
"""
HOUR = 3600
CLOSED = "--mode", "closed-loop"
START = {"x": 2.0, "z": 120.0}


def steady(values):
    x, z = values["x"], values["z"]
    return {"profit": 100 - (x - 6.5 * values.get("feed", 1.0)) ** 2 - 0.01 * (z - 160) ** 2, "load": x + 0.05 * z}


def write_unit(folder, *edits, extra="", model=MODEL, text=UNIT):
    """Each edit is a pair of old and new text. `extra` goes on from the [adaptation] table."""
    for old, new in edits:
        assert old in text, old
        text = text.replace(old, new, 1)
    (folder / "model.py").write_text(model)
    (folder / "unit.toml").write_text(text + extra)
    return folder / "unit.toml"


def using(estimator):
    return '"dual"', f'"{estimator}"'


def under(table, *lines):
    return f"[{table}]", "\n".join([f"[{table}]", *lines])


ROLES = ("enabled", "remote", "operator_min", "operator_max", "windup_high", "measured", "advice")
COMPANIONS = under("inputs.x", *(f'{role} = "nsu=urn:test;s=X.{role}"' for role in ROLES))


def plant_for(path, **changes):
    return replace(Plant(load_config(path), steady, START, {"profit": 0.02, "load": 0.002}), **changes)


def setting(folder, *edits, **options):
    """A unit file, its DCS, and the list of setpoint writes that the DCS will have received."""
    unit = write_unit(folder, *edits, **options)
    dcs, writes = Dcs(plant_for(unit), speed=1000.0), []
    dcs.on_write = lambda name, value: writes.append((name, value)) if name in START else None
    return unit, dcs, writes


def experiments(optimizer, count, start=START, plant=steady, noise=0.0, seed=0, **limits):
    """The proposals of `count` experiments, each made at the last proposal."""
    rng, inputs, proposals = np.random.default_rng(seed), dict(start), []
    for _ in range(count):
        outputs = plant(inputs)
        scale = {"profit": 1.0, "load": 0.1}
        optimizer.observe(inputs, {name: y + noise * scale[name] * rng.normal() for name, y in outputs.items()})
        proposals.append(optimizer.propose(limits=limits))
        inputs = proposals[-1].inputs
    return proposals


class Rig(LockStep):
    """The service in lock-step, with a record of all that it did. `solve` stands in for the optimiser."""

    def __init__(self, plant, mode=Mode.CLOSED_LOOP, solve=None, seed=0, **options):
        super().__init__(Dcs(plant, rearm=False, seed=seed), mode, **options)
        self.solve = solve or self.solve
        self.events, self.moves, self.observations, self.results = [], [], [], []
        self.on_action = self._record

    def run(self, seconds, until=lambda: False):
        end = self.time + seconds
        while self.time < end and not until():
            self.step()

    def step(self):
        self.tick()
        self.sample()

    def _record(self, action):
        match action:
            case Event():
                self.events.append(action)
            case Solve():
                self.observations.append(action.observation)
            case Write(move):
                self.moves.append(move)
            case Verified(results):
                self.results.append({name: found.result for name, found in results.items()})

    def texts(self, kind):
        return " ".join(event.text for event in self.events if event.kind == kind)


def rig(folder, *edits, extra="", plant=None, **options):
    return Rig(plant_for(write_unit(folder, *edits, extra=extra), **plant or {}), **options)


def wishing(**inputs):
    def solve(request):
        return Proposal(inputs=request.observation.inputs | inputs, purpose="profit", outcome="optimal", reason="")

    return solve


def spoil(subject, name, value=None, status="Good"):
    subject.dcs.spoil = lambda tag, true: (true if value is None else value, status) if tag == name else (true, "Good")


def command(module, *arguments, **options):
    line = [sys.executable, "-m", module, *map(str, arguments)]
    return subprocess.run(line, capture_output=True, text=True, timeout=240, **options)


def rto(*arguments, **options):
    return command("rto_service", *arguments, **options)


def point_at(path, url):
    path.write_text(path.read_text().replace('"opc.tcp://127.0.0.1:1"', f'"{url}"'))


class Daemon:
    def __init__(self, process, log, state, copier):
        self.process, self._log, self.state, self._copier = process, log, state, copier

    @property
    def log(self):
        return self._log.read_text()

    @property
    def entries(self):
        return [json.loads(line) for line in self.log.splitlines()]

    @property
    def iterations(self):
        return iterations_in(self.state)

    async def says(self, text):
        await eventually(lambda: text in self.log, lambda: self.log)

    async def page(self):
        await self.says("The page is at")
        return re.search(r"http://[\d.:]+/", self.log)[0]

    async def exit_status(self):
        await asyncio.wait_for(self._copier, 90)
        return await self.process.wait()


def iterations_in(state):
    if not (state / "journal.sqlite").exists():
        return []
    with Reader(state) as reader:
        return list(reader.iterations())


@asynccontextmanager
async def daemon(unit, *arguments, **options):
    log, state = unit.with_name("daemon.log"), unit.with_name("state")

    async def copy(stream):
        async for line in stream:
            file.write(line)

    with log.open("wb", buffering=0) as file:
        line = "run", unit, "--state-dir", state, *arguments
        async with child("rto_service", *line, stderr=asyncio.subprocess.PIPE, **options) as process:
            copier = asyncio.create_task(copy(process.stderr))
            yield Daemon(process, log, state, copier)
        await copier


async def eventually(condition, detail=lambda: "", seconds=60):
    for _ in range(int(seconds / 0.05)):
        if condition():
            return
        await asyncio.sleep(0.05)
    raise AssertionError(f"The condition never came true. {detail()}")
