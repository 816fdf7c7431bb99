"""The best schedule in hindsight: the true optimum of every line-up at every time, and the cheapest way through them.

It need keep no least run or rest time, and its machines start at once. So no real schedule can do better.
"""

import math
from contextlib import suppress
from itertools import combinations
from typing import NamedTuple

import numpy as np

from plant_sims.plant import Plant, Values
from plant_sims.process import Process
from plant_sims.truth import Optimum, Truth
from rto_service.arrays import Array
from rto_service.config.schema import UnitConfig
from rto_service.errors import RtoError, UsageError

STEP = 1800.0  # seconds for which a line-up and its setpoints stand: a daily demand is about straight over that
MOST_MACHINES = 6  # each further one doubles the line-ups


class Hindsight(NamedTuple):
    """One entry for each step."""

    costs: Array  # the objective as a rate to make small, with the starts spread over their steps
    line_ups: list[tuple[str, ...]]  # the machines that stand still


def best_in_hindsight(plant: Plant, seed: int, seconds: float) -> Hindsight:
    config, machines = plant.config, list(plant.config.switchable)
    if len(machines) > MOST_MACHINES:
        raise UsageError(f"The best schedule is found for up to {MOST_MACHINES} switchable machines. Study fewer.")
    most_idle = min(len(machines), max(len(config.machines) - 1, 0))
    line_ups = [out for count in range(most_idle + 1) for out in combinations(machines, count)]
    times = (np.arange(math.ceil(seconds / STEP)) + 0.5) * STEP
    costs = np.transpose([_costs(plant, seed, times, out) for out in line_ups])
    if not np.isfinite(costs).any(axis=1).all():
        hour = times[np.argmin(np.isfinite(costs).any(axis=1))] / 3600
        raise UsageError(f"At hour {hour:g} no line-up and no setpoints meet every constraint. Ease the schedule.")
    starts = [[sum(config.machines[one].start_cost for one in {*old} - {*new}) for new in line_ups] for old in line_ups]
    path, paid = _cheapest_path(costs, np.array(starts) * (config.objective.period or STEP) / STEP)
    return Hindsight(paid, [line_ups[index] for index in path])


def _costs(plant: Plant, seed: int, times: Array, out: tuple[str, ...]) -> list[float]:
    """Of one line-up. Infinite where it cannot meet the constraints."""
    process, config, costs = Process(plant, seed), plant.config, []
    best: Optimum | None = None
    for time in times.tolist():
        conditions = process.at(time) | (plant.schedule.steps_at(time) if plant.schedule else {})
        costs.append(math.inf)
        if _may_do(config, {**plant.prices, **conditions}, out):
            with suppress(RtoError):
                wander = process.weather.wander(time) if process.weather else {}
                best = Truth(plant, conditions, wander, out).optimum(near=best)
                costs[-1] = config.objective.sign * best.objective
    return costs


def _may_do(config: UnitConfig, conditions: Values, out: tuple[str, ...]) -> bool:
    """The rules for the line-up, and a quick look at whether each total lies between the least and the most load."""
    given, idle = {**conditions, **config.running(out)}, dict.fromkeys(config.zeroed(out), 0.0)
    least, most = (given | {name: ends[side] for name, ends in config.ranges(None).items()} | idle for side in (0, 1))
    totals = (rule for rule in config.totals.values() if out)
    return all((config.margin(rule, given) or 0.0) >= 0 for rule in config.line_up_rules.values()) and all(
        config.evaluate(rule, least) * config.evaluate(rule, most) <= 0 for rule in totals
    )


def _cheapest_path(costs: Array, changes: Array) -> tuple[list[int], Array]:
    """By dynamic programming, from the first line-up. `costs` is steps by line-ups, and `changes` old by new."""
    to_go, choices = np.zeros(costs.shape[1]), []
    for row in costs[::-1]:
        totals = changes + row + to_go
        choices.append(totals.argmin(axis=1))
        to_go = totals.min(axis=1)
    path = [0]
    for choice in reversed(choices):
        path.append(int(choice[path[-1]]))
    return path[1:], costs[np.arange(len(costs)), path[1:]] + changes[path[:-1], path[1:]]
