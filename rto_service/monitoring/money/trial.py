"""What a trial has measured, beside the estimate, with its cost and the blocks that it still needs."""

from collections.abc import Sequence
from functools import lru_cache

import numpy as np

from rto_service.config.identities import is_same_text
from rto_service.config.settings import Objective
from rto_service.journal.reader import Reader, Row
from rto_service.journal.totals import HOUR, OF_THE_TRIAL
from rto_service.monitoring.money.difference import Difference, difference
from rto_service.monitoring.money.earnings import Money, earned
from rto_service.monitoring.sums import Sums
from rto_service.records import TrialBlock

SHORTEST = 0.05  # of the usual block: a mean over less of it is too noisy to count like the others
PRECISIONS = 0.5, 0.2, 0.1  # of the measured difference


def trial(
    reader: Reader, live: Row, sums: Sums, since: float, until: float, precisions: Sequence[float] = ()
) -> Row | None:
    """None if there has been none in this period. `precisions` are further half-widths of the interval."""
    stored, money = tuple(reader.trial_blocks(since, until)), Money.of(live)
    if not (stored or live.get("has_trial")):
        return None
    objective = Objective.model_validate({live["objective"]["sense"]: live["objective"]["expression"]})
    blocks, counted, found = _analysed(stored, objective.text, -objective.sign)
    at_baseline, estimate = sum(one.length for one in blocks if one.at_baseline), earned(sums, money, OF_THE_TRIAL)
    wanted = [*precisions, *_usual_precisions(found)] if found else []
    return {
        "baseline_blocks": sum(one.at_baseline for one in counted),
        "optimised_blocks": sum(not one.at_baseline for one in counted),
        "blocks_left_out": len(blocks) - len(counted),
        "difference": found and found.value,
        "interval": found and [found.value - found.half_width(), found.value + found.half_width()],
        "corrected_for": found.corrected_for if found else [],
        "estimate": estimate["mean_benefit"],
        "estimate_uncertainty": estimate["mean_benefit_uncertainty"],
        "hours_at_baseline": at_baseline / HOUR,
        "cost": None
        if (rate := found.value if found else estimate["mean_benefit"]) is None
        else rate * at_baseline / money.per,
        "more_blocks": [{"precision": one, "blocks": found.more_blocks_for(one)} for one in wanted if found],
    }


def _usual_precisions(found: Difference) -> list[float]:
    """Those that are not reached yet, or else half the present interval."""
    ahead = [share * abs(found.value) for share in PRECISIONS if 0 < share * abs(found.value) < found.half_width()]
    return ahead or [found.half_width() / 2]


@lru_cache(maxsize=2)  # the page asks every second, and a block ends once in hours
def _analysed(
    stored: tuple[str, ...], objective: str, sign: float
) -> tuple[list[TrialBlock], list[TrialBlock], Difference | None]:
    """Blocks that measured another objective do not count."""
    blocks = [one for one in map(TrialBlock.model_validate_json, stored) if is_same_text(one.measured, objective)]
    least = SHORTEST * np.median([one.length for one in blocks]) if blocks else 0.0
    if not (counted := [one for one in blocks if one.objective is not None and one.seconds >= least]):
        return blocks, [], None
    known = sorted(set.intersection(*(set(one.conditions) for one in counted)))
    conditions = {name: np.array([one.conditions[name] for one in counted]) for name in known}
    for grade in sorted({grade for one in counted for grade in one.grades}):
        conditions[f"the share of {grade}"] = np.array([one.grades.get(grade, 0.0) for one in counted])
    results, optimised = (
        np.array([one.objective for one in counted]),
        np.array([not one.at_baseline for one in counted]),
    )
    return blocks, counted, difference(sign * results, optimised, conditions)
