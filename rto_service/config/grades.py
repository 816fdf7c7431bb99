"""Checks that each grade fits the rest of the unit file."""

from collections.abc import Iterator

from rto_service.config.schema import UnitConfig
from rto_service.errors import Mistake
from rto_service.text import number, suggest


def grade_mistakes(config: UnitConfig) -> Iterator[Mistake]:
    seen: dict[str, str] = {}
    for name, grade in config.grades.items():
        if not name.strip():
            yield Mistake("grades", "has one without a name. Name it.")
        if (twin := seen.setdefault("".join(grade.when.text.split()), name)) != name:
            yield Mistake(f"grades.{name}.when", f"is the same as that of {twin}, so both would hold. Correct one.")
        yield from list(_unknown_names(config, name)) or _out_of_range(config, name)


def _unknown_names(config: UnitConfig, name: str) -> Iterator[Mistake]:
    grade = config.grades[name]
    groups = {"recipe": "inputs", "min": "inputs", "max": "inputs", "prices": "prices", "parameters": "parameters"}
    for key, group in groups.items():
        known = getattr(config, group)
        for unknown in (one for one in getattr(grade, key) if one not in known):
            remedy = suggest(unknown, known) if known else "Define it there."
            yield Mistake(f"grades.{name}.{key}.{unknown}", f"is not under [{group}]. {remedy}")
    for price in (one for one in grade.prices if one in config.prices and config.prices[one].node):
        yield Mistake(f"grades.{name}.prices.{price}", "comes from a tag. Remove it here, or remove its node.")


def _out_of_range(config: UnitConfig, name: str) -> Iterator[Mistake]:
    grade = config.grades[name]
    for one, (low, high) in config.ranges(name).items():
        spec, key = config.inputs[one], f"grades.{name}.{'min' if one in grade.min else 'max'}.{one}"
        if not spec.min <= low <= high <= spec.max:
            ends = f"{number(low)} to {number(high)}, which is no part of {number(spec.min)} to {number(spec.max)}"
            yield Mistake(key, f"gives a range of {ends}. Correct it, or widen inputs.{one}.")
        elif not low <= grade.recipe.get(one, low) <= high:
            ends = f"{number(low)} to {number(high)}"
            yield Mistake(f"grades.{name}.recipe.{one}", f"is outside this grade's range of {ends}. Correct it.")
