"""Cells to times: dates in any usual order, epochs, elapsed time and spreadsheet serials."""

import math
import re
from collections.abc import Sequence
from contextlib import suppress
from datetime import UTC, date, datetime
from functools import lru_cache

import numpy as np

from rto_service.arrays import Array
from rto_service.commissioning.exports.options import ExportError, Options

DAY = 86400.0
UNITS = {"ns": 1e-9, "us": 1e-6, "ms": 1e-3, "s": 1.0, "min": 60.0, "h": 3600.0, "d": DAY}
SPREADSHEET_1970 = 25569.0
YEAR_1980 = 315532800.0

_MONTH_NAMES = "jan feb mar apr may jun jul aug sep oct nov dec jän fév mär avr mai juin juil aoû set okt nov dez"
_MONTHS = {name: number % 12 + 1 for number, name in enumerate(_MONTH_NAMES.split())}
_ZONES: dict[str, float] = {"z": 0, "utc": 0, "gmt": 0}
_ZONES |= {"wet": 0, "west": 1, "bst": 1, "cet": 1, "cest": 2, "mez": 1, "mesz": 2, "eet": 2}
_ZONES |= {"eest": 3, "est": -5, "edt": -4, "cst": -6, "cdt": -5, "mst": -7, "mdt": -6, "pst": -8, "pdt": -7}
_ZONES |= {"aest": 10, "aedt": 11, "acst": 9.5, "acdt": 10.5, "awst": 8, "nzst": 12, "nzdt": 13, "akst": -9, "akdt": -8}
_ZONES |= {"jst": 9, "kst": 9, "sgt": 8, "hkt": 8, "msk": 3, "sast": 2, "brt": -3, "hst": -10}
# What else an abbreviation is used for. A file that also has its summer time has settled that.
_ALSO = {
    "CST": ("CDT", "China", "+08:00"),
    "PST": ("PDT", "the Philippines", "+08:00"),
    "BST": ("GMT", "Bangladesh", "+06:00"),
}
_OTHER_ZONE = re.compile(r"[A-Z]{2,3}T")  # such as IST, which three countries use: the clock is read as it stands
_PLAIN_ISO = r"(?:19|20)\d\d-\d\d-\d\d[T ]\d\d:\d\d:\d\d"
_PLAIN_ISO_LINES = re.compile(rf"{_PLAIN_ISO}(?:\n{_PLAIN_ISO})*+", re.ASCII)
_FULL_ISO = re.compile(_PLAIN_ISO + r"(\.\d+)?(Z|[-+]\d\d:?\d\d)?", re.ASCII)
_YEAR_LAST = re.compile(r"(.*\d) +(\d\d?:\d\d.*) (\d{4})")  # as Java and C print it: Thu Mar 14 08:00:00 CDT 2024
_ZONE_REMARK = re.compile(r"(?<=\d\d) ?(\[[\w/+-]+\]|\([\w ]+ Time\))$")  # after an offset, which says it all
_CLOCK = re.compile(
    r"(?:^|(?<=[\sT_,]))(\d{1,5}):(\d\d)(?::(\d\d(?:[.,:]\d+)?))?\s*([ap])?(?(4)\.?m\.?)\s*([a-z]{1,4})?\s*(?:([-+])(\d\d):?(\d\d)?)?$",
    re.IGNORECASE,
)
_FRACTION = str.maketrans(",:", "..")
_UNIT_WORDS = {
    "ms": "ms|millisec",
    "us": "us$|µs|μs|microsec",
    "ns": "ns$|nanosec",
    "s": "s$|sec",
    "min": "min",
    "h": "h$|hr|hour",
    "d": "d$|day",
}


