"""The steady periods of an export."""

import math
import statistics
from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass, field

import numpy as np

from rto_service.config.expressions import Expression
from rto_service.config.schema import Input, UnitConfig, Variable
from rto_service.history.export import Export
from rto_service.history.options import Wanted
from rto_service.history.sources import Progress
from rto_service.history.timeline import usual_step
from rto_service.records import Observation, Sample
from rto_service.steady_state.window import Verdict
from rto_service.supervisor.pace import Windowed
from rto_service.supervisor.running import Cause
from rto_service.supervisor.watch import Watch

BLOCK = 4096  # rows


def wanted_columns(config: UnitConfig) -> list[Wanted]:
    variables: dict[str, Variable] = {**config.outputs, **config.inputs, **config.disturbances}
    variables |= {name: spec for name, spec in config.prices.items() if spec.node or spec.column}
    variables |= config.signals
    found = []
    for name, spec in variables.items():
        labels = (
            (spec.column,)
            if spec.column
            else (name, *((str(spec.node.identifier), str(spec.node)) if spec.node else ()))
        )
        sizes = [abs(size) for key in ("max", "valid_max", "nominal") if (size := getattr(spec, key, None)) is not None]
        sizes += [1000 * size for key in ("noise", "tolerance") if (size := getattr(spec, key, None))]
        stepwise = isinstance(spec, Input) or name in config.prices or name in config.signals
        found.append(Wanted(name, labels, name in config.outputs, stepwise, min(sizes, default=math.inf) < 1000))
    return found


@dataclass
class Period:
    first: int  # rows of the export
    last: int
    observations: list[Observation]  # of windows that do not overlap
    verdict: Verdict  # of the latest window

    def mean(self, observations: slice = slice(None)) -> Observation:
        """Of some of its windows, as one observation."""
        chosen = self.observations[observations]

        def averaged(group: str, factor: float = 1.0) -> dict[str, float]:
            rows = [getattr(observation, group) for observation in chosen]
            return {
                name: factor * statistics.mean(row[name] for row in rows)
                for name in rows[0]
                if all(name in row for row in rows)
            }

        means = {group: averaged(group) for group in ("inputs", "outputs", "disturbances", "prices")}
        return Observation(**means, errors=averaged("errors", 1 / math.sqrt(len(chosen))))


@dataclass
class Scan:
    periods: list[Period] = field(default_factory=list)
    obstacles: Counter[str] = field(default_factory=Counter)  # how often each signal failed the test
    rejected: Counter[str] = field(default_factory=Counter)  # values that were frozen or out of range
    halted: Counter[Cause] = field(default_factory=Counter)  # samples in which the unit did not count as running


def _as_exported(config: UnitConfig, export: Export) -> UnitConfig:
    """The unit with just the variables that the export has."""
    inputs = {
        name: spec.model_copy(update={"measured": None})
        for name, spec in config.inputs.items()
        if name in export.columns
    }
    disturbances = {name: spec for name, spec in config.disturbances.items() if name in export.columns}
    prices = {name: spec for name, spec in config.prices.items() if name in export.columns or spec.value is not None}
    conditions = {name: rule for name, rule in config.conditions.items() if not lacking(config, export, rule)}
    parts = {"inputs": inputs, "disturbances": disturbances, "prices": prices, "conditions": conditions}
    return config.model_copy(update=parts)


def lacking(config: UnitConfig, export: Export, condition: Expression) -> list[str]:
    """The tags of a condition that the export has no column for."""
    return sorted(condition.names - export.columns.keys() - config.fixed_prices.keys() - config.parameters.keys())


def _samples(export: Export, progress: Progress) -> Iterator[Sample]:
    names = list(export.columns)
    for start in range(0, len(export.times), BLOCK):
        progress(start / len(export.times))
        block = np.column_stack([export.columns[name][start : start + BLOCK] for name in names])
        for time, row, whole in zip(
            export.times[start : start + BLOCK].tolist(), block.tolist(), np.isfinite(block.sum(axis=1)), strict=True
        ):
            values = dict(zip(names, row, strict=True))
            faults = {} if whole else {name: "is bad or missing" for name, value in values.items() if math.isnan(value)}
            yield Sample(
                time, {name: values[name] for name in names if name not in faults} if faults else values, faults
            )


def find_periods(config: UnitConfig, export: Export, progress: Progress) -> Scan:
    """Steady windows that overlap, and agree in their means, make one period."""
    window, step = config.steady_state.window, usual_step(export.times)
    watch, scan = Watch(_as_exported(config, export), step, Windowed), Scan()
    observed = steady_until = -math.inf
    for row, raw in enumerate(_samples(export, progress)):
        scene = watch.take(raw)
        if (sample := scene.sample) is not raw:
            scan.rejected.update(sample.faults.keys() - raw.faults.keys())
        if scene.halt:
            scan.halted[scene.halt.cause] += 1
        soon = sample.time - steady_until < window / 2 - step / 2 and row < len(export.times) - 1
        if scene.hindrance or soon or not watch.pace.window.due(sample.time):
            continue
        if not (verdict := watch.pace.window.judge(sample.time)).steady:
            scan.obstacles[verdict.culprit or ""] += 1
            continue
        if watch.intake.finds_dead(verdict.means, ()):
            watch.pace.interrupt(sample.time)
            continue
        last = scan.periods[-1] if scan.periods else None
        if (
            last is None
            or verdict.start > steady_until + 1.5 * step
            or watch.pace.window.shifted(last.verdict, verdict)
        ):
            first = max(int(np.searchsorted(export.times, verdict.start)), last.last + 1 if last else 0)
            scan.periods.append(last := Period(first, row, [], verdict))
        watch.believe(verdict)
        if verdict.start > observed or not last.observations:
            last.observations.append(watch.observation(scene, verdict))
            observed = sample.time
        last.last, last.verdict, steady_until = row, verdict, sample.time
    return scan
