"""A guess rests on evidence. Otherwise the file is refused, with a remedy that gives the right values."""

import re
from datetime import UTC, datetime, timedelta

import numpy as np
import pytest

from rto_service.commissioning.exports.export import read_export
from rto_service.commissioning.exports.options import ExportError, Options, Wanted

FLOW = Wanted("flow", ("FI7",), True)
TIMES = [datetime(2024, 6, 23, 6, tzinfo=UTC) + timedelta(minutes=k) for k in range(30)]
FLOWS = [50 + k % 3 / 2 for k in range(30)]
NOISE = np.random.default_rng(0).normal(350, 3, 30).round(2)


def read(folder, content, wanted=(FLOW,), **options):
    (folder / "x.csv").write_text(content, encoding="utf-8")
    return read_export(folder / "x.csv", wanted, Options(**options), 60.0, lambda share: None)


def lines(form, **columns):
    rows = [{name: values[k] for name, values in columns.items()} for k in range(30)]
    return "".join(
        form.format(s=f"{t:%Y-%m-%d %H:%M:%S}", k=k, v=v, **row) + "\n"
        for k, (t, v, row) in enumerate(zip(TIMES, FLOWS, rows, strict=True))
    )


def assert_right(export, bad=()):
    assert (export.times - export.times[0]).tolist() == [60 * k for k in range(30)]
    np.testing.assert_array_equal(export.columns["flow"], [np.nan if k in bad else v for k, v in enumerate(FLOWS)])


@pytest.mark.parametrize("heading", ["T", "TS", "T-top", "T min", "t_out (°C)", "Hours"])
@pytest.mark.parametrize("values", [NOISE, [80] * 30], ids=["noisy", "still"])
def test_a_measurement_is_neither_taken_for_the_time_nor_offered_as_it(tmp_path, heading, values):
    content = f"Sample,FI7,{heading}\n" + lines("S{k},{v},{x}", x=values)
    with pytest.raises(ExportError, match="--sample-period") as refusal:
        read(tmp_path, content)
    assert "--time-column" not in str(refusal.value)
    assert_right(read(tmp_path, content, sample_period=60))


def test_a_temperature_that_only_rises_is_no_time_either(tmp_path):
    with pytest.raises(ExportError, match="--sample-period"):
        read(tmp_path, "FI7,T top\n" + lines("{v},{x}", x=80 - 60 * np.exp(-np.arange(30) / 9)))


@pytest.mark.parametrize("heading", ["t", "t (s)", "t run"])
def test_such_a_heading_above_real_times_is_taken(tmp_path, heading):
    assert_right(read(tmp_path, f"T-top,{heading},FI7\n" + lines("{x},{t},{v}", x=NOISE, t=range(0, 1800, 60))))


def test_a_duration_printed_as_a_date_is_no_rival_of_the_time(tmp_path):
    assert_right(read(tmp_path, "Stamp;Age;In batch;FI7\n" + lines("{s};{k};1899-12-30 00:{k:02}:00;{v}")))


PUMP = Wanted("pump", ("P1",), False, stepwise=True, is_signal=True)
RUNS = [k % 10 < 7 for k in range(30)]


@pytest.mark.parametrize("words", [("ON", "off"), ("Running", "Stopped"), ("Yes", "No"), ("Ein", "Aus")])
def test_states_in_words_are_read_for_a_signal_and_are_bad_for_a_measurement(tmp_path, words):
    states = [words[not runs] for runs in RUNS]
    content = "Time,FI7,P1\n" + lines("{s},{f},{p}", p=states, f=[words[1], *FLOWS[1:]])
    assert_right(export := read(tmp_path, content, (FLOW, PUMP)), bad=[0])
    assert export.columns["pump"].tolist() == RUNS and f"{words[1]} as 0" in export.notes[0]


def test_a_signal_in_unknown_words_is_refused_until_they_are_given(tmp_path):
    content = "Time,FI7,P1\n" + lines("{s},{v},{p}", p=["Open" if runs else "Closed" for runs in RUNS])
    with pytest.raises(ExportError, match=r"gives pump in words: Closed, Open\. .* --state"):
        read(tmp_path, content, (FLOW, PUMP))
    half = read(tmp_path, content, (FLOW, PUMP), states=("open=1",))
    assert np.isnan(half.columns["pump"][7]) and any("bad where it reads Closed" in note for note in half.notes)
    assert read(tmp_path, content, (FLOW, PUMP), states=("open=1", "Closed=0")).columns["pump"].tolist() == RUNS
    with pytest.raises(ExportError, match="not a word and its whole number"):
        read(tmp_path, content, (FLOW, PUMP), states=("Open",))


