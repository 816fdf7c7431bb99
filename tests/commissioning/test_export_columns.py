"""Which column is taken for what. The layouts imitate the historians that they are named after."""

import json
import re
import shlex
from datetime import UTC, datetime, timedelta

import numpy as np
import pytest
from typer.testing import CliRunner

from rto_service.cli import app
from rto_service.commissioning.exports.export import read_export
from rto_service.commissioning.exports.layout import sources
from rto_service.commissioning.exports.options import ExportError, Options, Wanted

FLOW, TEMP = Wanted("flow", ("FI7.PV",), True), Wanted("temp", ("TI8.PV",), True)
TIMES = [datetime(2024, 6, 23, 6, tzinfo=UTC) + timedelta(minutes=k) for k in range(12)]
A, B = [500 + k % 3 for k in range(12)], [80.5 + k % 2 for k in range(12)]
SPOILT = 4  # the row in which the flow is bad


@pytest.fixture(autouse=True)
def short_head(monkeypatch):
    monkeypatch.setattr(sources, "HEAD", 30)


def read(folder, content, wanted=(FLOW, TEMP), **options):
    (folder / "x.csv").write_text(content, encoding="utf-8")
    return read_export(folder / "x.csv", wanted, Options(**options), 60.0, lambda share: None)


def lines(form, good="", bad="", **fixed):
    return "".join(
        form.format(t=t, s=f"{t:%Y-%m-%d %H:%M:%S}", k=k, a=a, b=b, q=bad if k == SPOILT else good, g=good, **fixed)
        + "\n"
        for k, (t, a, b) in enumerate(zip(TIMES, A, B, strict=True))
    )


def long(header, form, good="", bad="", before=0):
    """`before` is the number of other tags that come first."""
    others = [lines(form.replace("{v}", "7"), good, good, tag=f"X{number}") for number in range(before)]
    flow, temp = form.replace("{v}", "{a}"), form.replace("{v}", "{b}")
    return "".join([header, *others, lines(flow, good, bad, tag="FI7.PV"), lines(temp, good, good, tag="TI8.PV")])


def assert_right(export, spoilt=False):
    assert (export.times - export.times[0]).tolist() == [60 * k for k in range(12)]
    np.testing.assert_array_equal(export.columns["flow"], np.where(spoilt & (np.arange(12) == SPOILT), np.nan, A))
    assert export.columns["temp"].tolist() == B
    assert export.skipped.get("values of bad quality", 0) == spoilt


