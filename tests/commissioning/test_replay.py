"""Exports as people save them. Each must give the same table as the clean file, or say what it needs."""

import json
from datetime import datetime, timedelta
from pathlib import Path

import numpy as np
import openpyxl
import pytest
from rigs.processes import rto

from plant_sims.bench.replay import regrets
from rto_service.commissioning.exports.export import read_export
from rto_service.commissioning.exports.options import ExportError, Options, Wanted
from rto_service.commissioning.replay.replay import replay
from rto_service.unit_file import validate

WANTED = [Wanted("a", ("Température",), True), Wanted("b", ("FI-1.PV",), True)]
BEGIN = datetime.fromisoformat("2024-03-13 23:50:00")
ROWS = [(BEGIN + timedelta(seconds=10 * k), round(20 + np.sin(k), 2), round(1234.5 + 3 * k, 1)) for k in range(120)]
EPOCH = datetime.fromisoformat("1970-01-01")


def text(
    stamp="{:%Y-%m-%d %H:%M:%S}".format, number=str, separator=",", rows=ROWS, head=("Time", "Température", "FI-1.PV")
):
    return "\n".join(map(separator.join, [head, *([stamp(t), number(a), number(b)] for t, a, b in rows)])) + "\n"


def since(origin, unit=1.0, form="{:.12g}"):
    return lambda moment: form.format((moment - origin).total_seconds() / unit)


def comma(value):
    return str(value).replace(".", ",")


def long(head="Tag,Time,Value,Quality\n", good="Good", by_tag=True):
    lines = [
        (name, row[0], value)
        for row in ROWS
        for name, value in zip(("Température", "FI-1.PV", "other"), (*row[1:], 1), strict=True)
    ]
    return head + "".join(
        f"{name},{moment},{value},{good}\n" for name, moment, value in (sorted(lines) if by_tag else lines)
    )


def read(folder, content, wanted=WANTED, **options):
    (path := folder / "export.csv").write_bytes(content if isinstance(content, bytes) else content.encode())
    return read_export(path, wanted, Options(**options), 60.0, lambda share: None)


VARIANTS = {
    "clean": text(),
    "windows": text().replace("\n", "\r\n").encode("utf-8-sig"),
    "old mac": text().replace("\n", "\r").encode("mac_roman"),
    "utf-16 tabs": text(separator="\t").encode("utf-16"),
    "german": text("{:%d.%m.%Y %H:%M:%S}".format, comma, ";").encode("cp1252"),
    "digit groups": text(number=lambda value: f"{value:,}".translate(str.maketrans(",.", ".,")), separator=";"),
    "quoted groups": text(number=lambda value: f'"{value:,}"'),
    "quoted commas": text(number=lambda value: f'"{comma(value)}"'),
    "spaced groups": text(number=lambda value: comma(f"{value:_}").replace("_", "\u202f"), separator=";"),
    "declared": "sep=|\n" + text(separator="|"),
    "padded": text(separator=" , "),
    "columns of spaces": text(separator="   "),
    "titles and units": "Report of 2024-03-14\n\nPlant 1,,\n"
    + text().replace("PV\n", "PV\n,°C,kg/h\n,,\n\n")
    + "\nTotal,1,2\n",
    "units in headings": text(head=("TIMESTAMP (UTC)", " température [°C]", "FI-1.PV (kg/h)")),
    "trailing separator": text().replace("\n", ",\n").replace("PV,", "PV"),
    "index column": "\n".join(f"{k or ''},{line}" for k, line in enumerate(text().splitlines())),
    "newest first": text(rows=ROWS[::-1]),
    "shuffled": text(rows=[ROWS[k] for k in np.random.default_rng(0).permutation(120)]),
    "rows twice": text(rows=[*ROWS[:50], *ROWS[45:]]),
    "iso zone": text(lambda t: f"{t + timedelta(hours=5.5):%Y-%m-%dT%H:%M:%S}.000+05:30"),
    "american": text("{:%-m/%-d/%Y %-I:%M:%S %p}".format),
    "british": text("{:%d/%m/%y %H:%M:%S}".format),
    "month names": text("{:%d-%b-%y %H:%M:%S}".format),
    "month first by name": text('"{:%b %d, %Y %I:%M:%S %p}"'.format),
    "compact": text("{:%Y%m%d%H%M%S}".format),
    "date and time": text("{:%Y/%m/%d,%H:%M:%S}".format, head=("Date", "Time", "Température", "FI-1.PV")),
    "epoch": text(since(EPOCH)),
    "epoch ms": text(since(EPOCH, 1e-3, "{:.0f}")),
    "spreadsheet": text(since(datetime.fromisoformat("1899-12-30"), 86400, "{:.5f}")),
    "long": long(),
    "long with codes": long("Tag,Time,avg,QualityCode\n", "0xC0"),
    "dotted times": text("{:%d.%m.%Y %H.%M.%S}".format),
    "one row for each tag": "Time,Température,FI-1.PV\n" + "".join(f"{t},{a},\n{t},,{b}\n" for t, a, b in ROWS),
    "a process value called quality": text(
        number=lambda v: f"{v},98.5", head=("Time", "Température", "Quality", "FI-1.PV", "x")
    ),
    "long by time": long("TagName,DateTime,Value,OPCQuality\n", "192", by_tag=False),
    "long without header": long(""),
}
UNDATED = {
    "elapsed": text(since(BEGIN)),
    "minutes": text(since(BEGIN, 60), head=("Time (min)", "Température", "FI-1.PV")),
    "unit row": text(since(BEGIN, 60)).replace("PV\n", "PV\nmin,°C,kg/h\n"),
    "clock": text("{:%H:%M:%S}".format),
}


