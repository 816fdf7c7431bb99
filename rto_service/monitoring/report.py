"""`rto report`: one HTML file that needs nothing else."""

import json
import math
from collections import defaultdict
from collections.abc import Callable, Iterable, Iterator, Sequence
from html import escape

import matplotlib

from rto_service.journal.reader import Reader, Row, iso_time
from rto_service.monitoring.events import events
from rto_service.monitoring.limits import LIMIT
from rto_service.monitoring.money import tables as money_tables
from rto_service.monitoring.money.earnings import Money, by_day
from rto_service.monitoring.moves.listing import moves
from rto_service.monitoring.performance import performance
from rto_service.monitoring.plots import COLUMNS, curve_plot, objective_plot, trend_plot
from rto_service.monitoring.summary import stored_state
from rto_service.monitoring.tables import performance_lines
from rto_service.monitoring.trends import curves, trends
from rto_service.monitoring.wording import Table, figure, from_and_to, percent, uncertain, utc
from rto_service.text import assignments

MAX_TRENDS, SIGNALS = 60, 12  # in all, and in one picture
LISTED = 500  # rows of a table
STYLE = """
body { font: 15px/1.45 system-ui, sans-serif; color: #1d2125; max-width: 72rem; margin: 2rem auto; padding: 0 1rem }
h1 { margin-bottom: 0 } h2 { margin-top: 2rem; font-size: 1.15rem } p { color: #555d66 } img { width: 100% }
table { border-collapse: collapse; width: 100%; font-variant-numeric: tabular-nums }
th, td { text-align: left; vertical-align: top; padding: .3rem 1rem .3rem 0; border-bottom: 1px solid #dde }
.table { overflow-x: auto } .long { font-size: .85rem } .long td { padding-right: .6rem }
.long td:is(:nth-child(2), :nth-last-child(-n+2)) { white-space: nowrap } .long td:nth-child(5) { min-width: 18rem }
"""
METHOD = (
    "Benefit is the measured objective against an estimate of what the starting setpoints would have given at the "
    "same prices and disturbances. ± is two standard deviations. It includes moves made by operators. Nothing is "
    "counted while the unit is stopped or changing its grade, or the daemon is down. Times are UTC."
)
TRIAL = (
    "Blocks of time were chosen by lot to run at the baseline, within the limits. The difference is that of the "
    "measured objective, without the transitions, and rests on no model. Positive is better."
)
LOST = "What easing each bound, hold or back-off alone would have brought, as estimated. They need not add up."
SHARED_OUT = (
    "An earlier release kept only sums by the hour. Where this period begins or ends inside such an hour, it gets a "
    "share of them, so these figures are approximate."
)
TRENDS = "Steady periods are shaded, and limits are dashed. ▼ marks a move, and a grey tick a trim."
MOVES = (
    "The latest first. A run at rest, or of advice that stands, is one row. The gain that was found is that at the "
    "next steady state, at equal prices and disturbances. With * it is the plain change of the objective."
)
CURVES = (
    "Each plot moves one input from the steady state of that time (●) and holds the others. The line is what is "
    "expected, with its 95 % band, and the dashes are the model alone. A limit is broken where its margin is below "
    "zero. Where there is an equality, the objective is net of what it costs the other inputs to keep it."
)


def _table(heading: Sequence[str], rows: Iterable[Sequence[object]]) -> str:
    def line(tag: str, cells: Sequence[object]) -> str:
        return "<tr>" + "".join(f"<{tag}>{escape(str(cell))}</{tag}>" for cell in cells) + "</tr>"

    return f"<div class=table><table>{line('th', heading)}{''.join(line('td', row) for row in rows)}</table></div>"


def _money(reader: Reader, live: Row, figures: Row, since: float, until: float) -> Iterator[str]:
    unit, money = live["objective"]["unit"], Money.of(live)
    days = money_tables.earnings(by_day(reader, money, since, until), "day", unit, money.unit)
    parts: list[tuple[str, str, Table]] = [
        ("Trial", TRIAL, money_tables.trial(figures["trial"], unit, money.unit)),
        ("Lost opportunity", LOST, money_tables.lost(figures, unit)),
        ("Earnings by grade", "", money_tables.earnings(figures["by_grade"], "grade", unit, money.unit)),
        ("Earnings by day", "", days),
    ]
    yield from (f"<h2>{title}</h2><p>{text}</p>{_table(*table)}" for title, text, table in parts if table.rows)


def _headline(reader: Reader, live: Row, figures: Row, since: float, until: float) -> Iterator[str]:
    yield f"<h1>{escape(live['name'])}</h1><p>Real-time optimisation from {_when(since)} to {_when(until)} UTC</p>"
    yield _table(("Result", ""), performance_lines(figures, live["objective"]["unit"]))
    if max((begun := reader.state("begun") or since) - since, until - live["time"]) > 1:
        yield f"<p>The journal reaches only from {_when(begun)} to {_when(live['time'])} UTC.</p>"
    if not figures["exact"]:
        yield f"<p>{SHARED_OUT}</p>"
    last = (
        "SELECT benefit FROM iterations WHERE time BETWEEN ? AND ? AND benefit IS NOT NULL ORDER BY time DESC LIMIT 1"
    )
    starts = [assignments(json.loads(text)["start"], MAX_TRENDS) for (text,) in reader.query(last, since, until)]
    yield f"<p>{METHOD} {escape(''.join(f'Starting setpoints: {start}.' for start in starts))}</p>"


