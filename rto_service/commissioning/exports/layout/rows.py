"""The rows of an export that fit its header, a chunk at a time."""

import re
from collections import Counter, defaultdict
from collections.abc import Collection, Iterable, Iterator, Sequence
from itertools import islice

from rto_service.commissioning.exports.files.cells import Progress, Row
from rto_service.commissioning.exports.flags import Flag
from rto_service.commissioning.exports.layout.head import holds_data
from rto_service.commissioning.exports.layout.headings import plain
from rto_service.commissioning.exports.layout.long import names_tag
from rto_service.commissioning.exports.layout.sources import HEAD, Source
from rto_service.commissioning.exports.options import ExportError, Options, Wanted
from rto_service.text import listing, suggest

CELLS = 40_000  # converted at a time
ASTRAY = "rows with too many or too few cells"
SECTION = re.compile(r"\s*\[[^]]+\]\s*")

Names = tuple[str, ...]
Chunk = dict[Names, list[Row]]  # rows, by the variables that they hold


class Rows:
    """With a sample period, each row gets its count as a last cell."""

    def __init__(self, source: Source, wanted: Sequence[Wanted], options: Options) -> None:
        self._source, self._layout, self._wanted = source, source.layout, wanted
        self._counted, self._series = bool(options.sample_period), Flag(options.series, wanted)
        self._tags: dict[str, Names] = {}
        self._headings = {plain(label) for label in source.layout.header} - {""}

    def head(self) -> Iterator[Row]:
        return islice(self._rows(lambda share: None, Counter()), HEAD)

    def _least_cells(self) -> int:
        """Where each tag has its own times, a row may end with the last tag that still has values."""
        layout = self._layout
        if len(bases := sorted(set(layout.times.values()))) > 1:
            return min(bases[1][0], max(*bases[0], min(layout.values.values())) + 1)
        named = (index for index, label in enumerate(layout.header) if label.strip())
        return max(*layout.taken, *named, 0) + 1

    def _usual_widths(self) -> set[int]:
        """Of rows that leave out cells which they have no use for, but have all that are needed.

        In a long table that may be so for some tags. In a wide one, a cell that is missing now and then may be any.
        """
        layout, widths = self._layout, Counter(map(len, self._layout.head.rows))
        least = 2 if layout.tag is not None else len(layout.head.rows) / 2
        return {width for width, count in widths.items() if count > least and width > max(layout.taken)}

    def _rows(self, progress: Progress, skipped: Counter[str]) -> Iterator[Row]:
        """Those with the header's width. One that is longer, or a text row that is shorter, has its cells astray."""
        layout, least, counted = self._layout, self._least_cells(), self._counted and self._layout.tag is None
        width, probe, blanks = len(layout.header), min(layout.taken), 0
        first = layout.first + len(layout.head.below) * (counted or any(map(holds_data, layout.head.below)))
        usual, sightings = self._usual_widths(), Counter[int]()
        for number, row in enumerate(_of_one_section(self._source.rows(progress), first)):
            if len(row) != width or not row[probe]:
                if not any(cell.strip() for cell in row):
                    blanks += len(row) < width  # with its separators, an empty row still stands for a sample
                    continue
                is_short = len(row) < least and len(row) not in usual
                if is_short and layout.tag is not None and len(row) > max(layout.taken):
                    usual |= {len(row)} if (sightings := sightings + Counter([len(row)]))[len(row)] > 1 else set()
                if self._source.separator and (is_short or any(cell.strip() for cell in row[width:])):
                    skipped[ASTRAY] += 1
                    continue
                row = [*row[:width], *[""] * (width - len(row))]
            yield [*row, str(number - blanks)] if counted else row

    def chunks(self, progress: Progress, skipped: Counter[str]) -> Iterator[Chunk]:
        rows, counts = self._rows(progress, skipped), Counter[Names]()
        while chunk := list(islice(rows, CELLS // len(self._layout.header) + 1)):
            if self._layout.tag is None:
                yield self._by_time_base({tuple(self._layout.values): chunk}, skipped)
                continue
            parts = self._by_time_base(self._by_tag(chunk, self._layout.tag, skipped), skipped)
            for names, own in parts.items() if self._counted else ():
                parts[names] = [[*row, str(number)] for number, row in enumerate(own, counts[names])]
                counts[names] += len(own)
            yield parts

    def _by_tag(self, chunk: list[Row], tag: int, skipped: Counter[str]) -> Chunk:
        parts = defaultdict[Names, list[Row]](list)
        for row in chunk:
            if row[tag] not in self._tags:
                self._tags[row[tag]] = tuple(v.name for v in self._wanted if names_tag(row[tag], v))
                if not self._tags[row[tag]] and plain(row[tag]) in self._headings:
                    self.check_headers([row])
            parts[self._tags[row[tag]]].append(row)
        skipped["rows of other tags"] += len(parts.pop((), ()))
        return parts

    def _by_time_base(self, parts: Chunk, skipped: Counter[str]) -> Chunk:
        """Variables stay together if they have the same time column, and the same series is chosen for them."""
        found = {}
        for names, rows in parts.items():
            groups = defaultdict[tuple[object, Names], list[str]](list)
            for name in names:
                groups[self._layout.times[name], tuple(self._series.of(name))].append(name)
            for (_, texts), group in groups.items():
                found[tuple(group)] = kept = self._of_series(rows, texts) if texts else rows
                skipped["rows of other series"] += len(rows) - len(kept)
        return {names: rows for names, rows in found.items() if rows}

    def _of_series(self, rows: list[Row], texts: Names) -> list[Row]:
        layout, chosen = self._layout, {text.strip() for text in texts}
        columns = layout.free + ([] if layout.tag is None else [layout.tag])
        return [row for row in rows if chosen <= {row[column].strip() for column in columns}]

    def of(self, name: str) -> Iterator[Row]:
        for chunk in self.chunks(lambda share: None, Counter()):
            yield from (row for names, rows in chunk.items() if name in names for row in rows)

    def check_headers(self, rows: Iterable[Row]) -> None:
        """A repeated header does no harm, unless its columns have changed places."""
        header = [plain(cell) for cell in self._layout.header]
        labels = {header[index] for index in self._layout.values.values()} - {""}
        for row in rows:
            if any(plain(cell) in labels and plain(cell) != own for cell, own in zip(row, header, strict=False)):
                raise ExportError(
                    "has a second header with its columns in another order. Export the whole period in one go."
                )

    def check_tags(self, found: Collection[Names]) -> None:
        for variable in self._wanted:
            if not variable.required or any(variable.name in names for names in found):
                continue
            if self._tags and not any(variable.name in names for names in self._tags.values()):
                label = variable.labels[0]
                raise ExportError(f"has no tag {label} for {variable.name}. {suggest(label, islice(self._tags, 5000))}")
            if texts := self._series.of(variable.name):
                raise ExportError(
                    f"has no row of {variable.name} with {listing(texts)}. "
                    "Check --series, and write it as NAME=TEXT if it is meant for one variable."
                )


def _of_one_section(rows: Iterator[Row], first: int) -> Iterator[Row]:
    """From the row `first` on. If the table stands under a line such as [Data], other sections are left out."""
    section = own = None
    for number, row in enumerate(rows):
        if row and row[0].startswith("[") and SECTION.fullmatch(row[0]) and not any(row[1:]):
            section = row[0].strip()
        if number < first:
            own = section
        elif own is None or section == own:
            yield row
