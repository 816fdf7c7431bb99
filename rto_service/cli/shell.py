"""What `rto` and `rto-sim` share: errors without tracebacks, and their exit status."""

import io
import sys
from pathlib import Path
from typing import Annotated

import typer

from rto_service.errors import RtoError
from rto_service.text import printable

UnitFile = Annotated[Path, typer.Argument(metavar="UNIT.toml", help="The unit file.", show_default=False)]


def _show_version(wanted: bool) -> None:
    if wanted:
        from importlib.metadata import version

        print(version("rto-service"))
        raise typer.Exit


def new_app(summary: str) -> typer.Typer:
    app = typer.Typer(no_args_is_help=True, add_completion=False, pretty_exceptions_enable=False, rich_markup_mode=None)

    @app.callback(help=summary)
    def options(
        version: Annotated[
            bool, typer.Option("--version", callback=_show_version, is_eager=True, help="Show the version.")
        ] = False,
    ) -> None:
        pass

    return app


def run_app(app: typer.Typer) -> None:
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="backslashreplace")
    try:
        app()
    except RtoError as error:
        print(*map(printable, str(error).split("\n")), sep="\n", file=sys.stderr)
        sys.exit(error.exit_status)
    except OSError as error:
        print(
            f"{error.filename or 'Output'}: {error.strerror}. Check the path, space and permissions.", file=sys.stderr
        )
        sys.exit(1)
