"""Parquet and the workbooks other than xlsx."""

import gzip
import re
import zipfile
from datetime import UTC, datetime, timedelta

import openpyxl
import pyarrow as pa
import pyarrow.parquet as pq
import pytest
import xlwt

from rto_service.commissioning.exports.export import read_export
from rto_service.commissioning.exports.options import ExportError, Options, Wanted

TIMES = [datetime(2024, 6, 3, 23, 55, tzinfo=UTC) + timedelta(minutes=k) for k in range(12)]
FLOWS = [1.125 + k / 8 for k in range(12)]


def read(path, label="FI7", **options):
    return read_export(path, [Wanted("flow", (label,), True)], Options(**options), 60.0, lambda share: None)


def assert_right(export):
    assert export.stamps.tolist() == [moment.timestamp() for moment in TIMES]
    assert export.columns["flow"].tolist() == FLOWS


@pytest.mark.parametrize("clock", [pa.timestamp("ms"), pa.timestamp("ns", "Asia/Tokyo")])
def test_wide_parquet(tmp_path, clock):
    pq.write_table(pa.table({"FI7": pa.array(FLOWS, pa.float32()), "at": pa.array(TIMES, clock)}), tmp_path / "x")
    assert_right(read(tmp_path / "x"))


def test_long_parquet_with_quality(tmp_path):
    tags = pa.array(["FI7"] * 12).dictionary_encode()
    pq.write_table(pa.table({"tag": tags, "ts": TIMES, "value": FLOWS, "quality": [192] * 11 + [24]}), tmp_path / "x")
    export = read(tmp_path / "x")
    assert export.columns["flow"][:11].tolist() == FLOWS[:11] and export.skipped == {"values of bad quality": 1}


def test_an_old_workbook_with_a_number_for_a_heading(tmp_path):
    book, dated = xlwt.Workbook(), xlwt.easyxf(num_format_str="DD/MM/YYYY hh:mm")
    book.add_sheet("empty")
    sheet = book.add_sheet("data")
    for number, (moment, flow) in enumerate([("Time", 4711), *zip(TIMES, FLOWS, strict=True)]):
        sheet.write(number + 2, 1, moment.replace(tzinfo=None) if number else moment, dated)
        sheet.write(number + 2, 2, flow)
    book.save(tmp_path / "x.dat")
    assert_right(read(tmp_path / "x.dat", "4711"))
    with pytest.raises(ExportError, match="Did you mean data"):
        read(tmp_path / "x.dat", sheet="dat")


def test_an_open_document_workbook(tmp_path):
    cell = '<table:table-cell office:value-type="{0}" office:{1}="{2}"/>'.format
    rows = [cell("string", "string-value", "Time") + cell("string", "string-value", "FI7")]
    for moment, flow in zip(TIMES, FLOWS, strict=True):
        rows.append(cell("date", "date-value", f"{moment:%Y-%m-%dT%H:%M:%S}") + cell("float", "value", flow))
    table = "".join(f"<table:table-row>{row}</table:table-row>" for row in rows)
    with zipfile.ZipFile(tmp_path / "x.ods", "w") as book:
        book.writestr("mimetype", "application/vnd.oasis.opendocument.spreadsheet")
        book.writestr("META-INF/manifest.xml", "<manifest:manifest/>")
        book.writestr("content.xml", f'<office:body><table:table table:name="a">{table}</table:table></office:body>')
    assert_right(read(tmp_path / "x.ods"))


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (b"PAR1\0\0 cut short", "damaged or encrypted Parquet"),
        (b"\xd0\xcf\x11\xe0 cut short", "damaged workbook"),
        (gzip.compress(b"Time,FI7", mtime=0), "Unpack it"),
        (b"ORC\0\x01\x02" * 9, "it is binary"),
        (b"<html><table><tr><td>FI7</td></tr></table></html>", "XML or HTML"),
    ],
    ids=["parquet", "xls", "gzip", "binary", "html"],
)
def test_a_file_that_is_no_table_is_called_so(tmp_path, content, message):
    (tmp_path / "x").write_bytes(content)
    with pytest.raises(ExportError, match=message):
        read(tmp_path / "x")


def test_an_unused_parquet_column_may_be_dated_never(tmp_path):
    never = {"until": pa.array([2**62] * 12, pa.timestamp("us")), "day": pa.array([2**30] * 12, pa.date32())}
    pq.write_table(pa.table({"at": TIMES, "FI7": FLOWS, **never}), tmp_path / "x")
    assert_right(read(tmp_path / "x"))


def workbook(path, times, form, *, iso=False):
    book = openpyxl.Workbook(iso_dates=iso)
    for row in [("Time", "FI7"), *zip(times, FLOWS, strict=True)]:
        book.active.append(row)
        book.active.cell(book.active.max_row, 1).number_format = form
    book.save(path)


@pytest.mark.parametrize("start", [0, 23.9, 1234])
@pytest.mark.parametrize("suffix", ["xlsx", "xls", "csv"])
def test_elapsed_hours_may_go_past_a_day(tmp_path, start, suffix):
    seconds, path = [round(3600 * start) + 60 * k for k in range(12)], tmp_path / f"x.{suffix}"
    if suffix == "xlsx":
        workbook(path, [one / 86400 for one in seconds], "[h]:mm:ss")
    elif suffix == "xls":
        sheet = (book := xlwt.Workbook()).add_sheet("data")
        for number, row in enumerate([("Time", "FI7"), *zip([one / 86400 for one in seconds], FLOWS, strict=True)]):
            sheet.write(number, 0, row[0], xlwt.easyxf(num_format_str="[h]:mm:ss"))
            sheet.write(number, 1, row[1])
        book.save(path)
    else:
        rows = (f"{one // 3600}:{one // 60 % 60:02}:00,{flow}" for one, flow in zip(seconds, FLOWS, strict=True))
        path.write_text("\n".join(["Time,FI7", *rows]))
    export = read(path)
    assert (export.times.tolist(), export.columns["flow"].tolist()) == (seconds, FLOWS)


def test_a_workbook_in_the_strict_format(tmp_path):
    workbook(tmp_path / "usual", [moment.replace(tzinfo=None) for moment in TIMES], "yyyy-mm-dd hh:mm", iso=True)
    with zipfile.ZipFile(tmp_path / "usual") as usual, zipfile.ZipFile(tmp_path / "x.xlsx", "w") as strict:
        for name in usual.namelist():
            pattern = rb"schemas.openxmlformats.org/(spreadsheetml|officeDocument)/2006/"
            strict.writestr(name, re.sub(pattern, rb"purl.oclc.org/ooxml/\1/", usual.read(name)))
    assert_right(read(tmp_path / "x.xlsx"))
