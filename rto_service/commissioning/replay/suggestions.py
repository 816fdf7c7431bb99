"""Settings that suit the data.

They rest on the data and the window alone, so that they stay the same when pasted in. Each is tried on the data first.
"""

from collections.abc import Mapping
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from rto_service.commissioning.exports.export import Export
from rto_service.commissioning.exports.time.timeline import usual_step
from rto_service.commissioning.replay.analysers import Rhythms, rhythms
from rto_service.commissioning.replay.levels import levels_of
from rto_service.commissioning.replay.periods import Period, find_periods, share_of
from rto_service.commissioning.replay.waits import moves, settling_times, share_left
from rto_service.config.schema import UnitConfig
from rto_service.text import duration, listing

SAMPLES = 30  # the least that a window should hold
TRIED_ON = 300  # the latest so many windows
FEWEST = 3  # steady windows, or moves that show their settling time
SLOW_MOVES = 0.8  # min_wait covers this share of the moves. The service waits longer after the others by itself
LEAST_LEFT = 0.2  # of the export: a min_wait that leaves less cannot be tried on it
NO_WORSE = 0.02  # of the samples: a period's ends shift by this much with any change
NOT_BLIND = 0.1  # of the samples: a tolerance that makes more of them steady lets real changes through
ROUND_TIMES = np.array(
    [1, 2, 5, 10, 15, 20, 30, 45]
    + [60 * minutes for minutes in (1, 1.5, 2, 3, 5, 10, 15, 20, 30, 45)]
    + [3600 * hours for hours in (1, 1.5, 2, 3, 4, 6, 8, 12, 24)]
)

Levels = Mapping[str, tuple[float, float]]  # each signal's noise and tolerance


class Suggestions(NamedTuple):
    window: float
    noise: dict[str, float]
    tolerance: dict[str, float]
    min_wait: float | None
    unsupported: list[str]  # what the data cannot support, and why
    updates_every: dict[str, float]  # of outputs that behave like an analyser or a lab result
    delay: dict[str, float]


class _Trial(NamedTuple):
    periods: list[Period]
    steady: float  # shares of the samples
    usable: float

    def no_worse_than(self, other: "_Trial") -> bool:
        return self.steady >= other.steady - NO_WORSE and self.usable >= other.usable - NO_WORSE


def _tried(config: UnitConfig, export: Export) -> _Trial:
    scan = find_periods(config, export, lambda share: None)
    return _Trial(scan.periods, share_of(scan.periods, export), share_of(scan.usable, export))


def _timed(config: UnitConfig, **timing: object) -> UnitConfig:
    return config.model_copy(update={"steady_state": config.steady_state.model_copy(update=timing)})


def _with_levels(config: UnitConfig, levels: Mapping[str, tuple[float | None, float | None]]) -> UnitConfig:
    updates = {name: {"noise": noise, "tolerance": tolerance} for name, (noise, tolerance) in levels.items()}
    groups = {"outputs": config.outputs, "disturbances": config.disturbances}
    return config.model_copy(
        update={
            key: {name: spec.model_copy(update=updates.get(name)) for name, spec in specs.items()}  # type: ignore[attr-defined]
            for key, specs in groups.items()
        }
    )


def _with_analysers(config: UnitConfig, slow: Rhythms) -> UnitConfig:
    outputs = {
        name: config.outputs[name].model_copy(update={"updates_every": period})
        for name, period in slow.updates_every.items()
    }
    return config.model_copy(update={"outputs": config.outputs | outputs})


def _untuned(config: UnitConfig) -> UnitConfig:
    plain = _with_levels(config, dict.fromkeys(config.measurements, (None, None)))
    return _timed(plain, detector="usual-behaviour")


def _round_up(seconds: float) -> float:
    return float(next(iter(ROUND_TIMES[0.9 * seconds <= ROUND_TIMES]), seconds))


