"""What the `[signals]` of any unit file read while the plant or a machine runs, and while it stands."""

import re
from collections.abc import Iterable
from itertools import islice, product

from plant_sims.plant import Values
from rto_service.config.expressions import Expression
from rto_service.config.schema import UnitConfig

TRIES = 20_000  # combinations for one condition


def signals_for(config: UnitConfig, wanted: Iterable[tuple[Expression, bool]], others: Values) -> dict[str, float]:
    """Values that make each condition true or false, as far as those before it leave room.

    Those near the numbers that it mentions are tried.
    """
    found: dict[str, float] = {}
    for rule, truth in wanted:
        open_names = sorted(rule.names & config.signals.keys() - found.keys())
        numbers = [float(text) for text in re.findall(r"(?<![\w.])\d+\.?\d*(?:[eE][-+]?\d+)?", rule.text)]
        candidates = dict.fromkeys(
            [0.0, 1.0, *(sign * n + by for sign in (1, -1) for n in numbers for by in (0, 1, -1))]
        )
        for choice in islice(product(candidates, repeat=len(open_names)), TRIES):
            values = dict(zip(open_names, choice, strict=True))
            if config.evaluate(rule, {**others, **found, **values}) == truth:
                found |= values
                break
    return found


def signal_values(config: UnitConfig, others: Values, *, running: bool) -> dict[str, float]:
    """Of the whole unit. A trip leaves its grade as it is, and the switchable machines to their sequences."""
    fixed = [machine.running for name, machine in config.machines.items() if name not in config.switchable]
    parts = (rule for machine in config.switchable.values() for rule in (machine.running, machine.available) if rule)
    theirs = {name for rule in (*parts, *(grade.when for grade in config.grades.values())) for name in rule.names}
    found = signals_for(config, ((rule, running) for rule in (*config.conditions.values(), *fixed)), others)
    return {name: found.get(name, float(running)) for name in config.signals if name not in theirs}
