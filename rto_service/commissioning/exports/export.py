"""An export, read into one table."""

from collections import Counter, defaultdict
from collections.abc import Sequence
from dataclasses import dataclass, field
from itertools import compress, islice
from operator import itemgetter
from pathlib import Path
from sys import intern

import numpy as np

from rto_service.arrays import Array
from rto_service.commissioning.exports.files.cells import Progress, Row
from rto_service.commissioning.exports.layout.headings import SERIES, TAG, called
from rto_service.commissioning.exports.layout.quality_columns import same_system
from rto_service.commissioning.exports.layout.rows import ASTRAY, Names, Rows
from rto_service.commissioning.exports.layout.sources import Source, open_source
from rto_service.commissioning.exports.options import ExportError, Options, Wanted
from rto_service.commissioning.exports.table import Export, Origin, Series, check_count, tabulate
from rto_service.commissioning.exports.time.time_column import TimeColumn
from rto_service.commissioning.exports.time.timeline import Ordered, align_clock_changes, put_in_order
from rto_service.commissioning.exports.values.cell_values import CellValues
from rto_service.commissioning.exports.values.marks import TIME, decimal_marks
from rto_service.commissioning.exports.values.numbers import BLANK, STATES, is_number, to_numbers
from rto_service.commissioning.exports.values.quality import Verdicts, among, good_rows, is_artificial
from rto_service.commissioning.exports.values.series import clash, side_by_side, telling_column
from rto_service.text import listing

__all__ = ["Export", "read_export"]

UNTIMED = "rows without a time"
EXAMINED = 200_000  # rows of a tag, in which a column that tells its series apart is looked for
# Shares of a tag's times that must clash. Of its stamps it takes more, since a clock change repeats an hour of them.
CLASHING_TIMES, CLASHING_STAMPS = 0.25, 0.75


def read_export(path: Path, wanted: Sequence[Wanted], options: Options, window: float, progress: Progress) -> Export:
    try:
        return _Reading(open_source(path, wanted, options), wanted, options).read(window, progress)
    except ExportError as error:
        raise ExportError(f"{path}{':' if str(error)[0].isupper() else ''} {error}") from None


@dataclass
class _Part:
    """The rows of one time base: all of a wide table, or one tag's of a long one."""

    times: list[Array] = field(default_factory=list)
    values: dict[str, list[Array]] = field(default_factory=lambda: defaultdict(list))
    texts: dict[int, list[str]] = field(default_factory=lambda: defaultdict(list))  # qualities and keys, by column