WINCC = '"VarName";"TimeString";"VarValue";"Validity";"Time_ms"\n"$RT_OFF$";"23.06.2024 05:00:00";0;2;45466208333,3\n'
STANDARD = "{tag},{s},{v},{q}"
WITH_QUALITY = {
    "wincc": long(WINCC, '"{tag}";"{t:%d.%m.%Y %H:%M:%S}";{v};{q};4546625{k:04},5', 1, 0, 3) + '"$RT_COUNT$";61\n',
    "pi": long("tag,time,value,status,questionable,annotated\n", "{tag},{s},{v},0,{q},True", False, True),
    "pi web": long("Name,Timestamp,Value,Good,Substituted\n", STANDARD + ",False", True, False),
    "ip.21": long("NAME,IP_TREND_TIME,IP_TREND_VALUE,IP_TREND_QSTATUS\n", STANDARD, "Good", "Suspect"),
    "wonderware": long(
        "TagName,DateTime,vValue,Value,Quality,QualityDetail,wwTagKey\n", "{tag},{s},9,{v},{q},192", "0,192", "1,24"
    ),
    "wonderware doubtful": long("TagName,DateTime,Value,Quality\n", STANDARD, 0, 16),
    "ignition": long("tagpath,t_stamp,floatvalue,intvalue,dataintegrity\n", "{tag},{s},{v},,{q}", 192, 600, 3),
    "phd": long("Tagname,Timestamp,Value,Confidence\n", STANDARD, 100, -1),
    "ifix": long("Tagname,TimeStamp,Value,Quality\n", STANDARD, "Good NonSpecific", "Bad OffScan"),
    "deltav": long("Tag,Time,Value,Status\n", STANDARD, 128, 28),
    "opc hda": long("ItemID,Time,Value,Quality\n", STANDARD, "0x400C0", "0x40018"),
    "opc ua": long("NodeId,SourceTimestamp,Value,StatusCode\n", STANDARD, 0, 0x80320000),
    "opc ua signed": long("NodeId,Time,Value,Status\n", STANDARD, 0x401, -2144206848),
    "data valid": long("Tag,Time,Value,DataValid\n", STANDARD, 1, 0),
    "bad flag": long("Tag,Time,Value,BadFlag\n", STANDARD, 0, 1),
    "no data": long("NodeId,Time,Value,Status\n", STANDARD, "Good", "GoodNoData"),
    "unknown headings": long("Punt,Tijd,Meting,Oordeel\n", STANDARD, "Good", "Bad", 3),
    "no header, late": long("", STANDARD, 192, 0, 3),
    "wide by stem": "Time,TI8.PV,FI7.PV,TI8.Q,FI7.Q\n" + lines("{s},{b},{a},{g},{q}", 192, 0),
    "wide validity": "Time,FI7.PV,FI7.PV Validity,TI8.PV\n" + lines("{s},{a},{q},{b}", 1, 0),
    "wide suffixes": "Time,FI7.PV Value,FI7.PV Confidence,TI8.PV Value\n" + lines("{s},{a},{q},{b}", 100, 0),
    "wide numbered": "Time,FI7.PV,Status,TI8.PV,Status.1\n" + lines("{s},{a},{q},{b},{g}", "Good", "Bad"),
    "wide status first": "Time,Status,TI8.PV,Status,FI7.PV\n" + lines("{s},{g},{b},{q},{a}", "Good", "Bad"),
    "wide, two header rows": ",FI7.PV,FI7.PV,TI8.PV,TI8.PV\nTime,Value,Quality,Value,Quality\n"
    + lines("{s},{a},{q},{b},{g}", 192, 8),
    "wide with own times": "Time,FI7.PV,Quality,Time,TI8.PV,Quality\n" + lines("{s},{a},{q},{s},{b},{g}", 192, 8),
}
WITHOUT = {
    "influx": long(
        "#group,false,false,true,true,false,false,true,true\n"
        ",result,table,_start,_stop,_time,_value,_field,_measurement\n",
        ",,0,2024-06-01T00:00:00Z,2024-07-01T00:00:00Z,{t:%FT%TZ},{v},{tag},site",
        before=3,
    ),
    "influx by measurement": long("_time,_value,_field,_measurement\n", "{s},{v},value,{tag}", before=3),
    "a result": long("Tag,Time,Result\n", "{tag},{s},{v}"),
    "temperatures called T": "t (min),FI7.PV,T,TI8.PV,T1\n" + lines("{k},{a},{b},{b},{k}"),
    "running hours": "Time (min),FI7.PV,Hours,TI8.PV\n" + lines("{k},{a},90{k:02},{b}"),
    "a row number": long("id,Punt,Tijd,Meting\n", "{k},{tag},{s},{v}"),
    "elapsed time": long("Punt,Minutes,Meting\n", "{tag},{k},{v}"),
    "settings above": long("Name,Value\nSite,North\n\nTag,Time,Min,Avg\n", "{tag},{s},1,{v}"),
    "the tag above its times": "FI7.PV,,TI8.PV,\n" + lines("{s},{a},{s},{b}"),
    "the state of a machine": "Time,FI7.PV,TI8.PV,Status\n" + lines("{s},{a},{b},{q}", "Run", "Idle"),
    "another tag's quality": "Time,FI7.PV,TI8.PV,P,P Quality\n" + lines("{s},{a},{b},1,{q}", 192, 0),
    "a time of insertion": "Time,FI7.PV,TI8.PV,Stored\n" + lines("{s},{a},{b},2024-07-01 00:00:{k:02}"),
    "a renamed tag": long("Tag,Time,Value\n", "{tag},{s},{v}").replace("FI7.PV", "FI7.PV (t/h)", 5),
}


@pytest.mark.parametrize("name", WITH_QUALITY | WITHOUT)
def test_a_layout_needs_no_flag(tmp_path, name):
    assert_right(read(tmp_path, (WITH_QUALITY | WITHOUT)[name]), name in WITH_QUALITY)


