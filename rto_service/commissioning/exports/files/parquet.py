"""The rows of a Parquet file."""

from collections.abc import Iterator
from pathlib import Path
from typing import Any

from rto_service.commissioning.exports.files.cells import Progress, Row, as_text
from rto_service.commissioning.exports.options import ExportError

PARQUET = b"PAR1"  # how the files begin
BATCH = 20_000  # cells that are unpacked at a time


def parquet_rows(path: Path, progress: Progress) -> Iterator[Row]:
    import pyarrow
    import pyarrow.parquet

    try:
        with pyarrow.parquet.ParquetFile(path) as file:
            yield (names := file.schema_arrow.names)
            done = 0
            for batch in file.iter_batches(BATCH // max(len(names), 1) + 1):
                progress((done := done + len(batch)) / max(file.metadata.num_rows, 1))
                yield from zip(*map(_texts, batch.columns), strict=True)
    except (pyarrow.ArrowException, OSError, ValueError, OverflowError):
        raise ExportError("is a damaged or encrypted Parquet file. Export it again, or as CSV.") from None


def _texts(column: Any) -> list[str]:
    import pyarrow

    if pyarrow.types.is_timestamp(column.type):  # Python has no nanoseconds. Without its zone, a time is in UTC
        column = column.cast(pyarrow.timestamp("us"), safe=False)
    elif pyarrow.types.is_duration(column.type):
        column = column.cast(pyarrow.duration("us"), safe=False)
    elif pyarrow.types.is_time64(column.type):
        column = column.cast(pyarrow.time64("us"), safe=False)
    elif pyarrow.types.is_decimal(column.type):
        column = column.cast(pyarrow.float64())
    try:
        cells = column.to_pylist()
    except OverflowError:  # a date beyond Python's years, as some databases write for "never"
        cells = list(map(_or_never, column))
    return [cell.decode(errors="replace") if isinstance(cell, bytes) else as_text(cell) for cell in cells]


def _or_never(cell: Any) -> object:
    try:
        return cell.as_py()
    except OverflowError:
        return "never"
