"""An export as rows of text, whether it is a workbook, Parquet or a text file in any usual encoding."""

import codecs
import csv
import io
import re
from collections import Counter
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from functools import cache, partial
from itertools import islice
from pathlib import Path
from typing import NamedTuple

from rto_service.commissioning.exports.files.cells import Progress as Progress
from rto_service.commissioning.exports.files.cells import Row, RowReader, check_size
from rto_service.commissioning.exports.files.parquet import PARQUET, parquet_rows
from rto_service.commissioning.exports.files.workbooks import OLD, ZIPPED, sheets
from rto_service.commissioning.exports.flags import Flag
from rto_service.commissioning.exports.layout.columns import Layout
from rto_service.commissioning.exports.layout.headings import plain
from rto_service.commissioning.exports.layout.long import LongTable
from rto_service.commissioning.exports.layout.quality_columns import settle_qualities
from rto_service.commissioning.exports.layout.time_columns import settle_times
from rto_service.commissioning.exports.layout.wide import find_wide, find_wide_by_flag, missing_columns
from rto_service.commissioning.exports.options import ExportError, Options, Wanted
from rto_service.config.reading import marked_encoding

HEAD = 400  # rows in which the table must show itself
PREAMBLE, PREAMBLE_CELLS = (
    5000,
    200_000,
)  # in which a wide table's header is looked for: a legend has a row for each tag
MAX_LINE = 1_000_000  # characters: 50,000 columns of 20
COMPRESSED = (b"\x1f\x8b", b"\xfd7zXZ", b"7z\xbc\xaf", b"\x28\xb5\x2f\xfd")  # how gzip, xz, 7z and zstd begin
LATER = 20  # rows of each tag that are fetched from further down, where the first rows do not show enough
SEPARATORS = "\t;,| "
# Only the names depend on the code page, so the right one is whichever makes the wanted names appear.
CODE_PAGES = ("cp1252", "cp1250", "cp1251", "cp850", "mac_roman", "cp1253", "cp932", "gbk")


@dataclass(frozen=True)
class Source:
    rows: RowReader
    layout: Layout
    separator: str | None  # None unless it is a text file


class _Attempt(NamedTuple):
    rows: RowReader
    separator: str | None
    head: list[Row]
    later: Callable[[], list[Row]]


def open_source(path: Path, wanted: Sequence[Wanted], options: Options) -> Source:
    if not path.is_file():
        raise ExportError("is not a file. Check the path.")
    check_size(path.stat().st_size)
    with path.open("rb") as file:
        start = file.read(1 << 20)
    source = _find_table(_readings(path, start, options), start, wanted, options)
    if options.sample_period:
        source.layout.times = dict.fromkeys(source.layout.values, ())
    else:
        settle_times(source.layout, Flag(options.time_column, wanted))
    settle_qualities(source.layout, Flag(options.quality_column, wanted))
    return source


def _find_table(
    readings: Iterator[tuple[RowReader, str | None]], start: bytes, wanted: Sequence[Wanted], options: Options
) -> Source:
    flag, tried = Flag(options.value_column, wanted), []
    for rows, separator in readings:
        top, later = _top(rows), cache(partial(_later_rows, rows, wanted))
        head, wide = top[:HEAD], None if options.tag_column else find_wide(top, wanted, flag, HEAD)
        if layout := wide or LongTable(wanted, options, later).find(head):
            return Source(rows, layout, separator)
        tried.append(_Attempt(rows, separator, head, later))
    best = max(tried, key=lambda attempt: _regularity(attempt.head), default=None)
    if best is None:
        raise missing_columns([], wanted)
    if any("\0" in cell for row in best.head for cell in row) or start.lstrip(b"\xef\xbb\xbf \r\n").startswith(b"<"):
        raise ExportError("has no columns of text: it is binary, XML or HTML. Save it as CSV, xlsx or Parquet.")
    layout = LongTable(wanted, options, best.later).find(best.head + best.later())
    if layout := layout or (None if options.tag_column else find_wide_by_flag(best.head, wanted, flag)):
        return Source(best.rows, layout, best.separator)
    if options.tag_column:
        raise ExportError(f"has no column {options.tag_column} that names {wanted[0].labels[0]}. Check --tag-column.")
    raise missing_columns(best.head, wanted)


