"""`rto-sim study --days`: the service beside plainer ways of running a plant, as a table, JSON and a plot."""

import json
import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import asdict, replace
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from plant_sims.dcs.stand_in import with_tags
from plant_sims.plant import Plant
from plant_sims.study import scheduled
from plant_sims.study.compare import suitable
from plant_sims.study.parallel import run_all
from plant_sims.study.rivals import MODEL_ALONE, RIVALS, SERVICE, WITHOUT_TRIMS
from plant_sims.study.score import Run, Yardstick
from plant_sims.tables import print_table
from rto_service.errors import UsageError
from rto_service.optimizer.estimators import estimator_class
from rto_service.text import duration, number

FEWEST_CYCLES = 3
MEASURES = {
    "share_taken": "share taken",
    "time_over_limits": "over limits",
    "moves": "moves",
    "hours_to_90": "hours to 90 %",
}


def race(plant: Plant, seed: int, seconds: float) -> dict[str, Run]:
    """Every rival under one seed's weather. A continuous estimator has no use for a detector or for averages."""
    yardstick, config = Yardstick(plant, seed, seconds), plant.config
    names = [SERVICE, MODEL_ALONE] if estimator_class(config.adaptation.estimator).continuous else RIVALS
    has_a_point = {MODEL_ALONE: config.model is not None, WITHOUT_TRIMS: config.adaptation.trim}
    return {name: RIVALS[name](yardstick, seed) for name in names if has_a_point.get(name, True)}


def medians(runs: Sequence[Run | scheduled.ScheduledRun]) -> dict[str, float]:
    figures = (name for name, value in vars(runs[0]).items() if not isinstance(value, list))
    return {name: float(np.median([getattr(run, name) for run in runs])) for name in figures}


def cells(figures: Mapping[str, float]) -> list[str]:
    """In the order of `MEASURES`."""
    share, hours = figures["share_taken"], figures["hours_to_90"]
    return [
        "no gain" if math.isnan(share) else f"{share:.3f}",
        f"{100 * figures['time_over_limits']:.1f} %",
        f"{figures['moves']:.0f}",
        number(hours, 3) if math.isfinite(hours) else "never",
    ]


def study_in_time(
    make: Callable[[], Plant],
    estimators: Sequence[str],
    settings: Mapping[str, Any],
    seeds: range,
    days: float,
    workers: int,
    out: Path | None,
) -> None:
    plant, seconds = make(), days * 86400
    cycle = plant.config.steady_state.cycle
    if seconds < FEWEST_CYCLES * cycle:
        raise UsageError(f"--days {days:g} is too short for min_wait + window of {duration(cycle)}. Give more days.")
    names = suitable(plant, estimators or [plant.config.adaptation.estimator], settings)
    if out:
        out.mkdir(parents=True, exist_ok=True)

    is_scheduled = scheduled.follows_a_schedule(plant)
    measures, cells_of = (scheduled.MEASURES, scheduled.cells) if is_scheduled else (MEASURES, cells)

    def job(name: str, seed: int) -> Mapping[str, Any]:
        chosen = make().using(name, **settings)
        chosen = replace(chosen, config=with_tags(chosen.config, chosen.schedule.steps if chosen.schedule else ()))
        return scheduled.race(chosen, seed, seconds) if is_scheduled else race(chosen, seed, seconds)

    results = iter(run_all([partial(job, name, seed) for name in names for seed in seeds], "Seeds", workers))
    runs: dict[str, list[Any]] = {}
    for name in names:
        for found in (next(results) for _ in seeds):
            for rival, run in found.items():
                runs.setdefault(f"{name}: {rival}" if len(names) > 1 else rival, []).append(run)
    traits = ", ".join(f"{name} = {value:g}" for name, value in vars(plant.traits).items())
    print(f"{plant.config.name}: medians of {len(seeds)} seeds, {days:g} days or {seconds / cycle:.0f} cycles each.")
    print(f"Traits: {traits}.\n")
    if is_scheduled and days > 1:
        print("The objective and the share count from the second day, with the cost of the starts.\n")
    print_table(
        ("way of running", *measures.values()), [[name, *cells_of(medians(found))] for name, found in runs.items()]
    )
    if out:
        from plant_sims.study.plots import plot_in_time, plot_scheduled

        rivals = {name: _finite(medians(found)) | {"runs": list(map(_figures, found))} for name, found in runs.items()}
        document = {"plant": plant.config.name, "days": days, "traits": asdict(plant.traits), "seeds": list(seeds)}
        (out / "study.json").write_text(json.dumps(document | {"rivals": rivals}, indent=1), encoding="utf-8")
        (plot_scheduled if is_scheduled else plot_in_time)(plant, {name: found[0] for name, found in runs.items()}, out)
        print(f"\nWrote study.json and time.png to {out}")


def _finite(figures: Mapping[str, float]) -> dict[str, Any]:
    return {name: value if math.isfinite(value) else None for name, value in figures.items()}


def _figures(run: Run) -> dict[str, Any]:
    return _finite(medians([run]))
