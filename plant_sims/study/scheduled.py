"""`rto-sim study --days` for a plant that follows a schedule, or has switchable machines or grades."""

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from itertools import pairwise

import numpy as np

from plant_sims.dcs.control import Dcs
from plant_sims.lock_step import LockStep
from plant_sims.plant import Plant
from plant_sims.restless.weather import DAY
from plant_sims.soak.limits import limits_of
from plant_sims.study.by_hand import Recipes, Sequencer
from plant_sims.study.hindsight import STEP, best_in_hindsight
from plant_sims.study.rivals import SERVICE
from rto_service.optimizer.problem.totals import Totals
from rto_service.service.ports import Listener
from rto_service.text import number

LEFT_ALONE, SEQUENCER, HINDSIGHT = "left alone", "usual sequencer", "best in hindsight"
UNMET = 0.02  # of a total: a smaller shortfall is that of following a demand that moves
MEASURES = {
    "mean_objective": "mean objective",
    "share_taken": "share of the saving",
    "time_over_limits": "over limits",
    "time_short": "demand unmet",
    "starts": "starts",
    "too_short": "runs or rests too short",
}


@dataclass
class ScheduledRun:
    """The first two figures count from the second day, if there is one, and include the starts."""

    mean_objective: float = math.nan
    share_taken: float = math.nan  # of what the best schedule in hindsight saves against leaving the plant alone
    time_over_limits: float = 0.0
    time_short: float = 0.0
    starts: int = 0
    too_short: int = 0
    hours: list[float] = field(default_factory=list)
    objective: list[float] = field(default_factory=list)
    running: list[list[str]] = field(default_factory=list)  # the switchable machines
    excess: list[float] = field(default_factory=list)  # of the worst limit, in units of its noise
    inputs: list[dict[str, float]] = field(default_factory=list)


def follows_a_schedule(plant: Plant) -> bool:
    return bool(plant.schedule or plant.config.switchable or plant.config.grades)


def cells(figures: Mapping[str, float]) -> list[str]:
    """In the order of `MEASURES`."""
    share = figures["share_taken"]
    return [
        number(figures["mean_objective"], 5),
        "no saving" if math.isnan(share) else f"{share:.3f}",
        *(f"{100 * figures[name]:.1f} %" for name in ("time_over_limits", "time_short")),
        *(f"{figures[name]:.0f}" for name in ("starts", "too_short")),
    ]


def race(plant: Plant, seed: int, seconds: float) -> dict[str, ScheduledRun]:
    """Every rival under one seed's weather."""
    best, left_alone = _hindsight(plant, seed, seconds), run(plant, seed, seconds, lambda dcs: Recipes(dcs).step)
    runs = {SERVICE: run(plant, seed, seconds, _service, left_alone)}
    if plant.config.switchable:
        runs[SEQUENCER] = run(plant, seed, seconds, lambda dcs: Sequencer(dcs).step, left_alone)
    runs |= {LEFT_ALONE: left_alone, HINDSIGHT: best}
    alone = left_alone.mean_objective
    if plant.config.objective.sign * (saving := alone - best.mean_objective) > 0:
        for one in runs.values():
            one.share_taken = (alone - one.mean_objective) / saving
    return runs


def _service(dcs: Dcs) -> Callable[[], None]:
    """An operator follows its advice on the machines that it cannot command."""
    service = LockStep(dcs, Listener())

    def step() -> None:
        service.clock.time = dcs.time
        service.sample()
        if advice := service.supervisor.line_up.adviser.current:
            change = advice.plan.due[0]
            if advice.plan.advisory and not any(machine.is_turning for machine in dcs.machines.values()):
                dcs.machines[change.machine].begin(dcs.process.time, starts=change.starts)

    return step


def run(
    plant: Plant,
    seed: int,
    seconds: float,
    operator: Callable[[Dcs], Callable[[], None]],
    left_alone: ScheduledRun | None = None,
) -> ScheduledRun:
    """The plant is scored at the end of each sample period, before the operator acts.

    Leaving a demand unmet is cheap, so such a sample counts as no better than that of the plant `left_alone`.
    """
    config, found, short = plant.config, ScheduledRun(), list[bool]()
    dcs, limits, period = Dcs(plant, seed=seed), limits_of(plant), config.link.sample_period
    process, step, totals = dcs.process, operator(dcs), Totals.exactly(config, config.totals)
    for time in (period * np.arange(1, int(seconds / period) + 1)).tolist():
        dcs.advance(time)
        out = [name for name, spec in config.machines.items() if process.idle.intersection(spec.members)]
        given = config.for_grade(dcs.grade).defaults | dcs.prices | process.present | config.running(out)
        true = {**given, **{name: process.aim(name) for name in config.inputs}, **process.outputs}
        found.hours.append(time / 3600)
        found.objective.append(config.evaluate(config.objective.expression, true))
        found.running.append([name for name in config.switchable if name not in out])
        found.inputs.append({name: true[name] for name in config.inputs})
        in_force = (limit for limit in limits if limit.name not in config.dormant(out))
        found.excess.append(max((limit.excess(true) / (limit.noise or 1e-9) for limit in in_force), default=0.0))
        demands = totals.misses(true | dict.fromkeys(config.inputs, 0.0))
        short.append(bool((totals.misses(true) * np.sign(demands) > UNMET * np.abs(demands)).any()))
        if short[-1] and left_alone:
            both = found.objective[-1], left_alone.objective[len(short) - 1]
            found.objective[-1] = max(both, key=lambda value: config.objective.sign * value)
        step()
    found.time_over_limits, found.time_short = float(np.mean(np.array(found.excess) > 1)), float(np.mean(short))
    _count_the_starts(found, dcs, seconds)
    return found


def _count_the_starts(found: ScheduledRun, dcs: Dcs, seconds: float) -> None:
    objective, since, paid = dcs.config.objective, _scored_from(seconds), 0.0
    for machine in dcs.machines.values():
        found.starts += sum(starts for _, starts in machine.changes)
        paid += sum(machine.spec.start_cost for time, starts in machine.changes if starts and time > since)
        for (time, starts), (later, _) in pairwise(machine.changes):
            found.too_short += later - time < (machine.spec.min_run if starts else machine.spec.min_off)
    mean = np.mean(np.array(found.objective)[np.array(found.hours) * 3600 > since])
    found.mean_objective = float(mean + objective.sign * paid * (objective.period or 0.0) / (seconds - since))


def _hindsight(plant: Plant, seed: int, seconds: float) -> ScheduledRun:
    best, machines = best_in_hindsight(plant, seed, seconds), list(plant.config.switchable)
    hours, objective = (np.arange(len(best.costs)) + 0.5) * STEP / 3600, plant.config.objective.sign * best.costs
    return ScheduledRun(
        mean_objective=float(objective[hours * 3600 > _scored_from(seconds)].mean()),
        starts=sum(len({*old} - {*new}) for old, new in pairwise(best.line_ups)),
        hours=hours.tolist(),
        objective=objective.tolist(),
        running=[[name for name in machines if name not in out] for out in best.line_ups],
    )


def _scored_from(seconds: float) -> float:
    return DAY if seconds >= DAY + STEP else 0.0