class _Reading:
    def __init__(self, source: Source, wanted: Sequence[Wanted], options: Options) -> None:
        self._layout, self._options = (layout := source.layout), options
        self._wanted = {variable.name: variable for variable in wanted if variable.name in layout.values}
        self._skipped, self._bad, self._notes = Counter[str](), Counter[str](), set(layout.notes)
        self._rows = Rows(source, wanted, options)
        self._time = TimeColumn(layout, options, self._rows.head())
        self._parts = defaultdict[Names, _Part](_Part)
        self._keys = self._key_columns()
        self._cells = {name: CellValues(variable, options, self._notes) for name, variable in self._wanted.items()}
        self._marks = (
            dict.fromkeys([*layout.values, TIME], options.decimal)
            if options.decimal
            else decimal_marks(source, self._rows, self._time, wanted, self._cells, self._notes)
        )

    def _key_columns(self) -> list[int]:
        """Those that may tell two series apart, names before numbers. In a wide table, numbers are measurements."""
        layout, head = self._layout, self._layout.head
        keys = [column for column in layout.free if any(called(kind, head.title(column)) for kind in (SERIES, TAG))]
        names = [column for column in keys if not head.mostly(is_number, column)]
        return names if layout.tag is None else list(dict.fromkeys([layout.tag, *names, *keys]))

    def read(self, window: float, progress: Progress) -> Export:
        count = 0
        for chunk in self._rows.chunks(progress, self._skipped):
            for names, rows in chunk.items():
                check_count(count := count + self._take(names, rows) * len(names))
        self._check_rows()
        return self._table({names: part for names, part in self._parts.items() if sum(map(len, part.times))}, window)

    def _take(self, names: Names, rows: list[Row]) -> int:
        """Returns the number of rows that have a time."""
        layout, part, base = self._layout, self._parts[names], self._layout.times[names[0]]
        if len(set(layout.times.values())) > 1:  # a tag with fewer values than the others leaves its cells empty
            own = [*base, *(layout.values[name] for name in names)]
            if not (rows := [row for row in rows if any(row[column].strip() for column in own)]):
                return 0
        times = self._time.read(rows, base, self._marks.get(TIME, "point"))
        if not (timed := np.isfinite(np.fmax(*times.T))).all():
            self._skipped[UNTIMED] += int((~timed).sum())
            self._rows.check_headers(compress(rows, ~timed))
            rows, times = list(compress(rows, timed)), times[timed]
        part.times.append(times)
        for name in names:
            cells = list(map(itemgetter(layout.values[name]), rows))
            part.values[name].append(self._numbers(name, cells, times) if cells else np.empty(0))
        for column in {*self._keys, *(column for name in names for column in layout.qualities[name])}:
            part.texts[column] += map(intern, map(itemgetter(column), rows))
        return len(rows)

    def _numbers(self, name: str, cells: list[str], times: Array) -> Array:
        if self._wanted[name].is_moment:
            return self._time.moments(cells, times)
        return to_numbers(self._cells[name](cells), self._marks[name], self._bad)

    def _check_states(self, name: str, *, has_values: bool) -> None:
        """A signal that is dropped would take its condition with it."""
        words = self._cells[name].words
        if known := [f"{word} as {number}" for word, number in sorted(words.items()) if number]:
            self._notes.add(f"The states of {name} were read so: {listing(known, 8)}.")
        unknown = sorted(word for word, number in words.items() if not number and word.casefold() not in STATES)
        if unknown and not has_values:
            raise ExportError(
                f"gives {name} in words: {listing(unknown, 8)}. "
                f'Say which number each stands for, as in --state "{unknown[0]}=NUMBER".'
            )
        if unknown:
            self._notes.add(
                f"{name} counts as bad where it reads {listing(unknown)}. "
                f'For a state, add --state "{unknown[0]}=NUMBER".'
            )

    def _check_rows(self) -> None:
        counts = {names: sum(map(len, part.times)) for names, part in self._parts.items()}
        read, lost = sum(counts.values()), self._skipped[UNTIMED] + self._skipped[ASTRAY]
        if not self._layout.head.rows:
            raise ExportError("has a header, but no rows of data below it. Export a period that has some.")
        self._rows.check_tags(self._parts)
        if read < 2 or lost > max(read / 4, 10):
            raise ExportError(
                f"has {read} readable rows, and {lost} without a time or with cells astray. "
                f"Check the times, such as {self._time.example!r} (--time-column), "
                "and that numbers with a comma are in quotes."
            )
        for name in (name for names, count in counts.items() for name in names if not count):
            if self._wanted[name].required:
                raise ExportError(f"has no row of {name} with a readable time. Write all times in the same form.")

    def _table(self, parts: dict[Names, _Part], window: float) -> Export:
        stamps, dated = self._time.settle([np.concatenate(part.times) for part in parts.values()], self._notes)
        series, orders = [], []
        for (names, part), own in zip(parts.items(), stamps, strict=True):
            values = {name: np.concatenate(part.values.pop(name)) for name in names}
            orders.append(order := put_in_order(own, values[names[0]], self._notes))
            for name in names:
                self._apply_quality(name, part, values[name])
                self._check_one_series(name, part, own, order, values[name])
                series.append(Series(self._wanted[name], order, values[name]))
        align_clock_changes(orders)
        times, file_stamps, columns = tabulate(
            series, window, self._skipped, self._notes, by_tag=self._layout.tag is not None
        )
        for name, variable in self._wanted.items():
            self._check_states(name, has_values=name in columns)
            if variable.required and name not in columns:
                raise ExportError(
                    f"has no good number for {name}. Its cells read: {listing(self._bad) or 'nothing'}. "
                    "Export it again as plain numbers, or name another column with --value-column."
                )
            if name not in columns and any(name in names for names in parts):
                self._notes.add(f"The export has {name}, but no good number for it.")
        skipped = self._skipped + Counter({f"values that read {text}": count for text, count in self._bad.items()})
        origins = {name: self._origin(name) for name in self._wanted if name in columns}
        return Export(times, file_stamps, dated, columns, dict(skipped), sorted(self._notes), origins)

    def _origin(self, name: str) -> Origin:
        layout, named = self._layout, self._layout.head.name
        time = " and ".join(map(named, layout.times[name])) or None
        tag = None if layout.tag is None else named(layout.tag)
        return Origin(named(layout.values[name]), time, tuple(map(named, layout.qualities[name])), tag)

    def _codes_like(self, column: int) -> set[str]:
        """Of all tags. One that is bad throughout shows only 0, and the others show whether 0 is good."""
        head, columns = self._layout.head, same_system(self._layout, column)
        read = (set(part.texts.get(other, ())) for part in self._parts.values() for other in columns)
        return set().union(*read, *map(head.cells, columns))

    def _apply_quality(self, name: str, part: _Part, values: Array) -> None:
        if not (columns := self._layout.qualities[name]):
            return
        head, stated = self._layout.head, self._options.good_quality
        verdicts = [Verdicts(head.title(c) or head.name(c), part.texts[c], self._codes_like(c)) for c in columns]
        if (bad := ~good_rows(verdicts, stated.split(",") if stated else ())).all():
            seen = "; ".join(f"{listing(sorted(set(one.cells)))} under {one.heading}" for one in verdicts)
            text = (
                f"has no good value for {name}: its quality reads {seen}. "
                "If some of these are good, name them with --good-quality, or add --quality-column none."
            )
            if self._wanted[name].required:
                raise ExportError(text)
            self._notes.add(f"The export {text}")
        self._skipped["values of bad quality"] += int((bad & np.isfinite(values)).sum())
        values[bad] = np.nan
        for one in verdicts if self._wanted[name].is_measured and not stated else ():
            forced = among(one.cells, set(filter(is_artificial, set(one.cells)))) & np.isfinite(values)
            if forced.any():
                self._skipped["values that were forced or at a limit"] += int(forced.sum())
                self._notes.add(f"Some values of {name} were forced or at a limit. To use them, set accept_uncertain.")
            values[forced] = np.nan

    def _check_one_series(self, name: str, part: _Part, stamps: Array, order: Ordered, values: Array) -> None:
        layout, given = self._layout, values != BLANK
        for key in self._keys:
            cells = part.texts[key] if given.all() else list(compress(part.texts[key], given))
            if side_by_side(stamps[given], cells, tags=key == layout.tag):
                raise self._two_series(name, key, cells)
        if clash(stamps, values, CLASHING_STAMPS) or clash(
            order.times[order.slots], values[order.rows], CLASHING_TIMES
        ):
            rows = list(islice(self._rows.of(name), EXAMINED))
            if (column := telling_column(rows, layout.times[name], layout.free)) is not None:
                raise self._two_series(name, column, [row[column] for row in rows])
            raise ExportError(
                f"has two series for {name}: its times come with several values that lie far apart, "
                "and no column tells them apart. Export each series under a name of its own."
            )

    def _two_series(self, name: str, column: int, cells: Sequence[str]) -> ExportError:
        texts = [text for text, _ in Counter(map(str.strip, cells)).most_common()]
        return ExportError(
            f"has several series for {name}, with {listing(texts)} under {self._layout.head.name(column)}. "
            f'Choose one, as in --series "{name}={texts[0]}".'
        )