def _top(rows: RowReader) -> list[Row]:
    found: list[Row] = []
    cells = 0
    for row in islice(rows(lambda share: None), PREAMBLE):
        if (cells := cells + len(row)) > PREAMBLE_CELLS and len(found) >= HEAD:
            break
        found.append(row)
    return found


def _later_rows(rows: RowReader, wanted: Sequence[Wanted]) -> list[Row]:
    """A few for each variable that mention it, from below the first rows. A file sorted by tag may have them last."""
    labels = [[plain(label) for label in variable.labels] for variable in wanted]
    patterns = [rf"(?:^|\t)\W*(?:{'|'.join(map(re.escape, own))}) *(?:$|[\t(\[])" for own in labels]
    left, found = Counter({re.compile(pattern): LATER for pattern in patterns}), []
    for row in islice(rows(lambda share: None), HEAD, None):
        line = "\t".join(row).casefold()
        if mentioned := [pattern for pattern in left if pattern.search(line)]:
            found.append(row)
            if not (left := left - Counter(mentioned)):
                break
    return found


def _regularity(head: list[Row]) -> float:
    """How many rows have the commonest number of cells, if that is more than one."""
    widths = [len(row) for row in head if len(row) > 1]
    return max(map(widths.count, set(widths)), default=0) // max(len(head) // 10, 1)


def _readings(path: Path, start: bytes, options: Options) -> Iterator[tuple[RowReader, str | None]]:
    """The ways in which the file might hold a table, each with its separator."""
    if start.startswith((ZIPPED, OLD)):
        yield from ((rows, None) for rows in sheets(path, start, options.sheet))
    elif start.startswith(PARQUET) and b"\0" in start:
        yield partial(parquet_rows, path), None
    elif start.startswith(COMPRESSED):
        raise ExportError("is compressed. Unpack it first.")
    else:
        yield from _text_readings(path, start, options)


def _text_readings(path: Path, start: bytes, options: Options) -> Iterator[tuple[RowReader, str]]:
    for encoding in _encodings(start, options):
        declared = re.match(r'"?sep=(.)', start[:40].decode(encoding, "ignore"))
        for separator in declared[1] if declared else SEPARATORS:
            yield partial(_text_rows, path, encoding, separator), separator


def _encodings(start: bytes, options: Options) -> Sequence[str]:
    if options.encoding:
        try:
            b"a".decode(options.encoding, "ignore")
        except LookupError:
            raise ExportError(
                f"cannot be read as {options.encoding}, which is no encoding. Try utf-8 or cp1252."
            ) from None
    if known := options.encoding or marked_encoding(start):
        return [known]
    try:
        codecs.getincrementaldecoder("utf-8")().decode(start)
    except UnicodeDecodeError:
        return CODE_PAGES
    return ["utf-8"]


def _text_rows(path: Path, encoding: str, separator: str, progress: Progress) -> Iterator[Row]:
    """No cell of an export spans lines, so a stray quote spoils only its own row."""
    size = max(path.stat().st_size, 1)
    with path.open("rb") as file, io.TextIOWrapper(file, encoding, "replace") as text:
        for number, line in enumerate(iter(partial(text.readline, MAX_LINE + 1), "")):
            if number % 4096 == 0:
                progress(file.tell() / size)
            if len(line) > MAX_LINE:
                raise ExportError(
                    f"has over {MAX_LINE:,} characters in line {number + 1}, so it is no table of text. "
                    "Export it again as CSV, with a line for each time."
                )
            line = line.rstrip("\n\x1a")
            if separator == " ":
                yield re.split(r" {2,}", line.strip()) if "  " in line.strip() else line.split()
            elif '"' in line and len(line) < csv.field_size_limit():
                yield next(csv.reader([line.replace("\0", "")], delimiter=separator, skipinitialspace=True))
            else:
                yield line.split(separator)
