"""The outputs of an export that behave like an analyser or a lab result, with the keys that suit each."""

from typing import NamedTuple

import numpy as np

from rto_service.arrays import Array
from rto_service.commissioning.exports.export import Export
from rto_service.commissioning.exports.time.timeline import usual_step
from rto_service.commissioning.replay.waits import moves
from rto_service.commissioning.rhythm import changes, period_of
from rto_service.config.schema import UnitConfig

HELD = 4.0  # samples: an output that changes more often is only exported seldom
TELLING = 5.0  # times the usual change from one result to the next: such a result shows a move
FEWEST = 3  # moves that showed, to tell a delay from


class Rhythms(NamedTuple):
    updates_every: dict[str, float]
    delay: dict[str, float]  # for those of which the export can tell it


def rhythms(config: UnitConfig, export: Export) -> Rhythms:
    found, step, moved = Rhythms({}, {}), usual_step(export.times), export.times[moves(config, export)]
    for name in config.outputs:
        times, values = changes(export.times, export.columns[name])
        period = period_of(times, config.steady_state.window)
        if period and period >= HELD * step and np.isin(times, moved).mean() < 0.5:  # or it just follows the setpoints
            found.updates_every[name] = period
            if (delay := _delay(times, values, moved, config.steady_state.cycle)) is not None:
                found.delay[name] = step * round(delay / step)
    return found


def _delay(times: Array, values: Array, moved: Array, cycle: float) -> float | None:
    """The soonest that a result has shown a move. It is too long by the dead time, and by the wait for a sample.

    Of moves within a cycle of each other, the result may be showing the first.
    """
    moved = moved[np.diff(moved, prepend=-np.inf) > cycle]
    jumps = np.abs(np.diff(values, prepend=values[0]))
    telling = jumps > TELLING * np.median(jumps)
    shown = times[1:][telling[1:] & ~telling[:-1]]
    since = [time - moved[moved < time].max() for time in shown if (moved < time).any()]
    return float(min(since)) if len(since) >= FEWEST else None
