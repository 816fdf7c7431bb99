"""One review of the line-up, from what the default estimator has learnt."""

import numpy as np

from rto_service.errors import ModelError, ModelTimeout
from rto_service.optimizer.adaptation.situation import Situation
from rto_service.optimizer.estimators.gaussian_process.data.training_set import TrainingSet
from rto_service.optimizer.line_up.curves import MachineCurves
from rto_service.optimizer.line_up.planner import Planner
from rto_service.optimizer.line_up.question import LineUpPlan, LineUpQuestion
from rto_service.optimizer.problem.terms import Terms
from rto_service.optimizer.problem.totals import Ranges
from rto_service.records import Observation


def review(
    training_set: TrainingSet, last: Situation, now: Observation, limits: Ranges, question: LineUpQuestion
) -> LineUpPlan | None:
    """`last` is the latest observation, which may have had another line-up. None if the model or the solver fails."""
    config = last.problem.config
    if not training_set.points:
        return None
    always_idle = set.intersection(*(set(point.idle) for point in training_set.points))
    unseen = {name for index, name in enumerate(config.outputs) if index in always_idle}
    untried = [name for name, spec in config.machines.items() if unseen.intersection(spec.members)]
    try:
        learner, regression, _ = training_set.learn(last.as_learnt(), fresh=False)
        curves = MachineCurves(learner, regression, now.values, now.out_of_service, untried, limits, question.back_offs)
        return Planner(config, curves, question, Terms.of(config, now.switched_off)).plan()
    except ModelTimeout:
        raise
    except (ModelError, np.linalg.LinAlgError):
        return None
