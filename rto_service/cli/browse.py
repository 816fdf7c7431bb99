"""`rto browse`."""

import json
import sys
from contextlib import aclosing
from dataclasses import asdict
from fnmatch import fnmatch
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from rto_service.errors import ConfigError, UsageError
from rto_service.text import aligned

if TYPE_CHECKING:
    from rto_service.config.settings import OpcUa
    from rto_service.opcua.browse import Found


def browse(
    source: Annotated[
        str, typer.Argument(metavar="URL", help="opc.tcp://HOST:PORT, or a unit file for its security and login.")
    ],
    search: Annotated[
        str, typer.Option("--search", "-s", help="Text in a tag's id, path or description. * and ? work.")
    ] = "",
    root: Annotated[str, typer.Option(metavar="NODE", help="Where to start. Default: the Objects folder.")] = "i=85",
    limit: Annotated[int, typer.Option(min=1, help="Most tags to list.")] = 500,
    max_nodes: Annotated[int, typer.Option(min=1, help="Most nodes to visit.")] = 50_000,
    as_json: Annotated[bool, typer.Option("--json", help="Print a JSON list.")] = False,
) -> None:
    """List and search a server's tags, with node ids ready to paste. Nothing is written."""
    import asyncio

    from rto_service.config.values import parse_node
    from rto_service.opcua.browse import Browser
    from rto_service.opcua.server import connect

    try:
        start, settings = parse_node(root), _settings(source)
    except ValueError as error:
        raise error if isinstance(error, ConfigError) else UsageError(f"The argument {error}") from None

    async def collect() -> tuple[list["Found"], str]:
        found: list[Found] = []
        async with connect(settings) as session, aclosing((browser := Browser(session, max_nodes)).tags(start)) as tags:
            async for tag in tags:
                if _matches(search, tag):
                    if len(found) == limit:
                        return (
                            found,
                            f"There are more than these {limit}. Narrow it with --search or --root, or raise --limit.",
                        )
                    found.append(tag)
        return (
            found,
            "Not all of the server was visited. Narrow it with --root, or raise --max-nodes." * browser.cut_short,
        )

    found, remark = asyncio.run(collect())
    rows: list[tuple[str, ...]] = [
        (
            tag.node,
            tag.keys,
            tag.type,
            tag.access,
            tag.value,
            tag.unit,
            "{:g} to {:g}".format(*tag.range) if tag.range else "",
            tag.path,
        )
        for tag in found
    ]
    rows.insert(0, ("Node", "With", "Type", "Access", "Value", "Unit", "Range", "Path"))
    if not any(tag.keys for tag in found):
        rows = [(row[0], *row[2:]) for row in rows]
    table = aligned(rows) if found else ["No tag matches."]
    print(*([json.dumps([asdict(tag) for tag in found], indent=1)] if as_json else table), sep="\n", flush=True)
    if remark:
        print(remark, file=sys.stderr)


def _matches(search: str, tag: "Found") -> bool:
    pattern = f"*{search.casefold().replace('[', '[[]')}*"
    return any(fnmatch(text.casefold(), pattern) for text in (tag.node, tag.path, tag.description))


def _settings(source: str) -> "OpcUa":
    """Of a unit file only the [opcua] table is read, so that the rest can still be unfinished."""
    from rto_service.config.settings import OpcUa
    from rto_service.config.values import check_url
    from rto_service.unit_file import load_link

    return load_link(Path(source)) if source.endswith(".toml") else OpcUa(url=check_url(source), security="none")
