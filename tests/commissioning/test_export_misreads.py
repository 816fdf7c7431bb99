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
