"""The `rto` command. Each command imports what it needs when it runs, so that `--help` is quick."""

import json
import sys
from enum import StrEnum
from pathlib import Path
from typing import Annotated

import typer

from rto_service.cli import browse, cert, check, init, replay, site, what_if
from rto_service.cli.installed import state_beside, state_dir_of
from rto_service.cli.shell import OptionalStateDir, UnitFile, new_app, read_moment, run_app
from rto_service.errors import RtoError, UsageError

app = new_app("Real-time optimisation of a running plant, over OPC UA.")
app.add_typer(cert.app, name="cert")

OptionalUnit = Annotated[
    Path | None,
    typer.Argument(
        metavar="[UNIT.toml]", help="Stands for its state directory: that of rto@NAME, or UNIT-state beside it."
    ),
]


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

    from rto_service.daemon import logs
    from rto_service.daemon.serve import serve
    from rto_service.records import Mode
    from rto_service.unit_file import load_online

    readable = sys.stderr.isatty() if log_format is None else log_format is LogFormat.TEXT
    logs.configure(readable=readable)
    with logs.last_words(readable=readable):
        asyncio.run(serve(load_online(unit), Mode(mode.value), state_dir or state_beside(unit), iterations))


@app.command()
def export(
    unit: OptionalUnit = None,
    state_dir: OptionalStateDir = None,
    format: Annotated[Format, typer.Option(help="JSON is a list.")] = Format.CSV,
) -> None:
    """Print the iterations, oldest first. Works while the daemon runs."""
    from rto_service.journal.export import write_csv, write_json
    from rto_service.journal.reader import Reader

    with Reader(_state_dir(unit, state_dir)) as reader:
        (write_json if format is Format.JSON else write_csv)(reader, sys.stdout)


@app.command()
def backup(
    out: Annotated[Path, typer.Option("--out", "-o", metavar="FILE", help="A new file.", show_default=False)],
    unit: OptionalUnit = None,
    state_dir: OptionalStateDir = None,
) -> None:
    """Write a consistent copy of the journal. Works while the daemon runs."""
    from rto_service.journal.backup import back_up

    back_up(_state_dir(unit, state_dir), out)
    print(f"Wrote {out}. To restore it, put it in an empty state directory as journal.sqlite.")


@app.command()
def status(
    units: Annotated[
        list[Path] | None,
        typer.Argument(
            metavar="[UNIT.toml]...", help="Each stands for its state directory. Several get one line each."
        ),
    ] = None,
    state_dir: OptionalStateDir = None,
    as_json: Annotated[bool, typer.Option("--json", help="As /api/status gives it.")] = False,
) -> None:
    """Show what the daemon is doing. Exits with 1 if it is not running, or any of several is not."""
    from rto_service.journal.reader import Reader
    from rto_service.monitoring.summary import stored_state, summary
    from rto_service.monitoring.terminal import status_lines

    if units and len(units) > 1:
        if state_dir:
            raise UsageError(
                "--state-dir is for one unit. Give several state directories in the place of the unit files."
            )
        raise typer.Exit(0 if site.status_of_several(units, as_json=as_json) else 1)
    with Reader(_state_dir(units[0] if units else None, state_dir)) as reader:
        found = summary(stored_state(reader), reader)
    print(*([json.dumps(found, indent=1)] if as_json else status_lines(found)), sep="\n")
    raise typer.Exit(0 if found["running"] else 1)


@app.command()
def accept(unit: OptionalUnit = None, state_dir: OptionalStateDir = None) -> None:
    """Tell the daemon that the unit is running, though its measurements have fallen toward zero."""
    from rto_service.journal.acceptance import ask
    from rto_service.journal.reader import Reader
    from rto_service.monitoring.summary import stored_state, summary

    with Reader(directory := _state_dir(unit, state_dir)) as reader:
        found = summary(stored_state(reader), reader)
    if not found["link"] or not any(
        (alarm["kind"], alarm["level"]) == ("stopped", "alarm") for alarm in found["alarms"]
    ):
        raise RtoError(f"There is no collapse of the measurements to accept. {found['status']}")
    ask(directory)
    print("Accepted. After one wait the service learns from the unit as it is now, and moves it again.")


@app.command()
def reload(unit: OptionalUnit = None, state_dir: OptionalStateDir = None) -> None:
    """Have the daemon read its unit file again. Exits with 1 if it rejects the file."""
    from rto_service.journal.reloading import ask

    ask(_state_dir(unit, state_dir))
    print("The unit file is accepted, and is in force.")


@app.command()
def report(
    unit: OptionalUnit = None,
    state_dir: OptionalStateDir = None,
    since: Annotated[str | None, typer.Option(help="Such as 2026-03-01, or 7d ago as 7d. Default: the start.")] = None,
    until: Annotated[str | None, typer.Option(help="The same way. Default: the end of the journal.")] = None,
    out: Annotated[Path, typer.Option("--out", "-o", metavar="FILE", help="The HTML file.")] = Path("report.html"),
    precision: Annotated[
        list[float] | None,
        typer.Option(min=1e-12, help="Say how many more blocks a trial needs for an interval of ± this."),
    ] = None,
) -> None:
    """Write one self-contained HTML file with the results and plots of a period."""
    from rto_service.journal.reader import Reader
    from rto_service.monitoring.performance import INSTANT
    from rto_service.monitoring.report import report
    from rto_service.monitoring.summary import stored_state

    if out.suffix.lower() not in (".html", ".htm"):
        raise UsageError(f"--out {out} would replace a file that is not a report. Give a name that ends in .html.")
    with Reader(_state_dir(unit, state_dir)) as reader:
        heard = stored_state(reader)["time"]
        start, end = (
            read_moment("--since", since) or reader.state("begun"),
            read_moment("--until", until) or heard + INSTANT,
        )
        if start >= end:
            raise UsageError("The period is empty, or lies after the journal's end. Check --since and --until.")
        out.write_text(report(reader, start, end, precision or ()), encoding="utf-8")
    print(f"Wrote {out}")


def _state_dir(unit: Path | None, given: Path | None) -> Path:
    if given:
        return given
    if unit is None:
        raise UsageError("Say which daemon: give its unit file, or --state-dir.")
    return state_dir_of(unit)


for command in (init.init, browse.browse, check.check, replay.replay, what_if.what_if, site.site, init.schema):
    app.command()(command)


def main() -> None:
    run_app(app)
