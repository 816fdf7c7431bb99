"""A table with a row for each value, in which one column names the tag."""

from collections.abc import Callable, Iterable, Sequence

from rto_service.commissioning.exports.files.cells import Row
from rto_service.commissioning.exports.flags import Flag
from rto_service.commissioning.exports.layout.columns import Layout
from rto_service.commissioning.exports.layout.head import Head, holds_data, is_stray
from rto_service.commissioning.exports.layout.headings import (
    BOOKKEEPING,
    LIKE_TIME,
    TAG,
    TIME,
    VALUE,
    bare,
    called,
    plain,
    words,
)
from rto_service.commissioning.exports.layout.quality_columns import called_quality, of_long_table
from rto_service.commissioning.exports.options import ExportError, Options, Wanted
from rto_service.commissioning.exports.time.stamps import is_stamp
from rto_service.commissioning.exports.values.numbers import is_number
from rto_service.commissioning.exports.values.quality import tells_quality

FLAG = "--value-column"


def names_tag(cell: str, variable: Wanted) -> bool:
    forms = plain(cell), bare(cell)
    return any(plain(label) in forms for label in variable.labels)


class LongTable:
    """`later` gives rows from further down that mention a wanted tag. It is slow, and so a last resort."""

    def __init__(self, wanted: Sequence[Wanted], options: Options, later: Callable[[], list[Row]]) -> None:
        self._wanted, self._options, self._later = wanted, options, later
        self._flag = Flag(options.value_column, wanted)
        self._labels = {plain(label) for variable in wanted for label in variable.labels}

    def _is_label(self, cell: str) -> bool:
        return plain(cell) in self._labels or bare(cell) in self._labels

    def find(self, rows: Sequence[Row]) -> Layout | None:
        """By the usual headings or, failing that, by a column that holds the wanted names."""
        data = next((number for number, row in enumerate(rows) if any(map(is_stamp, row[:12]))), len(rows))
        headed = [number for number, row in enumerate(rows) if self._is_header(row)]
        if headed:  # a list of settings above the table may have Name and Value as well
            number = max((number for number in headed if number < data), default=headed[0])
            return self._layout(number + 1, Head(rows[number], rows[number + 1 :]))
        named = [row for row in rows if len(row) > 1 and any(map(self._is_label, row)) and holds_data(row)]
        if len(named) < 2 and not any(is_stamp(cell) for row in named for cell in row):
            return None
        width, dated = len(named[-1]), any(map(is_stamp, named[-1]))
        if is_stray(named[-1], rows):
            return None
        first = next(
            number
            for number, row in enumerate(rows)
            if len(row) == width and (any(map(is_stamp, row)) if dated else holds_data(row))
        )
        above = [number for number in range(first) if len(rows[number]) == width]
        above = above or [
            number for number in range(first) if len(rows[number]) > width and not holds_data(rows[number])
        ]
        if not above:
            return self._layout(first, Head([""] * width, rows[first:]))
        number = max(above, key=lambda number: (_known_headings(rows[number]), sum(map(bool, rows[number])), number))
        return self._layout(number + 1, Head(rows[number], rows[number + 1 :]))

    def _is_header(self, row: Row) -> bool:
        given = self._options.tag_column
        if len(row) < 2 or holds_data(row):
            return False
        if given and plain(given) in map(plain, row):
            return True
        tags = [column for column, label in enumerate(row) if called(TAG, label)]
        return any(called(VALUE, label) and tags != [column] for column, label in enumerate(row)) and bool(tags)

    def _layout(self, first: int, head: Head) -> Layout:
        tag = self._tag_column(head)
        layout = Layout(first, head, {}, tag)
        for variable in self._wanted:
            if given := self._flag.of(variable.name):
                layout.values[variable.name] = head.column(given[0], FLAG)
            else:
                layout.values[variable.name] = self._value_column(head, tag, variable)
        return layout

    def _tag_column(self, head: Head) -> int:
        if self._options.tag_column:
            return head.column(self._options.tag_column, "--tag-column")
        headed = [column for column in head.columns if called(TAG, head.header[column])]
        texts = [column for column in head.columns if _holds_names(head, column)]
        found = self._holding_labels(head.rows, headed) or self._holding_labels(head.rows, texts)
        if not found and len(texts) > 1:
            found = self._holding_labels(self._later(), headed) or self._holding_labels(self._later(), texts)
        found = found or [column for column in headed if column in texts] or headed
        return (found or self._holding_labels([*head.rows, *self._later()], head.columns) or [0])[0]

    def _holding_labels(self, rows: Sequence[Row], columns: Iterable[int]) -> list[int]:
        """Those with the most different labels first."""
        cells = {column: {row[column] for row in rows if len(row) > column} for column in columns}
        counts = {column: sum(map(self._is_label, own)) for column, own in cells.items()}
        return sorted((column for column, count in counts.items() if count), key=lambda column: -counts[column])

    def _value_column(self, head: Head, tag: int, variable: Wanted) -> int:
        """The one that is called so, or the only one that can be. Between several, the user must choose."""
        free = [column for column in head.columns if column != tag]
        headed = [c for c in free if called(VALUE, head.header[c]) and not called_quality(head.header[c])]
        headed = [column for column in headed if not _holds_names(head, column)] or headed
        exact = [column for column in headed if words(bare(head.header[column])) == "value"]
        if len(found := exact or headed or self._unclaimed(head, free)) > 1:
            found = self._filled(head, tag, variable, found)
        if len(found) != 1:
            found = found or [column for column in free if not head.mostly(is_stamp, column)] or [tag]
            raise ExportError(
                f"It is not clear which column holds the values of {variable.name}: {head.names(found)}. "
                f'Name it, as in {FLAG} "{head.handle(found[0])}".'
            )
        return found[0]

    def _unclaimed(self, head: Head, free: list[int]) -> list[int]:
        """The columns of numbers that are not known to be something else."""
        given = [Flag(flag, self._wanted) for flag in (self._options.time_column, self._options.quality_column)]
        texts = [text for flag in given for variable in self._wanted for text in flag.of(variable.name)]
        claimed = {column for text in texts for column in head.matching(text)}
        numeric = [column for column in free if column not in claimed and any(map(is_number, head.cells(column)))]
        numeric = [column for column in numeric if not head.mostly(is_stamp, column)]
        if not any(head.header):  # tag, time, value and perhaps quality
            return numeric[:1] if len(numeric) == 2 and head.mostly(tells_quality, numeric[1]) else numeric
        claimed = set(of_long_table(head, numeric))
        other = (TIME, LIKE_TIME, BOOKKEEPING)
        return [c for c in numeric if c not in claimed and not any(called(kind, head.header[c]) for kind in other)]

    def _filled(self, head: Head, tag: int, variable: Wanted, columns: list[int]) -> list[int]:
        """Some historians have a column for each type of value, and fill one. Any serves a tag that has no rows."""

        def own(rows: Sequence[Row]) -> list[Row]:
            return [row for row in rows if len(row) > tag and names_tag(row[tag], variable)]

        if not (rows := own(head.rows) or own(self._later())):
            return columns[:1]
        return [
            column for column in columns if any(is_number(row[column]) for row in rows if len(row) > column)
        ] or columns[:1]


def _holds_names(head: Head, column: int) -> bool:
    return head.mostly(lambda cell: not holds_data([cell]) and not tells_quality(cell), column)


def _known_headings(row: Row) -> int:
    return sum(called_quality(label) or any(called(kind, label) for kind in (TAG, TIME, VALUE)) for label in row)
