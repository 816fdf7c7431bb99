"""What every kind of file is turned into: rows of text."""

from collections.abc import Callable, Iterator, Sequence
from datetime import date, datetime, time, timedelta

from rto_service.commissioning.exports.options import ExportError

MAX_BYTES = 10**9

Row = Sequence[str]
Progress = Callable[[float], None]
RowReader = Callable[[Progress], Iterator[Row]]  # from the top, each time


def check_size(size: int) -> None:
    if size > MAX_BYTES:
        raise ExportError(
            f"holds {size / 1e9:.1f} GB, over the limit of {MAX_BYTES / 1e9:g} GB. "
            "Export fewer tags or a shorter period."
        )


def as_text(cell: object) -> str:
    """A number with a fraction gets an exponent, which no reading of separators can mistake."""
    if isinstance(cell, float):
        return f"{cell:.0f}" if cell.is_integer() else f"{cell:.17e}"
    if isinstance(cell, datetime | date | time):
        return cell.isoformat()
    if isinstance(cell, timedelta):
        return as_text(cell.total_seconds())
    return "" if cell is None else str(cell)
