"""In a trial's block at the baseline: the safe point within reach that is nearest to it."""

import numpy as np

from rto_service.arrays import Array
from rto_service.optimizer.estimators.gaussian_process.decision.acquisition import ANCHORINGS, Acquisition
from rto_service.optimizer.estimators.gaussian_process.decision.choice import FINEST_GAIN, Decision
from rto_service.optimizer.estimators.gaussian_process.decision.constraint_status import ConstraintStatus
from rto_service.optimizer.estimators.gaussian_process.model.prediction import Prediction
from rto_service.records import Outcome, Purpose

PRECISION = 1e-7  # of the squared distance, so that it ends within a deadband of the baseline
WORTH_MOVING = 0.02  # of max_step, while a limit keeps it from the baseline: less is the noise of that limit


def toward_the_baseline(prediction: Prediction, scale: Array, caution: float) -> Decision | None:
    """None without a goal, or if no point within reach is surely safe. The limits then come first."""
    situation = prediction.situation
    if situation.goal is None:
        return None
    status, u, goal = ConstraintStatus(prediction, scale, caution), situation.u, situation.limits.clip(situation.goal)
    safely = Acquisition(prediction, status.margins, 0 * status.allowances)
    for _ in range(ANCHORINGS):
        found = safely.nearest_to(goal, scale, situation.terms, PRECISION)
        if found.outcome is not Outcome.OPTIMAL:
            return None
        if prediction.holds_at(found.u):
            break
        prediction.surrogate.anchor(found.u)
    arrives = situation.same_place(found.u, goal)
    headway = np.linalg.norm((goal - u) / situation.max_step) - np.linalg.norm((goal - found.u) / situation.max_step)
    stays = (
        not arrives
        and headway < WORTH_MOVING
        and status.safe.all()
        and situation.same_place(situation.limits.clip(u), u)
    )
    return Decision(
        u if stays or not situation.observed else goal if arrives else found.u,
        Purpose.TRIAL,
        found.outcome,
        np.zeros_like(status.allowances),
        best=None if situation.observed else found.u,
        least_gain=FINEST_GAIN * scale[0],
    )
