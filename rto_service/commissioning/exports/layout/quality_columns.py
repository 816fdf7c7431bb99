"""Which columns give the quality of which variable."""

import re
from collections import Counter

from rto_service.commissioning.exports.flags import Flag
from rto_service.commissioning.exports.layout.columns import Columns, Layout
from rto_service.commissioning.exports.layout.head import Head
from rto_service.commissioning.exports.layout.headings import BOOKKEEPING, called, names_of, words
from rto_service.commissioning.exports.options import ExportError
from rto_service.commissioning.exports.values.quality import code_of, plainly_good, tells_quality

FLAG = "--quality-column"
MOST_CODES = 12  # a column with more different numbers holds a measurement, such as a product's quality

_CLEAR = re.compile(
    r"(\b(opc ?(ua|da)?|ua|data|ip trend|ip input|value|var|tag|percent) ?)?"
    r"((\bq)?status|\bqlevel|quality|qualit(ät|aet|é|e|à)|calidad|kwaliteit|validity|gültigkeit|confidence|integrity"
    r"|questionable|substituted|\bis ?(good|valid|bad))( ?(code|flag|detail|string|text|name|id|level|value)s?\b)?"
)
_SHORT = re.compile(  # these need fitting cells as well
    r"\b(q|qc|qual|conf|(percent ?|data ?|value ?)?(good|bad|valid|invalid|gültig|suspect))( ?(flag|code))?\b"
)
_VAGUE = re.compile(r"\b(state|stat|sts|flags?|ok|err|error|health)\b")  # and these a tag that they are about


def _split(title: str) -> tuple[re.Pattern[str] | None, str]:
    """The kind of word for quality in a heading, and what else the heading says."""
    for kind in (_CLEAR, _SHORT, _VAGUE):
        rest, count = kind.subn(" ", words(title))
        if count:
            return kind, words(rest)
    return None, words(title)


def called_quality(title: str) -> bool:
    return _split(title)[0] in (_CLEAR, _SHORT)


def of_long_table(head: Head, free: list[int]) -> Columns:
    """Each column of a long table is about the row's value, so any sign of quality counts."""

    def counts(column: int) -> bool:
        kind, _ = _split(title := head.title(column))
        if kind:
            return _fits(head, column, kind)
        return head.mostly(plainly_good, column) and not (title and called(BOOKKEEPING, title))

    return tuple(filter(counts, free))


def _fits(head: Head, column: int, kind: re.Pattern[str]) -> bool:
    """For a column that is about one tag: the vaguer its heading, the more its cells must show."""
    coded = kind is _SHORT and _codes_not_measurements(head, column)
    return kind is _CLEAR or coded or head.mostly(tells_quality, column)


def _codes_not_measurements(head: Head, column: int) -> bool:
    numbers = {code for cell in head.cells(column) if (code := code_of(cell)) is not None}
    return len(numbers) <= MOST_CODES and all(number % 1 == 0 for number in numbers)


def _stands_alone(head: Head, column: int) -> bool:
    """Whether a column of a wide table that names no tag gives quality, rather than a value or a machine's state."""
    kind, _ = _split(title := head.title(column))
    cells = set(head.cells(column))
    if kind is _CLEAR and not head.mostly(tells_quality, column):
        states = "status" in words(title) and all(code_of(cell) is None and not tells_quality(cell) for cell in cells)
        return not cells or "confidence" in words(title) or (_codes_not_measurements(head, column) and not states)
    if kind in (_CLEAR, _SHORT):
        return head.mostly(tells_quality, column)
    return head.mostly(plainly_good, column) and (kind is _VAGUE or not head.mostly(code_of, column))


def _pass_over(layout: Layout, column: int) -> None:
    name, handle = layout.head.name(column), layout.head.handle(column)
    layout.notes.add(f'{name} was not taken for quality. If it is that, add {FLAG} "{handle}".')