@lru_cache(maxsize=4096)
def _days(text: str) -> tuple[float, float]:
    """Days since 1970, read day first and month first. The two are equal where the order is plain."""
    parts = [part for part in re.findall(r"\d+|[^\W\d_]+", text.casefold()) if part.isdigit() or _month(part)]
    if len(parts) == 1 and len(parts[0]) == 8:
        parts = [parts[0][:4], parts[0][4:6], parts[0][6:]]
    if (
        len(parts) != 3
        or sum(not part.isdigit() for part in parts) > 1
        or not parts[2].isdigit()
        or max(map(len, parts)) > 9
    ):
        return math.nan, math.nan
    numbers = [_month(part) or int(part) for part in parts]
    if len(parts[0]) == 4 and parts[0].isdigit():
        return (_day_number(*numbers),) * 2
    if len(parts[2]) not in (2, 4):
        return math.nan, math.nan
    year = numbers[2] + (0 if len(parts[2]) == 4 else 2000 if numbers[2] < 70 else 1900)
    day_first, month_first = _day_number(year, numbers[1], numbers[0]), _day_number(year, numbers[0], numbers[1])
    if not parts[0].isdigit():
        return month_first, month_first
    return (day_first, day_first) if not parts[1].isdigit() or text.count(".") >= 2 else (day_first, month_first)


def _month(word: str) -> int | None:
    return _MONTHS.get(word[:4]) or _MONTHS.get(word[:3])


def _day_number(year: int, month: int, day: int) -> float:
    try:
        return float((date(year, month, day) - date(1970, 1, 1)).days)
    except ValueError:
        return math.nan


def _seconds(clock: re.Match[str]) -> float:
    hour, minute, second, half, zone, sign, zone_hours, zone_minutes = clock.groups()
    hours = int(hour) % 12 + 12 * (half in "pP") if half else int(hour)
    offset = _ZONES.get(zone.lower(), 0.0 if _OTHER_ZONE.fullmatch(zone) else math.nan) if zone else 0.0
    if sign:
        offset = float(f"{sign}1") * (int(zone_hours) + int(zone_minutes or 0) / 60)
    return 3600 * (hours - offset) + 60 * int(minute) + (float(second.translate(_FRACTION)) if second else 0.0)


def read_stamp(cell: str) -> tuple[float, float]:
    """Seconds since 1970, read day first and month first; NaN where that is no date. A stated zone is turned to UTC."""
    text = cell.strip(" '\t\u00a0").replace("\u202f", " ")
    if year_last := _YEAR_LAST.fullmatch(text := _ZONE_REMARK.sub("", text)):
        text = "{0} {2} {1}".format(*year_last.groups())
    if compact := re.fullmatch(r"((?:19|20)\d{6})[T ]?(\d\d)(\d\d)(\d\d)?Z?", text):
        text = "{} {}:{}:{}".format(*compact.groups("00"))
    clock = _CLOCK.search(text) or _CLOCK.search(
        text := re.sub(r"(?<=\d[ T])(\d\d?)\.(\d\d)\.(\d\d)$", r"\1:\2:\3", text)
    )
    if clock is None and not re.fullmatch(r"\d{1,4}([-/. ])\w{1,9}\1\d{2,4}", text):
        return math.nan, math.nan
    day_first, month_first = _days(text[: clock.start()] if clock else text)
    seconds = _seconds(clock) if clock else 0.0
    return DAY * day_first + seconds, DAY * month_first + seconds


def read_stamps(cells: Sequence[str]) -> Array:
    """As `read_stamp` for each, but by a library where all are ISO times."""
    with suppress(ValueError):  # such as 31 April
        if _PLAIN_ISO_LINES.fullmatch("\n".join(cells)):
            return np.column_stack([np.array(cells, dtype="datetime64[s]").astype(float)] * 2)
        if all(map(_FULL_ISO.fullmatch, cells)):
            moments = map(datetime.fromisoformat, cells)
            return np.column_stack(
                [[(one if one.tzinfo else one.replace(tzinfo=UTC)).timestamp() for one in moments]] * 2
            )
    known = {cell: read_stamp(cell) for cell in set(cells)}
    return np.array([known[cell] for cell in cells])


def doubts_about_zones(cells: Sequence[str]) -> list[str]:
    zones, doubts = (
        {zone for cell in cells for zone in re.findall(r"\b[A-Z]{2,3}T\b", cell) if not _month(zone.lower())},
        [],
    )
    for zone in zones - {"SAT"}:
        if zone.lower() not in _ZONES:
            doubts.append(f"The zone {zone} is not known, so the times stay local. For UTC, add --zone {zone}=+hh:mm.")
        elif zone in _ALSO and _ALSO[zone][0] not in zones:
            _, place, offset = _ALSO[zone]
            doubts.append(f"{zone} was read as UTC{_ZONES[zone.lower()]:+g}. For {place}, add --zone {zone}={offset}.")
    return doubts


