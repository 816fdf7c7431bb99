"""Small pieces of wording shared by messages."""

import difflib
import math
from collections.abc import Iterable, Mapping, Sequence


def suggest(word: str, choices: Iterable[str]) -> str:
    """A sentence that offers the closest choice, or lists the choices if none is close."""
    known = {choice.lower(): choice for choice in choices}
    if close := difflib.get_close_matches(word.lower(), known, n=1):
        return f"Did you mean {known[close[0]]}?"
    return f"Choose from: {listing(known.values(), 15)}." if known else "Remove it."


def listing(items: Iterable[str], most: int = 4) -> str:
    names = list(items)
    more = f" and {len(names) - most} more" if len(names) > most else ""
    return ", ".join(names[:most]) + more


def number(value: float, digits: int = 4) -> str:
    """`digits` significant digits, with no exponent at the sizes that a plant shows."""
    if math.isfinite(value) and 10**digits <= abs(value) < 1e12:
        return f"{value:.0f}"
    return f"{value + 0.0:.{digits}g}"


def assignments(values: Mapping[str, float], most: int = 8) -> str:
    return listing((f"{name} = {number(value, 5)}" for name, value in values.items()), most)


def duration(seconds: float) -> str:
    for unit, size in (("d", 86400), ("h", 3600), ("min", 60)):
        if seconds >= 2 * size:
            return f"{seconds / size:.3g} {unit}" if unit != "min" else f"{seconds / size:.0f} min"
    return f"{seconds:.3g} s"


def printable(text: str) -> str:
    """Text from a user or a server, made safe for one line of a terminal or a log."""
    return "".join(char if char.isprintable() else repr(char)[1:-1] for char in text)


def duration_key(seconds: float) -> str:
    """Exactly, as a unit file has it."""
    unit, size = next((pair for pair in (("h", 3600), ("min", 60)) if seconds % pair[1] == 0), ("s", 1))
    return f"{seconds / size:g}{unit}"


def aligned(rows: Sequence[Sequence[str]]) -> list[str]:
    """A table for a terminal."""
    cells = [[printable(cell) for cell in row] for row in rows]
    widths = [max(map(len, column)) for column in zip(*cells, strict=True)]
    return ["  ".join(map(str.ljust, row, widths)).rstrip() for row in cells]
