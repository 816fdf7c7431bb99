"""`rto what-if`."""

import sys
from contextlib import redirect_stdout
from typing import Annotated

import typer

from rto_service.cli.installed import become_service_user, state_dir_of
from rto_service.cli.shell import OptionalStateDir, UnitFile


def what_if(
    unit: UnitFile,
    state_dir: OptionalStateDir = None,
    settings: Annotated[
        list[str] | None,
        typer.Option(
            "--set",
            metavar="NAME=VALUE",
            help="A price, a disturbance, an input to hold, inputs.NAME.min or .max, or constraints.NAME.",
        ),
    ] = None,
    grade: Annotated[str | None, typer.Option(help="Default: the last that was observed.")] = None,
    as_json: Annotated[bool, typer.Option("--json", help="Uncertainties are then one standard deviation.")] = False,
) -> None:
    """Find the best setpoints under other prices, disturbances or limits. Plant and journal are not touched."""
    from rto_service.commissioning.what_if.answer import ask, lines
    from rto_service.unit_file import load_config

    config = load_config(unit)
    become_service_user(unit)
    sys.dont_write_bytecode = True  # of the model's modules
    with redirect_stdout(sys.stderr):
        found = ask(config, state_dir or state_dir_of(unit), settings or (), grade)
    print(
        *([found.model_dump_json(indent=1)] if as_json else lines(found, config, has_changes=bool(settings))), sep="\n"
    )
