"""From a file's bytes to TOML tables, however the editor saved it."""

import codecs
import tomllib
from pathlib import Path
from typing import Any

from rto_service.errors import ConfigError, Mistake

MAX_BYTES = 10_000_000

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
        line = data.count(b"\n", 0, error.start) + 1
        raise refuse(f"line {line} is not Unicode text. Save the file as UTF-8.") from None
    try:
        return tomllib.loads(text.replace("\r\n", "\n").replace("\r", "\n"))
    except (ValueError, RecursionError) as error:
        raise refuse(
            f"is not valid TOML: {error}. Check that line for straight quotes around text, "
            "a decimal point in numbers, / in paths, and a key given twice."
        ) from None
