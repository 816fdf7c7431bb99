"""The default estimator's training set after an edit: its points, its abrupt changes and its hyperparameters."""

from collections.abc import Iterable

import numpy as np

from rto_service.arrays import Mask
from rto_service.config.identities import Renaming
from rto_service.config.schema import UnitConfig
from rto_service.optimizer.adaptation.situation import Point
from rto_service.optimizer.edits.layout import Stored, inputs_in
from rto_service.optimizer.edits.points import Past, Translator, filled, is_guessed, no_past
from rto_service.optimizer.edits.removed_inputs import as_left, is_elsewhere
from rto_service.optimizer.estimators.gaussian_process.data.training_set import CHANGES_KEPT, FIRST_CHOICE, TrainingSet
from rto_service.optimizer.estimators.gaussian_process.model.hyperparameters import Hyperparameters

DEFAULT = "gaussian-process"


class StoredTrainingSet:
    """What one grade of a snapshot knows, wherever its estimator keeps that."""

    def __init__(self, part: Stored, renaming: Renaming, config: UnitConfig) -> None:
        self._layout, self._renaming, self._config = part["layout"], renaming, config
        self.translator = Translator(self._layout, renaming, config)
        books, memory = part.get("books", {}), part.get("memory", {})
        self.is_in_the_books = self._layout["estimator"] != DEFAULT and bool(books.get("points"))
        if self._layout["estimator"] != DEFAULT:
            memory = {"points": memory.get("points", []) * self._layout["steady"]}
        self.known = known = TrainingSet.model_validate(books if self.is_in_the_books else memory)
        last = known.points[-1] if self.is_in_the_books else part["point"] and Point.model_validate(part["point"])
        self.last: Point | None = last if known.points or known.arrivals or self._layout["steady"] else None
        self.corrected = 0  # points, for an input that was removed

    def restated(self, past: Past = no_past) -> TrainingSet:
        known, last, translator = self.known, self.last, self.translator
        if last is None:
            return TrainingSet()
        self.corrected = sum(is_elsewhere(point, translator.removed, last) for point in known.points)
        points = [*known.points, *known.arrivals]
        if points and not any(map(is_guessed, points)):
            points = as_left(points, translator.removed, last, self._structure(), known.changes)
        points = [translator.point(point, past, last.index - point.index) for point in points]
        read = [point if np.isfinite(point.readings).any() else None for point in points]
        count, needed = len(known.points), list(map(self._renaming.variables, self._layout["needed"]))
        hypotheses = dict(zip(needed, known.hypotheses, strict=False))
        first = Hyperparameters(FIRST_CHOICE)
        kept = [hypotheses.get(name, first) for name in self._config.needed_outputs] if hypotheses else []
        return TrainingSet(
            points=[point for point in read[:count] if point],
            arrivals=[point for point in read[count:] if point],
            changes=known.changes,
            upsets=known.upsets,
            changed={index: self._rows(rows) for index, rows in known.changed.items()},
            best=[hypothesis.choice for hypothesis in kept],
            wanders=[hypothesis.wander for hypothesis in kept],
            couplings=[hypothesis.coupling for hypothesis in kept],
            tails=[hypothesis.tail for hypothesis in kept],
        )

    @property
    def sparse_outputs(self) -> set[str]:
        """Those that depend on only a few variables, under their present names."""
        return {self._renaming.variables(self._layout["outputs"][row]) for row in self.known.sparse}

    def _rows(self, rows: Iterable[int]) -> list[int]:
        names = {self._renaming.variables(self._layout["outputs"][row]) for row in rows}
        return [row for row, name in enumerate(self._config.outputs) if name in names]

    def _structure(self) -> Mask:
        layout = self._layout
        own = np.ones((len(layout["outputs"]), len(inputs_in(layout)) + len(layout["disturbances"])), dtype=bool)
        for row, columns in self.known.sparse.items():
            own[row] = np.isin(np.arange(own.shape[1]), columns)
        return own


def with_recalled(
    training_set: TrainingSet, present: StoredTrainingSet, aside: StoredTrainingSet, past: Past
) -> TrainingSet | None:
    """If what was set aside has a variable that has come back, its points replace those that were made from them."""
    if not (present.last and aside.last and aside.last.index <= present.last.index):
        return None
    if aside.translator.origins.keys() <= present.translator.origins.keys():
        return None
    since = present.last.index - aside.last.index
    older, end = aside.restated(lambda back: past(back + since)), aside.last.index
    forgotten = min(training_set.changes) if len(training_set.changes) >= CHANGES_KEPT else -np.inf
    points = [point for point in older.points if point.index >= forgotten]
    if first := next(iter(training_set.points), None):  # it has the values of what was added meanwhile
        points = [filled(point, first.u, first.disturbances) for point in points]
    changed = {index: older.changed.get(index, rows) for index, rows in training_set.changed.items()}
    later = [point for point in training_set.points if point.index > end]
    return training_set.model_copy(update={"points": [*points, *later], "changed": changed})


def with_due_doubt(training_set: TrainingSet, outputs: list[int]) -> TrainingSet:
    """A guessed value may have put the older points off, by a step that is not known: as an abrupt change does."""
    guessed = [point.index for point in (*training_set.points, *training_set.arrivals) if is_guessed(point)]
    if not (guessed and outputs):
        return training_set
    index, changed = max(guessed) + 1, dict(training_set.changed)
    if index not in training_set.changes or index in changed:
        changed[index] = sorted({*outputs, *changed.get(index, ())})
    return training_set.model_copy(update={"changes": sorted({*training_set.changes, index}), "changed": changed})
