"""Which columns give the times of which variable."""

import re

import numpy as np

from rto_service.commissioning.exports.flags import Flag
from rto_service.commissioning.exports.layout.columns import Columns, Layout
from rto_service.commissioning.exports.layout.head import Head
from rto_service.commissioning.exports.layout.headings import (
    BOOKKEEPING,
    LIKE_TIME,
    TIME,
    bare,
    called,
    names_of,
    words,
)
from rto_service.commissioning.exports.layout.quality_columns import called_quality
from rto_service.commissioning.exports.options import ExportError
from rto_service.commissioning.exports.time.stamps import (
    has_time_unit,
    is_clock_time,
    is_date_only,
    is_duration,
    is_stamp,
)
from rto_service.commissioning.exports.values.numbers import is_number
from rto_service.commissioning.exports.values.quality import code_of

FLAG = "--time-column"
MOVING = 0.6  # of the most different times that any column has: a column of dates or of batches has far fewer
IN_ORDER, UNEVEN = 0.85, 0.1  # the share of a time's steps that go its way, and by how much even ones may differ
_SURELY_TIME = re.compile(r"time|date|stamp|epoch|elapsed|zeit|datum")
_TIME_WORD = re.compile(r"\b(date ?time|time ?stamp|time|date|ts|t|x|zeit(stempel)?|datum)\b")


def settle_times(layout: Layout, flag: Flag) -> None:
    head, bases = layout.head, _bases(layout)
    own = _per_tag(layout, bases) if layout.tag is None else {}
    found = {}
    for name in layout.values:
        if name in flag.own:
            found[name] = _flagged(head, bases, flag.own[name][0])
        elif flag.general and name in own and _is_one_of(head, flag.general[0], own):
            found[name] = own[name]
            layout.notes.add(f"Each tag has a time column of its own, so {FLAG} was not applied to the others.")
        elif flag.general:
            found[name] = _flagged(head, bases, flag.general[0])
        else:
            found[name] = own.get(name) or _common(layout, bases, name)
    layout.times = found


def _is_one_of(head: Head, text: str, own: dict[str, Columns]) -> bool:
    """Whether the flag points at a column that belongs to a tag, among others that do."""
    return bool(head.all_called(text, FLAG)) and any(_called_like(head, text, base) for base in own.values())


def _called_like(head: Head, text: str, base: Columns) -> bool:
    return any(column in base or _kind(head, column) == _kind(head, base[0]) for column in head.matching(text))


def _flagged(head: Head, bases: list[Columns], text: str) -> Columns:
    """A date brings the time of day with it."""
    column = head.column(text, FLAG)
    return next((base for base in bases if base[0] == column), (column,))


def _bases(layout: Layout) -> list[Columns]:
    """What could give times: columns of dates, each date with its time of day, or else columns that are called so."""
    head, free = layout.head, layout.free
    stamps, clocks = ([column for column in free if head.mostly(test, column)] for test in (is_stamp, is_clock_time))
    stamps = [column for column in stamps if not head.mostly(is_duration, column)] or stamps
    if not stamps:
        return [(column,) for column in _undated(layout, clocks)]
    bases: list[Columns] = []
    for column in stamps:
        paired = clocks and head.mostly(is_date_only, column)
        bases.append((column, min(clocks, key=lambda clock: abs(clock - column - 0.5))) if paired else (column,))
    kinds_seen = {_kind(head, column) for column in stamps} - {""}
    late = [(column,) for column in free if not head.cells(column) and _kind(head, column) in kinds_seen]
    return sorted(bases + late)


def _undated(layout: Layout, clocks: list[int]) -> list[int]:
    """The first that is called time, and others that also keep rising: T1 beside t is a temperature."""
    head, free = layout.head, layout.free
    named = [column for column in free if called(TIME, head.title(column)) and _may_be_time(head, column)]
    named = named or [c for c in free if called(LIKE_TIME, head.title(c)) and _may_be_time(head, c, evenly=True)]
    alike = (column for column in free if column in named or re.fullmatch(r"time ?(stamp)?|zeit", _kind(head, column)))
    akin = [column for column in alike if _rises(head, column)]
    if clocks and (not named or named[0] in clocks):
        return sorted({*named[:1], *clocks})
    return sorted({*named[:1], *akin})


def _may_be_time(head: Head, column: int, *, evenly: bool = False) -> bool:
    """T, TS or T-top may as well be a temperature, and Hours a counter, so their numbers must go on like times."""
    title = head.title(column)
    if _SURELY_TIME.search(words(title)) or head.mostly(is_clock_time, column):
        return True
    return _goes_on(head, column, evenly=evenly and not has_time_unit(title))


def _goes_on(head: Head, column: int, *, evenly: bool = False) -> bool:
    """Nearly always the same way. A long table that is sorted by tag begins again with each."""
    steps = np.diff([code for cell in head.cells(column) if (code := code_of(cell)) is not None])
    if not len(steps := steps[steps != 0]):
        return False
    usual = np.median(steps)
    return bool(np.mean(np.isclose(steps, usual, rtol=UNEVEN) if evenly else steps * usual > 0) >= IN_ORDER)


