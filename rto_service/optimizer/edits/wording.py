"""What an edit keeps and what it sets aside, in sentences."""

from collections.abc import Iterator

from rto_service.config.identities import Renaming
from rto_service.config.schema import UnitConfig
from rto_service.optimizer.edits.layout import Stored, inputs_in, variables_in
from rto_service.optimizer.edits.snapshot import Account
from rto_service.optimizer.edits.training_set import DEFAULT
from rto_service.text import listing, number

NAMED = 12  # in one sentence


def in_words(before: Stored, account: Account, config: UnitConfig) -> tuple[list[str], list[str]]:
    """What is kept, and what is set aside. Both are empty if the edit does not touch what was learnt."""
    renaming = Renaming(before.get("identities"), config)
    kept, lost = (
        [*_renamed(renaming, before), *_added(renaming, before, account, config)],
        list(_removed(renaming, before, config)),
    )
    if renaming.changes_the_objective:
        kept.append(
            "The objective is another. What was earned stands, and a trial counts only blocks under the new one."
        )
    if account.recalled or (config.grades.keys() - renaming.grades.pairs.values()) & _learnt_grades(before):
        kept.append("What an earlier edit had set aside is brought back.")
    if account.corrected:
        lost.append(
            f"{account.corrected} observations were made with a removed input elsewhere. "
            "They are corrected to where it was left, and count for less."
        )
    if account.kept < account.stored:
        estimator = config.adaptation.estimator
        why = "their output is gone" if estimator == DEFAULT else f"the {estimator} estimator cannot use them now"
        lost.append(f"{account.stored - account.kept} of {account.stored} observations are set aside, as {why}.")
    elif kept or lost or account.is_restated:
        baseline = "" if lost else ", the baseline"
        kept.append(f"The edited unit file keeps all {account.kept} observations{baseline} and the totals.")
    return kept, lost


def _learnt_grades(before: Stored) -> set[str | None]:
    return {before.get("grade"), *before.get("grades", {})}


def _renamed(renaming: Renaming, before: Stored) -> Iterator[str]:
    kinds = {
        "tag": renaming.variables,
        "rule": renaming.constraints,
        "members": renaming.machines,
        "condition": renaming.grades,
    }
    for mark, names in kinds.items():
        if pairs := [f"{old} is now {new}" for old, new in names.renamed.items()]:
            yield f"Renamed, with the same {mark}: {listing(pairs, NAMED)}."
    stored = set(variables_in(before["layout"]))
    origins = {name: origin for name, origin in renaming.origins.items() if origin.name in stored}
    if rescaled := [
        f"{name} times {number(one.factor)}" + f" plus {number(one.shift)}" * bool(one.shift)
        for name, one in origins.items()
        if one.is_rescaled
    ]:
        yield (
            f"What was learnt is converted to the new scale: {listing(rescaled, NAMED)}. "
            "If instead the tag's range was changed on the DCS, set reranged = true."
        )
    tags = {
        name: (renaming.old.variables[origin.name].tag, renaming.new.variables[name].tag)
        for name, origin in origins.items()
    }
    if retagged := [name for name, (then, now) in tags.items() if then and now and then != now]:
        yield (
            f"On another tag, and taken to be the same quantity: {listing(retagged, NAMED)}. "
            "If it is not, give it a new name."
        )


def _added(renaming: Renaming, before: Stored, account: Account, config: UnitConfig) -> Iterator[str]:
    layout = before["layout"]

    def new(names: Stored, among: list[str]) -> list[str]:
        had = set(among)
        return [name for name in names if name not in renaming.origins or renaming.origins[name].name not in had]

    causes = [*new(config.inputs, inputs_in(layout)), *new(config.disturbances, layout["disturbances"])]
    if found := [name for name in causes if name not in account.guessed]:
        yield f"The past values of {listing(found, NAMED)} are taken from the journal."
    if guessed := sorted(account.guessed):
        yield (
            f"Where the journal has no value of {listing(guessed, NAMED)}, the present one is assumed, "
            "and those observations count for a little less."
        )
    if (outputs := new(config.outputs, variables_in(layout))) and not account.recalled:
        yield f"Nothing is known yet of {listing(outputs, NAMED)}."
    if grades := sorted(config.grades.keys() - renaming.grades.pairs.values() - _learnt_grades(before)):
        first = "" if before.get("grade") else " The first that is made takes over what was learnt without grades."
        yield f"New grades: {listing(grades, NAMED)}.{first}"


def _removed(renaming: Renaming, before: Stored, config: UnitConfig) -> Iterator[str]:
    learnt = {*config.inputs, *config.measurements}
    staying = {origin.name for name, origin in renaming.origins.items() if name in learnt}
    if gone := [name for name in variables_in(before["layout"]) if name not in staying]:
        yield f"What was learnt of {listing(gone, NAMED)} is set aside."
        if "identities" not in before and learnt - {*variables_in(before["layout"])}:
            yield "The journal knows no tags yet. To rename a variable, first start the daemon once with its old name."
    inputs = {origin.name for name, origin in renaming.origins.items() if name in config.inputs}
    if released := [name for name in inputs_in(before["layout"]) if name not in inputs]:
        yield (
            f"The baseline of {listing(released, NAMED)} is set aside. The benefit is from now on that of the "
            "other inputs alone, so it may step. Give them a new baseline if theirs no longer fits."
        )
    if grades := sorted(renaming.old.grades.keys() - renaming.grades.pairs.keys()):
        yield f"What was learnt of the grade {listing(grades, NAMED)} is set aside."