TWO_PLANTS = long("Tag,Time,Value,Host\n", "{tag},{s},{v},north")
REFUSED = {
    "two columns of numbers": (long("Punt,Tijd,Meting,Teller\n", "{tag},{s},{v},{k}.5"), False),
    "two values": (long("Tag,Time,Scaled Value,Raw Value\n", "{tag},{s},{v},9"), False),
    "0 and 1": (long("NAME,TS,VALUE,STATUS\n", STANDARD, 0, 1), True),
    "1 and 0": (long("Tag,Time,Value,Quality,Questionable\n", STANDARD + ",0", 1, 0), True),
    "1 and 9": (long("Tag,Time,Value,QC,Note\n", STANDARD + ",x", 1, 9), True),
    "3 and 0": (long("Tag,Time,Value,Quality\n", STANDARD, 3, 0), True),
    "equal headings": ("Tag,FI7.PV,FI7.PV,TI8.PV\n,Mean,Max,Mean\n" + lines("{s},{a},999,{b}"), False),
    "two hosts": (TWO_PLANTS + lines("FI7.PV,{t:%F %H:%M}:30,{a},south"), False),
    "two kinds": (long("Tag,Time,Value,Soort\n", "{tag},{s},{v},gem") + lines("FI7.PV,{s},90{k},top"), False),
    "two spellings": (TWO_PLANTS + "FI7.PV (SP),2024-06-23 06:03:10,1,north\n", False),
    "a stray time": ("Time,FI7.PV,Batch,TI8.PV\n" + lines("{s},{a},2024-06-01 00:00:00,{b}"), None),
}


@pytest.mark.parametrize("name", REFUSED)
def test_the_flag_that_a_refusal_shows_gives_the_right_values(tmp_path, name):
    content, spoilt = REFUSED[name]
    with pytest.raises(ExportError) as refusal:
        read(tmp_path, content)
    flag, text = shlex.split(re.search(r'as in (--\S+ ("[^"]+"|[^\s,.]+))', str(refusal.value))[1])
    if spoilt is None:  # only the user knows that the column nearest to it is not its time
        text = "temp=Time"
    assert_right(read(tmp_path, content, **{flag[2:].replace("-", "_"): text}), bool(spoilt))


@pytest.mark.parametrize(
    ("content", "flags", "spoilt"),
    [
        (long("Tag,Time,Value,Status\n", STANDARD, "Sound", "Lost"), {"good_quality": "sound"}, True),
        (long("Tag,Time,Value,Confidence\n", STANDARD, 90, 40), {"good_quality": "80-100"}, True),
        (long("Tag,Time,Value,Status\n", STANDARD, 0, 1), {"quality_column": "none"}, False),
        (long("Tag,Time,Value,K\n", STANDARD, 7, 9), {"quality_column": "K", "good_quality": "7"}, True),
        (long("", "{s},{tag},5,{v}"), {"value_column": "4", "tag_column": "2"}, False),
        (long("Wat,Tijd,X,Y\n", "{tag},{s},5,{v}", before=3), {"value_column": "Y", "tag_column": "Wat"}, False),
        (long("Tag,Value\n", "{tag},{v}"), {"sample_period": 60}, False),
        ("FI7.PV,TI8.PV\nt/h,K\n" + lines("{a},{b}"), {"sample_period": 60}, False),
        ("Tag,FI7.PV,FI7.PV,TI8.PV\n,Min,Max,Max\n" + lines("{s},1,{a},{b}"), {"value_column": "Max"}, False),
        ("Time,Debiet,TI8.PV\n" + lines("{s},{a},{b}"), {"value_column": "flow=Debiet"}, False),
        (
            "Time,FI7.PV,TI8.PV,Status,Status\n" + lines("{s},{a},{b},{q},{g}", 192, 0),
            {"quality_column": ("flow=4", "temp=5")},
            True,
        ),
    ],
    ids=lambda value: " ".join(value) if isinstance(value, dict) else "",
)
def test_flags_name_what_the_file_does_not(tmp_path, content, flags, spoilt):
    if "K\n" not in content:  # nothing about that column suggests quality
        with pytest.raises(ExportError, match=f"--{next(iter(flags)).replace('_', '-')}|There is no column FI7"):
            read(tmp_path, content)
    assert_right(read(tmp_path, content, **flags), spoilt)


def test_a_tag_that_is_bad_throughout_is_not_taken_for_the_good_of_opc_ua(tmp_path):
    content = "Tag,Time,Value,Quality\n" + lines("FI7.PV,{s},{a},0") + lines("TI8.PV,{s},{b},192")
    with pytest.raises(ExportError, match="no good value for flow"):
        read(tmp_path, content)


def test_each_tag_has_the_column_for_its_type_of_value(tmp_path):
    assert_right(read(tmp_path, "path,t_stamp,intvalue,floatvalue\n" + lines("FI7.PV,{s},{a},\nTI8.PV,{s},,{b}")))


def test_two_series_that_nothing_tells_apart_are_no_clock_change(tmp_path):
    hour = [f"FI7.PV,2024-06-23 06:{k:02}:00,{level + k % 3}\n" for level in (50, 90) for k in range(60)]
    with pytest.raises(ExportError, match="two series for flow"):
        read(tmp_path, "".join(["Tag,Time,Value\n", *hour]), [FLOW])


