"""How long the outputs took to settle after the moves in an export."""

from itertools import pairwise

import numpy as np

from rto_service.arrays import Array
from rto_service.commissioning.exports.export import Export
from rto_service.commissioning.exports.time.timeline import usual_step
from rto_service.config.schema import UnitConfig
from rto_service.supervisor.steady_state.statistics import median

BLOCKS = 6  # in a window
FEWEST_BLOCKS = 6  # between two moves: a third of them must show where the output ends
LONGEST = 12  # windows for which a move is followed
MOVES = 200  # the latest are enough
SETTLED = 0.05  # of a move's effect
ENDED = 0.1  # of it: an output that goes farther in the last third of the time has not ended
SCATTER = 3.0  # standard deviations of the last blocks: within these an output cannot be seen to move
TELLING = 3.0  # times that band, which the effect must reach


def moves(config: UnitConfig, export: Export) -> list[int]:
    """The rows in which a setpoint has changed."""
    changed = np.zeros(len(export.times), dtype=bool)
    for name in config.inputs.keys() & export.columns.keys():
        good = np.flatnonzero(np.isfinite(export.columns[name]))
        changed[good[1:]] |= np.abs(np.diff(export.columns[name][good])) > config.inputs[name].deadband
    return [int(row) for row in np.flatnonzero(changed)]


def share_left(config: UnitConfig, export: Export, wait: float, window: float) -> float:
    """Of the export, if it waits so long after each move."""
    rests = np.diff(export.times[[0, *moves(config, export), -1]]) - wait
    return float(rests[rests >= window].sum() / np.ptp(export.times))


def settling_times(config: UnitConfig, export: Export, window: int) -> list[float]:
    """In seconds, for each move that shows one. `window` counts rows."""
    size, step, found = max(window // BLOCKS, 1), usual_step(export.times), []
    holds = [
        (start, end)
        for start, end in pairwise([*moves(config, export), len(export.times)])
        if start >= size and end - start >= FEWEST_BLOCKS * size
    ]
    for start, end in holds[-MOVES:]:
        count = min(end - start, LONGEST * window) // size
        if np.diff(export.times[start - size : start + count * size]).max() > max(size, 2.5) * step:
            continue  # a gap hides when it was moved, or when it settled
        courses = (export.columns[name][start - size : start + count * size] for name in config.needed_outputs)
        if blocks := [block for course in courses if (block := _settled_from(median(course.reshape(-1, size))))]:
            found.append(float(export.times[start + (max(blocks) - 1) * size] - export.times[start - 1]))
    return found


def _settled_from(levels: Array) -> int | None:
    """`levels` begin with one block before the move. None if the effect does not stand out, or has not ended."""
    tail = levels[-max(len(levels) // 3, 2) :]
    distances, scatter = np.abs(levels - tail.mean()), SCATTER * tail.std(ddof=1)
    if not distances[0] > max(TELLING * scatter, abs(tail[-1] - tail[0]) / ENDED):
        return None
    band = max(SETTLED * distances[0], scatter)
    # It must stay in the band for a window. A later excursion that is no larger than a wander's does not count.
    for block in range(1, len(levels) - len(tail) + 1):
        if distances[block : block + BLOCKS].max() <= band and distances[block:].max() <= TELLING * band:
            return block
    return None