def _latest(export: Export, rows: int) -> Export:
    columns = {name: column[-rows:] for name, column in export.columns.items()}
    return replace(export, times=export.times[-rows:], stamps=export.stamps[-rows:], columns=columns)


def _min_wait(config: UnitConfig, export: Export, rows: int, doubts: list[str]) -> float | None:
    if len(times := settling_times(config, export, rows)) >= FEWEST:
        wait = _round_up(float(np.quantile(times, SLOW_MOVES, method="higher")))
        if share_left(config, export, wait, rows * usual_step(export.times)) >= LEAST_LEFT:
            return wait
        doubts.append(f"No min_wait: moves take about {duration(wait)} to settle, but few here were left that long.")
    elif count := len(moves(config, export)):
        doubts.append(
            f"No min_wait: of {count:,} changes of a setpoint, {len(times)} stood out and were left to settle. "
            f"It takes {FEWEST}."
        )
    else:
        doubts.append("No min_wait: the export shows no move of a setpoint.")
    return None


def _window(config: UnitConfig, export: Export, wanted: float, doubts: list[str]) -> tuple[float, _Trial]:
    """The user's window stays, unless it holds too few samples and a longer one does as well."""
    present = config.steady_state.window
    trial = _tried(_untuned(config), export)
    if wanted == present:
        return present, trial
    longer = _tried(_untuned(_timed(config, window=wanted)), export)
    if longer.periods and longer.no_worse_than(trial):
        return wanted, longer
    doubts.append(f"No longer window: {duration(wanted)} would hold {SAMPLES} samples, but is less often steady.")
    return present, trial


def _levels(config: UnitConfig, export: Export, untuned: _Trial, doubts: list[str]) -> Levels:
    rows = max(round(config.steady_state.window / usual_step(export.times)), 4)
    starts = np.array(
        [start for period in untuned.periods for start in range(period.first, period.last + 2 - rows, rows)]
    )
    if len(starts) < FEWEST:
        doubts.append(f"No noise or tolerance: it takes {FEWEST} steady windows, and the export has {len(starts)}.")
        return {}
    names, adjacent = (
        [name for name in config.measurements if name in export.columns and name not in config.slow_outputs],
        np.diff(starts, prepend=0) == rows,
    )
    places = starts[:, None] + np.arange(rows)
    found = {name: levels_of(export.columns[name][places], adjacent.tolist(), len(names)) for name in names}
    levels = {name: pair for name, pair in found.items() if pair}
    tuned = _tried(_with_levels(config, levels), export)
    if not tuned.no_worse_than(_tried(config, export)) or tuned.steady > untuned.steady + NOT_BLIND:
        doubts.append("No noise or tolerance: the signals vary too much for fixed ones. The service needs neither.")
        return {}
    if still := [name for name in names if name not in levels]:
        doubts.append(f"No noise or tolerance for {listing(still)}: no steady window shows any noise.")
    return levels


def suggest_settings(config: UnitConfig, export: Export) -> Suggestions:
    step, present, doubts = usual_step(export.times), config.steady_state.window, list[str]()
    wanted = present if present >= 0.9 * SAMPLES * step else _round_up(SAMPLES * step)
    rows, slow = round(wanted / step), rhythms(config, export)
    config = _with_analysers(config, slow)
    if untold := [name for name in slow.updates_every if name not in slow.delay]:
        doubts.append(f"No delay for {listing(untold)}: too few moves show in the results. Add the usual one yourself.")
    if min_wait := _min_wait(config, export, rows, doubts):
        config = _timed(config, min_wait=min_wait)
    recent = _latest(export, TRIED_ON * rows)
    window, untuned = _window(config, recent, wanted, doubts)
    levels = _levels(_timed(config, window=window), recent, untuned, doubts)
    noise, tolerance = ({name: pair[part] for name, pair in levels.items()} for part in (0, 1))
    return Suggestions(window, noise, tolerance, min_wait, doubts, *slow)
