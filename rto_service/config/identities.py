"""How to tell, after an edit of the unit file, which of its names stand for the same things as before."""

import re
from collections.abc import Callable, Mapping
from functools import cached_property
from typing import Any, NamedTuple, Self, TypeVar

from pydantic import BaseModel

from rto_service.config.schema import UnitConfig
from rto_service.config.variables import Variable

T = TypeVar("T")

GROUPS = "inputs", "outputs", "disturbances", "prices", "signals"
NAME = re.compile(r"(?<![\w.])[^\W\d]\w*")  # in an expression, and not the exponent of a number


class Identity(BaseModel):
    """Where a variable's values come from."""

    group: str
    tag: str | None
    scale: float = 1.0
    offset: float = 0.0


class Identities(BaseModel):
    """What each name of a unit file stands for. It is stored beside all that is learnt under those names."""

    variables: dict[str, Identity] = {}
    constraints: dict[str, str] = {}  # their rules
    machines: dict[str, list[str]] = {}  # their members
    grades: dict[str, str] = {}  # their conditions
    objective: str = ""  # its sense and expression
    period: float | None = None  # over which that is a rate

    @classmethod
    def of(cls, config: UnitConfig) -> Self:
        return cls(
            variables={
                name: Identity(group=group, tag=_tag(spec), scale=spec.scale, offset=spec.offset)
                for group in GROUPS
                for name, spec in getattr(config, group).items()
            },
            constraints=config.rules,
            machines={name: spec.members for name, spec in config.machines.items()},
            grades={name: grade.when.text for name, grade in config.grades.items()},
            objective=config.objective.text,
            period=config.objective.period,
        )


def _tag(spec: Variable) -> str | None:
    return spec.node and " ".join(str(part) for part in (spec.node, spec.index, spec.field) if part is not None)


class Origin(NamedTuple):
    """A variable's former name, and what turns its former values into present ones."""

    name: str
    factor: float = 1.0
    shift: float = 0.0

    @property
    def is_rescaled(self) -> bool:
        return (self.factor, self.shift) != (1.0, 0.0)

    def level(self, value: Any) -> Any:
        return self.factor * value + self.shift


class Names:
    """From the old names of one kind to the new. One that has gone stays as it is, unless another has taken it."""

    def __init__(self, pairs: Mapping[str, str]) -> None:
        self.pairs, self._taken = pairs, set(pairs.values())

    @property
    def renamed(self) -> dict[str, str]:
        return {old: new for old, new in self.pairs.items() if old != new}

    def __call__(self, old: str) -> str:
        return self.pairs.get(old, f"{old} (removed)" if old in self._taken else old)

    def keys(self, table: Mapping[str, T]) -> dict[str, T]:
        return {self(name): value for name, value in table.items()}


class Renaming:
    """Restates what was stored under one unit file in the names and scales of another.

    A variable is known by its tag first, and by its name otherwise. So is a constraint by its rule, a machine by its
    members, and a grade by its condition. Without `stored` identities, all go by their names.
    """

    def __init__(self, stored: Mapping[str, Any] | None, config: UnitConfig) -> None:
        self._config, self.new = config, Identities.of(config)
        self.old = old = self.new if stored is None else Identities.model_validate(stored)
        now, then = self.new.variables, old.variables
        self.variables = _paired(then, now, lambda one: one.tag and (one.tag, one.group), lambda one: one.tag)
        members = {name: sorted(map(self.variables, names)) for name, names in old.machines.items()}
        self.machines = _paired(members, self.new.machines, sorted)
        self.constraints = self._paired_by_text(old.constraints, self.new.constraints)
        self.grades = self._paired_by_text(old.grades, self.new.grades)

    @property
    def changes_nothing(self) -> bool:
        return self.old == self.new

    @property
    def changes_the_objective(self) -> bool:
        return bool(self.old.objective) and not is_same_text(self.rule(self.old.objective), self.new.objective)

    @property
    def rate_factor(self) -> float:
        """From the objective's old rate to its new one. A new unit on the same expression only corrects its label."""
        old, new = self.old.period, self.new.period
        return new / old if old and new and self.changes_the_objective else 1.0

    @cached_property
    def origins(self) -> dict[str, Origin]:
        """Of the present variables that have one. A new one on the tag of one that stays shares that one's past."""
        by_tag = {one.tag: name for name, one in self.old.variables.items() if one.tag}
        former = {name: by_tag[one.tag] for name, one in self.new.variables.items() if one.tag in by_tag}
        former |= {new: old for old, new in self.variables.pairs.items()}
        return {new: self._origin(old, new) for new, old in former.items()}

    def _origin(self, old: str, new: str) -> Origin:
        then, now = self.old.variables[old], self.new.variables[new]
        if then.tag != now.tag or getattr(self._config, now.group)[new].reranged:
            return Origin(old)
        factor = now.scale / then.scale
        return Origin(old, factor, now.offset - factor * then.offset)

    def origin_of(self, old: str) -> Origin:
        """What has become of the values that were stored under this name."""
        return self.origins.get(self.variables(old), Origin(old))

    def levels(self, values: Mapping[str, float]) -> dict[str, float]:
        """Values by their variables."""
        return {self.variables(name): self.origin_of(name).level(value) for name, value in values.items()}

    def differences(self, values: Mapping[str, float]) -> dict[str, float]:
        """The same for what an offset does not change, such as steps and biases."""
        return {self.variables(name): self.origin_of(name).factor * value for name, value in values.items()}

    def present(self, values: Mapping[str, float]) -> dict[str, float]:
        """The values of all present variables that these tell."""
        return {new: one.level(values[one.name]) for new, one in self.origins.items() if one.name in values}

    def rule(self, text: str) -> str:
        """An expression in the new names."""
        names = {**self.machines.renamed, **self.variables.pairs}
        return NAME.sub(lambda found: names.get(found[0], found[0]), text)

    def is_rescaled(self, text: str) -> bool:
        """Whether an old name, or one in an old expression, has another scale now."""
        return any(self.origin_of(name).is_rescaled for name in NAME.findall(text))

    def _paired_by_text(self, old: Mapping[str, str], new: Mapping[str, str]) -> Names:
        return _paired({name: self.rule(text) for name, text in old.items()}, new, lambda text: "".join(text.split()))


def is_same_text(first: str, second: str) -> bool:
    return "".join(first.split()) == "".join(second.split())


def _paired(old: Mapping[str, T], new: Mapping[str, T], *marks: Callable[[T], object]) -> Names:
    """By each mark in turn, and at last by name. Among things with the same mark, those of the same name pair first."""
    pairs: dict[str, str] = {}
    for mark in marks:
        unpaired = (old.keys() - pairs.keys()) & (new.keys() - set(pairs.values()))
        pairs |= {name: name for name in unpaired if mark(old[name]) == mark(new[name]) is not None}
        taken, free = set(pairs.values()), dict[str, list[str]]()
        for name in (name for name in new if name not in taken and mark(new[name]) is not None):
            free.setdefault(repr(mark(new[name])), []).append(name)
        for name in [name for name in old if name not in pairs]:
            if alike := free.get(repr(mark(old[name]))):
                pairs[name] = alike.pop(0)
    left = new.keys() - set(pairs.values())
    return Names(pairs | {name: name for name in old if name in left and name not in pairs})
