"""The sheets of a workbook.

openpyxl reads xlsx, since it streams and keeps errors such as #N/A, which calamine shows as empty cells.
calamine reads xls, xlsb, ods, and xlsx in the strict format, which openpyxl does not know.
"""

import warnings
import zipfile
import zlib
from collections.abc import Iterator
from contextlib import contextmanager
from functools import cache, partial
from pathlib import Path
from typing import Any

from rto_service.commissioning.exports.files.cells import Progress, Row, RowReader, as_text, check_size
from rto_service.commissioning.exports.options import ExportError
from rto_service.text import suggest

ZIPPED, OLD = b"PK\x03\x04", b"\xd0\xcf\x11\xe0"  # how the files begin
STRICT = b"purl.oclc.org/ooxml"  # the namespace of Strict Open XML
_DAMAGED = "is a damaged workbook, a protected one, or another kind of archive. Save it again as CSV or xlsx."


def sheets(path: Path, start: bytes, chosen: str | None) -> Iterator[RowReader]:
    xlsx = start.startswith(ZIPPED) and _is_xlsx(path)
    with _xlsx(path) if xlsx else _other(path) as book:
        names = [sheet.title for sheet in book.worksheets] if xlsx else book.sheet_names
    if chosen and chosen not in names:
        raise ExportError(f"has no sheet {chosen}. {suggest(chosen, names)}")
    for name in [chosen] if chosen else names:
        yield partial(_xlsx_rows, path, name) if xlsx else _other_rows(path, name)


def _is_xlsx(path: Path) -> bool:
    try:
        with zipfile.ZipFile(path) as archive:
            check_size(sum(member.file_size for member in archive.infolist()))
            if not {"xl/workbook.bin", "content.xml"}.isdisjoint(archive.namelist()):
                return False
            with archive.open("_rels/.rels") as relations:
                return STRICT not in relations.read(1 << 16)
    except (zipfile.BadZipFile, zlib.error, KeyError, ValueError, RuntimeError, OSError):
        raise ExportError(_DAMAGED) from None


@contextmanager
def _xlsx(path: Path) -> Iterator[Any]:
    import openpyxl

    try:
        with warnings.catch_warnings(action="ignore"), path.open("rb") as file:
            yield openpyxl.load_workbook(file, read_only=True, data_only=True)
    except (zipfile.BadZipFile, zlib.error, KeyError, ValueError, SyntaxError, OSError):
        raise ExportError(_DAMAGED) from None


def _xlsx_rows(path: Path, name: str, progress: Progress) -> Iterator[Row]:
    with _xlsx(path) as book:
        sheet, total = book[name], book[name].max_row or 1 << 20
        sheet.reset_dimensions()  # some programs state them wrongly
        for number, row in enumerate(sheet.iter_rows(values_only=True)):
            if number % 1024 == 0:
                progress(number / total)
            yield [as_text(cell) for cell in row]


@contextmanager
def _other(path: Path) -> Iterator[Any]:
    from python_calamine import CalamineError, CalamineWorkbook

    try:
        with path.open("rb") as file, CalamineWorkbook.from_filelike(file) as book:  # by content, not by its name
            yield book
    except BaseException as error:  # a panic of its Rust code is no Exception, and its type cannot be imported
        if isinstance(error, CalamineError | OSError) or type(error).__name__ == "PanicException":
            raise ExportError(_DAMAGED) from None
        raise


def _other_rows(path: Path, name: str) -> RowReader:
    @cache
    def table() -> list[list[object]]:
        with _other(path) as book:
            return list(book.get_sheet_by_name(name, load_merged_cells=False).to_python(skip_empty_area=False))

    def rows(progress: Progress) -> Iterator[Row]:
        for number, row in enumerate(table()):
            if number % 1024 == 0:
                progress(number / len(table()))
            yield [as_text(cell) for cell in row]

    return rows
