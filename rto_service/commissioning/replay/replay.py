"""One replay, from a file or the server's history to its result."""

from collections.abc import Callable, Collection, Iterator
from datetime import UTC, datetime
from pathlib import Path
from typing import Any

import numpy as np

from rto_service.commissioning.exports.export import Export, read_export
from rto_service.commissioning.exports.files.cells import Progress
from rto_service.commissioning.exports.options import Options
from rto_service.commissioning.exports.server import Span, read_history
from rto_service.commissioning.exports.time.timeline import usual_step
from rto_service.commissioning.replay import advice
from rto_service.commissioning.replay.periods import (
    Period,
    find_periods,
    has_sampling_times,
    lacking,
    share_of,
    wanted_columns,
)
from rto_service.commissioning.replay.suggestions import suggest_settings
from rto_service.config.consistency import MIN_WINDOW_SAMPLES
from rto_service.config.schema import UnitConfig
from rto_service.config.tags import clock_of
from rto_service.errors import RtoError, UsageError
from rto_service.optimizer.reconciliation.reconciler import Reconciler
from rto_service.optimizer.reconciliation.wording import accusation
from rto_service.records import Proposal
from rto_service.supervisor.validation.running import Cause
from rto_service.text import duration, listing, number, suggest

HALTS = {
    Cause.CONDITION: "in which a condition failed",
    Cause.COLLAPSE: "in which the measurements had fallen toward zero, as in a stop",
    Cause.RESTART: "in the wait after a stop",
    Cause.DOUBT: "that could not show the unit running",
    Cause.GRADE: "between two grades",
}


def replay(
    config: UnitConfig,
    path: Path | Span,
    options: Options,
    *,
    plot: Path | None = None,
    state_dir: Path | None = None,
    stage: Callable[[str], Progress] = lambda title: lambda share: None,
) -> dict[str, Any]:
    """The result, as `--json` prints it. With a span in place of a file, the server's history is read."""
    config = _stored_on_change(config, options.on_change)
    wanted, reading = wanted_columns(config, options.on_change), stage("Reading")
    if isinstance(path, Span):
        export = read_history(config, wanted, path, reading)
    else:
        export = read_export(path, wanted, options, config.steady_state.window, reading)
    obstacle = advice.obstacle(config, export)
    unjudged = [
        f"the export has no column for {listing(tags)}, which the condition {name} needs"
        for name, rule in (
            config.conditions
            | {f"of {key}": one.running for key, one in config.machines.items()}
            | {f"of {key}": one.when for key, one in config.grades.items()}
        ).items()
        if (tags := lacking(config, export, rule))
    ]
    if state_dir and (reason := obstacle or next(iter(unjudged), None)):
        raise RtoError(
            f"A state directory cannot be seeded, since {reason}. Add what is missing, or leave --state-dir out."
        )
    scan = find_periods(config, export, stage("Judging"))
    proposals: list[Proposal | None] = [None] * len(scan.usable)
    if scan.usable and not obstacle:
        proposals, snapshot = advice.advise(config, scan.usable, stage("Advising"))
        if state_dir:
            advice.seed(state_dir, snapshot, scan)
    elif state_dir:
        raise RtoError("There is no steady period to seed from. Run it without --state-dir to see what is in the way.")
    if plot:
        from rto_service.commissioning.replay.plot import plot_periods

        variables = {**config.inputs, **config.measurements, **config.prices, **config.signals}
        plot_periods(export, scan.usable, {name: spec.unit for name, spec in variables.items()}, plot)
    advised = list(zip(scan.usable, proposals, strict=True))
    return {
        "samples": len(export.times),
        "start": _moment(export, 0),
        "end": _moment(export, -1),
        "sample_period": usual_step(export.times),
        "columns": {
            name: origin._asdict() | {"quality": list(origin.quality)} for name, origin in export.origins.items()
        },
        "steady_share": share_of(scan.periods, export),
        "usable_share": share_of(scan.usable, export),
        "periods": [_period(config, export, *pair) for pair in advised if pair[0].steady],
        "swinging_periods": [_period(config, export, *pair) for pair in advised if not pair[0].steady],
        "obstacles": scan.obstacles.listed(float(np.ptp(export.times))),
        "suggestions": suggest_settings(config, export)._asdict(),
        "skipped": export.skipped
        | {f"values of {name} that were frozen or out of range": count for name, count in scan.rejected.items()}
        | {f"samples {HALTS[cause]}": count for cause, count in scan.halted.items()}
        | {
            f"samples in which {listing(names)} read about zero, as a dead instrument may": count
            for names, count in scan.zeros.items()
        },
        "notes": [
            *export.notes,
            *(f"Stops may be among the periods, since {reason}." for reason in unjudged),
            *_remarks(config, export),
            *_pegged(config, export, scan.usable),
            *([f"No advice, since {obstacle}."] if obstacle else []),
        ],
    }


