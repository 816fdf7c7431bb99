"""Whether a move can explain the violation that has followed it.

A move that raised the value, or left it alone, can. So can one that was to lower it and went over a cliff instead. But
taking that back does harm if the cause was an upset. So the later the rise began, the less hope there must be in
going on.
"""

import math
from collections.abc import Callable
from typing import NamedTuple

from rto_service.supervisor.constraints.violation import SIGNIFICANT, Average
from rto_service.supervisor.dynamics.responses import USUAL_LAG
from rto_service.supervisor.dynamics.settling import Settling
from rto_service.supervisor.recovery.move_record import Baseline

SURELY = 2.0  # standard deviations of an expected change, or of one sample
AT_ONCE = 1 / 8  # of the plant's lag: an upset seldom hits so short a time, and a move's answer always begins in it
A_FEW = 2.0  # steps. A rise that needs more is at least twice what taking the move back can add to it


class Response:
    """What one limit's samples have shown since a move."""

    def __init__(self, baseline: Baseline, moved_at: float) -> None:
        self._baseline = baseline
        self._sum, self._count = 0.0, 0
        self.fell = False  # at first, by more than its noise explains
        self.onset: float | None = None  # the sample before it rose above its baseline for good
        self.last_low = moved_at  # when it was last seen not to have risen. That is earlier if samples are missing

    def add(self, excess: float, time: float, period: float) -> None:
        baseline = self._baseline
        change = excess - baseline.excess
        if change <= SURELY * baseline.noise:
            self.onset, self._sum, self._count = None, self._sum + change, self._count + 1
            self.last_low = time
            error = math.hypot(baseline.noise / math.sqrt(self._count), baseline.error)
            self.fell |= self._sum / self._count < -SIGNIFICANT * error
        elif self.onset is None:
            self.onset = time - period


class Evidence(NamedTuple):
    """What is known of one broken limit and the move before it."""

    baseline: Baseline
    excess: float
    expected: Average | None  # the move's effect on it, by the slopes
    fell: bool
    after_start: float  # seconds from the move's start to the onset of the rise
    after_end: float  # the same from the end of its ramp
    reach: Callable[[float], float]  # by how much so many further steps could lower it
    disturbed: bool = False  # a disturbance has changed since, and may be the cause
    unseen: bool = False  # samples are missing, so the rise may have begun with the move
    past_an_edge: bool = False  # the move went toward a known cliff of this limit, farther than has been safe
    receding: bool = False  # a part of the move has gone back, and the rise may be dying away with it


def has_lowered(evidence: Evidence) -> bool:
    if (expected := evidence.expected) is None:
        return evidence.fell
    doubt = max(SURELY * expected.error, SIGNIFICANT * evidence.baseline.error)
    return expected.mean < -doubt or (evidence.fell and expected.mean <= doubt)


def came_at_once(evidence: Evidence, settling: Settling) -> bool:
    """A learnt lag may be that of a quick kick alone, and shorter than a loop takes to reach a cliff."""
    return evidence.after_start <= AT_ONCE * max(settling.lag, USUAL_LAG * settling.wait)


def came_late(evidence: Evidence, settling: Settling) -> bool:
    return evidence.after_end > settling.lag


def may_have_raised(evidence: Evidence, settling: Settling) -> bool:
    """If the rise began before the move, or long after it, the slopes must be sure of that."""
    if not (came_late(evidence, settling) or evidence.baseline.rising):
        return not has_lowered(evidence)
    expected = evidence.expected
    return not evidence.fell and (expected is None or expected.mean > SURELY * expected.error)


def needs_more(evidence: Evidence, steps: float) -> bool:
    """Whether the slopes are known, and say that so many steps could not end the violation."""
    return evidence.expected is not None and evidence.excess > evidence.reach(steps)


def can_explain(evidence: Evidence, settling: Settling) -> bool:
    if evidence.receding:
        return False
    late = came_late(evidence, settling)
    rival_cause = evidence.disturbed or evidence.baseline.rising
    if late and evidence.unseen and not rival_cause and needs_more(evidence, A_FEW):
        return True
    if evidence.after_end > settling.wait:
        return False
    if evidence.disturbed:
        return needs_more(evidence, math.inf) and not (late or evidence.baseline.rising)
    if may_have_raised(evidence, settling):
        return True
    if evidence.baseline.rising:
        return False
    if came_at_once(evidence, settling):
        return True
    steps = 1.0 if evidence.past_an_edge else math.inf if late and has_lowered(evidence) else A_FEW
    return evidence.excess > evidence.reach(steps)


def is_an_upset(evidence: Evidence, settling: Settling) -> bool:
    """Whether a rise is none of the move's doing. One that came with it may only show that the slopes are wrong."""
    return not (may_have_raised(evidence, settling) or came_at_once(evidence, settling))
