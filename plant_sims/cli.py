"""The `rto-sim` command. Each command imports what it needs when it runs."""

import sys
import tomllib
from collections.abc import Sequence
from importlib import import_module
from pathlib import Path
from typing import Annotated

import typer

from plant_sims.bench import PARTS
from plant_sims.papers import PAPERS
from plant_sims.plants import PLANTS, copy_unit, usual_speed
from plant_sims.restless.traits import LIMITS
from rto_service.cli.shell import new_app, run_app
from rto_service.errors import UsageError
from rto_service.text import suggest

app = new_app("Simulated plants on which to try the RTO service.")

PlantName = Annotated[str, typer.Argument(metavar="PLANT", help=f"One of: {', '.join(PLANTS)}.")]
PlantOrUnit = Annotated[
    str, typer.Argument(metavar="PLANT", help=f"Your UNIT.toml with --plant-function, or one of: {', '.join(PLANTS)}.")
]
PlantFunction = Annotated[
    str | None,
    typer.Option(metavar="FILE.py:NAME", help="Plays the plant: takes inputs and disturbances, returns the outputs."),
]
Start = Annotated[
    list[str] | None,
    typer.Option(metavar="INPUT=VALUE", help="Where an input starts. Default for your unit: mid-range."),
]
Restless = Annotated[
    bool, typer.Option("--restless", help="Give it a daily cycle, wander, odd dynamics and rough tags.")
]
Trait = Annotated[
    list[str] | None, typer.Option(metavar="NAME=VALUE", help=f"Set one trait of restlessness: {', '.join(LIMITS)}.")
]
Jobs = Annotated[int | None, typer.Option(min=1, max=256, help="Processes. Default: one for each core.")]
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
    port: Annotated[
        int, typer.Option(min=0, max=65535, help="Of the page. If it is taken, a free one is used.")
    ] = 8080,
) -> None:
    """Run the simulated DCS, the daemon and its page together, in closed loop."""
    import asyncio

    from plant_sims.demo import demo

    asyncio.run(demo(plant, iterations, speed or usual_speed(plant), seed, port))


@app.command()
def serve(
    plant: PlantOrUnit,
    plant_function: PlantFunction = None,
    start: Start = None,
    port: Annotated[int, typer.Option(min=0, max=65535, help="On 127.0.0.1. 0 picks a free port.")] = 4840,
    speed: Speed = None,
    seed: Seed = 0,
    copy_to: Annotated[
        Path | None, typer.Option(metavar="DIR", help="Put the plant's unit file and model in this folder.")
    ] = None,
    rearm: Annotated[bool, typer.Option(help="Let a simulated operator re-arm closed loop after a shed.")] = True,
    pki: Annotated[
        Path | None,
        typer.Option(
            metavar="DIR", help="Require security. Makes DIR/server.der, and trusts the clients in DIR/trusted."
        ),
    ] = None,
    user: Annotated[
        str | None, typer.Option(help="With --pki: require this login, or a certificate in DIR/users.")
    ] = None,
    password_file: Annotated[Path | None, typer.Option(metavar="FILE", help="That user's password.")] = None,
    quirk: Annotated[
        list[str] | None,
        typer.Option(metavar="NAME=VALUE", help="Misbehave as real servers do, such as forced=X_P or sessions=5."),
    ] = None,
    restless: Restless = False,
    trait: Trait = None,
) -> None:
    """Run the simulated DCS alone. A unit file with standby_url gets a partner server on the next port."""
    import asyncio
    from contextlib import AsyncExitStack

    from plant_sims.dcs.control import SPEED_TAG, Dcs
    from plant_sims.dcs.quirks import Quirks
    from plant_sims.dcs.security import Security
    from plant_sims.dcs.server import plant_clock, serving
    from plant_sims.user_plant import PlantChoice
    from rto_service.daemon.lifetime import stop_request, until_first

    if bool(user) != bool(password_file) or (user and not pki):
        raise UsageError("--user, --password-file and --pki go together. Give all three, or --pki alone.")
    password = password_file.read_bytes().decode(errors="replace").rstrip("\r\n") if password_file else None

    async def main() -> None:
        stop, truth = (
            stop_request(),
            PlantChoice(plant, plant_function, start or (), online=True, restless=restless, traits=trait or ())(),
        )
        if truth.config.link.speed is None and speed not in (None, 1):
            raise UsageError(f'To run faster, add speed = "{SPEED_TAG}" under [opcua], so that the daemon keeps pace.')
        dcs = Dcs(truth, seed=seed, speed=speed or usual_speed(plant), rearm=rearm)
        quirks, clock, partner = Quirks(dcs, quirk or ()), plant_clock(dcs), None
        security = Security(pki, user, password) if pki else None
        async with AsyncExitStack() as stack:
            url = await stack.enter_async_context(
                serving(dcs, port, clock=clock, security=security, habits=quirks.habits)
            )
            if truth.config.link.standby_url:
                partner = await stack.enter_async_context(
                    serving(dcs, port and port % 65535 + 1, clock=clock, security=security)
                )
            unit = copy_unit(truth, copy_to, url, partner) if copy_to else truth.config.path
            where = f"{url} and {partner}" if partner else url
            print(
                f"Serving {truth.config.name} at {where}, at {dcs.speed:g} times real time. Unit file: {unit}",
                flush=True,
            )
            await until_first(stop.wait(), quirks.play())

    asyncio.run(main())