def is_stamp(cell: str) -> bool:
    return not all(map(math.isnan, read_stamp(cell)))


def is_duration(cell: str) -> bool:
    """Spreadsheets and databases print one as a time on their day zero, such as 1899-12-30."""
    return read_stamp(cell)[0] < 0


def has_time_unit(heading: str) -> bool:
    """In brackets, since the min of T min may be a minimum."""
    return any(re.search(rf"[(\[/] ?({form})", heading.casefold().rstrip(")] ")) for form in _UNIT_WORDS.values())


def is_date_only(cell: str) -> bool:
    return read_stamp(cell)[0] % DAY == 0 or read_stamp(cell)[1] % DAY == 0


def is_clock_time(cell: str) -> bool:
    return bool(_CLOCK.fullmatch(cell.strip()))


def read_clock_times(cells: Sequence[str]) -> Array:
    return np.array([_seconds(clock) if (clock := _CLOCK.fullmatch(cell.strip())) else math.nan for cell in cells])


def settle_order(readings: Array, example: str, options: Options) -> Array:
    """One of the two readings of each stamp: the only one that is always a date, or that has no month-long jumps."""
    day_first, month_first = readings.T
    if np.array_equal(day_first, month_first, equal_nan=True):
        return np.asarray(day_first)
    possible = [not (np.isnan(own) & ~np.isnan(other)).any() for own, other in (readings.T, readings.T[::-1])]
    if not any(possible):
        raise ExportError(
            "has some dates with the day first and some with the month first. Export it again with ISO dates."
        )
    if options.date_order in ("dmy", "mdy"):
        if not possible[choice := options.date_order == "mdy"]:
            raise ExportError(f"has dates that are impossible with --date-order {options.date_order}. Leave that out.")
        return np.asarray(readings[:, int(choice)])
    if all(possible):
        gaps = [np.diff(np.unique(column[~np.isnan(column)])).max(initial=0.0) for column in readings.T]
        if not min(gaps) < DAY / 2 < 25 * DAY < max(gaps):
            raise ExportError(
                f"has dates such as {example}, where day and month could be either way round. "
                "Add --date-order dmy or --date-order mdy."
            )
        possible = [gap == min(gaps) for gap in gaps]
    return np.asarray(readings[:, possible.index(True)])


def scale_numbers(numbers: Array, heading: str, options: Options) -> tuple[Array, str]:
    """Plain numbers as seconds, and what they were taken for."""
    known = numbers[np.isfinite(numbers)]
    low, step = float(known.min()), float(np.median(np.diff(np.unique(known)))) if np.ptp(known) else 1.0
    words = re.findall(r"[^\W\d_]+", heading.casefold())
    unit = options.time_unit or next(
        (unit for unit, form in _UNIT_WORDS.items() if any(re.match(form, w) for w in words)), None
    )
    if unit in (None, "d") and not options.time_unit and 25000 < low <= known.max() < 80000:
        if step >= 0.5 and np.ptp(known) < 3000 and unit is None and "elapsed" not in words:
            raise ExportError(
                f"has times such as {low:g}, which may be seconds or spreadsheet days. "
                "Add --time-unit s or --time-unit spreadsheet."
            )
        unit = "spreadsheet" if step < 0.5 or unit else "s"
    if unit == "spreadsheet":
        seconds = (numbers - SPREADSHEET_1970) * DAY
        whole = np.nanmax(np.abs(seconds - np.round(seconds))) < 0.45 and step * DAY > 0.9  # days rounded for display
        return np.round(seconds, 0 if whole else 3), "spreadsheet days"
    unit = unit or next((unit for unit in ("ns", "us", "ms") if low * UNITS[unit] > YEAR_1980), "s")
    return numbers * UNITS[unit], f"{unit} since 1970" if low * UNITS[unit] > YEAR_1980 else f"elapsed {unit}"
