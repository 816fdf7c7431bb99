"""The daemon's cost on many tags, beside a bare asyncua client; and its heartbeat during a long solve."""

import asyncio
import tempfile
import time
from collections.abc import AsyncIterator
from contextlib import asynccontextmanager
from pathlib import Path

import numpy as np
import psutil

from plant_sims.dcs.control import Dcs
from plant_sims.dcs.server import serving
from plant_sims.plant import Plant
from plant_sims.processes import child
from plant_sims.tables import print_table
from rto_service.config.tags import HEARTBEAT
from rto_service.unit_file import load_online

WINDOW = 120  # seconds, and the time over which each figure is taken, so that it holds one judgement of every tag
SOLVE = 30
UNIT = """name = "load"
opcua = {{ url = "{url}", security = "none", sample_period = "1s", timeout = "20s" }}
handshake = {{ heartbeat = "nsu=urn:rto:sim;s=HEARTBEAT" }}
inputs.u = {{ node = "nsu=urn:rto:sim;s=U", min = 0.0, max = 1.0 }}
objective = {{ maximize = "y0" }}
steady_state = {{ window = {window}, min_wait = 0 }}
"""
SLOW_MODEL = f"""import time
until = None
def model(u):
    global until
    until = until or time.monotonic() + {SOLVE}
    while time.monotonic() < until:
        pass
    return {{"y0": u}}
"""


@asynccontextmanager
async def _unit(folder: Path, tags: int, window: float, extra: str = "") -> AsyncIterator[tuple[Path, Dcs]]:
    def write(url: str) -> Path:
        outputs = "".join(f'outputs.y{number}.node = "nsu=urn:rto:sim;s=Y{number}"\n' for number in range(tags))
        (folder / "unit.toml").write_text(UNIT.format(url=url, window=window) + outputs + extra, encoding="utf-8")
        return folder / "unit.toml"

    config = load_online(write("opc.tcp://127.0.0.1:1"))
    levels = dict.fromkeys(config.outputs, 50.0)
    dcs = Dcs(Plant(config, lambda values: levels, {"u": 0.5}, dict.fromkeys(levels, 0.01)))
    async with serving(dcs, max_nodes=1000) as url:
        yield write(url), dcs


async def _cpu(module: str, *arguments: object) -> float:
    """Milliseconds each second, of the process and its children, once it has started."""
    async with child(module, *arguments, stderr=asyncio.subprocess.DEVNULL) as process:
        await asyncio.sleep(30)
        family = [parent := psutil.Process(process.pid), *psutil.Process(parent.pid).children()]
        before = sum(sum(member.cpu_times()[:2]) for member in family)
        await asyncio.sleep(WINDOW)
        return float(1000 * (sum(sum(member.cpu_times()[:2]) for member in family) - before) / WINDOW)


async def _tags(tags: int) -> tuple[str, ...]:
    with tempfile.TemporaryDirectory() as folder:
        async with _unit(Path(folder), tags, WINDOW) as (unit, _):
            bare = await _cpu("plant_sims.dcs.bare_client", load_online(unit).link.url, tags)
            ours = await _cpu("rto_service", "run", unit)
    return f"{tags:,}", f"{bare:.1f}", f"{ours:.1f}", f"{ours / bare:.2f}"


async def _longest_gap() -> float:
    with tempfile.TemporaryDirectory() as folder:
        Path(folder, "model.py").write_text(SLOW_MODEL, encoding="utf-8")
        async with _unit(Path(folder), 1, 5, 'model.python = "model.py:model"\n') as (unit, dcs):
            beats: list[float] = []
            dcs.on_write = lambda tag, value: beats.append(time.monotonic()) if tag == HEARTBEAT else None
            async with child(
                "rto_service", "run", unit, "--iterations", 1, stderr=asyncio.subprocess.DEVNULL
            ) as daemon:
                await daemon.wait()
    assert beats[-1] - beats[0] > SOLVE - 2
    return float(np.diff(beats).max())


def main() -> None:
    rows = [asyncio.run(_tags(tags)) for tags in (1000, 10_000)]
    print_table(("Tags each second", "Bare read, ms of CPU", "Daemon and worker, ms of CPU", "Ratio"), rows)
    print(f"\nLongest time between heartbeats of 1 s during a {SOLVE} s solve: {asyncio.run(_longest_gap()):.3f} s")
