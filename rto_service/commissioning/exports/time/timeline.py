"""From stamps in file order to time that only moves forward, and from separate series to one table."""

from typing import NamedTuple

import numpy as np

from rto_service.arrays import Array, Indexes

HOUR = 3600.0


class Ordered(NamedTuple):
    rows: Indexes  # in the order of time
    slots: Indexes  # the place of each of them among `times`
    times: Array  # with the hour that a clock change repeats put back
    stamps: Array  # as in the file


def usual_step(times: Array) -> float:
    steps = np.abs(np.diff(times))
    return float(np.median(steps[steps > 0])) if steps.any() else 1.0


def put_in_order(stamps: Array, values: Array, notes: set[str]) -> Ordered:
    """`values` are those of one variable. They tell a repeated hour from two exports that overlap."""
    rows = np.arange(len(stamps))
    if np.sign(np.diff(stamps)).sum() < 0:
        rows = rows[::-1]
    step = usual_step(stamps)
    rows = rows[_unshuffle_repeated_hour(stamps[rows], step)]
    changes = np.diff(stamps[rows])
    back = (changes < 0) & (changes >= -HOUR) & (changes + HOUR <= max(3 * step, 0.05 * HOUR))
    for last in np.flatnonzero(back)[:100]:
        again = rows[last + 1 : last + 6]
        first = rows[np.argmax(stamps[rows] == stamps[again[0]]) :][: len(again)]
        back[last] = not (np.array_equal(values[first], values[again]) and len(set(values[again])) > 1)
    if back.sum() > 1 + np.ptp(stamps) / (300 * 86400):  # clocks go back once a year: this is mere disorder
        back[:] = False
    times = stamps[rows] + HOUR * np.append(0, np.cumsum(back))
    if back.any():
        notes.add("The clock goes back an hour. The repeated stamps were kept, as the hour that followed.")
    if (np.diff(times) < 0).any():
        notes.add("Some rows were out of order, and were sorted.")
    order = np.argsort(times, kind="stable")
    new = np.append(True, np.diff(times[order]) > 0)
    return Ordered(rows[order], np.cumsum(new) - 1, times[order][new], stamps[rows][order][new])


def sort_times(times: Array) -> Ordered:
    """For times in UTC, which no clock change repeats."""
    rows = np.argsort(times, kind="stable")
    distinct, slots = np.unique(times[rows], return_inverse=True)
    return Ordered(rows, slots, distinct, distinct)


def _unshuffle_repeated_hour(stamps: Array, step: float) -> Indexes:
    """A file sorted by local time has the two passes of that hour in alternate rows."""
    order, second = np.arange(len(stamps)), np.flatnonzero(np.diff(stamps) == 0) + 1
    if len(second) > 1 and np.all(np.diff(second) == 2) and abs(np.ptp(stamps[second]) + step - HOUR) <= step / 2:
        order[second[0] - 1 : second[-1] + 1] = np.append(second - 1, second)
    return order


def on_grid(grid: Array, times: Array, values: Array, hold: float) -> Array:
    """Each value stands until the next, for at most `hold` seconds."""
    latest = np.searchsorted(times, grid, side="right") - 1
    return np.asarray(np.where((latest >= 0) & (grid - times[latest] <= hold), values[latest], np.nan))


def align_clock_changes(orders: list[Ordered]) -> None:
    """A tag that is stored too seldom to show the clock going back gets the hour from one that does."""
    shown = max(orders, key=lambda order: order.times[-1] - order.stamps[-1])
    latest = np.maximum.accumulate(shown.stamps)
    for order in orders:
        if np.array_equal(order.times, order.stamps):
            places = np.minimum(np.searchsorted(latest, order.stamps), len(latest) - 1)
            order.times[:] += (shown.times - shown.stamps)[places]