def _stored_on_change(config: UnitConfig, names: Collection[str]) -> UnitConfig:
    """Such a measurement is not frozen when it rests."""
    for name in set(names) - config.measurements.keys():
        raise UsageError(f"--on-change {name} is no output or disturbance. {suggest(name, config.measurements)}")
    resting = {"frozen_check": False, "frozen_after": None}
    groups = {
        group: {
            name: spec.model_copy(update=resting) if name in names else spec
            for name, spec in getattr(config, group).items()
        }
        for group in ("outputs", "disturbances")
    }
    return config.model_copy(update=groups) if names else config


def _moment(export: Export, row: int) -> str | float:
    stamp = float(export.stamps[row])
    return datetime.fromtimestamp(round(stamp, 3), UTC).replace(tzinfo=None).isoformat() if export.dated else stamp


def _period(config: UnitConfig, export: Export, period: Period, proposal: Proposal | None) -> dict[str, Any]:
    start, end = (round(float(export.times[row] - export.times[0]), 3) for row in (period.first, period.last))
    return {
        "start": _moment(export, period.first),
        "end": _moment(export, period.last),
        "start_seconds": start,
        "end_seconds": end,
        **({"grade": period.observations[-1].grade} if config.grades else {}),
        **period.mean().model_dump(include={"inputs", "outputs", "disturbances", "errors"}),
        **(_reconciled(config, period) if config.balances else {}),
        "advice": proposal
        and proposal.model_dump(mode="json", include={"inputs", "purpose", "expected_gain", "reason"}),
    }


def _reconciled(config: UnitConfig, period: Period) -> dict[str, Any]:
    """Each period is judged by itself."""
    found = Reconciler(config).reconcile(period.mean())
    failure = [f"The balances were not used, as {found.failure}."] if found.failure else []
    return {
        "reconciled": found.values,
        "suspects": found.suspected,
        "biases": {name: bias for suspect in found.suspects for name, bias in suspect.biases.items()},
        "global_statistic": found.statistic,
        "findings": [*failure, *(accusation(config, suspect) for suspect in found.suspects)],
    }


def _remarks(config: UnitConfig, export: Export) -> list[str]:
    remarks, step = [], usual_step(export.times)
    if config.steady_state.window < 2 * MIN_WINDOW_SAMPLES * step:
        remarks.append(
            f"The window holds too few samples of {duration(step)} to judge well. Lengthen it, or export more."
        )
    for name in config.outputs:
        if (low := np.nanmin(export.columns[name])) == np.nanmax(export.columns[name]):
            remarks.append(
                f"{name} is always {number(low)}. If that is a code for no sensor, set valid_min and valid_max."
            )
    for name in (name for name, spec in config.outputs.items() if spec.sampled_at):
        if not has_sampling_times(export, name):
            remarks.append(f"The export has no dated column {clock_of(name)}, so results were matched by their delay.")
    return remarks


def _pegged(config: UnitConfig, export: Export, periods: list[Period]) -> Iterator[str]:
    """A measurement that moves at nearly every sample elsewhere, and stands at its extreme for a whole period."""
    for name in (name for name in config.measurements if name in export.columns and name not in config.slow_outputs):
        column = export.columns[name]
        for side, end in (("max", np.nanmax(column)), ("min", np.nanmin(column))):
            elsewhere = column[np.isfinite(column) & (column != end)]
            is_lively = len(elsewhere) > 1 and np.mean(np.diff(elsewhere) != 0) > 0.5
            if is_lively and any(np.mean(column[one.first : one.last + 1] == end) > 0.5 for one in periods):
                yield (
                    f"{name} is pegged at {number(end)} in a steady period. If that is the end of its range, set "
                    f"valid_{side} just inside it."
                )
