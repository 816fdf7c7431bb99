"""What the historians' quality codes say of a value."""

import re
from collections import Counter
from collections.abc import Collection, Sequence
from typing import NamedTuple

import numpy as np

from rto_service.arrays import Mask
from rto_service.commissioning.exports.layout.headings import words
from rto_service.commissioning.exports.options import ExportError
from rto_service.text import listing

DA_GOOD = range(192, 220)  # OPC DA, and with it Ignition, Wonderware's OPCQuality and many others
DA_ARTIFICIAL = {193, 194, 195, *range(216, 220)}  # at a limit or constant, and forced
LIMIT_BITS = 3
FIELDBUS_GOOD = range(128, 132)  # "good, non-cascade", as in DeltaV and WinCC. OPC DA leaves these unused
FULL_CONFIDENCE = 100  # Honeywell PHD, and iFIX's per cent good
WONDERWARE_DOUBTFUL, WONDERWARE_INITIAL = 16, 133  # beside 0 for good and 1 for bad
UA_UNCERTAIN = 1 << 30  # OPC UA's codes from here on are uncertain or bad, as are all that print as negative
UA_HISTORIAN_GOOD = range(0x400, 0x420)  # Good, with the bits that say calculated, interpolated and so on

_AFFIRMS = re.compile(r".*(good|valid|gültig|\b(is)?ok\b).*")  # headings under which 1 and true are good
_DENIES = re.compile(r".*(questionable|substituted|invalid|suspect|bad|\berr(or)?)( ?flag)?")  # and 0 and false
_GOOD_WORDS = re.compile(r"good(?![ _]?no[ _]?data).*|ok|g|true|wahr|valid|normal|gut|bon(ne)?|buen[ao]|buon[ao]|goed")
_BAD_WORDS = re.compile(
    r"(bad|uncertain|false|invalid|suspect|doubt|question|stale|fail|fault|err|comm|offline|schlecht).*|.*time ?out"
    r"|down|disabled|null|overridden|forced"
)
_ARTIFICIAL_WORDS = re.compile(r"good.*(overrid|forced|clamp|edit|entry|limit|constant|substitut|fault ?state).*")
_NOT_LIMITED = re.compile(r"(not|no|non|un)[ _-]?limit(ed)?|limit\W*(ok|none)")


class Verdicts(NamedTuple):
    """One quality column, as it applies to one variable."""

    heading: str
    cells: Sequence[str]
    elsewhere: Collection[str] = ()  # what such columns show for other tags, which tells the system of codes


def code_of(cell: str) -> float | None:
    """Also from 0xC0, and from 192 (Good)."""
    word = re.sub(r"(?<=\d) *(\(.*\)|%)$", "", cell.strip().casefold())
    if re.fullmatch(r"(0x|16#)[0-9a-f]{1,8}", word):
        return int(word.removeprefix("16#"), 16)
    return float(word.replace(",", ".")) if re.fullmatch(r"-?\d+([.,]\d*)?(e[-+]\d+)?", word) else None


def _flags(cell: str) -> list[str]:
    """Niagara lists them in braces, as in {fault,stale} @ 8. An alarm says nothing against the value."""
    text = cell.strip().casefold()
    if not (braced := re.fullmatch(r"[{\[](.*)[}\]]( @ \w+)?", text)):
        return [text]
    return [flag for flag in re.findall(r"\w+", braced[1]) if flag not in ("alarm", "unackedalarm")] or ["ok"]


def reads_good(cell: str) -> bool:
    return all(map(_GOOD_WORDS.fullmatch, _flags(cell)))


def is_artificial(cell: str) -> bool:
    """Whether a quality that is good also says forced, constant or at a limit. The live link refuses the same."""
    if (code := code_of(cell)) is None:
        return bool(_ARTIFICIAL_WORDS.fullmatch(_NOT_LIMITED.sub("", cell.strip().casefold())))
    if code in UA_HISTORIAN_GOOD or code == WONDERWARE_INITIAL or not 0 < code < UA_UNCERTAIN:
        return False
    return code % 256 in DA_ARTIFICIAL or (FIELDBUS_GOOD[0] <= code < DA_GOOD[0] and bool(int(code) & LIMIT_BITS))


def tells_quality(cell: str) -> bool:
    """Whether a cell is one that a quality column would hold."""
    known = code_of(cell) in (0, 1, FULL_CONFIDENCE, *FIELDBUS_GOOD, *DA_GOOD)
    return known or reads_good(cell) or any(map(_BAD_WORDS.fullmatch, _flags(cell)))