class _WideQualities:
    def __init__(self, layout: Layout) -> None:
        self._layout, self._head = layout, layout.head
        self._owners: dict[str, set[int]] = {}
        for column in self._head.columns:
            for name in names_of(layout.header[column]):
                self._owners.setdefault(name, set()).add(column)
        self._named: dict[int, set[int]] = {}  # with the columns that each is about
        self._nameless: dict[int, str] = {}  # with its heading, less any number
        for column in layout.free:
            self._sort(column)

    def _sort(self, column: int) -> None:
        head = self._head
        kind, rest = _split(title := head.title(column))
        owners = self._owners.get(rest if kind else rest.rpartition(" ")[0], set()) - {column}
        if owners:
            fits = _fits(head, column, kind) if kind else _stands_alone(head, column)
            self._named |= {column: owners} if fits else {}
        elif not (rest.strip("0123456789 ") if kind else " " in rest):
            if _stands_alone(head, column):
                self._nameless[column] = words(title).strip("0123456789 ")
            elif kind is _CLEAR or (kind and head.mostly(tells_quality, column)):
                _pass_over(self._layout, column)
        elif kind and head.mostly(plainly_good, column) and column - 1 in self._layout.values.values():
            self._named[column] = {column - 1}
        elif (kind is _CLEAR and head.mostly(tells_quality, column)) or (not kind and _stands_alone(head, column)):
            _pass_over(self._layout, column)

    def of(self, name: str) -> Columns:
        """Those that name the variable; or else nameless ones beside it, and those that the table has only once."""
        value, uses = self._layout.values[name], Counter(self._nameless.values())
        if own := [column for column, owners in self._named.items() if value in owners]:
            return tuple(own)
        beside = self._beside(value)
        headings = [self._nameless[column] for column in beside]
        if len(set(headings)) < len(headings) or (not beside and self._in_a_block()):
            raise ExportError(
                f"It is not clear which of {self._head.names(self._nameless)} is the quality of {name}. "
                f"Add {FLAG} {name}=NUMBER, or {FLAG} {name}=none."
            )
        one_run = not self._nameless or max(self._nameless) - min(self._nameless) < len(self._nameless)
        return tuple(self._nameless if one_run and max(uses.values(), default=0) == 1 else beside)

    def _in_a_block(self) -> bool:
        return any(self._nameless.get(column + 1) == heading for column, heading in self._nameless.items())

    def _beside(self, value: int) -> list[int]:
        """They follow their values, unless the first comes straight after the time."""
        first, times = min(self._nameless, default=0), {c for own in self._layout.times.values() for c in own}
        step = -1 if first == 0 or (first - 1 in times and times.issuperset(range(first))) else 1
        found, column = list[int](), value + step
        while column in self._nameless or column in times:
            if column in times and (found or len(times) == 1 or min(times) < min(self._layout.values.values())):
                break
            found += [column] * (column in self._nameless)
            column += step
        return found


def settle_qualities(layout: Layout, flag: Flag) -> None:
    """The flag's columns where it gives any, and otherwise those that are found."""
    unflagged = [name for name in layout.values if not flag.of(name)]
    if layout.tag is not None:
        found = dict.fromkeys(unflagged, columns := of_long_table(layout.head, layout.free))
        for column in layout.free if unflagged else ():
            if column not in columns and _split(layout.head.title(column))[0]:
                _pass_over(layout, column)
    else:
        wide = _WideQualities(layout) if unflagged else None
        found = {name: wide.of(name) for name in unflagged if wide}
    for name in layout.values.keys() - unflagged:
        texts = [text for text in flag.of(name) if text.casefold() != "none"]
        found[name] = tuple(_flagged(layout, name, text) for text in texts)
    layout.qualities = found


def _flagged(layout: Layout, name: str, text: str) -> int:
    """A heading that follows each tag's column stands for the one that follows this tag's."""
    after = layout.values[name] + 1
    return after if after in layout.head.matching(text) else layout.head.column(text, FLAG)


def same_system(layout: Layout, column: int) -> list[int]:
    """The columns whose headings differ from this one's only in the tag, and so share its codes."""

    def term(other: int) -> str | None:
        found = _CLEAR.search(title := words(layout.head.title(other))) or _SHORT.search(title)
        return found[0] if found else None

    return [other for other in layout.head.columns if other == column or (term(column) and term(other) == term(column))]