@pytest.mark.parametrize("bad", ["{down}", '"{fault,stale}"', "{overridden} @ 8", "[Bad]", "{null}"])
def test_a_status_in_braces_is_a_quality(tmp_path, bad):
    statuses = [bad if k == 4 else "{unackedAlarm}" if k == 5 else "{ok}" for k in range(30)]
    assert_right(read(tmp_path, "Timestamp,Trend Flags,Status,FI7\n" + lines("{s},{{ }},{q},{v}", q=statuses)), [4])


@pytest.mark.parametrize(
    ("good", "forced"),
    [(192, 216), (192, 194), (128, 130), ("Good", "Good_LocalOverride"), ("Good Not Limited", "Good High Limited")],
)
def test_a_forced_or_limited_value_is_no_measurement_but_may_be_a_setpoint(tmp_path, good, forced):
    content = "Time,FI7,Quality\n" + lines("{s},{v},{q}", q=[forced if k == 4 else good for k in range(30)])
    assert_right(read(tmp_path, content, [Wanted("flow", ("FI7",), True, is_measured=True)]), [4])
    assert_right(read(tmp_path, content))


PROPERTIES = "Address,30011\nMultiply,1\n" * 8
LEGEND = "".join(f'"Point_{number}:","TX{number}"\n' for number in range(700))
SECONDS = range(0, 1800, 60)
LAYOUTS = {
    "properties above": f"Property,FI7\n{PROPERTIES}Time (s),FI7\n" + lines("{t},{v}", t=SECONDS),
    "properties below": f"Time,FI7\n{PROPERTIES}" + lines("{s},{v}"),
    "a long legend": f"Key,Name\n{LEGEND}\nTime,FI7\n" + lines("{s},{v}"),
    "sections": "[Tags]\nId;Name;Made\n" + "0;FI7;2024-01-01 00:00:00\n" * 70
    + "[Data]\nTime;FI7 [t/h]\n" + lines("{s};{v}") + "[Events]\n2024-06-23 06:05:30;999\n",
    "units in cells": "Time,FI7\n" + lines("{s},{v} m³/h"),
    "units after decimal commas": "Time;FI7\n" + lines("{s};{x}%", x=[str(v).replace(".", ",") for v in FLOWS]),
    "ragged and long": "entity_id,state,last_changed,mode,aim\n" + lines("FI7,{v},{s}") + lines("room,heat,{s},a,21"),
    "ragged and wide": "Time,FI7,Remark\n" + lines("{s},{v}"),
}  # fmt: skip


@pytest.mark.parametrize("name", LAYOUTS)
def test_an_ordinary_layout_needs_no_flag(tmp_path, name):
    assert_right(read(tmp_path, LAYOUTS[name]))


@pytest.mark.parametrize("name", ["properties above", "properties below"])
def test_counting_the_rows_does_not_make_values_of_properties(tmp_path, name):
    assert_right(read(tmp_path, LAYOUTS[name], sample_period=60))


def test_a_unit_that_changes_is_refused_and_a_remark_is_no_unit(tmp_path):
    with pytest.raises(ExportError, match="both in W and in kW"):
        read(tmp_path, "Time,FI7\n" + lines("{s},{v} {u}", u=["W"] * 29 + ["kW"]))
    assert_right(read(tmp_path, "Time,FI7\n" + lines("{s},{v}{u}", u=[""] * 29 + [" U"])), [29])
    with pytest.raises(ExportError, match=r"no good number.*--value-column"):
        read(tmp_path, "Time,FI7\n" + lines("{s},{v} Bad"))


def test_a_zone_with_two_meanings_is_noted_and_can_be_given(tmp_path):
    content = "Time,FI7\n" + lines("{s} CST,{v}")
    (note,) = (guessed := read(tmp_path, content)).notes
    stated = read(tmp_path, content, zones=(re.search(r"--zone (\S+)\.", note)[1],))
    assert (stated.stamps[0], stated.notes) == (TIMES[0].timestamp() - 8 * 3600, [])
    assert guessed.stamps[0] - stated.stamps[0] == 14 * 3600 and "UTC-6" in note


def test_an_endless_line_is_refused(tmp_path):
    with pytest.raises(ExportError, match="1,000,000 characters in line 2"):
        read(tmp_path, "Time,FI7\n" + "1," * 600_000)
