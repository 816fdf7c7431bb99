"""From `--set NAME=VALUE` to the two scenarios that are compared."""

import math
from collections.abc import Sequence
from contextlib import suppress
from copy import deepcopy
from typing import Any

from rto_service.config.reading import read_tables
from rto_service.config.schema import UnitConfig
from rto_service.errors import ConfigError, UsageError
from rto_service.optimizer.accounts.what_if import Scenario
from rto_service.text import suggest
from rto_service.unit_file import validate

OFF = "off"
CHANGED = " (changed)"  # ends the name of a constraint's new rule, beside its old one


class Changes:
    """The unit with the changes, and a unit that has room for both sides of the question."""

    def __init__(self, config: UnitConfig, settings: Sequence[str], grade: str | None) -> None:
        self._config, self._grade, self._tables = config, grade, deepcopy(read_tables(config.path))
        self._values: dict[str, float] = {}
        self._held: dict[str, float] = {}
        self._ends: dict[tuple[str, int], float] = {}
        self._off: list[str] = []
        for setting in settings:
            name, equals, value = (part.strip() for part in setting.partition("="))
            if not (name and equals and value):
                raise UsageError(f"--set {setting} is not NAME=VALUE. Write it like --set {self._choices()[0]}=1.5.")
            self._set(name, value)
        try:
            self._changed = validate(self._tables, config.path)
        except ConfigError as error:
            raise UsageError("\n".join(f"With --set, {mistake}" for mistake in error.mistakes)) from None

    @property
    def both(self) -> UnitConfig:
        config, ranges = self._config, self._ranges()
        inputs = {
            name: spec.model_copy(update={"min": min(spec.min, ranges[name][0]), "max": max(spec.max, ranges[name][1])})
            for name, spec in config.inputs.items()
        }
        rules = {name + CHANGED: self._changed.constraints[name] for name in self._new_rules}
        return config.model_copy(update={"inputs": inputs, "constraints": config.constraints | rules})

    @property
    def without(self) -> Scenario:
        return Scenario(self._config.ranges(self._grade), [name + CHANGED for name in self._new_rules])

    @property
    def changed(self) -> Scenario:
        freed = sorted({*self._held, *(name for name, _ in self._ends)})
        return Scenario(self._ranges(), [*self._off, *self._new_rules], self._values, freed or ())

    @property
    def _new_rules(self) -> list[str]:
        return [name for name, text in self._changed.rules.items() if self._config.rules.get(name) != text]

    def _ranges(self) -> dict[str, tuple[float, float]]:
        ranges = {
            name: (self._ends.get((name, 0), low), self._ends.get((name, 1), high))
            for name, (low, high) in self._config.ranges(self._grade).items()
        }
        for name in (name for name, (low, high) in ranges.items() if low > high):
            raise UsageError(f"With --set, the min of {name} is above its max. Set both.")
        return ranges | {name: (value, value) for name, value in self._held.items()}

    def _set(self, key: str, text: str) -> None:
        config = self._config
        match key.split("."):
            case [name] | ["prices", name] | ["prices", name, "value"] if name in config.prices:
                self._values[name] = _number(key, text)
            case [name] | ["disturbances", name] | ["disturbances", name, "nominal"] if name in config.disturbances:
                self._values[name] = _number(key, text)
            case [name] | ["inputs", name] if name in config.inputs:
                self._held[name] = _number(key, text)
            case ["inputs", name, "min" | "max" as end] if name in config.inputs:
                self._ends[name, end == "max"] = _number(key, text)
            case ["constraints", name] if text.lower() == OFF and name in config.constraints:
                self._off.append(name)
            case ["constraints", name] | ["constraints", name, "rule"] if text.lower() != OFF:
                rules: dict[str, Any] = self._tables.setdefault("constraints", {})
                old, rule = rules.get(name), text.strip("\"'")
                rules[name] = old | {"rule": rule} if isinstance(old, dict) else rule
            case _:
                raise UsageError(
                    f"--set {key}: that is no price, disturbance, input, min or max of an input, or constraint. "
                    + suggest(key, self._choices())
                )

    def _choices(self) -> list[str]:
        config = self._config
        ends = (f"inputs.{name}.{end}" for name in config.inputs for end in ("min", "max"))
        return [
            *config.prices,
            *config.disturbances,
            *config.inputs,
            *ends,
            *(f"constraints.{name}" for name in config.constraints),
        ]


def _number(key: str, text: str) -> float:
    with suppress(ValueError):
        if math.isfinite(value := float(text)):
            return value
    raise UsageError(f"--set {key}={text} needs a number, with a point for decimals.")
