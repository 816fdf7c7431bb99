"""`rto replay`."""

import json
import sys
import time
from collections import Counter
from collections.abc import Callable, Iterator
from contextlib import redirect_stdout, suppress
from enum import StrEnum
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from rto_service.cli.shell import UnitFile, read_moment
from rto_service.errors import UsageError
from rto_service.text import aligned, assignments, duration, duration_key, number, printable

if TYPE_CHECKING:
    from rto_service.commissioning.exports.server import Span

LATEST = 1e10  # seconds since 1970, in 2286. A later --until means no more, and may overflow a date
LISTED = 40  # periods
OBSTACLES = 6


class DateOrder(StrEnum):
    DMY = "dmy"
    MDY = "mdy"
    YMD = "ymd"


class Decimal(StrEnum):
    POINT = "point"
    COMMA = "comma"


class TimeUnit(StrEnum):
    MS = "ms"
    S = "s"
    MIN = "min"
    H = "h"
    D = "d"
    SPREADSHEET = "spreadsheet"


def _column_option(text: str) -> Any:
    return typer.Option(metavar="[NAME=]COLUMN", help=f"{text} NAME limits it to one variable.")


def replay(
    unit: UnitFile,
    file: Annotated[
        Path | None,
        typer.Argument(metavar="[FILE]", help="The export: CSV, TSV, a workbook or Parquet, wide or long, up to 1 GB."),
    ] = None,
    as_json: Annotated[bool, typer.Option("--json", help="Print the whole result as JSON.")] = False,
    plot: Annotated[
        Path | None, typer.Option(metavar="FILE.png", help="Plot the signals and the steady periods.")
    ] = None,
    state_dir: Annotated[Path | None, typer.Option(help="Seed this new state directory with what was learnt.")] = None,
    date_order: Annotated[DateOrder | None, typer.Option(help="For dates such as 01/02/2024.")] = None,
    decimal: Annotated[Decimal | None, typer.Option(help="For numbers such as 1,234.")] = None,
    time_unit: Annotated[TimeUnit | None, typer.Option(help="For times that are plain numbers.")] = None,
    time_column: Annotated[list[str] | None, _column_option("The heading or number of the times.")] = None,
    encoding: Annotated[str | None, typer.Option(help="Such as cp1252. Needed only if names are not found.")] = None,
    sheet: Annotated[str | None, typer.Option(help="Of a workbook. Default: the first with the columns.")] = None,
    value_column: Annotated[list[str] | None, _column_option("The heading or number of the values.")] = None,
    quality_column: Annotated[
        list[str] | None, _column_option("The heading or number of the quality, or none.")
    ] = None,
    tag_column: Annotated[
        str | None, typer.Option(metavar="COLUMN", help="The heading or number of the tags' names in a long table.")
    ] = None,
    good_quality: Annotated[
        str | None, typer.Option(metavar="CODES", help="The quality codes that are good, such as 0 or OK,80-100.")
    ] = None,
    series: Annotated[
        list[str] | None,
        typer.Option(metavar="[NAME=]TEXT", help="Of several series under one tag, the one whose rows have this cell."),
    ] = None,
    sample_period: Annotated[
        str | None, typer.Option(metavar="DURATION", help="From row to row, such as 10s, for a file without times.")
    ] = None,
    state: Annotated[
        list[str] | None, typer.Option(metavar="WORD=NUMBER", help="What a word in a signal's column stands for.")
    ] = None,
    zone: Annotated[
        list[str] | None, typer.Option(metavar="ZONE=OFFSET", help="What an abbreviation means, such as CST=+08:00.")
    ] = None,
    on_change: Annotated[
        list[str] | None, typer.Option(metavar="NAME", help="A measurement that was stored only when it changed.")
    ] = None,
    since: Annotated[
        str | None,
        typer.Option(
            "--from",
            "--since",
            metavar="TIME",
            help="Read the server's history from 2026-03-01T06:00Z, or 7d ago as 7d.",
        ),
    ] = None,
    until: Annotated[str | None, typer.Option(metavar="TIME", help="The same way. Default: now.")] = None,
) -> None:
    """Find the steady periods in an export or the server's history, suggest settings, and show the advice."""
    from rich.console import Console
    from rich.progress import Progress

    from rto_service.commissioning.exports.options import Options
    from rto_service.commissioning.replay.replay import replay
    from rto_service.unit_file import load_config

    if plot and plot.suffix.lower() not in (".png", ".svg", ".pdf"):
        raise UsageError(f"--plot {plot} is not the name of a picture. End it in .png, .svg or .pdf.")
    if sample_period and time_column:
        raise UsageError("--sample-period stands in for a time column. Give it or --time-column, not both.")
    options = Options(
        date_order,
        decimal,
        time_unit,
        tuple(time_column or ()),
        encoding,
        sheet,
        value_column=tuple(value_column or ()),
        quality_column=tuple(quality_column or ()),
        series=tuple(series or ()),
        tag_column=tag_column,
        good_quality=good_quality,
        sample_period=_seconds(sample_period),
        states=tuple(state or ()),
        zones=tuple(zone or ()),
        on_change=tuple(on_change or ()),
    )
    if file is None and options != Options(time_column=(), on_change=options.on_change):
        raise UsageError("The flags for columns, dates and numbers describe a file. Give the file, or leave them out.")
    source = _source(file, since, until)
    config, console = load_config(unit), Console(stderr=True)
    with (
        Progress(console=console, transient=True, disable=not console.is_terminal) as bars,
        redirect_stdout(sys.stderr),
    ):

        def stage(title: str) -> Callable[[float], None]:
            bar = bars.add_task(title, total=1.0)
            return lambda share: bars.update(bar, completed=share)

        result = replay(config, source, options, plot=plot, state_dir=state_dir, stage=stage)
    if as_json:
        print(json.dumps(result, indent=1))
        return
    print(*map(printable, _lines(result, set(config.outputs))), sep="\n")
    print(f"\nThe plot is in {plot}." if plot else "\nAdd --plot steady.png to see the periods.")
    if state_dir:
        print(f"Seeded {state_dir}. Start the daemon with --state-dir {state_dir}.")


