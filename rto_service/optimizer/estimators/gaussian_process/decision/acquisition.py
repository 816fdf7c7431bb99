"""What a point promises: its expected cost less the worth of what it would teach, and its backed-off constraints."""

import math
from dataclasses import dataclass, field

import numpy as np

from rto_service.arrays import Array
from rto_service.optimizer.adaptation.probes import Nearness
from rto_service.optimizer.adaptation.solve import Programme, Solution
from rto_service.optimizer.estimators.gaussian_process.decision.information import Information
from rto_service.optimizer.estimators.gaussian_process.decision.margins import Margins
from rto_service.optimizer.estimators.gaussian_process.model.prediction import Outlook, Prediction
from rto_service.optimizer.problem.terms import Terms
from rto_service.records import Outcome

HORIZON = 30.0  # iterations over which what is learnt is expected to pay
# Under wander one observation teaches little, and it would rest before it knows enough. There the horizon grows with
# the observations so far: a service that has run that long will run on, and makes one move in the time of about three.
HORIZON_GROWTH, LONGEST_HORIZON = 1 / 3, 200.0
# Standard deviations of the cost that count against a point: the most hopeful guesses are mostly too hopeful.
RISK = 0.5
STIRRED = 2.0  # further iterations for which an experiment's transient keeps the back-offs wide
PRECISION = 1e-5  # of each function's spread: far below any noise, and still quick to reach
STEP = 1e-5  # of each range, for slopes
ANCHORINGS = 3  # of the stand-in, in one solve. The error falls with the cube of the step, so a third is rare


def horizon(prediction: Prediction) -> float:
    if not any(hypothesis.wander for hypothesis in prediction.regression.best):
        return HORIZON
    return min(max(HORIZON, HORIZON_GROWTH * prediction.situation.point.index), LONGEST_HORIZON)


@dataclass
class Acquisition:
    """The function that the next point minimises, with its backed-off constraints.

    `allowances` ease those, and without `information` nothing is worth learning. The excesses that are expected stay
    below the `ceilings` even so.
    """

    prediction: Prediction
    margins: Margins
    allowances: Array
    information: Information | None = None
    refunds: Array | None = None  # the prices at which trims will win back each back-off for doubt
    ceilings: Array | float = math.inf
    _known: tuple[bytes, Array, Array] | None = field(default=None, init=False)

    def of(self, outlook: Outlook) -> Array:
        values = outlook.values.copy()
        excesses, margins = outlook.values[:, 1:] - self.allowances, self.margins.of(self._doubts(outlook))
        # A margin below zero is a hope, which for an equality is to be nearer from either side.
        nearer = np.sign(excesses) * np.maximum(np.abs(excesses) + margins, 0.0)
        backed_off = np.maximum(excesses + margins, outlook.values[:, 1:] - self.ceilings)
        values[:, 1:] = np.where(self.prediction.situation.terms.equal, nearer, backed_off)
        values[:, 0] += RISK * outlook.deviations[:, 0] - self.refund(outlook) + self.suppression(outlook)
        if self.information:
            values[:, 0] -= horizon(self.prediction) * self.information.worth(outlook)
        return values

    def refund(self, outlook: Outlook) -> Array:
        """A move must land clear of the limits by its doubt. Trims then measure the room, and use it.

        The room for an experiment's transient is needed for longer.
        """
        if self.refunds is None:
            return np.zeros(len(outlook.values))
        doubts = outlook.deviations[:, 1:]
        for_doubt, for_all = self.margins.of(doubts), self.margins.of(self._doubts(outlook))
        return np.asarray((for_doubt - self.margins.of(0 * doubts) - STIRRED * (for_all - for_doubt)) @ self.refunds)

    def suppression(self, outlook: Outlook) -> Array:
        """What a move costs by its transient, for which trims back off until it has passed.

        An experiment has paid for that in its `refund`.
        """
        if self.refunds is None or self.information:
            return np.zeros(len(outlook.values))
        situation = self.prediction.situation
        steps = (outlook.points - situation.u) / situation.problem.scaling.max_step
        kicks = np.outer(np.linalg.norm(steps, axis=1), self.prediction.kicks[1:])
        return np.asarray((self.margins.of(kicks) - self.margins.of(0 * kicks)) @ self.refunds)

    def _doubts(self, outlook: Outlook) -> Array:
        """An experiment must also leave room for its transient, as far as it goes beyond the best point."""
        if not (self.information and self.prediction.situation.trimmed):
            return outlook.deviations[:, 1:]
        steps = (outlook.points - self.information.best.u) / self.prediction.situation.problem.scaling.max_step
        kicks = np.outer(np.sum(steps**2, axis=1), self.prediction.kicks[1:] ** 2)
        return np.asarray(np.sqrt(outlook.deviations[:, 1:] ** 2 + kicks))

    def values(self, u: Array) -> Array:
        return self._at(u)[1]

    def slopes(self, u: Array) -> Array:
        return self._at(u)[2]

    def best(self, scale: Array, start: Array, haven: Array | None = None) -> Solution:
        """Solve on the stand-in, and again from the answer for as long as the model itself differs there.

        Given a safe `haven`, it looks for nothing but a safe point.
        """
        prediction, situation = self.prediction, self.prediction.situation
        for _ in range(ANCHORINGS):
            self._known = None
            programme = Programme(self, situation.aim, scale, situation.terms, precision=PRECISION, haven=haven)
            solved = programme.solve([start]) if haven is None else programme.solve_strictly([start])
            found = solved or programme.solution(Outcome.SOLVER_FAILED, start)
            if found.outcome.failed or prediction.holds_at(found.u):
                break
            prediction.surrogate.anchor(found.u)
            start = found.u
        self._known = None
        return found

    def nearest_to(self, goal: Array, scale: Array, terms: Terms, precision: float = PRECISION) -> Solution:
        """Of the points within reach that keep these constraints, whatever they cost."""
        situation, nearness = self.prediction.situation, Nearness(self, goal, np.zeros(len(scale) - 1))
        programme = Programme(nearness, situation.aim, np.append(1.0, scale[1:]), terms, precision=precision)
        return programme.solve([situation.u])

    def _at(self, u: Array) -> tuple[bytes, Array, Array]:
        if self._known is None or self._known[0] != u.tobytes():
            outlook, steps = self.prediction.around(u, STEP)
            values = self.of(outlook)
            self._known = u.tobytes(), values[0], (values[1:] - values[0]).T / steps
        return self._known
