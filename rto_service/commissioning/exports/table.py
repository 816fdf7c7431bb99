"""Series with times of their own, put on one grid. Files and a server's history both end here."""

import math
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from rto_service.arrays import Array
from rto_service.commissioning.exports.options import ExportError, Wanted
from rto_service.commissioning.exports.time.timeline import Ordered, on_grid, usual_step
from rto_service.commissioning.exports.values.numbers import BLANK

MAX_VALUES = 40_000_000  # time points by variables
NOTABLE_GAPS = 0.1  # of the samples


class Origin(NamedTuple):
    """The columns that a variable was read from."""

    value: str  # for a server's history, the node
    time: str | None  # None if the rows were counted
    quality: tuple[str, ...] = ()
    tag: str | None = None  # the column that names it, in a long table


@dataclass
class Export:
    times: Array  # seconds, rising
    stamps: Array  # the same moments as the file gives them
    dated: bool  # whether they count from 1970
    columns: dict[str, Array]  # NaN where bad or missing
    skipped: dict[str, int]
    notes: list[str]
    origins: dict[str, Origin] = field(default_factory=dict)


class Series(NamedTuple):
    variable: Wanted
    order: Ordered  # several may share one
    values: Array  # as they came: NaN where bad, and BLANK where there is none


def check_count(count: int) -> None:
    if count > MAX_VALUES:
        raise ExportError(f"has over {MAX_VALUES:,} values. Take a shorter period, fewer tags or a longer interval.")


def tabulate(
    series: Sequence[Series], window: float, skipped: Counter[str], notes: set[str], *, by_tag: bool
) -> tuple[Array, Array, dict[str, Array]]:
    """Times, stamps and columns. `by_tag` says that each tag's values were stored by themselves."""
    orders = list({id(one.order): one.order for one in series}.values())
    grid, first = np.unique(np.concatenate([order.times for order in orders]), return_index=True)
    check_count(len(grid) * len(series))
    long = len(orders) > 1 and (by_tag or any(len(order.times) != len(grid) for order in orders))
    columns, step = {}, usual_step(grid)
    for variable, order, raw in series:
        values = _last_of_each_time(raw, order, skipped)
        if np.isfinite(values).any():
            times, values = order.times[values != BLANK], values[values != BLANK]
            hold = _hold(variable, usual_step(times), step, window, long=long)
            columns[variable.name] = on_grid(grid, times, values, hold)
            missing = np.isnan(on_grid(grid, times, times, hold))
            skipped["missing values"] += int(missing.sum())
            if not variable.stepwise and (share := missing[grid > times[0]].sum() / len(grid)) > NOTABLE_GAPS:
                notes.add(
                    f"{variable.name} has no value for {share:.0%} of the samples. If it is stored only when it "
                    f"changes, add --on-change {variable.name}."
                )
    return grid, np.concatenate([order.stamps for order in orders])[first], columns


def _last_of_each_time(raw: Array, order: Ordered, skipped: Counter[str]) -> Array:
    values, found = raw[order.rows], np.full(len(order.times), BLANK)
    given = values != BLANK
    found[order.slots[given]] = values[given]
    skipped["values whose time occurs again"] += int(given.sum() - (found != BLANK).sum())
    return found


def _hold(variable: Wanted, own_step: float, step: float, window: float, *, long: bool) -> float:
    """How long a value stands for, on a grid that may be finer than its own times."""
    if variable.stepwise:
        return math.inf
    if own_step > 1.5 * step:
        return max(3 * own_step, window)
    return 1.5 * own_step if long else 0.0
