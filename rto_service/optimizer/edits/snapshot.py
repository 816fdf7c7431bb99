"""A whole snapshot in the terms of an edited unit file, with an account of what became of it."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from rto_service.config.identities import Renaming
from rto_service.config.schema import UnitConfig
from rto_service.optimizer.adaptation.late import Late
from rto_service.optimizer.adaptation.situation import Point
from rto_service.optimizer.edits.layout import Stored, is_only_renamed, layout_of
from rto_service.optimizer.edits.points import Past, filled, is_guessed, no_past
from rto_service.optimizer.edits.removed_inputs import is_elsewhere
from rto_service.optimizer.edits.training_set import DEFAULT, StoredTrainingSet, with_due_doubt, with_recalled
from rto_service.optimizer.problem.scaling import Scaling
from rto_service.records import Observation

RESTATED = "restated"  # marks a grade whose estimator has only its points to go on from


@dataclass
class Account:
    """What an edit does to the observations of all grades."""

    stored: int = 0
    kept: int = 0
    corrected: int = 0  # for an input that was removed
    is_restated: bool = False  # otherwise only names have changed, if anything
    recalled: bool = False
    guessed: set[str] = field(default_factory=set)


class SnapshotEditor:
    """Restates snapshots for one unit file.

    `past` gives each grade's iterations, and `set_aside` are the snapshots from before earlier edits, oldest first.
    """

    def __init__(
        self,
        config: UnitConfig,
        past: Callable[[str | None], Past] = lambda grade: no_past,
        set_aside: Sequence[Stored] = (),
    ) -> None:
        self._config, self._past, self._set_aside = config, past, set_aside
        self.account = Account()

    def restated(self, snapshot: Stored) -> dict[str, Any]:
        renaming = Renaming(snapshot.get("identities"), self._config)
        grade = snapshot.get("grade") and renaming.grades(snapshot["grade"])
        found = self._grade(snapshot, renaming, grade) | {"identities": renaming.new.model_dump()}
        shelves = {
            name: shelf | {"snapshot": self._grade(shelf["snapshot"], renaming, name)}
            for name, shelf in renaming.grades.keys(snapshot.get("grades", {})).items()
        }
        return found | ({"grade": grade, "grades": shelves} if grade or shelves else {})

    def _grade(self, part: Stored, renaming: Renaming, grade: str | None) -> dict[str, Any]:
        config, found = self._config, _renamed(part, renaming)
        if is_only_renamed(part["layout"], renaming, config):
            count = len(part.get("memory", {}).get("points", ()))
            self.account.stored += count
            self.account.kept += count
            return found | {"layout": layout_of(config)}

        stored = StoredTrainingSet(part, renaming, config)
        training_set, start = stored.restated(past := self._past(grade)), found["books"].get("start", {})
        for aside, its_renaming in self._asides_of(grade):
            if recalled := with_recalled(training_set, stored, StoredTrainingSet(aside, its_renaming, config), past):
                training_set, self.account.recalled = recalled, True
            start = its_renaming.present(aside.get("books", {}).get("start", {})) | start
        guessed = _guessed(training_set.points, config)
        training_set = with_due_doubt(training_set, _outputs_that_feel(guessed, stored.sparse_outputs, config))

        books = {key: found["books"][key] for key in ("holds", "back_offs")}
        books |= {"start": start, "count": stored.last.index if stored.last else 0}
        if config.adaptation.estimator == DEFAULT:
            last = stored.last and stored.translator.point(stored.last, past)
            memory = training_set.model_dump() | {"vetted": part.get("memory", {}).get("vetted", 0)}
            self.account.stored += len(stored.known.points)
            self.account.corrected += stored.corrected
        else:
            points = self._for_another_estimator(part, stored, past)
            last, memory = next(reversed(points), None), {"points": [point.model_dump() for point in points]}
            books |= training_set.model_dump()
            self.account.stored += len(part.get("memory", {}).get("points", ()))
        self.account.kept += len(memory["points"])
        self.account.guessed |= guessed
        self.account.is_restated = True
        fresh = {"layout": layout_of(config), "memory": memory, "books": books, "point": last and last.model_dump()}
        return found | fresh | {RESTATED: True}

    def _asides_of(self, grade: str | None) -> Iterator[tuple[Stored, Renaming]]:
        """The latest first. What was learnt without grades went to the first grade that was seen."""
        for aside in reversed(self._set_aside):
            renaming = Renaming(aside.get("identities"), self._config)
            shelves = renaming.grades.keys(aside.get("grades", {}))
            if grade in shelves:
                yield shelves[grade]["snapshot"], renaming
            elif (aside.get("grade") and renaming.grades(aside["grade"])) == grade:
                yield aside, renaming

    def _for_another_estimator(self, part: Stored, stored: StoredTrainingSet, past: Past) -> list[Point]:
        """The others can use only steady points that have every output, and cannot allow for doubt."""
        if not (part["point"] and part["layout"]["steady"]):
            return []
        config, translator, last = self._config, stored.translator, Point.model_validate(part["point"])
        points = map(Point.model_validate, part["memory"]["points"])
        usable = (one for one in points if one.sampled is None and not is_elsewhere(one, translator.removed, last))
        needed = np.isin(list(config.outputs), config.needed_outputs)
        translated = (translator.point(point, past, last.index - point.index) for point in usable)
        return [point for point in translated if np.isfinite(point.readings[needed]).all()]


def _renamed(part: Stored, renaming: Renaming) -> dict[str, Any]:
    """All that is kept by name."""
    late, books = Late.model_validate(part.get("late", {})), part.get("books", {})
    for name, heard in late.heard.items():
        heard.value, heard.inputs = renaming.origin_of(name).level(heard.value), renaming.levels(heard.inputs)
    needed = {name: heard for name, heard in late.heard.items() if name in part["layout"]["needed"]}
    late = Late(heard=renaming.variables.keys(needed), overdue=list(map(renaming.variables, late.overdue)))
    memory = dict(part.get("memory", {}))
    if "trimmed_for" in memory:
        memory["trimmed_for"] = list(map(renaming.constraints, memory["trimmed_for"]))
    return {
        **part,
        "memory": memory,
        "inputs": renaming.levels(part.get("inputs", {})),
        "prices": renaming.levels(part["prices"]),
        "switched_off": list(map(renaming.constraints, part.get("switched_off", ()))),
        "out_of_service": list(map(renaming.machines, part.get("out_of_service", ()))),
        "suspects": [one | {"biases": renaming.differences(one["biases"])} for one in part.get("suspects", ())],
        "late": late.model_dump(),
        "books": books | _renamed_books(books, renaming),
    }


def _renamed_books(books: Stored, renaming: Renaming) -> dict[str, Any]:
    def restated(hold: Stored) -> dict[str, Any]:
        origin = renaming.origin_of(hold["input"])
        ends = [None if hold[end] is None else origin.level(hold[end]) for end in ("low", "high")]
        low, high = ends if origin.factor > 0 else reversed(ends)
        return {**hold, "input": renaming.variables(hold["input"]), "low": low, "high": high}

    rules = renaming.old.constraints
    unscaled = {
        name: one for name, one in books.get("back_offs", {}).items() if not renaming.is_rescaled(rules.get(name, ""))
    }
    return {
        "start": renaming.levels(books.get("start", {})),
        "holds": list(map(restated, books.get("holds", ()))),
        "back_offs": renaming.constraints.keys(unscaled),
    }


def _guessed(points: Sequence[Point], config: UnitConfig) -> set[str]:
    names = np.array([*config.inputs, *config.disturbances], dtype=object)
    return {name for point in points for name in names[np.isnan(np.append(point.u, point.disturbances))]}


def _outputs_that_feel(variables: set[str], sparse: set[str], config: UnitConfig) -> list[int]:
    """A new input, or a part of a machine, is taken to do nothing to the outputs of other parts of the unit."""
    local = config.inputs.keys() | config.members_of(config.machines)
    apart = sparse | config.members_of(config.machines)

    def feels(output: str, variable: str) -> bool:
        if listed := config.outputs[output].depends_on:
            return variable in listed
        is_its_own = any({output, variable} <= {*machine.members} for machine in config.machines.values())
        return is_its_own or not (variable in local and output in apart)

    return [row for row, output in enumerate(config.outputs) if any(feels(output, one) for one in variables)]


def awaits_an_observation(part: Stored, config: UnitConfig) -> bool:
    """Whether a variable is new, so that there is nothing to go on from until it has been seen."""
    if not part.get(RESTATED):
        return False
    stored = [*part["memory"]["points"], *part["books"].get("points", ()), *filter(None, [part["point"]])]
    points = list(map(Point.model_validate, stored))
    live = np.isin(list(config.outputs), list({*config.needed_outputs} - config.slow_outputs.keys()))
    return any(map(is_guessed, points)) or bool(part["point"] and np.isnan(points[-1].y[live]).any())


def completed(part: Stored, config: UnitConfig, now: Observation) -> dict[str, Any]:
    """With the present values of the new inputs and disturbances in the place of their past ones."""
    u, disturbances = (
        Scaling(config.inputs).scaled(now.inputs),
        np.array([*map(now.disturbances.get, config.disturbances)]),
    )

    def whole(point: Stored) -> dict[str, Any]:
        return filled(Point.model_validate(point), u, disturbances).model_dump()

    def with_whole_points(memory: Stored) -> dict[str, Any]:
        return {**memory, **{key: list(map(whole, memory[key])) for key in ("points", "arrivals") if key in memory}}

    parts = {key: with_whole_points(part[key]) for key in ("memory", "books")}
    return {**part, **parts, "point": part["point"] and whole(part["point"])}
