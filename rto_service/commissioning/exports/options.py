"""What the user says about an export, and what is said back."""

from dataclasses import dataclass

from rto_service.errors import RtoError


class ExportError(RtoError):
    """The export cannot be read without guessing."""


@dataclass(frozen=True)
class Options:
    date_order: str | None = None  # dmy, mdy or ymd
    decimal: str | None = None  # point or comma
    time_unit: str | None = None  # of times that are plain numbers
    time_column: str | tuple[str, ...] | None = None  # this and the other tuples hold TEXT, or NAME=TEXT for a variable
    encoding: str | None = None
    sheet: str | None = None
    value_column: str | tuple[str, ...] = ()
    quality_column: str | tuple[str, ...] = ()  # or none
    series: str | tuple[str, ...] = ()  # a cell that the rows to be read have
    tag_column: str | None = None
    good_quality: str | None = None  # codes, words and ranges, with commas between them
    sample_period: float | None = None  # seconds from row to row, in place of a time column
    states: tuple[str, ...] = ()  # WORD=NUMBER, for signals
    zones: tuple[str, ...] = ()  # ABBREVIATION=OFFSET
    on_change: tuple[str, ...] = ()  # the variables that were stored only when they changed


@dataclass(frozen=True)
class Wanted:
    """A variable to look for."""

    name: str
    labels: tuple[str, ...]  # what its column may be called, best first
    required: bool
    stepwise: bool = False  # it keeps its value until the next one, however long that takes
    small: bool = False  # the unit file shows that 1,234 cannot mean over a thousand
    is_signal: bool = False  # it may give its states in words
    is_measured: bool = False  # a value that is forced or at a limit is then a bad one
    is_moment: bool = False  # its values are times
