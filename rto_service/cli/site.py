"""`rto site`, and `rto status` for several units."""

import json
from pathlib import Path
from typing import Annotated

import typer

from rto_service.cli.installed import state_dir_of
from rto_service.errors import RtoError, UsageError
from rto_service.text import aligned

SECRET = "file:PATH, env:NAME or credential:NAME."


def status_of_several(units: list[Path], *, as_json: bool) -> bool:
    """Returns whether all are running."""
    from rto_service.monitoring.site.glance import labelled
    from rto_service.monitoring.site.readers import started

    rows = [reader.row for reader in started(units, state_dir_of)]
    print(*([json.dumps(rows, indent=1)] if as_json else aligned(list(map(labelled, rows)))), sep="\n")
    return all(row["running"] for row in rows)


def site(
    units: Annotated[
        list[Path], typer.Argument(metavar="UNIT.toml...", help="Each stands for its state directory, or is one.")
    ],
    listen: Annotated[
        str, typer.Option(metavar="ADDRESS", help="Any but loopback needs --password or --token.")
    ] = "127.0.0.1:8079",
    password: Annotated[str | None, typer.Option(metavar="PLACE", help=f"For browsers: {SECRET}")] = None,
    token: Annotated[str | None, typer.Option(metavar="PLACE", help=f"For programs: {SECRET}")] = None,
    host: Annotated[
        list[str] | None, typer.Option(metavar="NAME", help="A further host name, such as a proxy's.")
    ] = None,
) -> None:
    """Serve one read-only page for all these units."""
    import asyncio

    from pydantic import ValidationError

    from rto_service.config.explain import explain
    from rto_service.config.settings import Web
    from rto_service.daemon.lifetime import stop_request
    from rto_service.monitoring.site.page import site_application
    from rto_service.monitoring.site.readers import started
    from rto_service.monitoring.web.access import Access
    from rto_service.monitoring.web.hosting import listening

    given = {"listen": listen, "password": password, "token": token, "hosts": host}
    try:
        settings = Web.model_validate({key: value for key, value in given.items() if value is not None})
    except ValidationError as error:
        raise UsageError("\n".join(f"--{mistake}" for mistake in explain(error, Web))) from None
    if not (settings.listen.loopback or password or token):
        raise UsageError(
            f"--listen {listen} is open to the network. Add --password or --token, or listen on 127.0.0.1."
        )
    if (access := Access(settings)).mistakes:
        raise UsageError("\n".join(f"--{str(mistake).removeprefix('web.')}" for mistake in access.mistakes))

    async def serve() -> None:
        stop, readers = stop_request(), await asyncio.to_thread(started, units, state_dir_of)
        app = site_application(access, lambda: [reader.row for reader in readers])
        async with listening(app, *settings.listen) as address:
            print(f"The page is at {address}", flush=True)
            await stop.wait()

    try:
        asyncio.run(serve())
    except OSError as error:
        raise RtoError(f"The page cannot listen on {listen}: {error.strerror}. Change --listen.") from None
