"""An export's time column: what kind of times it holds, and their order."""

import re
from collections import Counter
from collections.abc import Iterable, Sequence

import numpy as np

from rto_service.arrays import Array
from rto_service.commissioning.exports.files.cells import Row
from rto_service.commissioning.exports.layout.columns import Columns, Layout
from rto_service.commissioning.exports.layout.headings import bare, plain
from rto_service.commissioning.exports.options import ExportError, Options
from rto_service.commissioning.exports.time import stamps
from rto_service.commissioning.exports.values.numbers import BLANK, to_numbers


class TimeColumn:
    def __init__(self, layout: Layout, options: Options, head: Iterable[Row]) -> None:
        self._zones = _stated_zones(options)
        self._options, bases, rows = options, sorted(set(layout.times.values()) - {()}), list(head)
        sample = self._sample = [cell for base in bases for cell in self._texts(rows, base) if cell.strip()]
        tests = {"stamp": stamps.is_stamp, "clock": stamps.is_clock_time}
        self.kind = next((kind for kind, test in tests.items() if sum(map(test, sample)) >= len(sample) / 2), "number")
        self.example = sample[len(sample) // 2].strip()[:40] if sample else "nothing"
        self.dotted = any(cell.count(".") >= 2 for cell in sample[-3:])  # as where the decimal mark is a comma
        units = (cell for cell in sample[:2] if not re.search(r"\d", cell))
        self._heading = " ".join([_shared_heading([layout.header[base[0]] for base in bases]), *units])

    def _texts(self, rows: Sequence[Row], base: Columns) -> list[str]:
        first, *clock = base
        if clock:
            texts = [f"{row[first].partition('T00:')[0]} {row[clock[0]].strip()}" for row in rows]
        else:
            texts = [row[first] for row in rows]
        return self._as_stated(texts)

    def _as_stated(self, texts: list[str]) -> list[str]:
        for zone, offset in self._zones.items():
            texts = [text.replace(zone, offset) for text in texts]
        return [re.sub(r"^\s*(?=\d\d\D)", "20", text) for text in texts] if self._options.date_order == "ymd" else texts

    def moments(self, cells: list[str], times: Array) -> Array:
        """Values that are times, such as those of sampling. Of two readings, that nearer to its row's time counts."""
        if any(map(stamps.is_stamp, cells)):
            readings = stamps.read_stamps(self._as_stated(cells))
        else:
            readings = np.column_stack([to_numbers(cells, "point", Counter())] * 2)
        nearer = np.argmin(np.nan_to_num(np.abs(readings - times), nan=np.inf), axis=1)
        return np.where([bool(cell.strip()) for cell in cells], readings[np.arange(len(cells)), nearer], BLANK)

    def read(self, rows: Sequence[Row], base: Columns, mark: str) -> Array:
        """Two readings of each, as `read_stamp` gives them."""
        if self._options.sample_period:
            return np.column_stack([np.array([row[-1] for row in rows], dtype=float) * self._options.sample_period] * 2)
        cells = self._texts(rows, base)
        if self.kind == "stamp":
            return stamps.read_stamps(cells)
        found = stamps.read_clock_times(cells) if self.kind == "clock" else to_numbers(cells, mark, Counter())
        return np.column_stack([np.where(found == BLANK, np.nan, found)] * 2)

    def settle(self, readings: Sequence[Array], notes: set[str]) -> tuple[list[Array], bool]:
        """Seconds for each time base, and whether they count from 1970."""
        if period := self._options.sample_period:
            notes.add(f"The rows were taken to be {period:g} s apart, so a gap in the recording cannot be seen.")
            return [own[:, 0] for own in readings], False
        twofold = (cell for cell in self._sample if stamps.is_stamp(cell) and len(set(stamps.read_stamp(cell))) > 1)
        times = stamps.settle_order(np.concatenate(readings), next(twofold, "01/02/2024").strip(), self._options)
        dated = self.kind == "stamp"
        if self.kind == "number":
            times, meaning = stamps.scale_numbers(times, self._heading, self._options)
            dated = not meaning.startswith("elapsed")
            notes.add(f"The times under {self._heading.strip()!r} were read as {meaning}.")
        if dated and not 0 <= times.min() <= times.max() < 1e10:
            raise ExportError("has times before 1970 or after 2286. Remove those rows, or check --time-unit.")
        each = np.split(times, np.cumsum([len(own) for own in readings])[:-1])
        if self.kind == "clock":
            each = [own if own.max() > stamps.DAY else np.unwrap(own, period=stamps.DAY) for own in each]  # midnight
        if dated and not np.any(times % stamps.DAY) and len(set(each[0])) < len(each[0]) / 2:
            raise ExportError(
                "has dates without a time of day. Put the time in the date's column, or beside it as 10:00:00. "
                "If the rows are evenly spaced, --sample-period will do."
            )
        self._check_years(times)
        notes.update(stamps.doubts_about_zones(self._sample))
        return [np.round(own, 6) for own in each], dated

    def _check_years(self, times: Array) -> None:
        """A year of two digits may come first. Read as the last part, it would make a year pass at midnight."""
        matches = (re.match(r"\d\d([-/])\d\d\1\d\d\b", cell.strip()) for cell in self._sample)
        short = next((match[0] for match in matches if match), None)
        if not short or self._options.date_order:
            return
        if "-" in short or np.diff(np.unique(times)).max(initial=0) > 300 * stamps.DAY:
            raise ExportError(
                f"has dates such as {short}, where the year may be first or last. Add --date-order ymd, dmy or mdy."
            )


def _stated_zones(options: Options) -> dict[str, str]:
    found = {}
    for text in options.zones:
        if not (match := re.fullmatch(r"([A-Z]{2,5})=([-+])(\d\d?)(?::([0-5]\d))?", text.strip())):
            raise ExportError(f"--zone {text} is not an abbreviation and its offset. Write it like --zone CST=+08:00.")
        found[match[1]] = f"{match[2]}{match[3]:0>2}:{match[4] or '00'}"
    return found


def _shared_heading(headings: list[str]) -> str:
    """Of several time columns, only the words that all have: a tag's name must not be read as a unit."""
    if len(headings) < 2:
        return "".join(headings)
    if (
        len(
            {
                plain(heading).removeprefix(bare(heading))
                for heading in headings
                if re.search(r"\W(m?s|min|h|d)[)\]]$", heading)
            }
        )
        > 1
    ):
        raise ExportError("has time columns in different units. Export them all in one unit.")
    each = [re.findall(r"[^\W\d_]+", heading) for heading in headings]
    return " ".join(word for word in each[0] if all(word in own for own in each))
