"""What becomes of a journal's learning under an edited unit file. `rto check` and the daemon say the same of it."""

import json
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field, replace

from rto_service.config.identities import Renaming
from rto_service.config.schema import UnitConfig
from rto_service.config.tags import command_of
from rto_service.errors import RtoError
from rto_service.journal.editions import EDITIONS, PastValues, set_aside
from rto_service.journal.reader import Reader
from rto_service.journal.writer import Journal
from rto_service.optimizer.edits.snapshot import SnapshotEditor
from rto_service.optimizer.edits.wording import in_words
from rto_service.optimizer.optimizer import SNAPSHOT_VERSION
from rto_service.records import Event, Level, Move
from rto_service.supervisor.edits import lost_cliffs, restated
from rto_service.supervisor.state import SupervisorState

UNDO = "All that is set aside stays in the journal, and undoing the edit brings it back."


@dataclass(frozen=True)
class CarriedOver:
    """What a journal has learnt, in the terms of the present unit file."""

    snapshot: str | None = None
    state: SupervisorState = field(default_factory=SupervisorState)
    kept: list[str] = field(default_factory=list)  # sentences
    lost: list[str] = field(default_factory=list)
    unverified: Move | None = None  # that the last run did not read back

    @property
    def events(self) -> Iterator[Event]:
        for level, sentences in ((Level.INFO, self.kept), (Level.WARNING, self.lost)):
            yield from (Event(level=level, kind="edit", text=text) for text in sentences)


def carried_over(reader: Reader, config: UnitConfig) -> CarriedOver:
    """It changes nothing in the journal."""
    snapshot, asides = reader.state("optimizer"), set_aside(reader)
    try:
        state = restated(
            reader.state("supervisor") or {}, config, [one["supervisor"] for one in asides if one["supervisor"]]
        )
        lost = [
            f"Where a move broke {name} is set aside, as that limit or its input has changed."
            for name in lost_cliffs(state, config)
        ]
        kept: list[str] = []
        if snapshot and snapshot.get("version") == SNAPSHOT_VERSION:
            earlier = [one["optimizer"] for one in asides if one["optimizer"]]
            editor = SnapshotEditor(config, PastValues(reader, config).of_grade, earlier)
            before, snapshot = snapshot, editor.restated(snapshot)
            kept, lost_observations = in_words(before, editor.account, config)
            lost = [*lost_observations, *lost]
    except (ValueError, LookupError, TypeError, AttributeError) as error:
        raise RtoError(
            f"The journal's record of what was learnt cannot be read ({type(error).__name__}). "
            "Restore the journal from a backup, or move it aside to start afresh."
        ) from None
    return CarriedOver(snapshot and json.dumps(snapshot), state, kept, [*lost, *[UNDO] * bool(lost)])


def take_up(journal: Journal, config: UnitConfig) -> CarriedOver:
    """As `carried_over`, for the unit file that comes into force.

    If the edit sets something aside, only the next iteration replaces the stored snapshot. Until then, undoing the
    edit leaves no trace.
    """
    with Reader(journal.directory) as reader:
        found = carried_over(reader, config)
        aside = {name: reader.state(name) for name in ("optimizer", "supervisor")} if found.lost else None
        editions = reader.state(EDITIONS)
    renaming = Renaming(editions[-1]["identities"] if editions else None, config)
    journal.take_up(renaming, aside)
    if found.snapshot and not found.lost and not (editions and renaming.changes_nothing):
        journal.set_state("optimizer", json.loads(found.snapshot))
    last = journal.unverified()
    return replace(found, unverified=last and _restated_move(last[1], renaming, config))


def _restated_move(move: Move, renaming: Renaming, config: UnitConfig) -> Move | None:
    commands = {command_of(old): command_of(new) for old, new in renaming.machines.pairs.items()}
    known = {*config.inputs, *map(command_of, config.commanded)}

    def restate(values: Mapping[str, float]) -> dict[str, float]:
        renamed = {commands.get(name, name): value for name, value in renaming.levels(values).items()}
        return {name: value for name, value in renamed.items() if name in known}

    setpoints = restate(move.setpoints)
    return move.model_copy(update={"before": restate(move.before), "setpoints": setpoints}) if setpoints else None
