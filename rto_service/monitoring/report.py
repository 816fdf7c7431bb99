"""`rto report`: one HTML file that needs nothing else."""

import math
from collections.abc import Iterable, Iterator, Sequence
from html import escape

import matplotlib

from rto_service.journal.reader import Reader, Row, iso_time
from rto_service.monitoring.money import tables as money_tables
from rto_service.monitoring.money.earnings import Money, by_day
from rto_service.monitoring.performance import performance
from rto_service.monitoring.plots import COLUMNS, curve_plot, objective_plot, trend_plot
from rto_service.monitoring.summary import stored_state
from rto_service.monitoring.tables import performance_lines
from rto_service.monitoring.trends import LISTED, curves, history
from rto_service.monitoring.wording import Table, figure, percent
from rto_service.text import assignments

MAX_TRENDS, SIGNALS = 60, 12
STYLE = """
body { font: 15px/1.45 system-ui, sans-serif; color: #1d2125; max-width: 62rem; margin: 2rem auto; padding: 0 1rem }
h1 { margin-bottom: 0 } h2 { margin-top: 2rem; font-size: 1.15rem } p { color: #555d66 } img { width: 100% }
table { border-collapse: collapse; width: 100%; font-variant-numeric: tabular-nums }
th, td { text-align: left; vertical-align: top; padding: .3rem 1rem .3rem 0; border-bottom: 1px solid #dde }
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
CURVES = (
    "Each plot moves one input from the present point (●) and holds the others. The line is what is expected, with its "
    "95 % band, and the dashes are the model alone. A limit is broken where its margin is below zero. Where there is "
    "an equality, the objective is net of what it costs the other inputs to keep it."
)


def _table(heading: Sequence[str], rows: Iterable[Sequence[object]]) -> str:
    def line(tag: str, cells: Sequence[object]) -> str:
        return "<tr>" + "".join(f"<{tag}>{escape(str(cell))}</{tag}>" for cell in cells) + "</tr>"

    return f"<table>{line('th', heading)}{''.join(line('td', row) for row in rows)}</table>"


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


def _sections(reader: Reader, live: Row, since: float, until: float, precisions: Sequence[float]) -> Iterator[str]:
    units = {row["name"]: row["unit"] for group in ("inputs", "disturbances", "outputs") for row in live[group]}
    names, unit = list(units)[:MAX_TRENDS], live["objective"]["unit"]
    period, figures = history(reader, since, until, ()), performance(reader, since, until, precisions)
    yield f"<h1>{escape(live['name'])}</h1><p>Real-time optimisation from {_minute(since)} to {_minute(until)} UTC</p>"
    yield _table(("Result", ""), performance_lines(figures, unit))
    start = (reader.state("benefit") or {}).get("start")
    yield f"<p>{METHOD} {escape(f'Starting setpoints: {assignments(start, MAX_TRENDS)}.') if start else ''}</p>"
    yield from _money(reader, live, figures, since, until)
    if period["iterations"]:
        yield f"<h2>Objective</h2><p>{escape(live['objective']['sense'])} {escape(live['objective']['expression'])}</p>"
        yield objective_plot(period, unit)
    yield "<h2>Inputs</h2>" + _table(
        ("Input", "Range", "In use during closed loop"),
        [
            (
                row["name"],
                f"{figure(row['min'])} to {figure(row['max'], 5, row['unit'])}",
                percent(figures["input_use"].get(row["name"])),
            )
            for row in live["inputs"]
        ],
    )
    if (learnt := curves(reader, [row["name"] for row in live["inputs"]]))["inputs"]:
        yield f"<h2>What has been learnt</h2><p>As of {learnt['time'][:16].replace('T', ' ')}. {CURVES}</p>"
        for first in range(0, min(len(learnt["inputs"]), MAX_TRENDS), COLUMNS):
            yield curve_plot(learnt["inputs"][first : first + COLUMNS], units, unit)
    if period["trends"]["time"]:
        yield "<h2>Trends</h2><p>Steady periods are shaded. ▼ marks a move, and a grey tick a trim.</p>"
        for part in range(math.ceil(len(names) / SIGNALS)):
            yield trend_plot(history(reader, since, until, names[part * SIGNALS :][:SIGNALS]), units)
    yield f"<h2>Iterations</h2><p>The latest first, up to {LISTED}. A run at rest is one row.</p>" + _table(
        ("No.", "Time", "Objective", "Proposal", "Reason"),
        [
            (
                f"{row['first']['iteration']}\u00a0to\u00a0{row['iteration']}"
                if row["count"] > 1
                else row["iteration"],
                row["time"][:19].replace("T", "\u00a0"),
                figure(row["objective"]),
                assignments(row["proposal"]["inputs"]),
                row["proposal"]["reason"],
            )
            for row in period["folded"]
        ],
    )
    events = [(_minute(event["time"]), event["level"], event["text"]) for event in period["events"]]
    yield "<h2>Alarms and events</h2>" + _table(("Time", "Level", "Event"), events)


def _minute(moment: float) -> str:
    return iso_time(moment)[:16].replace("T", "\u00a0")


def report(reader: Reader, since: float, until: float, precisions: Sequence[float] = ()) -> str:
    live = stored_state(reader)
    with matplotlib.rc_context(
        {"text.parse_math": False, "svg.fonttype": "none", "font.size": 9, "date.converter": "concise"}
    ):
        body = "\n".join(_sections(reader, live, since, until, precisions))
    head = f'<meta charset="utf-8"><title>{escape(live["name"])}: RTO report</title><style>{STYLE}</style>'
    return f'<!doctype html>\n<html lang="en"><head>{head}</head><body>\n{body}\n</body></html>\n'
