"""Runs twin units a little apart, and takes a slope from the difference between them.

Two units give one slope at a time, so the offset visits the inputs in turn.
"""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from rto_service.arrays import Array, StoredArray
from rto_service.config.schema import UnitConfig
from rto_service.config.values import Duration, Share
from rto_service.errors import Mistake
from rto_service.optimizer.adaptation.situation import Plan, Situation, Terrain
from rto_service.optimizer.adaptation.surfaces import finite
from rto_service.optimizer.estimators.base import refusal
from rto_service.optimizer.estimators.continuous import Continuous, ContinuousMemory, ContinuousSettings, Prediction
from rto_service.optimizer.problem.problem import Problem
from rto_service.optimizer.problem.scaling import Box
from rto_service.text import listing

AVERAGED = 0.25  # the last share of each dwell


class MultiUnitSettings(ContinuousSettings):
    offset: Share = 0.04
    """Distance between the twins, as a share of the input's range. At most max_step is used."""
    dwell: Duration | None = None
    """How long the offset stays on one input. Default: min_wait + window."""


class MultiUnitMemory(ContinuousMemory):
    axis: int = 0
    dwelt: float = 0.0
    rise: StoredArray | None = None  # sums over the end of this dwell
    run: float = 0.0
    intercepts: StoredArray | None = None  # each slope, less what the Hessian makes of the place where it was taken
    gap: StoredArray | None = None  # first unit minus twin, in the functions and then in the inputs


class MultiUnit(Continuous[MultiUnitSettings, MultiUnitMemory]):
    """The law steers the mean of the twins as if it were a single unit."""

    Settings = MultiUnitSettings
    Memory = MultiUnitMemory
    twins = True
    why = "The difference between the twins reveals the slopes."

    def __init__(self, config: UnitConfig) -> None:
        super().__init__(config)
        self._single: Problem | None = None
        self._places = {
            group: [
                np.array([list(specs).index(config.twins.get(name, name) if second else name) for name in firsts])
                for second in (False, True)
            ]
            for group, specs in (("inputs", config.inputs), ("outputs", config.outputs))
            if (firsts := [name for name, spec in specs.items() if not spec.twin_of])
        }

    @classmethod
    def objections(cls, config: UnitConfig) -> Iterator[Mistake]:
        twins = config.twins
        if alone := [
            name for name in (*config.inputs, *config.needed_outputs) if name not in {*twins, *twins.values()}
        ]:
            yield refusal(
                config,
                f"drives two identical units, and there is no twin for {listing(alone)}. Add the second unit's inputs "
                "and outputs, each with twin_of, or use extremum-seeking on the one unit.",
            )

    def settling_times(self, situation: Situation) -> float:
        return 1.0

    def margin(self, situation: Situation) -> Array:
        return np.asarray(np.minimum(situation.problem.scaling.max_step, self.settings.offset) / 2)

    def plan(self, situation: Situation) -> Plan:
        (a, b), (outputs_a, outputs_b), point = self._places["inputs"], self._places["outputs"], situation.point
        self._single = self._single or Problem(situation.problem.config.first_unit())
        limits, steepest = situation.limits, situation.terrain.steepest
        low, high = np.maximum(limits.low[a], limits.low[b]), np.minimum(limits.high[a], limits.high[b])
        middle = (point.u[a] + point.u[b]) / 2
        mean = point.model_copy(
            update={"u": middle, "y": (point.y[outputs_a] + point.y[outputs_b]) / 2, "errors": point.errors[outputs_a]}
        )
        single = replace(
            situation,
            problem=self._single,
            point=mean,
            terrain=Terrain(steepest=None if steepest is None else steepest[outputs_a], moves=situation.terrain.moves),
            limits=Box(np.where(low <= high, low, middle), np.where(low <= high, high, middle)),
            max_step=np.minimum(situation.max_step[a], situation.max_step[b]) / 2,  # half is left for the offset
        )
        values = [single.functions(point.u[u], point.y[y]) for u, y in ((a, outputs_a), (b, outputs_b))]
        self.memory.gap = np.append(finite(single, middle, values[0] - values[1]), point.u[a] - point.u[b])
        plan = super().plan(single)

        wanted = 2 * self.margin(single) * (np.arange(len(a)) == self.memory.axis) * single.limits.free
        gap = point.u[a] - point.u[b]
        half = (gap + np.clip(wanted - gap, -2 * single.max_step, 2 * single.max_step)) / 2
        u = np.empty_like(point.u)
        u[a], u[b] = plan.u + half, plan.u - half
        assert plan.modifiers is not None
        slopes = np.zeros((len(plan.modifiers[0]), len(u)))
        slopes[:, a] = plan.modifiers[1]
        return replace(plan, u=situation.reach.clip(u), modifiers=(plan.modifiers[0], slopes))

    def believe(self, situation: Situation, centre: Array, elapsed: float) -> Prediction:
        """A slope ages while the others are measured, so the Hessian carries it along with the centre."""
        memory, measured = self.memory, self.measured(situation)
        assert memory.gap is not None and memory.nominal is not None
        rise, apart = memory.gap[: len(measured)], memory.gap[len(measured) :]
        carried = np.zeros((len(measured), len(centre)))
        carried[0] = memory.nominal.hessian @ centre
        if memory.intercepts is None:
            memory.intercepts, elapsed = -carried, 0.0
        dwell, axis = self.settings.dwell or situation.problem.config.steady_state.cycle, memory.axis
        memory.dwelt += elapsed
        if elapsed and memory.dwelt > (1 - AVERAGED) * dwell and apart[axis] >= self.margin(situation)[axis]:
            others = (memory.intercepts + carried) @ np.where(np.arange(len(centre)) == axis, 0.0, apart)
            memory.rise = rise - others + (0.0 if memory.rise is None else memory.rise)
            memory.run += apart[axis]
        if memory.dwelt >= dwell * 0.999:
            if memory.rise is not None:
                memory.intercepts[:, axis] = memory.rise / memory.run - carried[:, axis]
            memory.axis, memory.dwelt, memory.rise, memory.run = (axis + 1) % len(centre), 0.0, None, 0.0
        return Prediction(measured, memory.intercepts + carried)
