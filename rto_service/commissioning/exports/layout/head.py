"""The top of a table, from which the meaning of its columns is told."""

from collections import Counter
from collections.abc import Callable, Iterable, Sequence
from itertools import takewhile

from rto_service.commissioning.exports.files.cells import Row
from rto_service.commissioning.exports.layout.headings import bare, plain
from rto_service.commissioning.exports.options import ExportError
from rto_service.commissioning.exports.time.stamps import is_clock_time, is_stamp
from rto_service.commissioning.exports.values.numbers import is_number
from rto_service.text import listing, suggest

SUBHEADINGS = 40  # rows of units, descriptions, addresses and the like that may follow the header
TRIED = 50  # cells of a column: enough to tell its kind


def holds_data(row: Row) -> bool:
    return any(is_number(cell) or is_stamp(cell) or is_clock_time(cell) for cell in row)


def is_property(row: Row) -> bool:
    """Whether it holds no data, or is named by its first cell and has no time, as Address,30011,30012 does."""
    is_named = bool(row and row[0].strip()) and not holds_data(row[:1])
    return not holds_data(row) or (is_named and not any(is_stamp(cell) or is_clock_time(cell) for cell in row))


def is_stray(row: Row, rows: Sequence[Row]) -> bool:
    """Whether this is the one line with a separator, such as a stray tab, in a file that is divided by another."""
    return len(row) > 1 and len(rows) > 2 and sum(len(other) > 1 for other in rows) == 1 and any(map(any, rows[2:]))


class Head:
    def __init__(self, header: Row, rows: Sequence[Row]) -> None:
        self.header, self.columns = header, range(len(header))
        begins_with_data = (
            sum(holds_data(row[:1]) for row in rows[:: len(rows) // TRIED + 1]) > min(len(rows), TRIED) / 2
        )
        is_below = is_property if begins_with_data else lambda row: not holds_data(row)
        self.below = list(takewhile(is_below, rows[:SUBHEADINGS]))
        self.rows = rows[len(self.below) :]
        self._uses = Counter(map(plain, header))

    def cells(self, column: int) -> list[str]:
        """Those that are not blank."""
        return [cell for row in self.rows if len(row) > column and (cell := row[column].strip())]

    def mostly(self, test: Callable[[str], object], column: int) -> bool:
        cells = self.cells(column)
        tried = cells[:: len(cells) // TRIED + 1]
        return sum(bool(test(cell)) for cell in tried) >= max(len(tried) / 2, 1)

    def _subheadings(self, column: int) -> list[str]:
        return [cell for row in self.below if len(row) > column and (cell := row[column].strip())]

    def _distinct(self, column: int) -> bool:
        return bool(label := plain(self.header[column])) and self._uses[label] == 1

    def title(self, column: int) -> str:
        """The heading, with what stands below it if it is blank or occurs twice."""
        below = [] if self._distinct(column) else self._subheadings(column)
        return " ".join([self.header[column].strip(), *below]).strip()

    def name(self, column: int) -> str:
        """For the user, who counts from 1."""
        if self._distinct(column):
            return self.title(column)
        return f"{title} (column {column + 1})" if (title := self.title(column)) else f"column {column + 1}"

    def names(self, columns: Iterable[int]) -> str:
        return listing(map(self.name, columns), 12)

    def handle(self, column: int) -> str:
        """What a flag may call it."""
        return self.title(column) if self._distinct(column) else str(column + 1)

    def matching(self, text: str) -> list[int]:
        """By heading, or else by number, or else by a cell between the header and the data."""
        forms: tuple[Callable[[str], str], ...] = (str.strip, plain, bare)
        for form in forms:
            key = text.strip() if form is str.strip else plain(text)
            if key and (found := [column for column in self.columns if form(self.header[column]) == key]):
                return found
        if text.isdecimal():
            return [int(text) - 1] if int(text) - 1 in self.columns else []
        return [c for c in self.columns if plain(text) in map(plain, [self.title(c), *self._subheadings(c)])]

    def all_called(self, text: str, flag: str) -> list[int]:
        if not (found := self.matching(text)):
            known = [label.strip() for label in self.header if label.strip()]
            advice = suggest(text, known) if known else f"Give its number, from 1 to {len(self.header)}."
            raise ExportError(f"There is no column {text} for {flag}. {advice}")
        return found

    def column(self, text: str, flag: str) -> int:
        if len(found := self.all_called(text, flag)) > 1:
            raise ExportError(f"{text} may be any of {self.names(found)}. Give {flag} the number of the column.")
        return found[0]