def test_stamps_that_have_lost_their_seconds_are_one_series(tmp_path):
    noise = np.random.default_rng(0).normal(size=120)
    rows = [f"2024-06-23 06:{k // 6:02},{50 + value}\n" for k, value in enumerate(noise)]
    assert read(tmp_path, "".join(["Time,FI7.PV\n", *rows]), [FLOW]).columns["flow"] == pytest.approx(50 + noise[5::6])


@pytest.mark.parametrize(
    ("header", "form"),
    [
        ("FI7.PV Time,FI7.PV,TI8.PV Time,TI8.PV", "{0},{1},{2},{3}"),
        ("FI7.PV Time,TI8.PV Time,FI7.PV ValueY,TI8.PV ValueY", "{0},{2},{1},{3}"),
        ("Timestamp,FI7.PV,Timestamp.1,TI8.PV", "{0},{1},{2},{3}"),
        ("Time1,FI7.PV,Time2,TI8.PV", "{0},{1},{2},{3}"),
        ("FI7.PV,Time,TI8.PV,Time", "{1},{0},{3},{2}"),
        ("FI7.PV,,TI8.PV,", "{0},{1},{2},{3}"),
    ],
)
@pytest.mark.parametrize(
    ("stamps", "flag"),
    [([f"{t:%F %T}" for t in TIMES], None), ([t.timestamp() for t in TIMES], "1")],
    ids=["dates", "epochs, with one column named"],
)
def test_each_tag_stays_on_its_own_times(tmp_path, header, form, flag, stamps):
    if not isinstance(stamps[0], str) and "Time" not in header:
        stamps = [f"{t:%d.%m.%Y %T}" for t in TIMES]
    slow = [(stamps[2 * k], k) for k in range(6)] + [("", "")] * 6
    rows = [form.format(stamps[k], A[k], *slow[k]) for k in range(12)]
    rows[-1] = rows[-1].removesuffix(",,")
    export = read(tmp_path, "\n".join([header, *rows]), time_column=flag and ("2" if "PV,Time,TI" in header else flag))
    assert export.columns["temp"].tolist() == [k // 2 for k in range(12)] and export.columns["flow"].tolist() == A
    assert not export.skipped


def test_rows_that_are_lost_keep_their_place_in_a_file_without_times(tmp_path):
    export = read(tmp_path, "FI7.PV\n1,5\n2,5\n\n4,5\n", [FLOW], sample_period=10)
    assert export.columns["flow"].tolist() == [1.5, 2.5, 4.5] and export.times.tolist() == [0, 10, 30]


@pytest.mark.parametrize("header", ["Tag,Time,Value\n", "FI7.PV Time,FI7.PV,TI8.PV Time,TI8.PV\n"])
def test_a_header_alone_is_refused(tmp_path, header):
    with pytest.raises(ExportError, match="no rows of data below it"):
        read(tmp_path, header)


def test_a_point_in_the_times_does_not_make_thousands_of_decimal_commas(tmp_path):
    export = read(tmp_path, "Time;FI7.PV\n" + lines("45466.{k:02}25;{a},125"), [FLOW])
    assert export.columns["flow"].tolist() == [a + 0.125 for a in A]


@pytest.mark.parametrize("stray", ["FI7.PV\t2024-06-23 07:00:00", "FI7.PV\tTI8.PV"])
def test_a_stray_tab_does_not_become_the_separator(tmp_path, stray):
    assert_right(read(tmp_path, long("Tag;Time;Value\n", "{tag};{s};{v}") + stray))


def test_the_output_says_which_columns_were_taken(tmp_path):
    unit = 'name = "x"\ninputs.u = { min = 0, max = 1 }\noutputs.flow.column = "FI7.PV"\nobjective.maximize = "flow"'
    (tmp_path / "unit.toml").write_text(unit)
    (tmp_path / "x.csv").write_text(REFUSED["0 and 1"][0])
    command = ["replay", str(tmp_path / "unit.toml"), str(tmp_path / "x.csv"), "--good-quality", "0"]
    result = json.loads(CliRunner().invoke(app, [*command, "--json"]).stdout)
    assert result["columns"] == {"flow": {"value": "VALUE", "time": "TS", "quality": ["STATUS"], "tag": "NAME"}}
    shown = CliRunner().invoke(app, [*command, "--quality-column", "none", "--sample-period", "2s"]).stdout
    assert re.search(r"12 samples, 2 s apart(?s:.*)flow +VALUE +none +none +NAME", shown)
