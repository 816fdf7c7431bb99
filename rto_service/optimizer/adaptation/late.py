"""The outputs that come from an analyser or the lab: what was last heard of each, and how long ago."""

import math
from collections.abc import Mapping

import numpy as np
from pydantic import BaseModel

from rto_service.arrays import Array
from rto_service.optimizer.adaptation.situation import Point, Slowness
from rto_service.optimizer.problem.problem import Problem
from rto_service.records import Held, Result

ELSEWHERE = 0.02  # of a range: a result from farther away does not answer for the present setpoints


class Heard(BaseModel):
    value: float
    time: float  # of the sampling, on the points' clock
    inputs: dict[str, float]
    withdrawn: bool = False  # any result takes its place, also one from an earlier sample


class Late(BaseModel):
    heard: dict[str, Heard] = {}
    overdue: list[str] = []

    def given(self, outputs: Mapping[str, float], now: Result) -> list[Result]:
        """Slow outputs that were passed like live ones, as results of `now`. A repeat is the same result, held."""
        found = []
        for name, value in outputs.items():
            if (last := self.heard.get(name)) is None or last.value != value:
                found.append(now.model_copy(update={"output": name, "value": value}))
            elif last.inputs == now.inputs:  # nothing has changed, so the result stays as good as new
                last.time = now.sampled
        return found

    def take(self, result: Result, error: float, latest: Point, problem: Problem) -> Point:
        """The result as a point of its own. It has come with the observation `latest`."""
        config, time = problem.config, latest.time - result.age
        own = np.array([1.0 if name == result.output else math.nan for name in config.outputs])
        last = self.heard.get(result.output)
        if result.withdrawn:
            if last:
                last.withdrawn = True
        elif last is None or last.withdrawn or time >= last.time - config.steady_state.window:
            self.heard[result.output] = Heard(value=result.value, time=time, inputs=result.inputs)
        return Point(
            u=problem.scaling.scaled(result.inputs),
            y=own * result.value,
            errors=own * error,
            disturbances=np.array([result.disturbances[name] for name in config.disturbances]),
            index=latest.index,
            elapsed=latest.elapsed,
            time=time,
            sampled=result.sampled,
            doubt=result.doubt,
        )

    def note(self, held: Mapping[str, Held], now: float) -> None:
        """The supervisor knows the ages better, since its clock runs on through a restart."""
        self.overdue = [name for name, shown in held.items() if shown.overdue]
        for name, shown in held.items():
            if name in self.heard and shown.age is not None:
                self.heard[name].time = now - shown.age

    def filled(self, point: Point, problem: Problem) -> Point:
        """With the last results standing in for the slow outputs, so that expressions have a value."""
        y, unread = point.y.copy(), []
        for index, (name, spec) in enumerate(problem.config.outputs.items()):
            if spec.updates_every and index not in point.idle:
                y[index] = self.heard[name].value if name in self.heard and problem.needed[index] else math.nan
                unread.append(index)
        return point.model_copy(update={"y": y, "unread": tuple(unread)}) if unread else point

    def slowness(self, point: Point, problem: Problem) -> Slowness | None:
        if not point.unread:
            return None
        config = problem.config
        ages, cycles = np.zeros((2, len(point.y)))
        dwells, awaited = np.ones(len(point.y)), np.zeros(len(point.y), dtype=bool)
        for index, (name, spec) in enumerate(config.outputs.items()):
            if spec.updates_every and index in point.unread and (last := self.heard.get(name)):
                unseen = max(point.time - last.time, 0.0) + spec.updates_every
                cycles[index] = unseen / config.steady_state.cycle
                ages[index] = unseen / max(spec.updates_every, config.steady_state.cycle)
                dwells[index] = max((spec.updates_every + (spec.delay or 0.0)) / config.steady_state.cycle, 1.0)
                awaited[index] = np.abs(_scaled(last, point, problem) - point.u).max() > ELSEWHERE
        return Slowness(ages, cycles, dwells, awaited)


def modelled_where_unheard(point: Point, problem: Problem) -> Point:
    """So that expressions have a value before the first result. It is not learnt from."""
    unheard = np.isnan(point.y) & problem.needed
    if not unheard.any():
        return point
    return point.model_copy(
        update={"y": np.where(unheard, problem.model.outputs(point.u, point.disturbances), point.y)}
    )


def _scaled(last: Heard, point: Point, problem: Problem) -> Array:
    """An input that was added to the unit file since is taken to have stood where it is."""
    return problem.scaling.scaled(problem.scaling.named(point.u) | last.inputs)
