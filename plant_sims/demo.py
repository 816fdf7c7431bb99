"""`rto-sim demo`: the simulated DCS and the daemon, as two processes, with the page."""

import asyncio
import socket
import tempfile
from itertools import cycle
from pathlib import Path

from plant_sims.dcs.tags import RUNNING, SIMULATOR_NAMESPACE
from plant_sims.plant import Plant
from plant_sims.plants import bundled
from plant_sims.processes import child
from plant_sims.truth import Truth
from rto_service.config.places import Place
from rto_service.config.tags import Tag
from rto_service.config.values import NodeAddress
from rto_service.daemon.lifetime import stop_request, until_first
from rto_service.errors import RtoError
from rto_service.journal.database import JournalError
from rto_service.journal.reader import Reader
from rto_service.opcua.link import Link
from rto_service.opcua.server import connect
from rto_service.text import assignments, duration, number
from rto_service.unit_file import load_online

RESTS = 8  # iterations at rest before the next event
LONGEST = 24  # iterations before it in any case: a plant that never stands still is followed all the time
TRIP = 2.5  # times min_wait + window: long enough to read the page, and too short to count as a stall
FEED_STEP = 1.2


def _free_port(wanted: int) -> int:
    """The wanted port, or 0 for any if it is taken."""
    try:
        socket.create_server(("127.0.0.1", wanted)).close()
    except OSError:
        return 0
    return wanted


async def _set(folder: Path, name: str, value: float) -> None:
    """Write one of the simulator's own tags."""
    async with connect(load_online(folder / "unit.toml").link) as session:
        place = Place(NodeAddress(SIMULATOR_NAMESPACE, name))
        await (link := Link(session, [Tag(name, name, place, target=place)])).resolve()
        await link.write({name: value})


async def _rested(folder: Path, seen: int) -> int:
    """Wait until the service has come to rest after iteration `seen`. Returns the latest iteration."""
    while len(purposes := _purposes(folder, seen)) < LONGEST and purposes[-RESTS:] != ["rest"] * RESTS:
        await asyncio.sleep(0.5)
    return seen + len(purposes)


async def _play(plant: Plant, folder: Path, speed: float) -> None:
    """Each time the service has come to rest, something happens: first a trip, and then steps of the feed."""
    if plant.schedule:  # that is enough to watch
        await asyncio.Event().wait()
    seen, standstill = await _rested(folder, 0), TRIP * plant.config.steady_state.cycle
    print(f"\nThe unit now trips, and stands still for {duration(standstill)}.\n", flush=True)
    await _set(folder, RUNNING, False)
    await asyncio.sleep(standstill / speed)
    print("\nThe operators now restart it.\n", flush=True)
    await _set(folder, RUNNING, True)
    for name, spec in list(plant.config.disturbances.items())[:1]:
        for level in cycle([float(f"{FEED_STEP * spec.nominal:.2g}"), spec.nominal]):
            seen = await _rested(folder, seen)
            best = Truth(plant, {name: level}).optimum()
            print(f"\n{name} now steps to {number(level, 5)}, which moves the true optimum to", end=" ")
            print(f"{number(best.objective)}, at {assignments(best.inputs)}.\n", flush=True)
            await _set(folder, f"SIM.{name}", level)
    await asyncio.Event().wait()


def _purposes(folder: Path, after: int) -> list[str]:
    try:
        with Reader(folder / "unit-state") as reader:
            return [row["proposal"]["purpose"] for row in reader.iterations(after)]
    except JournalError:  # the daemon has not made it yet
        return []


def _introduction(plant: Plant, speed: float) -> str:
    if schedule := plant.schedule:
        names, period = " and ".join([*schedule.ramps, *schedule.steps]), schedule.times[-1]
        return f"Its {names} follow a schedule of {duration(period)}, which takes {duration(period / speed)} here."
    truth = Truth(plant)
    text = (
        f"It starts at an objective of {number(truth.objective(plant.start))}. "
        f"Its true optimum is {number(truth.optimum().objective)}, at {assignments(truth.optimum().inputs)}."
    )
    if plant.traits.daily or plant.traits.wander:
        text += "\nBoth are for an average moment: its feed has a daily cycle, and it wanders for no measured reason."
    return text


async def demo(name: str, iterations: int | None, speed: float, seed: int, port: int) -> None:
    stop, plant = stop_request(), bundled(name)
    print(f"{plant.config.name}, at {speed:g} times real time. Ctrl-C stops it.")
    print(_introduction(plant, speed))
    print("The service knows only an imperfect model and noisy measurements.\n", flush=True)

    async def run(folder: Path) -> None:
        options = "--port", 0, "--speed", speed, "--seed", seed, "--copy-to", folder
        async with child("plant_sims", "serve", name, *options, stdout=asyncio.subprocess.PIPE) as simulator:
            assert simulator.stdout
            if not await simulator.stdout.readline():
                raise RtoError("The simulator did not start.")
            with (folder / "unit.toml").open("a", encoding="utf-8") as file:
                file.write(f'\n[web]\nlisten = "127.0.0.1:{_free_port(port)}"\n')
            limit = () if iterations is None else ("--iterations", iterations)
            arguments = folder / "unit.toml", "--mode", "closed-loop", "--log-format", "text", *limit
            async with child("rto_service", "run", *arguments, stderr=1) as daemon:
                await until_first(daemon.wait(), simulator.wait(), _play(plant, folder, speed))
                if daemon.returncode != 0:
                    raise RtoError("The simulator or the daemon stopped unexpectedly.")

    with tempfile.TemporaryDirectory(prefix="rto-demo-") as folder:
        await until_first(run(Path(folder)), stop.wait())
