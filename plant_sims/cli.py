"""The `rto-sim` command. Each command imports what it needs when it runs."""

from pathlib import Path
from typing import Annotated

import typer

from plant_sims.plants import PLANTS, bundled, copy_unit, usual_speed
from rto_service.cli.shell import new_app, run_app

app = new_app("Simulated plants on which to try the RTO service.")

PlantName = Annotated[str, typer.Argument(metavar="PLANT", help=f"One of: {', '.join(PLANTS)}.")]
Seed = Annotated[int, typer.Option(min=0, help="Seed of the noise.")]
Speed = Annotated[
    float | None, typer.Option(min=0.001, max=1e7, help="Plant seconds per second. Default: what suits the plant.")
]


@app.command()
def demo(
    plant: PlantName = "williams-otto",
    iterations: Annotated[int | None, typer.Option(min=1, help="Stop after this many iterations.")] = None,
    speed: Speed = None,
    seed: Seed = 0,
) -> None:
    """Run the simulated DCS and the daemon together, in closed loop."""
    import asyncio

    from plant_sims.demo import demo

    asyncio.run(demo(plant, iterations, speed or usual_speed(plant), seed))


@app.command()
def serve(
    plant: PlantName,
    port: Annotated[int, typer.Option(min=0, max=65535, help="On 127.0.0.1. 0 picks a free port.")] = 4840,
    speed: Speed = None,
    seed: Seed = 0,
    copy_to: Annotated[
        Path | None, typer.Option(metavar="DIR", help="Put the plant's unit file and model in this folder.")
    ] = None,
    rearm: Annotated[bool, typer.Option(help="Let a simulated operator re-arm closed loop after a shed.")] = True,
) -> None:
    """Run the simulated DCS alone."""
    import asyncio

    from plant_sims.dcs.control import Dcs
    from plant_sims.dcs.server import serving
    from rto_service.lifetime import stop_request

    async def main() -> None:
        stop, truth = stop_request(), bundled(plant)
        dcs = Dcs(truth, seed=seed, speed=speed or usual_speed(plant), rearm=rearm)
        async with serving(dcs, port) as url:
            unit = copy_unit(truth, copy_to, url) if copy_to else truth.config.path
            print(
                f"Serving {truth.config.name} at {url}, at {dcs.speed:g} times real time. Unit file: {unit}", flush=True
            )
            await stop.wait()

    asyncio.run(main())


def main() -> None:
    run_app(app)
