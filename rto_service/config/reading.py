"""From a file's bytes to TOML tables, however the editor saved it."""

import codecs
import re
import tomllib
import unicodedata
from pathlib import Path
from typing import Any

from rto_service.errors import ConfigError, Mistake

MAX_BYTES = 10_000_000
MAX_KEYS = 500_000  # by the signs that may begin one. tomllib takes up to 1 kB for each
MAX_PARTS = 8  # of a dotted key. Ours have four at most, and tomllib's memory grows with the square of their number
_PART = r"""(?:(?<![\w-])[\w-]++|"[^"\n]*+"|'[^'\n]*+')[ \t]*+"""
_DEEP_KEY = re.compile(rf"(?:^|[\[{{,])[ \t]*+(?:{_PART}\.[ \t]*+){{{MAX_PARTS}}}")

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF8, "utf-8-sig"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)


def marked_encoding(head: bytes) -> str | None:
    """The Unicode encoding that a file's first bytes reveal, by a byte-order mark or by UTF-16's zeros."""
    for mark, encoding in _MARKS:
        if head.startswith(mark):
            return encoding
    even, odd = head[0:400:2].count(0), head[1:400:2].count(0)
    if max(even, odd) > len(head[:400]) / 4:
        return "utf-16-be" if even > odd else "utf-16-le"
    return None


def read_tables(path: Path) -> dict[str, Any]:
    def refuse(text: str) -> ConfigError:
        return ConfigError(path, [Mistake("", text)])

    try:
        with path.open("rb") as file:
            data = file.read(MAX_BYTES + 1)
    except OSError as error:
        raise refuse(f"cannot be read: {error.strerror}. Check the path and its permissions.") from None
    if len(data) > MAX_BYTES:
        raise refuse(f"is over the limit of {MAX_BYTES // 10**6} MB. Check that this is the unit file.")
    try:
        text = data.decode(marked_encoding(data) or "utf-8")
    except UnicodeDecodeError as error:
        number = data.count(b"\n", 0, error.start) + 1
        raise refuse(f"line {number} is not Unicode text. Save the file as UTF-8.") from None
    if sum(map(text.count, "=.[{")) > MAX_KEYS:
        raise refuse(f"has over {MAX_KEYS:,} keys, numbers and tables. Check that this is the unit file.")
    lines = text.replace("\r\n", "\n").replace("\r", "\n").split("\n")
    for number, line in enumerate(lines, 1):
        if line.count(".") >= MAX_PARTS and not line.lstrip().startswith("#") and _DEEP_KEY.search(line):
            raise refuse(f"line {number} has a key of over {MAX_PARTS} parts. Check that this is the unit file.")
    try:
        return tomllib.loads("\n".join(lines))
    except (ValueError, RecursionError) as error:
        raise refuse(f"is not valid TOML: {_cause(str(error), lines)}") from None


def _cause(error: str, lines: list[str]) -> str:
    """Text that was pasted from a web page or a chat brings things that cannot be seen, or that look right."""
    place = re.search(r"at line (\d+), column (\d+)", error)
    number, column = map(int, place.groups()) if place else (len(lines), 1)
    line = lines[min(number, len(lines)) - 1]
    if line.lstrip().startswith(("```", "~~~")):
        return f"line {number} is a Markdown fence ({line.strip()[:12]}). Remove it, and the one that pairs with it."
    for char in line[column - 1 :]:
        if not char.isascii() and unicodedata.category(char) in ("Zs", "Zl", "Zp", "Cf"):
            name = unicodedata.name(char, "invisible character").lower()
            return f"line {number} has a {name} (U+{ord(char):04X}). Type that line again, with plain spaces."
    return (
        f"{error}. Check that line for straight quotes around text, "
        "a decimal point in numbers, / in paths, and a key given twice."
    )
