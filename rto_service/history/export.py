"""An export, read into one table."""

import math
import re
from collections import Counter, defaultdict
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, field
from itertools import islice
from pathlib import Path
from sys import intern

import numpy as np

from rto_service.arrays import Array
from rto_service.history import times as stamps
from rto_service.history.layout import Row, bare, plain
from rto_service.history.numbers import BLANK, evidence, good_quality, to_numbers
from rto_service.history.options import ExportError, Options, Wanted
from rto_service.history.sources import HEAD, Progress, Source, open_source
from rto_service.history.timeline import Ordered, on_grid, put_in_order, usual_step
from rto_service.text import listing, suggest

CELLS = 400_000  # converted at a time
MAX_VALUES = 40_000_000  # time points by variables
TIME = ""  # stands for the time column among the variables' names


@dataclass
class Export:
    times: Array  # seconds, rising
    stamps: Array  # the same moments as the file gives them
    dated: bool  # whether they count from 1970
    columns: dict[str, Array]  # NaN where bad or missing
    skipped: dict[str, int]
    notes: list[str]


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
    qualities: dict[str, list[str]] = field(default_factory=lambda: defaultdict(list))


class _Reading:
    def __init__(self, source: Source, wanted: Sequence[Wanted], options: Options) -> None:
        self._source, self._layout, self._options = source, source.layout, options
        self._wanted = [variable for variable in wanted if variable.name in source.layout.values]
        self._skipped, self._bad, self._notes = Counter[str](), Counter[str](), set[str]()
        self._tags: dict[str, tuple[str, ...]] = {}
        sample = [
            cell for row in islice(self._rows(lambda share: None, Counter()), HEAD) if (cell := self._time_of(row))
        ]
        counts = [sum(map(test, sample)) for test in (stamps.is_stamp, stamps.is_clock_time)]
        self._time_kind = (
            "stamp" if counts[0] >= len(sample) / 2 else "clock" if counts[1] >= len(sample) / 2 else "number"
        )
        self._example = next(
            (cell.strip() for cell in sample if len(set(stamps.read_stamp(cell))) > 1 and stamps.is_stamp(cell)),
            "01/02/2024",
        )
        self._short_date = next(
            (found[0] for cell in sample if (found := re.match(r"\d\d([-/])\d\d\1\d\d\b", cell.strip()))), None
        )
        self._first_time = sample[len(sample) // 2].strip()[:40] if sample else "nothing"
        self._time_heading = " ".join(
            [self._layout.header[self._layout.time[0]], *(cell for cell in sample[:2] if not re.search(r"\d", cell))]
        )
        self._dotted = any(cell.count(".") >= 2 for cell in sample[-3:])

    def _time_of(self, row: Row) -> str:
        first, *clock = self._layout.time
        text = f"{row[first].partition('T00:')[0]} {row[clock[0]].strip()}" if clock else row[first]
        return re.sub(r"^\s*(?=\d\d\D)", "20", text) if self._options.date_order == "ymd" else text

    def _rows(self, progress: Progress, skipped: Counter[str]) -> Iterator[Row]:
        """Those with the header's width. One that is longer, or a text row that is shorter, has its cells astray."""
        layout = self._layout
        width, needed = (
            len(layout.header),
            max(*layout.time, *layout.values.values(), *layout.qualities.values(), layout.tag or 0) + 1,
        )
        named = max((index + 1 for index, label in enumerate(layout.header) if label.strip()), default=needed)
        for row in islice(self._source.rows(progress), layout.first, None):
            if len(row) != width or not row[layout.time[0]]:
                if not any(cell.strip() for cell in row):
                    continue
                if self._source.separator is None:
                    row = [*row, *[""] * (width - len(row))]
                elif len(row) < max(named, needed) or any(cell.strip() for cell in row[width:]):
                    skipped["rows with too many or too few cells"] += 1
                    continue
            yield row

    def _chunks(self, progress: Progress, skipped: Counter[str]) -> Iterator[dict[tuple[str, ...], list[Row]]]:
        """Rows, by the variables that they hold."""
        rows, tag = self._rows(progress, skipped), self._layout.tag
        while chunk := list(islice(rows, CELLS // len(self._layout.header) + 1)):
            if tag is None:
                yield {tuple(self._layout.values): chunk}
                continue
            parts = defaultdict[tuple[str, ...], list[Row]](list)
            for row in chunk:
                if row[tag] not in self._tags:
                    forms = plain(row[tag]), bare(row[tag])
                    self._tags[row[tag]] = tuple(
                        v.name for v in self._wanted if any(plain(label) in forms for label in v.labels)
                    )
                parts[self._tags[row[tag]]].append(row)
            skipped["rows of other tags"] += len(parts.pop((), ()))
            yield parts

    def _decimal_marks(self) -> dict[str, str]:
        """Each column's, from its own telling cells, or else from the other columns'."""
        columns = self._layout.values | ({TIME: self._layout.time[0]} if self._time_kind == "number" else {})
        if self._options.decimal:
            return dict.fromkeys(columns, self._options.decimal)
        marks, doubts = dict[str, str](), dict[str, str]()
        for parts in self._chunks(lambda share: None, Counter()):
            for names, rows in parts.items():
                for name in {*names, TIME} & columns.keys() - marks.keys():
                    mark, doubt = evidence(row[columns[name]] for row in rows)
                    marks |= {name: mark} if mark else {}
                    doubts |= {name: doubt} if doubt else {}
            if marks.keys() - {TIME}:
                break
        shown = Counter(mark for name, mark in marks.items() if name != TIME or len(marks) == 1).most_common(1)
        return dict.fromkeys(columns, shown[0][0] if shown else self._likely_mark(doubts)) | marks

    def _likely_mark(self, doubts: dict[str, str]) -> str:
        """When every number has three digits after its mark."""
        if not (commas := {name: cell.strip() for name, cell in doubts.items() if "," in cell}):
            if doubts and self._source.separator == ";":
                self._notes.add(
                    f"{min(doubts.values())} was read with a decimal point. If it means thousands, add --decimal comma."
                )
            return "point"
        if self._source.separator == ";" or self._dotted or any(v.small for v in self._wanted if v.name in commas):
            self._notes.add(
                f"{min(commas.values())} was read with a decimal comma. If it means thousands, add --decimal point."
            )
            return "comma"
        raise ExportError(
            f"has numbers such as {min(commas.values())}, where the comma may mark decimals or thousands. "
            "Add --decimal comma or --decimal point."
        )

    def _times(self, rows: list[Row], marks: dict[str, str]) -> Array:
        """Two readings of each, as `read_stamp` gives them."""
        cells = [self._time_of(row) for row in rows]
        if self._time_kind == "stamp":
            return np.array([stamps.read_stamp(cell) for cell in cells])
        found = (
            stamps.read_clock_times(cells) if self._time_kind == "clock" else to_numbers(cells, marks[TIME], Counter())
        )
        return np.column_stack([np.where(found == BLANK, np.nan, found)] * 2)

    def read(self, window: float, progress: Progress) -> Export:
        layout, marks, count = self._layout, self._decimal_marks(), 0
        parts = defaultdict[tuple[str, ...], _Part](_Part)
        for chunk in self._chunks(progress, self._skipped):
            for names, rows in chunk.items():
                times = self._times(rows, marks)
                timed = np.isfinite(np.fmax(*times.T))
                self._skipped["rows without a time"] += int((~timed).sum())
                self._check_headers(row for row, kept in zip(rows, timed, strict=True) if not kept)
                rows, part = [row for row, kept in zip(rows, timed, strict=True) if kept], parts[names]
                part.times.append(times[timed])
                self._check_count(count := count + len(rows) * len(names))
                for name in names:
                    part.values[name].append(
                        to_numbers([row[layout.values[name]] for row in rows], marks[name], self._bad)
                    )
                    if name in layout.qualities:
                        part.qualities[name] += [intern(row[layout.qualities[name]]) for row in rows]
        read = sum(len(times) for part in parts.values() for times in part.times)
        lost = self._skipped["rows without a time"] + self._skipped["rows with too many or too few cells"]
        self._check_tags(parts)
        if read < 2 or lost > max(read / 4, 10):
            raise ExportError(
                f"has {read} readable rows, and {lost} without a time or with cells astray. "
                f"Check the times, such as {self._first_time!r} (--time-column), "
                "and that numbers with a comma are in quotes."
            )
        return self._table({names: part for names, part in parts.items() if sum(map(len, part.times))}, window)

    def _check_headers(self, rows: Iterable[Row]) -> None:
        """A repeated header does no harm, unless its columns have changed places."""
        header = [plain(cell) for cell in self._layout.header]
        labels = {header[index] for index in self._layout.values.values()} - {""}
        for row in rows:
            if any(plain(cell) in labels and plain(cell) != own for cell, own in zip(row, header, strict=False)):
                raise ExportError(
                    "has a second header with its columns in another order. Export the whole period in one go."
                )

    def _check_count(self, count: int) -> None:
        if count > MAX_VALUES:
            raise ExportError(f"has over {MAX_VALUES:,} values. Export a shorter period, or at a longer interval.")

    def _check_tags(self, parts: dict[tuple[str, ...], _Part]) -> None:
        for variable in self._wanted if self._tags else ():
            if variable.required and not any(variable.name in names for names in parts):
                label = variable.labels[0]
                raise ExportError(f"has no tag {label} for {variable.name}. {suggest(label, islice(self._tags, 5000))}")

    def _ordered(self, parts: list[_Part]) -> tuple[list[Ordered], bool]:
        times = stamps.settle_order(
            np.concatenate([times for part in parts for times in part.times]), self._example, self._options
        )
        dated = self._time_kind == "stamp"
        if self._time_kind == "number":
            times, meaning = stamps.scale_numbers(times, self._time_heading, self._options)
            dated = not meaning.startswith("elapsed")
            self._notes.add(f"The times under {self._time_heading.strip()!r} were read as {meaning}.")
        if dated and not 0 <= times.min() <= times.max() < 1e10:
            raise ExportError("has times before 1970 or after 2286. Remove those rows, or check --time-unit.")
        each = np.split(times, np.cumsum([sum(map(len, part.times)) for part in parts])[:-1])
        if self._time_kind == "clock":
            each = [np.unwrap(times, period=stamps.DAY) for times in each]  # midnight
        if dated and not np.any(times % stamps.DAY) and len(set(each[0])) < len(each[0]) / 2:
            raise ExportError(
                "has dates without a time of day. Put the time in the date's column, or beside it as 10:00:00."
            )
        self._check_years(times)
        values = (np.concatenate(next(iter(part.values.values()))) for part in parts)
        return [
            put_in_order(np.round(own, 6), first, self._notes) for own, first in zip(each, values, strict=True)
        ], dated

    def _check_years(self, times: Array) -> None:
        """A year of two digits may come first. Read as the last part, it would make a year pass at midnight."""
        if (
            (short := self._short_date)
            and not self._options.date_order
            and ("-" in short or np.diff(np.unique(times)).max(initial=0) > 300 * stamps.DAY)
        ):
            raise ExportError(
                f"has dates such as {short}, where the year may be first or last. Add --date-order ymd, dmy or mdy."
            )

    def _table(self, parts: dict[tuple[str, ...], _Part], window: float) -> Export:
        orders, dated = self._ordered(list(parts.values()))
        _align_clock_changes(orders)
        grid, first = np.unique(np.concatenate([order.times for order in orders]), return_index=True)
        self._check_count(len(grid) * len(self._wanted))
        columns, step = {}, usual_step(grid)
        for (names, part), order in zip(parts.items(), orders, strict=True):
            for variable in (variable for variable in self._wanted if variable.name in names):
                values = self._values(part, variable.name, order)
                given = values != BLANK
                if not np.isfinite(values).any():
                    if variable.required:
                        raise ExportError(
                            f"has no good number for {variable.name}. "
                            f"Its cells read: {listing(self._bad) or 'nothing'}."
                        )
                    continue
                own = usual_step(order.times[given])
                hold = (
                    math.inf
                    if variable.stepwise
                    else max(3 * own, window)
                    if own > 1.5 * step
                    else 1.5 * own * (len(parts) > 1)
                )
                columns[variable.name] = on_grid(grid, order.times[given], values[given], hold)
                self._skipped["missing values"] += int(
                    np.isnan(on_grid(grid, order.times[given], order.times[given], hold)).sum()
                )
        skipped = self._skipped + Counter({f"values that read {text}": count for text, count in self._bad.items()})
        file_stamps = np.concatenate([order.stamps for order in orders])[first]
        return Export(grid, file_stamps, dated, columns, dict(skipped), sorted(self._notes))

    def _values(self, part: _Part, name: str, order: Ordered) -> Array:
        """One for each time: the last that is given."""
        values = np.concatenate(part.values.pop(name))
        if name in part.qualities:
            cells, heading = part.qualities.pop(name), self._layout.header[self._layout.qualities[name]].strip()
            if (bad := ~good_quality(cells, heading)).all():
                raise ExportError(
                    f"has no good value for {name}: its quality reads {listing(set(cells))}. "
                    "Write Good for the good ones."
                )
            self._skipped["values of bad quality"] += int((bad & np.isfinite(values)).sum())
            values[bad] = np.nan
        values, found = values[order.rows], np.full(len(order.times), BLANK)
        given = values != BLANK
        found[order.slots[given]] = values[given]
        self._skipped["values whose time occurs again"] += int(given.sum() - (found != BLANK).sum())
        return found


def _align_clock_changes(orders: list[Ordered]) -> None:
    """A tag that is stored too seldom to show the clock going back gets the hour from one that does."""
    shown = max(orders, key=lambda order: order.times[-1] - order.stamps[-1])
    latest = np.maximum.accumulate(shown.stamps)
    for order in orders:
        if np.array_equal(order.times, order.stamps):
            places = np.minimum(np.searchsorted(latest, order.stamps), len(latest) - 1)
            order.times[:] += (shown.times - shown.stamps)[places]
