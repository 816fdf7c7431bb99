"""The unit file as a whole."""

import math
import re
from collections.abc import Collection, Mapping
from pathlib import Path
from typing import Annotated, Self

import numpy as np
from pydantic import Field, PrivateAttr

from rto_service.config.constraints import Constraint, ShortOrLong
from rto_service.config.expressions import Expression
from rto_service.config.secrets import Secret
from rto_service.config.settings import (
    Adaptation,
    Handshake,
    JournalSettings,
    Model,
    Objective,
    OpcUa,
    Safety,
    SteadyState,
    Trial,
    Web,
)
from rto_service.config.values import (
    Balance,
    Condition,
    Name,
    Section,
)
from rto_service.config.variables import (
    Disturbance,
    Grade,
    GuessOrTable,
    Input,
    Machine,
    Measurement,
    Output,
    Parameter,
    Price,
    SignalTag,
    Variable,
)
from rto_service.text import number


class UnitConfig(Section):
    """One process unit."""

    name: Annotated[str, Field(min_length=1, max_length=200)]
    """The unit's name, for logs and the page."""
    opcua: OpcUa | None = None
    handshake: Handshake = Handshake()
    inputs: Annotated[dict[Name, Input], Field(min_length=1)]
    outputs: Annotated[dict[Name, Output], Field(min_length=1)]
    disturbances: dict[Name, Disturbance] = Field(default_factory=dict)
    prices: dict[Name, Price] = Field(default_factory=dict)
    signals: dict[Name, SignalTag] = Field(default_factory=dict)
    parameters: dict[Name, Parameter] = Field(default_factory=dict)
    model: Model | None = None
    objective: Objective
    constraints: dict[str, ShortOrLong] = Field(default_factory=dict)
    balances: dict[str, Balance] = Field(default_factory=dict)
    """A table of conservation laws, such as `mixer = "F_out = F_1 + F_2"`. A name that is no tag is unmeasured."""
    unmeasured: dict[Name, GuessOrTable] = Field(default_factory=dict)
    machines: dict[str, Machine] = Field(default_factory=dict)
    grades: dict[str, Grade] = Field(default_factory=dict)
    conditions: dict[str, Condition] = Field(default_factory=dict)
    """A table of what must hold for the unit to count as running, such as `running = "F_A >= 0.5"`."""
    steady_state: SteadyState = SteadyState()
    adaptation: Adaptation = Adaptation()
    safety: Safety = Safety()
    trial: Trial | None = None
    journal: JournalSettings = JournalSettings()
    web: Web | None = None

    _path: Path = PrivateAttr(Path("unit.toml"))

    @property
    def path(self) -> Path:
        return self._path

    def located(self, path: Path) -> Self:
        self._path = path
        return self

    @property
    def link(self) -> OpcUa:
        """The [opcua] table of a file that was loaded for use online."""
        assert self.opcua is not None
        return self.opcua

    @property
    def defaults(self) -> dict[str, float]:
        """The parameters as the file has them, and all machines running."""
        return self.running() | {name: spec.value for name, spec in self.parameters.items()}

    def running(self, out_of_service: Collection[str] = ()) -> dict[str, float]:
        """What the machines' names stand for in expressions. A variable of the same name comes first."""
        if not self.machines:
            return {}
        tables = self.inputs, self.outputs, self.disturbances, self.prices, self.parameters, self.signals
        taken = set[str]().union(*tables)
        return {name: float(name not in out_of_service) for name in self.machines if name not in taken}

    def evaluate(self, expression: Expression | Constraint, values: Mapping[str, float]) -> float:
        """NaN where the expression is undefined or a value is missing. `defaults` fill the gaps."""
        fixed = {} if values.keys() >= expression.names else self.defaults
        return float(expression({name: np.float64(values.get(name, fixed.get(name))) for name in expression.names}))

    def value_at(self, expression: Expression, values: Mapping[str, float]) -> float | None:
        value = self.evaluate(expression, values)
        return value if math.isfinite(value) else None

    def margin(self, rule: Constraint, values: Mapping[str, float]) -> float | None:
        """How far inside a limit these values are. An equality has none to spare, only a miss on either side."""
        excess = self.value_at(rule.rule, values)
        return None if excess is None else -abs(excess) if rule.equality else -excess

    @property
    def limits(self) -> dict[str, Constraint]:
        """The inequalities that setpoints act on."""
        others = self.line_up_rules
        return {name: rule for name, rule in self.constraints.items() if not rule.equality and name not in others}

    @property
    def line_up_rules(self) -> dict[str, Constraint]:
        """The constraints that only a start or a stop can meet, such as a reserve."""
        machines = self.running()
        return {
            name: rule
            for name, rule in self.constraints.items()
            if not rule.names.isdisjoint(machines) and rule.names.isdisjoint([*self.inputs, *self.outputs])
        }

    @property
    def rules(self) -> dict[str, str]:
        """The text of each constraint. What was learnt of one holds only while that stays the same."""
        return {name: rule.text for name, rule in self.constraints.items()}

    @property
    def totals(self) -> dict[str, Constraint]:
        """The equalities that no output is in, so that setpoints alone can meet them. The others are targets."""
        return {
            name: rule
            for name, rule in self.constraints.items()
            if rule.equality and rule.names.isdisjoint(self.outputs) and not rule.names.isdisjoint(self.inputs)
        }

    def precedence(self, name: str) -> tuple[int, int]:
        """The smaller is kept longer. Within one rank, a total comes before a limit, and a limit before a target."""
        rule = self.constraints[name]
        return rule.rank, 1 if not rule.equality else 0 if rule.names.isdisjoint(self.outputs) else 2

    def members_of(self, machines: Collection[str]) -> set[str]:
        return {member for name in machines for member in self.machines[name].members}

    @property
    def all_conditions(self) -> list[Expression]:
        """The unit's own, and then those of its parts."""
        of_machines = (rule for spec in self.machines.values() for rule in (spec.running, spec.available) if rule)
        return [*self.conditions.values(), *of_machines, *(grade.when for grade in self.grades.values())]

    def grade_at(self, values: Mapping[str, float]) -> str | None:
        """If just one holds."""
        found = [name for name, grade in self.grades.items() if self.evaluate(grade.when, values) == 1]
        return found[0] if len(found) == 1 else None

    def for_grade(self, name: str | None) -> Self:
        """With that grade's prices and parameters, and its recipe as the baseline. The inputs keep their ranges."""
        if (grade := self.grades.get(name or "")) is None:
            return self

        def changed(table: Mapping[str, Section], key: str, values: Mapping[str, float]) -> dict[str, Section]:
            return {**table, **{one: table[one].model_copy(update={key: to}) for one, to in values.items()}}

        return self.model_copy(
            update={
                "inputs": changed(self.inputs, "baseline", grade.recipe),
                "prices": changed(self.prices, "value", grade.prices),
                "parameters": changed(self.parameters, "value", grade.parameters),
            }
        )

    def ranges(self, grade: str | None) -> dict[str, tuple[float, float]]:
        """Of the inputs, for that grade."""
        lows, highs = (own.min, own.max) if (own := self.grades.get(grade or "")) else ({}, {})
        return {name: (lows.get(name, spec.min), highs.get(name, spec.max)) for name, spec in self.inputs.items()}

    @property
    def switchable(self) -> dict[str, Machine]:
        return {name: spec for name, spec in self.machines.items() if spec.switchable or spec.command}

    @property
    def commanded(self) -> dict[str, Machine]:
        return {name: spec for name, spec in self.machines.items() if spec.command}

    def loads_of(self, machine: str) -> list[str]:
        """Its inputs that share a constraint with others' inputs, as in a total. If none does, all its inputs."""
        own = [name for name in self.machines[machine].members if name in self.inputs]
        shared = [rule.names for rule in self.constraints.values() if (rule.names & self.inputs.keys()) - {*own}]
        return [name for name in own if any(name in names for names in shared)] or own

    def dormant(self, machines: Collection[str]) -> list[str]:
        """The constraints that concern only these machines, or have no value while they are out of service."""
        variables, zeros = self.inputs.keys() | self.outputs.keys(), self.zeroed(machines)
        return [
            name
            for name, limit in self.constraints.items()
            if set() < limit.names & variables <= zeros or limit.rule.fails_at_zero(zeros)
        ]

    def zeroed(self, machines: Collection[str]) -> set[str]:
        """The inputs and outputs that count as zero while these machines are out of service."""
        return self.members_of(machines) - self.disturbances.keys()

    def not_for_setpoints(self, out_of_service: Collection[str]) -> list[str]:
        """The constraints that no move could do anything about while these machines are out of service."""
        return [*(self.dormant(out_of_service) if out_of_service else ()), *self.line_up_rules]

    def unit_of(self, rule: Constraint) -> str:
        """The unit of a constraint's margin, if one side of it is a single variable."""
        variables: dict[str, Variable] = {**self.inputs, **self.measurements}
        sides = [side.strip() for side in re.split("[<>=]=?", rule.text)]
        return next((variables[side].unit for side in sides if side in variables), "")

    def shortfall(self, name: str, miss: float) -> str:
        rule = self.constraints[name]
        return f"{name} (rank {rule.rank}) by {number(miss, 3)} {self.unit_of(rule)}".rstrip()

    @property
    def secret_variables(self) -> set[str]:
        values = [value for section in (self.opcua, self.web) for _, value in section or ()]
        return {value.name for value in values if isinstance(value, Secret) and value.source == "env"}

    def step_share(self, elapsed: float) -> float:
        """The share of max_step that a continuous estimator may use after `elapsed` seconds."""
        return min(1.0, elapsed / (self.safety.ramp_time or self.steady_state.cycle))

    @property
    def measurements(self) -> dict[str, Measurement]:
        return {**self.outputs, **self.disturbances}

    @property
    def slow_outputs(self) -> dict[str, Output]:
        """Those that come from an analyser or the lab."""
        return {name: spec for name, spec in self.outputs.items() if spec.updates_every}

    @property
    def seldom_outputs(self) -> list[str]:
        """Those of them that have less than one result a cycle."""
        return [name for name, spec in self.slow_outputs.items() if (spec.updates_every or 0) > self.steady_state.cycle]

    @property
    def longest_result_time(self) -> float:
        """From any moment until every slow output has shown a sample that was taken after it."""
        return max(
            ((spec.updates_every or 0.0) + (spec.delay or 0.0) for spec in self.slow_outputs.values()), default=0
        )

    @property
    def unmeasured_names(self) -> list[str]:
        """What the balances use and nothing else gives."""
        given = {*self.inputs, *self.measurements, *self.prices, *self.parameters}
        return sorted({name for rule in self.balances.values() for name in rule.names} - given)

    @property
    def fixed_prices(self) -> dict[str, float]:
        return {name: spec.value for name, spec in self.prices.items() if spec.value is not None and not spec.node}

    @property
    def followers(self) -> dict[str, str]:
        """From inputs to the tags of their loops' measured values."""
        return {name: f"{name}.measured" for name, spec in self.inputs.items() if spec.measured}

    @property
    def needed_outputs(self) -> list[str]:
        """The outputs that the objective or a constraint uses."""
        used = self.objective.expression.names.union(*(rule.names for rule in self.constraints.values()))
        return [name for name, spec in self.outputs.items() if (spec.twin_of or name) in used]

    @property
    def limited_outputs(self) -> list[str]:
        """The outputs that a limit depends on."""
        return [name for name in self.outputs if any(name in rule.names for rule in self.limits.values())]

    @property
    def twins(self) -> dict[str, str]:
        """From the first unit's names to the second's."""
        variables: dict[str, Input | Output] = {**self.inputs, **self.outputs}
        return {spec.twin_of: name for name, spec in variables.items() if spec.twin_of}

    def first_unit(self) -> Self:
        """This unit without its twin."""
        inputs = {name: spec for name, spec in self.inputs.items() if not spec.twin_of}
        outputs = {name: spec for name, spec in self.outputs.items() if not spec.twin_of}
        return self.model_copy(update={"inputs": inputs, "outputs": outputs})