@app.command()
def study(
    plant: PlantOrUnit,
    plant_function: PlantFunction = None,
    start: Start = None,
    estimator: Annotated[
        list[str] | None, typer.Option(help="Repeat for several. Default: all that suit; with --days, the file's.")
    ] = None,
    setting: Annotated[
        list[str] | None, typer.Option("--set", metavar="KEY=VALUE", help="A key of [adaptation], for all of them.")
    ] = None,
    change: Annotated[
        list[str] | None,
        typer.Option(metavar="N:NAME=VALUE", help="Set a disturbance, price or hidden value after N experiments."),
    ] = None,
    seeds: Annotated[int, typer.Option(min=1, max=10_000, help="How many noise seeds.")] = 10,
    seed: Annotated[int, typer.Option(min=0, help="The first seed.")] = 0,
    experiments: Annotated[int, typer.Option(min=1, max=1_000_000, help="In each run, the start included.")] = 40,
    jobs: Jobs = None,
    out: Annotated[Path | None, typer.Option(metavar="DIR", help="Write JSON and plots here.")] = None,
    days: Annotated[
        float | None,
        typer.Option(min=0.001, max=3650, help="Run a restless plant for this long, through the real supervisor."),
    ] = None,
    schedule: Annotated[
        Path | None, typer.Option(metavar="FILE.csv", help="With --days: the demands, prices and grades over time.")
    ] = None,
    calm: Annotated[bool, typer.Option("--calm", help="With --days: add no traits but those of --trait.")] = False,
    trait: Trait = None,
) -> None:
    """Compare estimators over noise seeds or, with --days, ways of running a plant in time. Uses no OPC UA."""
    from plant_sims.study.compare import study
    from plant_sims.study.in_time import study_in_time
    from plant_sims.user_plant import PlantChoice

    if (days and change) or (not days and (calm or trait or schedule)):
        raise UsageError(
            "--change is for a study of experiments. --calm, --trait and --schedule are for one of --days."
        )
    restless = bool(days) and not calm
    choice = PlantChoice(plant, plant_function, start or (), restless=restless, traits=trait or (), schedule=schedule)
    settings, chosen = dict(map(_setting, setting or ())), range(seed, seed + seeds)
    if days:
        study_in_time(choice, estimator or (), settings, chosen, days, jobs or -1, out)
    else:
        study(choice, estimator or (), settings, change or (), chosen, experiments, jobs or -1, out)


def _setting(text: str) -> tuple[str, object]:
    key, equals, value = (part.strip() for part in text.partition("="))
    if not equals or key == "estimator":
        raise UsageError(f"--set {text} is not a setting. Write it like input_filter=0.5.")
    try:
        return key, tomllib.loads(f"value = {value}")["value"]
    except tomllib.TOMLDecodeError:
        return key, value


