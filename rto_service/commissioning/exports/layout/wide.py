"""A table with a column for each tag."""

import re
from collections.abc import Callable, Iterator, Sequence
from itertools import islice

from rto_service.commissioning.exports.files.cells import Row
from rto_service.commissioning.exports.flags import Flag
from rto_service.commissioning.exports.layout.columns import Layout
from rto_service.commissioning.exports.layout.head import SUBHEADINGS, Head, holds_data, is_property, is_stray
from rto_service.commissioning.exports.layout.headings import TIME, VALUE_SUFFIX, bare, called, plain
from rto_service.commissioning.exports.layout.quality_columns import called_quality
from rto_service.commissioning.exports.options import ExportError, Wanted
from rto_service.commissioning.exports.time.stamps import is_stamp
from rto_service.commissioning.exports.values.numbers import is_number
from rto_service.text import suggest

FLAG = "--value-column"
TITLES = 60  # rows that may come before the header with no further evidence
TOP = 400  # rows that tell whether the file has more than one column


def labelled(variable: Wanted, row: Row) -> list[int]:
    """The columns with the variable's label, in the most exact form in which any has it."""
    forms: tuple[Callable[[str], str], ...] = (str.strip, plain, bare, lambda cell: VALUE_SUFFIX.sub("", bare(cell)))
    for form in forms:
        for label in variable.labels:
            key = label.strip() if form is str.strip else plain(label)
            if found := [column for column, cell in enumerate(row) if form(cell) == key]:
                return found
    return []


def find_wide(rows: Sequence[Row], wanted: Sequence[Wanted], flag: Flag, head: int) -> Layout | None:
    """Under the first row that has the labels of all required variables, unless that only heads a list of properties.

    So many rows as `head` below it are examined.
    """
    needed = [variable for variable in wanted if variable.required]
    headers = list(islice(_headers(rows, needed), 2))
    for number, later in zip(headers, [*headers[1:], 0], strict=False):
        row = rows[number]
        if later and rows[later] != row and _are_properties(rows[number + 1 : later]):
            continue
        if any(map(is_number, row)) and _repeats(rows[number:], labelled(needed[0], row)[0]):
            return None  # a row of a long table, with numbers for times
        return _layout(rows[: number + head], number, wanted, flag)
    return None


def _are_properties(rows: Sequence[Row]) -> bool:
    return all(map(is_property, rows)) and any(map(holds_data, rows))


def _headers(rows: Sequence[Row], needed: Sequence[Wanted]) -> Iterator[int]:
    """Far down, below a long legend or another section, a header must be borne out by the data under it."""
    labels, top = [plain(label) for label in needed[0].labels], rows[:TOP]
    for number, row in enumerate(rows):
        if number >= TITLES:
            line, below = "\t".join(row).casefold(), rows[number + 1 : number + SUBHEADINGS]
            if not any(label in line for label in labels) or holds_data(row):
                continue
            if sum(abs(len(one) - len(row)) <= 1 and holds_data(one[:2]) for one in below) < 2:
                continue
        if _may_be_header(row, top) and all(labelled(variable, row) for variable in needed):
            yield number


def find_wide_by_flag(rows: Sequence[Row], wanted: Sequence[Wanted], flag: Flag) -> Layout | None:
    """Where the flag names the columns that lack their labels. It need not say for which, if there is only one."""
    needed = [variable for variable in wanted if variable.required]
    if len(needed) == 1 and flag.general:
        flag = Flag([f"{needed[0].name}={flag.general[0]}", *(f"{n}={own[0]}" for n, own in flag.own.items())], wanted)
    widest = max(map(len, rows), default=0)
    for number, row in enumerate(rows[:TITLES] if flag.own else ()):
        if _may_be_header(row, rows) and not holds_data(row) and len(row) >= widest - 1 and any(row):
            head = Head(row, rows[number + 1 :])
            if all(head.matching(flag.own[v.name][0]) if v.name in flag.own else labelled(v, row) for v in needed):
                return _layout(rows, number, wanted, flag)
    return None


def _may_be_header(row: Row, rows: Sequence[Row]) -> bool:
    """A single cell is a title, unless the file ends in single numbers too."""
    if len(row) < 2:
        return sum(len(last) == 1 and is_number(last[0]) for last in rows) > len(rows) / 2
    return not any(map(is_stamp, row)) and not is_stray(row, rows)


def _repeats(rows: Sequence[Row], column: int) -> bool:
    return any(len(row) > column and row[column] == rows[0][column] and holds_data(row) for row in rows[1:])


def _layout(rows: Sequence[Row], number: int, wanted: Sequence[Wanted], flag: Flag) -> Layout:
    head, values = Head(rows[number], rows[number + 1 :]), dict[str, int]()
    general = {column for text in flag.general for column in head.all_called(text, FLAG)}
    for variable in wanted:
        found = _value_columns(head, labelled(variable, head.header))
        if variable.name in flag.own:
            text = flag.own[variable.name][0]
            found = [column for column in found if column in head.matching(text)] or [head.column(text, FLAG)]
        if len(found := [column for column in found if column in general] or found) > 1:
            raise ExportError(
                f"Several columns are called {head.header[found[0]].strip()}: {head.names(found)}. "
                f"Choose one by its number, as in {FLAG} {variable.name}={found[0] + 1}."
            )
        values |= {variable.name: found[0]} if found else {}
    if general and general.isdisjoint(values.values()):
        raise ExportError(
            f"The table has a column for each tag. Say whose column {flag.general[0]} is, "
            f'as in {FLAG} "{wanted[0].name}={flag.general[0]}".'
        )
    return Layout(number + 1, head, values)


def _value_columns(head: Head, columns: list[int]) -> list[int]:
    """A tag's name may also stand above its times and its quality, or above its times alone."""
    if len(columns) == 1 and (after := columns[0] + 1) in head.columns and not head.header[after].strip():
        return [after] if head.mostly(is_stamp, columns[0]) else columns

    def other(column: int) -> bool:
        rest = plain(head.title(column)).removeprefix(bare(head.header[column])).strip(" ()[]")
        return head.mostly(is_stamp, column) or called(TIME, rest) or called_quality(rest)

    return [column for column in columns if not other(column)] or columns


def missing_columns(rows: Sequence[Row], wanted: Sequence[Wanted]) -> ExportError:
    """Said of the row that looks most like a header."""
    titles = [row for row in rows[:TITLES] if not (row and row[0].startswith(("#group", "#datatype", "#default")))]
    header = max(titles, key=lambda row: sum(bool(re.search(r"[^\W\d]{2}|^[^\W\d]", cell)) for cell in row), default=())
    known = [cell.strip() for cell in header if cell.strip()]
    if not known:
        return ExportError("The file holds no table with a header. Export it again, with the tags' names.")
    absent = [variable for variable in wanted if variable.required and not labelled(variable, header)] or wanted[:1]
    lines = [
        f"There is no column {found.labels[0]} for {found.name}. {suggest(found.labels[0], known)}" for found in absent
    ]
    remedy = (
        'Name a column with, for example, column = "heading" under [outputs.NAME]. '
        "If one column holds the tags' names, give it as --tag-column."
    )
    return ExportError("\n".join([*lines, remedy]))