def _inputs(live: Row, figures: Row) -> str:
    rows = [
        (
            row["name"],
            f"{figure(row['min'])} to {figure(row['max'], 5, row['unit'])}",
            percent(figures["input_use"].get(row["name"])),
        )
        for row in live["inputs"]
    ]
    return "<h2>Inputs</h2>" + _table(("Input", "Range in the latest unit file", "In use during closed loop"), rows)


def _curves(reader: Reader, live: Row, units: dict[str, str], until: float) -> Iterator[str]:
    if (learnt := curves(reader, [row["name"] for row in live["inputs"]]))["inputs"]:
        later = ", which is after this period" if learnt["time"] > iso_time(until) else ""
        yield f"<h2>What has been learnt</h2><p>As of {utc(learnt['time'])}{later}. {CURVES}</p>"
        for first in range(0, min(len(learnt["inputs"]), MAX_TRENDS), COLUMNS):
            yield curve_plot(learnt["inputs"][first : first + COLUMNS], units, live["objective"]["unit"])


def _trends(reader: Reader, live: Row, units: dict[str, str], since: float, until: float) -> Iterator[str]:
    limits = defaultdict[str, list[str]](list)
    for row in live["constraints"]:
        limits[row.get("variable")].append(row["name"] + LIMIT)
    names = list(units)[:MAX_TRENDS]
    period = trends(reader, since, until, [*names, *(line for name in names for line in limits[name])])
    if period["trends"]["time"]:
        left_out = f" Only the first {MAX_TRENDS} of {len(units)} are drawn." if len(units) > MAX_TRENDS else ""
        yield f"<h2>Trends</h2><p>{TRENDS}{left_out}</p>"
        for first in range(0, len(names), SIGNALS):
            yield trend_plot(period, {name: units[name] for name in names[first : first + SIGNALS]}, limits)


def _pages(page: Callable[[float], Row], until: float) -> tuple[list[Row], str]:
    """The rows, and what to say if they are not all."""
    found: Row = {"older": until}
    rows: list[Row] = []
    while found["older"] is not None and len(rows) < LISTED:
        found = page(found["older"])
        rows += found["rows"]
    if found["older"] is None:
        return rows, ""
    return (
        rows,
        f"<p><b>Only the latest {len(rows)} are listed.</b> For the others, give --until {_flag(found['older'])}.</p>",
    )


def _moves(reader: Reader, live: Row, since: float, until: float) -> str:
    rows, notice = _pages(lambda end: moves(reader, live, since, end, LISTED // 5), until)
    heading = "No.", "Time, UTC", "Objective", "From → to", "Reason", "What became of it", "Gain expected", "Gain found"
    cells = [
        (
            f"{row['first']['iteration']}\u00a0to\u00a0{row['id']}" if row["count"] > 1 else row["id"],
            row["time"][:19].replace("T", " "),
            figure(row["objective"]),
            from_and_to(row["changes"], MAX_TRENDS).replace(" ", "\u00a0").replace(",\u00a0", ", ") or "stay",
            row["reason"],
            f"{'▲ ' * row['abnormal']}{row['fate']}",
            uncertain(row["expected_gain"], row["gain_uncertainty"], ""),
            uncertain(row["found_gain"], row["found_uncertainty"], "*" * (row["found_corrected"] is False)),
        )
        for row in rows
    ]
    return f"<h2>Moves</h2><p>{MOVES}</p>{notice}<div class=long>{_table(heading, cells)}</div>"


def _events(reader: Reader, since: float, until: float) -> str:
    rows, notice = _pages(lambda end: events(reader, since, end, LISTED), until)
    cells = [(_when(event["time"]), event["level"], event["text"]) for event in rows]
    return f"<h2>Alarms and events</h2>{notice}{_table(('Time, UTC', 'Level', 'Event'), cells)}"


def _sections(reader: Reader, live: Row, since: float, until: float, precisions: Sequence[float]) -> Iterator[str]:
    units = {row["name"]: row["unit"] for group in ("inputs", "disturbances", "outputs") for row in live[group]}
    period, figures, objective = (
        trends(reader, since, until, ()),
        performance(reader, since, until, precisions),
        live["objective"],
    )
    yield from _headline(reader, live, figures, since, until)
    yield from _money(reader, live, figures, since, until)
    if period["objective"]["time"]:
        yield f"<h2>Objective</h2><p>{escape(objective['sense'])} {escape(objective['expression'])}</p>"
        yield objective_plot(period, objective["unit"])
    yield _inputs(live, figures)
    yield from _curves(reader, live, units, until)
    yield from _trends(reader, live, units, since, until)
    yield _moves(reader, live, since, until)
    yield _events(reader, since, until)


def _when(moment: float) -> str:
    return iso_time(moment)[:19].replace("T", "\u00a0")


def _flag(moment: float) -> str:
    return iso_time(math.ceil(moment))[:19]


def report(reader: Reader, since: float, until: float, precisions: Sequence[float] = ()) -> str:
    live = stored_state(reader)
    with matplotlib.rc_context(
        {"text.parse_math": False, "svg.fonttype": "none", "font.size": 9, "date.converter": "concise"}
    ):
        body = "\n".join(_sections(reader, live, since, until, precisions))
    head = '<meta charset="utf-8"><meta name="viewport" content="width=device-width, initial-scale=1">'
    head += f"<title>{escape(live['name'])}: RTO report</title><style>{STYLE}</style>"
    return f'<!doctype html>\n<html lang="en"><head>{head}</head><body>\n{body}\n</body></html>\n'
