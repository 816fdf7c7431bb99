"""Asks the question of a journal, and puts the answer into words."""

import json
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from rto_service.commissioning.what_if.changes import CHANGED, Changes
from rto_service.config.schema import UnitConfig
from rto_service.errors import ModelError, RtoError, UsageError
from rto_service.journal.reader import Reader
from rto_service.monitoring.wording import figure, uncertain
from rto_service.optimizer.accounts.what_if import Limiting, WhatIf, what_if
from rto_service.optimizer.benefit import AccountedOptimizer
from rto_service.service.edits import carried_over
from rto_service.text import aligned, number, printable, suggest


def ask(config: UnitConfig, state_dir: Path, settings: Sequence[str], grade: str | None) -> WhatIf:
    if grade is not None and grade not in config.grades:
        raise UsageError(f"--grade {grade} is not under [grades]. {suggest(grade, config.grades)}")
    with Reader(state_dir) as reader:
        stored = carried_over(reader, config).snapshot
    if stored is None:
        raise RtoError(f"Nothing has been learnt in {state_dir} yet. Run the daemon, or seed it with `rto replay`.")
    snapshot: dict[str, Any] = json.loads(stored)
    return answer(config, snapshot, settings, grade or snapshot.get("grade"))


def answer(config: UnitConfig, snapshot: dict[str, Any], settings: Sequence[str], grade: str | None = None) -> WhatIf:
    changes = Changes(config, settings, grade)
    optimizer = AccountedOptimizer(changes.both)
    optimizer.restore(snapshot)
    try:
        if (learning := optimizer.learning(grade)) is None:
            what = f"the grade {grade}" if grade else "this unit"
            raise RtoError(f"There is no observation of {what} with the file's variables yet. Let the daemon make one.")
        back_offs = {**learning.back_offs, **{name + CHANGED: one for name, one in learning.back_offs.items()}}
        found = what_if(learning._replace(back_offs=back_offs), changes.without, changes.changed)
    except ModelError as error:
        raise RtoError(f"There is no answer, as the model {error}. Ask for a smaller change.") from None
    except np.linalg.LinAlgError:
        raise RtoError("There is no answer, as the estimate breaks down there. Ask for a smaller change.") from None
    limiting = [one.model_copy(update={"name": one.name.removesuffix(CHANGED)}) for one in found.limited_by]
    return found.model_copy(
        update={"limited_by": limiting, "warnings": [text.replace(CHANGED, "") for text in found.warnings]}
    )


def lines(found: WhatIf, config: UnitConfig, *, has_changes: bool) -> Iterator[str]:
    unit = config.objective.unit
    columns = {"Last observed": found.inputs_now, "Best as it is": found.inputs_without}
    columns |= {"Best with the changes": found.inputs} if has_changes else {}
    rows = [
        (name, *(figure(column[name]) for column in columns.values()), spec.unit)
        for name, spec in config.inputs.items()
    ]
    objectives = map(figure, (found.objective_without, found.objective)[: 1 + has_changes])
    yield from [*aligned([("", *columns, ""), *rows, ("objective", "", *objectives, unit)]), ""]
    if has_changes:
        caveat = "Positive is better" if found.feasible else "It is had by breaking a constraint"
        yield printable(f"Gain: {uncertain(found.gain, found.gain_uncertainty, unit)}. {caveat}.")
    if found.limited_by or found.feasible:
        yield "Limited by:" if found.limited_by else "Nothing limits it: the best setpoints lie inside their ranges."
    yield from (printable(f"  {_limiting(one, config)}") for one in found.limited_by)
    yield from (printable(f"Warning: {text}") for text in found.warnings)


def _limiting(one: Limiting, config: UnitConfig) -> str:
    if one.cause == "constraint":
        what, per = one.name, config.unit_of(rule) if (rule := config.constraints.get(one.name)) else ""
    else:
        what = (
            f"{one.name} at its {one.cause}" if one.cause in ("minimum", "maximum") else f"{one.name}, as {one.cause}"
        )
        per = config.inputs[one.name].unit
    return f"{what}: {number(one.shadow_price, 3)} {config.objective.unit}".rstrip() + f" per {per or 'unit'}"
