"""One strong coupling of a limited output, with a single variable that is not believed to matter.

The hypotheses cannot rule that out. A variable that has never moved has shown nothing. One that has moved only in step
with the output's own inputs has shown nothing either, since its effect passes for theirs. A search that creeps along
a limit moves in just that way.
"""

from typing import NamedTuple

import numpy as np

from rto_service.arrays import Array, Mask
from rto_service.optimizer.estimators.gaussian_process.model.batch import Batch, Evaluation
from rto_service.optimizer.estimators.gaussian_process.model.fitting import TYPICAL_AMPLITUDE, Component, Data
from rto_service.optimizer.estimators.gaussian_process.model.kernels import COUPLINGS, UNIT_SLOPE, WIDEST

STRENGTH = UNIT_SLOPE * TYPICAL_AMPLITUDE**2  # variance of its slope: all of a typical model's error, in one variable
CHANCE = COUPLINGS[WIDEST].prior  # that an output has one: as likely as any other kind


class Suspense(NamedTuple):
    """What such a coupling leaves open at some places."""

    feared: Array  # outputs by places: the variance if there is one, with the worst variable
    effects: Array  # outputs by places by variables: the standard deviation, with its sign, given how unlikely it is


class LoneCouplings:
    """For the components of one batch that are `concerned`. A straight line in each other variable is added in turn."""

    def __init__(self, data: Data, batch: Batch, components: list[Component], concerned: Mask) -> None:
        self._batch, self._rows, self._origin = batch, np.flatnonzero(concerned), data.places[-1]
        chosen = [components[row] for row in self._rows]
        self.outputs = [component.output for component in chosen]
        moves, foreign = data.places - self._origin, ~data.own[self.outputs]
        # Components by data by variables: the moves, in units of all that the component leaves in doubt.
        self._moves = np.array([part.root.T @ moves / part.amplitude for part in chosen])
        evidence = np.sum(self._moves**2, axis=1)  # the precision with which the data alone give each slope

        variances = 1 / (1 / STRENGTH + evidence)
        slopes = np.array([part.mean_weights @ moves / part.amplitude for part in chosen]) * variances
        self._feared = (slopes**2 + variances) * foreign
        shared_out = STRENGTH * CHANCE / foreign.sum(axis=1, keepdims=True)
        self._expected = np.sqrt(1 / (1 / shared_out + evidence)) * foreign

    def at(self, evaluation: Evaluation) -> Suspense:
        """A slope counts only as far as its variable is out of step with the data.

        The back-off goes by what is feared. That alone would keep the search in step for ever, so the effects make a
        step aside worth its cost. A norm stands in for the maximum, which would give the solver corners.
        """
        in_step = self._batch.interpolated(evaluation, self._rows, self._moves)
        aside = evaluation.view.places - self._origin - in_step
        return Suspense(np.linalg.norm(self._feared[:, None] * aside**2, axis=2), self._expected[:, None] * aside)
