"""The `rto` command. Each command imports what it needs when it runs, so that `--help` is quick."""

import sys
from enum import StrEnum
from pathlib import Path
from typing import Annotated

import typer

from rto_service.cli import cert
from rto_service.cli.shell import new_app, run_app

app = new_app("Real-time optimisation of a running plant, over OPC UA.")
app.add_typer(cert.app, name="cert")

UnitFile = Annotated[Path, typer.Argument(metavar="UNIT.toml", help="The unit file.", show_default=False)]
StateDir = Annotated[Path, typer.Option(help="The daemon's state directory.", show_default=False)]


class RunMode(StrEnum):
    ADVISORY = "advisory"
    CLOSED_LOOP = "closed-loop"


class LogFormat(StrEnum):
    TEXT = "text"
    JSON = "json"


class Format(StrEnum):
    CSV = "csv"
    JSON = "json"


@app.command()
def run(
    unit: UnitFile,
    mode: Annotated[RunMode, typer.Option(help="The most that the handshake may grant.")] = RunMode.ADVISORY,
    state_dir: Annotated[
        Path | None, typer.Option(help="Where the journal is kept. Default: UNIT-state beside the unit file.")
    ] = None,
    iterations: Annotated[int | None, typer.Option(min=0, help="Stop after this many more iterations.")] = None,
    log_format: Annotated[LogFormat | None, typer.Option(help="Default: text on a terminal, otherwise json.")] = None,
) -> None:
    """Run the daemon. In advisory mode it never writes a setpoint."""
    import asyncio

    from rto_service import logs
    from rto_service.daemon.service import serve
    from rto_service.records import Mode
    from rto_service.unit_file import load_online

    config = load_online(unit)
    logs.configure(readable=None if log_format is None else log_format is LogFormat.TEXT)
    asyncio.run(serve(config, Mode(mode.value), state_dir or unit.with_name(f"{unit.stem}-state"), iterations))


@app.command()
def check(
    unit: UnitFile,
    offline: Annotated[bool, typer.Option("--offline", help="Do not contact the server.")] = False,
) -> None:
    """Check the unit file, the model and every tag. Nothing is written."""
    from rto_service.cli.check import check_unit

    check_unit(unit, offline=offline)


@app.command()
def export(state_dir: StateDir, format: Annotated[Format, typer.Option(help="JSON is a list.")] = Format.CSV) -> None:
    """Print the iterations, oldest first. Works while the daemon runs."""
    from rto_service.journal.export import write_csv, write_json
    from rto_service.journal.reader import Reader

    with Reader(state_dir) as reader:
        (write_json if format is Format.JSON else write_csv)(reader, sys.stdout)


def main() -> None:
    run_app(app)
