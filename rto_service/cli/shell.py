"""What `rto` and `rto-sim` share: errors without tracebacks, and their exit status."""

import io
import sys
import time
from contextlib import suppress
from datetime import UTC, datetime
from pathlib import Path
from typing import Annotated

import typer

from rto_service.errors import RtoError, UsageError
from rto_service.text import printable

UnitFile = Annotated[Path, typer.Argument(metavar="UNIT.toml", help="The unit file.", show_default=False)]
OptionalStateDir = Annotated[Path | None, typer.Option(help="The daemon's state directory.", show_default=False)]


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


def read_moment(option: str, text: str | None) -> float | None:
    """An ISO date or time, in UTC unless it names a zone, or a duration before now."""
    from rto_service.config.values import parse_duration

    if text is None:
        return None
    with suppress(ValueError):
        moment = datetime.fromisoformat(text)
        return max(moment.replace(tzinfo=moment.tzinfo or UTC).timestamp(), 1.0)
    with suppress(ValueError):
        return max(time.time() - parse_duration(text), 1.0)
    raise UsageError(f"{option} {text} is not a time. Write it like 2026-03-01, 2026-03-01T06:00+01:00 or 7d.")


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