def assert_clean(export, dated=True):
    assert export.times - export.times[0] == pytest.approx(10.0 * np.arange(120), abs=1e-3)
    assert export.dated == dated and (not dated or export.stamps[0] == (BEGIN - EPOCH).total_seconds())
    assert [export.columns[name].tolist() for name in "ab"] == [[row[index] for row in ROWS] for index in (1, 2)]


@pytest.mark.parametrize("name", VARIANTS | UNDATED)
def test_each_form_gives_the_clean_table(tmp_path, name):
    assert_clean(read(tmp_path, (VARIANTS | UNDATED)[name]), name in VARIANTS)


def test_a_workbook(tmp_path):
    book = openpyxl.Workbook()
    sheet = book.create_sheet("data")
    for row in [("A title",), (), ("Time", "Température", "FI-1.PV"), *ROWS]:
        sheet.append(row)
    book.save(tmp_path / "book.xlsx")
    assert_clean(read(tmp_path, (tmp_path / "book.xlsx").read_bytes()))


def test_bad_values_and_broken_rows_are_counted(tmp_path):
    lines = text().splitlines()
    lines[3], lines[4] = f"{ROWS[2][0]},Bad Input,I/O Timeout", f"{ROWS[3][0]},,NaN"
    export = read(tmp_path, "\n".join([*lines[:9], "#### , 1, 2", f"{ROWS[8][0]},20,5,1234,5", *lines[10:]])[:-9])
    assert np.isnan([export.columns[name][2:4] for name in "ab"]).all() and len(export.times) == 118
    assert export.skipped == {
        "rows with too many or too few cells": 2,
        "rows without a time": 1,
        "missing values": 1,
        **{f"values that read {word}": 1 for word in ("Bad Input", "I/O Timeout", "NaN")},
    }
    export = read(tmp_path, long(good="192").replace("1237.5,192", "1237.5,0"))
    assert np.isnan(export.columns["b"][1]) and export.skipped["values of bad quality"] == 1