def plainly_good(cell: str) -> bool:
    """Whether a cell speaks of quality under any heading."""
    return cell.strip().casefold().startswith("good") or code_of(cell) == DA_GOOD[0]


def is_flag(heading: str) -> bool:
    return bool(_AFFIRMS.fullmatch(words(heading)) or _DENIES.fullmatch(words(heading)))


def good_rows(columns: Sequence[Verdicts], stated: Sequence[str]) -> Mask:
    """Good by every column. `stated` are the codes that the user calls good, which leave a plain flag as it is."""
    good, unclear = np.ones(len(columns[0].cells), dtype=bool), []
    only_flags = all(is_flag(column.heading) for column in columns)
    for column in columns:
        codes = _stated(column.cells, stated) if only_flags or not is_flag(column.heading) else set()
        if not codes and not (stated and len(columns) == 1):
            if (known := _good_cells(column)) is None:
                unclear.append(column)
                continue
            codes = known
        good &= among(column.cells, codes)
    for column in unclear:
        if not any(other not in unclear and not is_flag(other.heading) for other in columns):
            raise _unclear(column)
        usual = Counter(cell for cell, kept in zip(column.cells, good, strict=True) if kept).most_common(1)
        good &= among(column.cells, {cell for cell, _ in usual})  # the code that goes with the others' good values
    return good


def among(cells: Sequence[str], codes: set[str]) -> Mask:
    return np.fromiter(map(codes.__contains__, cells), dtype=bool, count=len(cells))


def _unclear(column: Verdicts) -> ExportError:
    seen = {cell.strip() for cell in column.cells} - {""}
    codes = "0 and 1" if set(map(code_of, seen)) <= {0, 1} else listing(sorted(seen), 8)
    return ExportError(
        f"has quality codes of {codes} under {column.heading}, and historians differ in which is good. "
        f"Name the good ones, as in --good-quality {Counter(column.cells).most_common(1)[0][0].strip()}, "
        "or add --quality-column none."
    )


def _stated(cells: Sequence[str], stated: Sequence[str]) -> set[str]:
    """Each is a word, a code, or a range such as 80-100."""

    def fits(cell: str, given: str) -> bool:
        if (code := code_of(cell)) is None:
            return cell.strip().casefold() == given.strip().casefold()
        span = re.fullmatch(r"(\d+)-(\d+)", given.strip())
        return int(span[1]) <= code <= int(span[2]) if span else code == code_of(given)

    return {cell for cell in set(cells) if any(fits(cell, given) for given in stated)}


def _good_cells(column: Verdicts) -> set[str] | None:
    """None if the codes could be read in two ways. A blank cell objects to nothing."""
    counts, heading = Counter(column.cells), words(column.heading)
    blank = {cell for cell in counts if not cell.strip()}
    if _DENIES.fullmatch(heading):
        return blank | {c for c in counts if code_of(c) == 0 or c.strip().casefold() in ("false", "falsch", "no", "n")}
    if _AFFIRMS.fullmatch(heading):
        blank |= {cell for cell in counts if cell.strip().casefold() in ("yes", "y")}
    seen = Counter[float]({code: 0 for cell in column.elsewhere if (code := code_of(cell)) is not None})
    for cell, count in counts.items():
        seen.update({code: count} if (code := code_of(cell)) is not None else {})
    if (codes := _good_codes(seen, heading)) is None:
        return None
    return blank | {cell for cell in counts if code_of(cell) in codes or reads_good(cell)}


def _good_codes(seen: Counter[float], heading: str) -> set[float] | None:
    """The system is the first whose code for good occurs. That of OPC UA comes last, as 0 is bad in the others."""
    if "conf" in heading.split() or "confidence" in heading:
        return {FULL_CONFIDENCE}
    classic = {code for code in seen if 0 < code < UA_UNCERTAIN and code % 256 in DA_GOOD}  # the rest is the vendor's
    if not seen.keys().isdisjoint(FIELDBUS_GOOD):
        return classic | {*range(FIELDBUS_GOOD[0], DA_GOOD[0])}  # the others add an alarm state to a good value
    if classic or FULL_CONFIDENCE in seen:
        return classic or {FULL_CONFIDENCE}
    if _AFFIRMS.fullmatch(heading):
        return {1}
    others = {code for code in seen if 0 < code < UA_UNCERTAIN and code not in UA_HISTORIAN_GOOD}
    if WONDERWARE_INITIAL in others and others <= {1, WONDERWARE_DOUBTFUL, WONDERWARE_INITIAL}:
        return {0, WONDERWARE_INITIAL}
    if 1 in others or (0 in seen and any(seen[code] > seen[0] for code in others)):
        return None
    return {0, *UA_HISTORIAN_GOOD}
