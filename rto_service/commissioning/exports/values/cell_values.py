"""One variable's cells as numbers, where they are words for states or carry a unit."""

import re
from collections import Counter
from collections.abc import Sequence

from rto_service.commissioning.exports.options import ExportError, Options, Wanted
from rto_service.commissioning.exports.values.numbers import is_number
from rto_service.commissioning.exports.values.quality import tells_quality

# Only pairs that leave no doubt about which is 1. Open may be a valve that passes, or a breaker that does not.
PAIRS = "on/off running/stopped run/stop started/stopped yes/no active/inactive enabled/disabled ein/aus an/aus"
STATES = {word: value for pair in PAIRS.split() for word, value in zip(pair.split("/"), "10", strict=True)}
_WITH_UNIT = re.compile(r"\s*([-+\u2212]?[\d.,' \u00a0]*\d(?:[eE][-+]?\d+)?)\s*((?:[^\W\d_]|[°%$€£])\S*)\s*")
PREFIXES = "", "m", "k", "K", "M", "G", "µ", "μ", "h", "c"


def stated_states(options: Options) -> dict[str, str]:
    found = {}
    for text in options.states:
        word, _, number = text.rpartition("=")
        if not (word.strip() and re.fullmatch(r"-?\d+", number.strip())):
            raise ExportError(f'--state {text} is not a word and its whole number. Write it like --state "Auto=1".')
        found[word.strip().casefold()] = number.strip()
    return found


class CellValues:
    """Rewrites one variable's cells as plain numbers. What it cannot read stays as it is, and counts as bad."""

    def __init__(self, variable: Wanted, options: Options, notes: set[str]) -> None:
        self._name, self._notes = variable.name, notes
        self._states = STATES | stated_states(options) if variable.is_signal else {}
        self._unit: str | None = None  # until some cells have been seen
        self.words: dict[str, str | None] = {}  # that were seen in a signal, with their numbers

    def __call__(self, cells: Sequence[str]) -> Sequence[str]:
        if self._unit is None and (given := [cell for cell in cells if cell.strip()]):
            self._unit = self._usual_unit(given[:: len(given) // 50 + 1])
        if self._unit:
            cells = list(map(self._without_the_unit, cells))
        if self._states and (words := {cell for cell in set(cells) if cell.strip() and not is_number(cell)}):
            numbers = {word: self._states.get(word.strip().casefold()) for word in words}
            self.words |= {word.strip(): number for word, number in numbers.items()}
            cells = [numbers.get(cell) or cell for cell in cells]
        return cells

    def _usual_unit(self, cells: Sequence[str]) -> str:
        """A remark after a few of the numbers, or one that tells of quality, is no unit."""
        found = [match[2] for cell in cells if (match := _WITH_UNIT.fullmatch(cell)) and not is_number(cell)]
        if len(found) <= sum(map(is_number, cells)):
            return ""
        unit = Counter(found).most_common(1)[0][0]
        if len(unit) > 1 and tells_quality(unit):
            return ""
        self._notes.add(f"The cells of {self._name} end in {unit}, which was taken for their unit.")
        return unit

    def _without_the_unit(self, cell: str) -> str:
        if not (match := _WITH_UNIT.fullmatch(cell)) or is_number(cell):
            return cell
        if match[2] != self._unit and not _bases(match[2]).isdisjoint(_bases(self._unit or "")):
            raise ExportError(
                f"gives {self._name} both in {self._unit} and in {match[2]}. Export it again without formatting."
            )
        return match[1] if match[2] == self._unit else cell


def _bases(unit: str) -> set[str]:
    return {unit.removeprefix(prefix) for prefix in PREFIXES} - {""}
