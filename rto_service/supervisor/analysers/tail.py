"""Whether an analyser's results still creep toward their end after a move. No window can show that."""

import numpy as np

from rto_service.supervisor.steady_state.statistics import MAD_TO_SD

RECENT = 4  # results, through which the creep is fitted
SIGNIFICANT = 2.0  # standard errors of that slope. A false alarm only costs one more result's wait
SECOND_DIFFERENCE = 6**0.5  # its standard deviation, for a noise of one


def still_creeping(course: list[tuple[float, float]], moved: float, least_noise: float) -> bool:
    """`course` holds the latest times of sampling and values. A tail runs on the way that the move has gone so far."""
    times, values = np.array(course).T
    after = values[times > moved]
    if len(after) < 3 or len(after) == len(values):
        return False
    noise = max(MAD_TO_SD * float(np.median(np.abs(np.diff(values, 2)))) / SECOND_DIFFERENCE, least_noise)
    recent = after[-RECENT:]
    steps = np.arange(len(recent)) - (len(recent) - 1) / 2
    creep = steps @ recent / np.linalg.norm(steps)  # in units in which the noise is that of one result
    effect = after[-1] - values[times <= moved][-1]
    return bool(creep * np.sign(effect) > SIGNIFICANT * noise)
