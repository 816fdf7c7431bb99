"""Which decimal mark each column of an export has."""

from collections import Counter
from collections.abc import Mapping, Sequence

from rto_service.commissioning.exports.layout.rows import Rows
from rto_service.commissioning.exports.layout.sources import Source
from rto_service.commissioning.exports.options import ExportError, Wanted
from rto_service.commissioning.exports.time.time_column import TimeColumn
from rto_service.commissioning.exports.values.cell_values import CellValues
from rto_service.commissioning.exports.values.numbers import evidence

TIME = ""  # stands for the time column among the variables' names
ENOUGH = 400_000  # cells, after which one column's mark may stand for those that have shown none


def decimal_marks(
    source: Source,
    rows: Rows,
    time: TimeColumn,
    wanted: Sequence[Wanted],
    cells: Mapping[str, CellValues],
    notes: set[str],
) -> dict[str, str]:
    """Each column's, from its own telling cells, or else from the other columns'."""
    layout, base = source.layout, min(source.layout.times.values())
    moments = {variable.name for variable in wanted if variable.is_moment}
    columns = {name: column for name, column in layout.values.items() if name not in moments}
    columns |= {TIME: base[0]} if base and time.kind == "number" else {}
    marks, doubts, seen = dict[str, str](), dict[str, str](), 0
    for parts in rows.chunks(lambda share: None, Counter()):
        for names, own in parts.items():
            seen += len(own) * len(layout.header)
            for name in {*names, TIME} & columns.keys() - marks.keys():
                texts = [row[columns[name]] for row in own]
                mark, doubt = evidence(cells[name](texts) if name in cells else texts)
                marks |= {name: mark} if mark else {}
                doubts |= {name: doubt} if doubt else {}
        if marks.keys() == columns.keys() or (marks.keys() - {TIME} and seen >= ENOUGH):
            break
    # Times from a spreadsheet or a script may have a point, where the values between the semicolons have commas.
    by_time = len(marks) == 1 and not (source.separator == ";" and any("," in cell for cell in doubts.values()))
    if shown := Counter(mark for name, mark in marks.items() if name != TIME or by_time).most_common(1):
        return dict.fromkeys(columns, shown[0][0]) | marks
    small = {variable.name for variable in wanted if variable.small}
    likely = _likely_mark(doubts, small, notes, semicolons=source.separator == ";", dotted=time.dotted)
    return dict.fromkeys(columns, likely) | marks


def _likely_mark(doubts: dict[str, str], small: set[str], notes: set[str], *, semicolons: bool, dotted: bool) -> str:
    """When every number has three digits after its mark."""
    if not (commas := {name: cell.strip() for name, cell in doubts.items() if "," in cell}):
        if doubts and semicolons:
            notes.add(
                f"{min(doubts.values())} was read with a decimal point. If it means thousands, add --decimal comma."
            )
        return "point"
    if semicolons or dotted or small & commas.keys():
        notes.add(f"{min(commas.values())} was read with a decimal comma. If it means thousands, add --decimal point.")
        return "comma"
    raise ExportError(
        f"has numbers such as {min(commas.values())}, where the comma may mark decimals or thousands. "
        "Add --decimal comma or --decimal point."
    )