def _source(file: Path | None, since: str | None, until: str | None) -> "Path | Span":
    from rto_service.commissioning.exports.server import Span

    if file and (since or until):
        raise UsageError("--from and --until choose a period of the server's history. Give them or a file, not both.")
    if file:
        return file
    if (start := read_moment("--from", since)) is None:
        raise UsageError("Say what to replay: an export file, or a period of the server's history, as in --from 7d.")
    if start >= (end := min(read_moment("--until", until) or time.time(), LATEST)):
        raise UsageError("The period is empty. Give a --from that lies before --until, which is now by default.")
    return Span(start, end)


def _seconds(period: str | None) -> float | None:
    from rto_service.config.values import parse_duration

    if period is None:
        return None
    with suppress(ValueError):
        if (seconds := parse_duration(period)) > 0:
            return seconds
    raise UsageError(f"--sample-period {period} is not a duration above zero. Write it like 500ms, 10s or 1min.")


def _column_lines(columns: dict[str, dict[str, Any]]) -> list[str]:
    long = any(found["tag"] for found in columns.values())
    rows = [
        (name, found["value"], found["time"] or "none", ", ".join(found["quality"]) or "none", found["tag"] or "")
        for name, found in columns.items()
    ]
    return aligned([("Variable", "Value from", "Time from", "Quality from", "Tag from" * long), *rows])


def _lines(result: dict[str, Any], outputs: set[str]) -> Iterator[str]:
    def moment(value: str | float) -> str:
        return value[:19].replace("T", " ") if isinstance(value, str) else f"{value:.0f} s"

    periods = result["periods"]
    has_grades = any("grade" in period for period in periods)
    yield (
        f"{result['samples']:,} samples, {duration(result['sample_period'])} apart, "
        f"from {moment(result['start'])} to {moment(result['end'])}."
    )
    yield from (f"Skipped {count:,} {what}." for what, count in result["skipped"].items())
    yield from result["notes"]
    yield from ("", *_column_lines(result["columns"]))
    yield ""
    yield (
        f"Steady periods: {len(periods)}, covering {result['steady_share']:.0%} of the samples."
        + f" The last {LISTED}:" * (len(periods) > LISTED)
    )
    rows = [
        (
            moment(period["start"]),
            duration(period["end_seconds"] - period["start_seconds"]),
            *([period["grade"] or ""] if has_grades else []),
            assignments(period["inputs"] | period["outputs"], 5),
            assignments(period["advice"]["inputs"], 4) if period["advice"] else "",
        )
        for period in periods[-LISTED:]
    ]
    both = sorted([*periods, *result["swinging_periods"]], key=lambda period: period["start_seconds"])
    advised = both[-1]["advice"] if both else None
    yield from (
        aligned([("From", "For", *["Grade"] * has_grades, "Means", "Advice" * bool(advised)), *rows]) if rows else ()
    )
    if result["swinging_periods"]:
        yield f"With those in which an output swings, the service could learn from {result['usable_share']:.0%}."
    yield from [f"The last advice: {advised['reason']}"] if advised else ()
    yield from _balance_lines([period for period in both if "reconciled" in period])
    yield from _obstacle_lines(result["obstacles"])
    yield from _suggestion_lines(result["suggestions"], outputs)


def _balance_lines(periods: list[dict[str, Any]]) -> Iterator[str]:
    if not periods:
        return
    last, named = periods[-1], Counter(name for period in periods for name in period["suspects"])
    raw = last["inputs"] | last["outputs"] | last["disturbances"]
    rows = [
        (
            name,
            number(raw[name], 5) if name in raw else "unmeasured",
            number(value, 5),
            f"{named[name]} of {len(periods)}" * (name in named),
        )
        for name, value in last["reconciled"].items()
    ]
    yield from ("", *aligned([("In the last period", "Measured", "Reconciled", "Suspected in periods"), *rows]))
    yield from last["findings"] or ["The balances point to no meter in that period."]


def _obstacle_lines(obstacles: list[dict[str, Any]]) -> Iterator[str]:
    rows = [
        (
            f"{found['share']:.1%}",
            found["text"],
            f"{found['size'] / found['limit']:.1f}" if found["limit"] else "",
            found["action"],
        )
        for found in obstacles[:OBSTACLES]
    ]
    if rows:
        yield ""
        yield from aligned([("Of the time", "Not steady, since typically", "Times the limit", "It would have"), *rows])


def _suggestion_lines(suggested: dict[str, Any], outputs: set[str]) -> Iterator[str]:
    yield from ("", "Suggested for the unit file:", "")
    yield from (f"# {reason}" for reason in suggested["unsupported"])
    yield "[steady_state]"
    yield from (f'{key} = "{duration_key(suggested[key])}"' for key in ("window", "min_wait") if suggested[key])
    for name, period in suggested["updates_every"].items():
        yield from ("", f"[outputs.{name}]   # it behaves like an analyser or a lab result")
        yield f'updates_every = "{duration_key(period)}"'
        if name in suggested["delay"]:
            yield f'delay = "{duration_key(suggested["delay"][name])}"   # at most'
    for name, noise in suggested["noise"].items():
        yield from ("", f"[{'outputs' if name in outputs else 'disturbances'}.{name}]", f"noise = {noise}")
        yield f"tolerance = {suggested['tolerance'][name]}"
