"""Cells to numbers: the decimal mark, digit groups, and texts in place of a number."""

import math
import re
from collections import Counter
from collections.abc import Iterable, Sequence

import numpy as np

from rto_service.arrays import Array
from rto_service.commissioning.exports.options import ExportError

BLANK = math.inf  # no value, where NaN is a bad one

_NOISE = str.maketrans({"\u2212": "-", **dict.fromkeys(" \t\u00a0\u202f\u2009'\u2019")})
_EXPONENT = r"(?:[eE][-+]?\d+)?"
_FORMS = {
    "point": re.compile(rf"[-+]?(?:(?:\d+|[1-9]\d{{0,2}}(?:,\d{{3}})+)(?:\.\d*)?|\.\d+){_EXPONENT}"),
    "comma": re.compile(rf"[-+]?(?:(?:\d+|[1-9]\d{{0,2}}(?:\.\d{{3}})+)(?:,\d*)?|,\d+){_EXPONENT}"),
}
_MARKS = {"point": str.maketrans("", "", ","), "comma": str.maketrans(",", ".", ".")}
STATES = {"true": 1.0, "false": 0.0}


def is_number(cell: str) -> bool:
    """With either decimal mark."""
    text = cell.translate(_NOISE)
    return any(form.fullmatch(text) for form in _FORMS.values())


def evidence(cells: Iterable[str]) -> tuple[str | None, str | None]:
    """The decimal mark that the first telling cell shows, or else a cell like 1,234 that reads both ways."""
    doubtful = None
    for cell in cells:
        if "," in cell or "." in cell:
            fits = [mark for mark, form in _FORMS.items() if form.fullmatch(cell.translate(_NOISE))]
            if len(fits) == 1:
                return fits[0], None
            doubtful = cell if fits else doubtful
    return None, doubtful


def to_numbers(cells: Sequence[str], mark: str, bad: Counter[str]) -> Array:
    """Texts are counted in `bad`. A number written with the other decimal mark is an error, not bad data."""
    try:
        if mark == "point":
            numbers = np.array(cells, dtype=float)
        elif "." not in (joined := "\n".join(cells)):
            numbers = np.array(joined.replace(",", ".").split("\n"), dtype=float)
        else:
            raise ValueError
        if np.isfinite(numbers).all():
            return numbers
    except ValueError:
        pass
    return np.array([_to_number(cell, mark, bad) for cell in cells], dtype=float)


def _to_number(cell: str, mark: str, bad: Counter[str]) -> float:
    if not (text := cell.translate(_NOISE)):
        return BLANK
    if _FORMS[mark].fullmatch(text):
        if math.isfinite(number := float(text.translate(_MARKS[mark]))):
            return number
    elif any(form.fullmatch(text) for form in _FORMS.values()):
        raise ExportError(
            f"mixes decimal marks: {cell.strip()} stands among numbers with a decimal {mark}. Use one throughout."
        )
    elif text.casefold() in STATES:
        return STATES[text.casefold()]
    bad[key if (key := cell.strip()[:40]) in bad or len(bad) < 20 else "other texts"] += 1
    return math.nan