@pytest.mark.parametrize(
    "heading", ["Status", "Quality", "FI-1.PV (Quality)", "Quality FI-1.PV", "FI-1.PV.Status", "IsGood"]
)
def test_a_quality_column_of_a_wide_table(tmp_path, heading):
    lines = [f"{t},{a},{b},{k != 5}" for k, (t, a, b) in enumerate(ROWS)]
    export = read(tmp_path, "\n".join([f"Time,Température,FI-1.PV,{heading}", *lines]))
    assert np.flatnonzero(np.isnan(export.columns["b"])).tolist() == [5]


def test_exports_that_overlap_by_an_hour_are_no_clock_change(tmp_path):
    rows = [(BEGIN + timedelta(minutes=5 * k), float(k), 1.5) for k in range(60)]
    assert read(tmp_path, text(rows=rows[:30] + rows[18:])).columns["a"].tolist() == list(range(60))


def test_a_slower_tag_is_held_and_a_setpoint_stays(tmp_path):
    lines = (
        [f"Température,{t},{a}" for t, a, _ in ROWS] + [f"FI-1.PV,{t},{b}" for t, _, b in ROWS[::3]] + [f"SP,{BEGIN},7"]
    )
    export = read(
        tmp_path, "\n".join(["tag,time,value", *lines]), [*WANTED, Wanted("u", ("SP",), False, stepwise=True)]
    )
    assert export.columns["b"].tolist() == [ROWS[k - k % 3][2] for k in range(120)] and set(export.columns["u"]) == {7}


@pytest.mark.parametrize("order", [list, reversed, sorted])
def test_the_hour_that_a_clock_change_repeats_is_kept(tmp_path, order):
    rows = [(BEGIN + timedelta(minutes=5 * k - 60 * (k >= 30)), float(k), 1.5) for k in range(60)]
    export = read(tmp_path, text(rows=list(order(rows))))
    assert export.columns["a"].tolist() == list(range(60)) and set(np.diff(export.times)) == {300}


def test_day_and_month_are_settled_by_midnight_or_by_the_flag(tmp_path):
    early = [(moment - timedelta(days=9), a, b) for moment, a, b in ROWS]
    for form in ("%d/%m/%Y %H:%M:%S", "%m/%d/%Y %H:%M:%S"):
        assert (
            read(tmp_path, text(f"{{:{form}}}".format, rows=early)).stamps[0] == (early[0][0] - EPOCH).total_seconds()
        )
    one_day = text("{:%m/%d/%Y %H:%M:%S}".format, rows=early[:50])
    with pytest.raises(ExportError, match=r"03/04/2024 .* Add --date-order dmy or --date-order mdy"):
        read(tmp_path, one_day)
    assert read(tmp_path, one_day, date_order="mdy").stamps[0] == (early[0][0] - EPOCH).total_seconds()


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (text(number=lambda value: '"1,234"'), "--decimal comma or --decimal point"),
        (text(number=comma), "numbers with a comma are in quotes"),
        (text(number=comma, separator=";").replace("20,91", "20.91"), "mixes decimal marks"),
        (text(lambda t: since(BEGIN - timedelta(seconds=45000))(t)), "--time-unit"),
        (text().replace("FI-1.PV", "FI1.PV"), r"no column FI-1\.PV for b\. Did you mean FI1\.PV"),
        (long().replace("FI-1.PV", "FI1.PV"), r"no tag FI-1\.PV for b\. Did you mean FI1\.PV"),
        (text(number=lambda value: "Shutdown"), "no good number for a. Its cells read: Shutdown"),
        (long(good="1"), "quality codes of 0 and 1"),
        (text() + text(head=("Time", "FI-1.PV", "Température")), "second header"),
        (text("{:%y-%m-%d %H:%M:%S}".format), "--date-order ymd"),
        (text("{:%Y-%m-%d}".format), "without a time of day"),
        ("", "no table"),
        (b"PK\x03\x04 broken", "damaged workbook"),
        (np.random.default_rng(0).bytes(5000), "no column"),
    ],
    ids=lambda value: "" if len(value) > 60 or isinstance(value, bytes) else value,
)
def test_what_cannot_be_read_without_guessing_is_refused(tmp_path, content, message):
    with pytest.raises(ExportError, match=message):
        read(tmp_path, content)


