"""`rto-sim demo`: the simulated DCS and the daemon, as two processes."""

import asyncio
import tempfile
from pathlib import Path

from plant_sims.plants import bundled
from plant_sims.processes import child
from plant_sims.truth import Truth
from rto_service.errors import RtoError
from rto_service.lifetime import stop_request, until_first
from rto_service.text import assignments, number


async def demo(name: str, iterations: int | None, speed: float, seed: int) -> None:
    stop, plant = stop_request(), bundled(name)
    truth = Truth(plant)
    best = truth.optimum()
    print(f"{plant.config.name}, at {speed:g} times real time. Ctrl-C stops it.")
    print(f"It starts at an objective of {number(truth.objective(plant.start))}.", end=" ")
    print(f"Its true optimum is {number(best.objective)}, at {assignments(best.inputs)}.")
    print("The service knows only an imperfect model and noisy measurements.\n", flush=True)

    async def run(folder: Path) -> None:
        options = "--port", 0, "--speed", speed, "--seed", seed, "--copy-to", folder
        async with child("plant_sims", "serve", name, *options, stdout=asyncio.subprocess.PIPE) as simulator:
            assert simulator.stdout
            if not await simulator.stdout.readline():
                raise RtoError("The simulator did not start.")
            limit = () if iterations is None else ("--iterations", iterations)
            arguments = folder / "unit.toml", "--mode", "closed-loop", "--log-format", "text", *limit
            async with child("rto_service", "run", *arguments, stderr=1) as daemon:
                await until_first(daemon.wait(), simulator.wait())
                if daemon.returncode != 0:
                    raise RtoError("The simulator or the daemon stopped unexpectedly.")

    with tempfile.TemporaryDirectory(prefix="rto-demo-") as folder:
        await until_first(run(Path(folder)), stop.wait())