def _rises(head: Head, column: int) -> bool:
    """Or falls throughout, or is still empty."""
    numbers = [code for cell in head.cells(column) if (code := code_of(cell)) is not None]
    return len(set(numbers)) != 1 and numbers in (sorted(numbers), sorted(numbers, reverse=True))


def _kind(head: Head, column: int) -> str:
    """What is left of a heading without the name of a tag, and without the number that makes it unique."""
    title = words(bare(head.title(column)))
    others = (name for other in _near(head, column) for name in names_of(head.header[other]))
    named = [name for name in others if _TIME_WORD.fullmatch(_without(title, name))]
    return _without(title, named[0]) if named else title.strip("0123456789 ")


def _near(head: Head, column: int) -> list[int]:
    return [other for other in range(column - 2, column + 3) if other in head.columns]


def _without(title: str, name: str) -> str:
    return words(f" {title} ".replace(f" {name} ", " "))


def _owners(layout: Layout, column: int) -> list[str]:
    """The variables that a time column's heading names, as FT901 Time does."""
    rest = words(_TIME_WORD.sub(" ", words(layout.head.title(column))))
    rests = {rest, words(_TIME_WORD.sub(" ", words(bare(layout.head.title(column)))))}
    return [name for name, value in layout.values.items() if rests & {name.casefold(), *names_of(layout.header[value])}]


def _runs(bases: list[Columns]) -> list[list[Columns]]:
    """Time columns that stand together, such as a local time beside UTC."""
    runs: list[list[Columns]] = []
    for base in bases:
        if runs and min(base) - max(runs[-1][-1]) <= 1:
            runs[-1].append(base)
        else:
            runs.append([base])
    return runs


def _per_tag(layout: Layout, bases: list[Columns]) -> dict[str, Columns]:
    """A time column is a variable's own if it names it, or if the same heading recurs with each tag."""
    head, firsts = layout.head, [_best(layout.head, run) for run in _runs(bases)]
    found = {name: base for base in bases[::-1] for name in _owners(layout, base[0])} if len(bases) > 1 else {}
    kinds = {_kind(head, base[0]) for base in firsts}
    tags_above = all(not head.header[max(base) + 1 :][:1] or not head.header[max(base) + 1].strip() for base in firsts)
    if len(firsts) > 1 and (len(kinds) == 1 or tags_above):
        follow = _times_follow(layout, firsts)
        for name, value in layout.values.items():
            side = [base for base in firsts if (base[0] > value) == follow]
            if side and name not in found:
                found[name] = min(side, key=lambda base: abs(base[0] - value))
    return found


def _times_follow(layout: Layout, bases: list[Columns]) -> bool:
    """Whether each tag's values come before its times."""

    def any_values(columns: range) -> bool:
        titles = map(layout.head.title, columns)
        return any(not called(BOOKKEEPING, title) and not called_quality(title) for title in titles)

    after = range(max(bases[-1]) + 1, len(layout.header))
    return any_values(range(bases[0][0])) and not any_values(after) and not set(after) & set(layout.values.values())


def _best(head: Head, bases: list[Columns]) -> Columns:
    """The first that moves on like the others: not the start of the query, and not the server's time of arrival."""
    counts = {base: len({tuple(row[c] for c in base if c < len(row)) for row in head.rows}) for base in bases}
    moving = [base for base in bases if counts[base] >= MOVING * max(counts.values())]
    return min(moving, key=lambda base: "server" in words(head.header[base[0]]))


def _may_replace(head: Head, other: int, time: int) -> bool:
    """Whether a later column may be the time of the tags that follow it. Running hours beside Time are not."""
    alike = words(head.title(other)).split()[:1] == words(head.title(time)).split()[:1]
    return head.cells(other) != head.cells(time) and (alike or not head.mostly(is_number, other))


def _common(layout: Layout, bases: list[Columns], name: str) -> Columns:
    """For a variable that has no time column of its own."""
    head = layout.head
    if not bases:
        possible = [column for column in layout.free if _goes_on(head, column, evenly=True)]
        raise ExportError(
            "There is no column of times. If the rows are evenly spaced, give the spacing, as in --sample-period 10s. "
            f"Otherwise name the column with {FLAG}: {head.names(possible)}."
            if possible
            else "There is no column of times. Give the spacing of the rows, as in --sample-period 10s."
        )
    shared = [base for base in bases if not _owners(layout, base[0])] or bases
    best = _best(head, shared) if head.mostly(is_stamp, shared[0][0]) else shared[0]
    if layout.tag is None:
        value = layout.values[name]
        runs = [run for run in _runs(shared) if best not in run and best[0] < run[0][0] < value]
        if rivals := [run[0] for run in runs if _may_replace(head, run[0][0], best[0])]:
            raise ExportError(
                f"There are several time columns, and they differ: {head.names([best[0], *(r[0] for r in rivals)])}. "
                f'Say which is that of {name}, as in {FLAG} "{name}={head.handle(rivals[-1][0])}".'
            )
    return best