@app.command()
def history(
    plant: PlantOrUnit,
    plant_function: PlantFunction = None,
    start: Start = None,
    days: Annotated[float, typer.Option(min=0.001, max=3650, help="Of plant time.")] = 7.0,
    seed: Seed = 0,
    restless: Restless = False,
    trait: Trait = None,
) -> None:
    """Print a historian export, as CSV, of the plant run by hand around its start."""
    from plant_sims.hand_run import write_history
    from plant_sims.user_plant import PlantChoice

    write_history(
        PlantChoice(plant, plant_function, start or (), online=True, restless=restless, traits=trait or ())(),
        days,
        seed,
        sys.stdout,
    )


@app.command()
def soak(
    plant: PlantOrUnit = "williams-otto",
    plant_function: PlantFunction = None,
    start: Start = None,
    days: Annotated[float, typer.Option(min=0.001, max=3650, help="Of plant time.")] = 2.0,
    faults: Annotated[int | None, typer.Option(min=0, max=10**6, help="How many. Default: 17 a day.")] = None,
    speed: Annotated[
        float | None, typer.Option(min=1, max=1e7, help="Plant seconds per second. Default: 100 samples a second.")
    ] = None,
    seed: Annotated[int, typer.Option(min=0, help="Seed of the noise and the faults.")] = 0,
    out: Annotated[
        Path | None, typer.Option(metavar="DIR", help="Keep report, log and journal in this new folder.")
    ] = None,
    break_guard: Annotated[
        bool, typer.Option("--break-guard", help="Sabotage the guard, to see the test fail.")
    ] = False,
    lock_step: Annotated[
        bool,
        typer.Option("--lock-step", help="Run the deciding code alone, without sockets: far faster, and repeatable."),
    ] = False,
    conditions: Annotated[bool, typer.Option(help="Keep the unit file's [conditions].")] = True,
    trim: Annotated[bool, typer.Option(help="Switch trims on, if the estimator has them.")] = True,
    python: Annotated[
        Path | None,
        typer.Option(exists=True, dir_okay=False, help="The Python of another installation, whose daemon is soaked."),
    ] = None,
    restless: Restless = False,
    trait: Trait = None,
) -> None:
    """Run the real daemon against the simulated DCS under faults and plant events. Exits with 1 on any violation."""
    from plant_sims.soak.run import Soak, soak
    from plant_sims.user_plant import PlantChoice

    if lock_step and (speed or break_guard or python):
        raise UsageError("--speed, --break-guard and --python are for the real daemon. Leave them or --lock-step out.")
    truth = PlantChoice(plant, plant_function, start or (), online=True, restless=restless, traits=trait or ())()
    count = round(17 * days) if faults is None else faults
    module = "plant_sims.soak.broken" if break_guard else "rto_service"
    soak(truth, Soak(days, count, seed, speed, lock_step, conditions, module, python, trim), out)


@app.command()
def papers(
    names: Annotated[list[str] | None, typer.Argument(help=f"Any of: {', '.join(PAPERS)}. Default: all.")] = None,
    jobs: Jobs = None,
) -> None:
    """Reproduce the papers' results, and print ours beside theirs."""
    from plant_sims.study.parallel import run_all
    from plant_sims.tables import print_table

    cases = [
        (name, case) for name in _chosen(names, PAPERS) for case in import_module(f"plant_sims.papers.{name}").cases()
    ]
    results = run_all([case for _, case in cases], "Cases", jobs or -1)
    rows = [(name.title(), *row) for (name, _), found in zip(cases, results, strict=True) for row in found]
    print_table(("Source", "Case", "Paper", "Ours"), rows)


@app.command()
def bench(
    parts: Annotated[list[str] | None, typer.Argument(help=f"Any of: {', '.join(PARTS)}. Default: all.")] = None,
) -> None:
    """Measure regret, time and memory. Each part takes minutes."""
    for part in _chosen(parts, PARTS):
        import_module(f"plant_sims.bench.{part}").main()
        print(flush=True)


def _chosen(names: Sequence[str] | None, known: Sequence[str]) -> Sequence[str]:
    for name in set(names or ()) - set(known):
        raise UsageError(f"{name} is not known. {suggest(name, known)}")
    return names or known


def main() -> None:
    run_app(app)
