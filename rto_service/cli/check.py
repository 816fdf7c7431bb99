"""`rto check`."""

import sys
from contextlib import redirect_stdout
from typing import Annotated

import typer

from rto_service.cli.installed import become_service_user, state_dir_of
from rto_service.cli.shell import OptionalStateDir, UnitFile
from rto_service.errors import ConfigError
from rto_service.text import printable


def check(
    unit: UnitFile,
    offline: Annotated[bool, typer.Option("--offline", help="Do not contact the server.")] = False,
    state_dir: OptionalStateDir = None,
) -> None:
    """Check the unit file, the model, every tag, and what an edit keeps of the learning. Nothing is written."""
    import asyncio

    from rto_service.commissioning.checks.balances import check_balances
    from rto_service.commissioning.checks.conditions import check_conditions
    from rto_service.commissioning.checks.edits import check_edit
    from rto_service.commissioning.checks.findings import Findings
    from rto_service.commissioning.checks.model import check_model
    from rto_service.commissioning.checks.tags import check_credentials, check_tags
    from rto_service.optimizer.problem.problem import Problem
    from rto_service.unit_file import load_config, load_online

    config, findings, present = load_config(unit) if offline else load_online(unit), Findings(), dict[str, float]()
    if config.opcua and check_credentials(config, findings, secrets=not offline) and not offline:
        present = asyncio.run(check_tags(config, findings))
    check_conditions(config, present, findings)
    become_service_user(unit)
    sys.dont_write_bytecode = True  # of the model's modules
    try:
        with redirect_stdout(sys.stderr):
            check_model(problem := Problem(config), present, findings)
            check_balances(problem, present, findings)
    except ConfigError as error:
        findings.problems += map(str, error.mistakes)
        findings.bad_file = True
    check_edit(config, state_dir or state_dir_of(unit), findings, must_exist=state_dir is not None)
    lines = [*findings.facts, *(f"Warning: {text}" for text in findings.warnings)]
    count = len(findings.problems)
    print(*map(printable, lines), sep="\n", flush=True)
    for text in findings.problems:
        print(printable(f"{unit}: {text}"), file=sys.stderr, flush=True)
    print(
        f"{count} problem{'s' * (count != 1)} found."
        if count
        else f"{unit} is in order{', as far as it can be checked offline' * offline}."
        + " It sets aside some of what was learnt: see the warnings." * findings.sets_aside
    )
    raise typer.Exit(ConfigError.exit_status if findings.bad_file else int(count > 0))
