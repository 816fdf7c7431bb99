"""Scoring against the true plant."""

from collections.abc import Collection
from dataclasses import dataclass

import numpy as np
from scipy.optimize import minimize

from plant_sims.plant import Plant, Values
from rto_service.arrays import Array
from rto_service.errors import RtoError
from rto_service.optimizer.adaptation.survey import design
from rto_service.optimizer.problem.scaling import Scaling
from rto_service.optimizer.problem.terms import Terms
from rto_service.text import assignments


@dataclass(frozen=True)
class Optimum:
    inputs: dict[str, float]
    objective: float


class Truth:
    """The plant's steady state under fixed conditions: disturbances and prices that differ from the usual ones."""

    def __init__(
        self,
        plant: Plant,
        conditions: Values | None = None,
        offsets: Values | None = None,
        out_of_service: Collection[str] = (),
    ) -> None:
        """`offsets` are added to the outputs."""
        config, self._plant, self._offsets = plant.config, plant, offsets or {}
        self._causes = {
            **plant.nominal,
            **{name: to for name, to in (conditions or {}).items() if name not in config.prices},
        }
        self._conditions = {**plant.prices, **self._causes, **(conditions or {}), **config.running(out_of_service)}
        self._grade = config.grade_at(self._conditions)
        if self._grade is not None:
            self._conditions |= config.grades[self._grade].prices | config.grades[self._grade].parameters
        self._idle = dict.fromkeys(config.zeroed(out_of_service), 0.0)
        self._optimum: Optimum | None = None
        self._terms = Terms.of(config, config.not_for_setpoints(out_of_service))

    def outputs(self, inputs: Values) -> dict[str, float]:
        try:
            outputs = self._plant.steady({**inputs, **self._causes})
        except (ValueError, ArithmeticError):
            raise RtoError(
                f"The plant has no steady state at {assignments({**inputs, **self._causes})}. Change those values."
            ) from None
        return {name: outputs[name] + self._offsets.get(name, 0.0) for name in self._plant.config.outputs}

    def functions(self, inputs: Values, outputs: Values | None = None) -> Array:
        """The objective, then the constraints' excesses. Of twins, the mean of the two."""
        config = self._plant.config
        values = {**inputs, **self._conditions, **(outputs or self.outputs(inputs)), **self._idle}
        units = [values]
        if twins := config.twins:
            units.append({name: values[twins.get(name, name)] for name in values})
        rules = config.objective.expression, *(limit.rule for limit in config.constraints.values())
        return np.asarray(np.mean([[config.evaluate(rule, unit) for rule in rules] for unit in units], axis=0))

    def objective(self, inputs: Values) -> float:
        return float(self.functions(inputs)[0])

    def loss(self, inputs: Values) -> float:
        """How much worse than the optimum. A point that does better by violating a constraint loses nothing."""
        return max(0.0, self._plant.config.objective.sign * (self.objective(inputs) - self.optimum().objective))

    def violation(self, inputs: Values) -> float:
        return float(self._terms.misses(self.functions(inputs)[1:]).sum())

    def optimum(self, near: Optimum | None = None) -> Optimum:
        """It is found sooner from an optimum `near` it."""
        self._optimum = self._optimum or self._search(near)
        return self._optimum

    def _search(self, near: Optimum | None) -> Optimum:
        config = self._plant.config
        scaling = Scaling(config.inputs)
        starts = design(len(config.inputs), 6)
        values = np.array([self.functions(scaling.named(u)) for u in starts])
        values[:, 1:][:, ~self._terms.on] = 0.0
        if not np.isfinite(values).all():
            raise RtoError("The objective or a constraint has no finite value on this plant. Check the expressions.")
        scale = values.std(axis=0) + 1e-12
        scale[0] *= config.objective.sign

        def scaled(u: Array) -> Array:
            return np.asarray(self.functions(scaling.named(np.clip(u, 0, 1))) / scale)

        kinds = {"ineq": self._terms.one_sided, "eq": self._terms.equal}
        limits = [
            {"type": kind, "fun": lambda u, rows=rows: -scaled(u)[1:][rows]}
            for kind, rows in kinds.items()
            if rows.any()
        ]
        ranges = config.ranges(self._grade)
        ends = (scaling.scaled({name: both[side] for name, both in ranges.items()}) for side in (0, 1))
        options = {"bounds": list(zip(*ends, strict=True)), "constraints": limits, "tol": 1e-11, "method": "SLSQP"}

        def feasible_from(starts: Array) -> list[Array]:
            found = [minimize(lambda u: scaled(u)[0], start, **options).x for start in starts]
            return [u for u in found if np.all(self._terms.misses(scaled(u)[1:]) < 1e-6)]

        feasible = feasible_from(scaling.scaled(near.inputs)[None]) if near else []
        feasible = feasible or feasible_from(starts[: 7 if len(starts[0]) < 8 else 3])
        if not feasible:
            raise RtoError("No point of the plant meets every constraint, so there is no optimum to score against.")
        inputs = scaling.named(min(feasible, key=lambda u: float(scaled(u)[0])))
        return Optimum(inputs, self.objective(inputs))