def test_a_file_over_the_limit_is_refused_unread(tmp_path):
    with (path := tmp_path / "huge.csv").open("wb") as file:
        file.truncate(2 * 10**9)
    with pytest.raises(ExportError, match="over the limit of 1 GB"):
        read_export(path, WANTED, Options(), 60.0, lambda share: None)


def test_replay_finds_the_plateaus_and_suggests_the_noise(tmp_path):
    level = np.interp(np.arange(1500), [500, 700], [10, 20]) + 0.1 * np.random.default_rng(0).normal(size=1500)
    (tmp_path / "export.csv").write_text("t,flow\n" + "".join(f"{10 * k},{value}\n" for k, value in enumerate(level)))
    unit = 'name = "x"\ninputs.u = { min = 0, max = 1 }\noutputs.y.column = "flow"\nobjective.maximize = "y"'
    (tmp_path / "unit.toml").write_text(unit)
    result = json.loads(rto("replay", tmp_path / "unit.toml", tmp_path / "export.csv", "--json").stdout)
    first, second = result["periods"]
    assert result["samples"] == 1500
    assert (first["start"], first["end"], second["start"], second["end"]) == pytest.approx(
        (0, 4900, 7200, 14990), abs=350
    )
    assert (first["outputs"]["y"], second["outputs"]["y"]) == pytest.approx((10, 20), abs=0.03)
    assert result["suggestions"]["noise"]["y"] == pytest.approx(0.1 / 60**0.5, rel=0.2)
    refused = rto("replay", tmp_path / "unit.toml", tmp_path / "export.csv", "--state-dir", tmp_path / "state")
    assert (refused.returncode, "no column for u" in refused.stderr) == (1, True)


@pytest.mark.slow
def test_seeding_saves_regret():
    cold, seeded, _ = regrets("task-c", 0, days=4)
    assert seeded < 0.9 * cold


STEP = np.where(np.arange(400) < 200, 38.0, 45.0) + np.random.default_rng(0).normal(0, 0.1, 400)
AS_SAVED = {  # the heading of the values, the first line, each row, and the encoding
    "a data frame": ("Flow (m3/h)", ",{}", "{t:%Y-%m-%d %H:%M:%S}.{k:03},{y:.7f}", "utf-8"),
    "a solar controller": (
        "Fühler 2 [ °C]",
        "Datum & Uhrzeit\tFühler 1 [ °C]\t{}\tFehler\tSystemzeit\tSystemdatum\t",
        "{t:%d.%m.%Y %H:%M}\t-88,8\t{comma}\t0\t{t.hour}:{t.minute}\t{t:%Y%m%d}\t",
        "cp1252",
    ),
    "numpy": (
        "Heat 1 (degC)",
        "Time (sec), Power (%), {}",
        "{seconds:.18e},0.000000000000000000e+00,{y:.18e}",
        "ascii",
    ),
}


@pytest.mark.parametrize("program", AS_SAVED)
def test_a_step_is_found_in_a_file_as_this_program_saves_it(tmp_path, program):
    column, header, form, encoding = AS_SAVED[program]
    rows = (
        form.format(t=BEGIN + timedelta(minutes=k), k=k, seconds=60.001 * k, y=y, comma=f"{y:.1f}".replace(".", ","))
        for k, y in enumerate(STEP)
    )
    (tmp_path / "x.csv").write_text("\n".join([header.format(column), *rows]), encoding=encoding)
    tables = {"inputs": {"u": {"min": 0, "max": 1}}, "outputs": {"y": {"column": column}}}
    unit = {"name": "x", "objective": {"maximize": "y"}, "steady_state": {"window": "30min"}, **tables}
    found = replay(validate(unit, Path("unit.toml")), tmp_path / "x.csv", Options())
    assert found["samples"] == 400 and found["steady_share"] > 0.8
    assert [period["outputs"]["y"] for period in found["periods"]] == pytest.approx([38, 45], abs=0.1)
