"""Choosing the next point: the best safe one, a more instructive one if that pays, or none."""

from dataclasses import dataclass, replace
from itertools import compress

import numpy as np

from rto_service.arrays import Array, Mask
from rto_service.optimizer.adaptation.solve import Solution
from rto_service.optimizer.estimators.gaussian_process.decision.acquisition import Acquisition, horizon
from rto_service.optimizer.estimators.gaussian_process.decision.constraint_status import ConstraintStatus
from rto_service.optimizer.estimators.gaussian_process.decision.feasibility_restoration import FeasibilityRestoration
from rto_service.optimizer.estimators.gaussian_process.decision.information import Information
from rto_service.optimizer.estimators.gaussian_process.model.prediction import Prediction
from rto_service.records import Outcome, Purpose
from rto_service.text import listing

WORTH_MOVING = 0.08  # of the objective's noise: a smaller gain does not justify disturbing the plant
FINEST_GAIN = 1e-4  # of the objective's spread: the same, where there is no noise
DIRECTIONS = 4  # of those most worth learning. The solve that follows finds their combinations
DISTANCES = np.array([0.01, 0.025, 0.06, 0.12, 0.25])  # along each, up to the default max_step
OVERCHARGE = 2.0  # times its shadow price, for breaking a limit: more than once, so that doing so never pays
REFUNDED = 0.9  # of a back-off for doubt: trims win the rest back too late to count
TRIMS_WILL_DO = 0.25  # of max_step

_NO_EXPERIMENTS = Purpose.PROFIT, Purpose.FEASIBILITY


@dataclass(frozen=True)
class Decision:
    u: Array
    purpose: Purpose
    outcome: Outcome
    shadow_prices: Array
    worth: float = 0.0  # of what the move teaches, for each later iteration
    best: Array | None = None  # the best safe point, if it stays short of that
    least_gain: float = 0.0  # that is worth a move
    gradually: bool = False  # trims are to go there
    refund: float = 0.0  # what trims will add to the move's gain
    why: str = ""  # what there is to say beyond gain and limits
    crosses: bool = False  # it is on the way to another hill
    movable: Mask | None = None  # in advice: the only inputs that may change
    stands: bool = False  # it is the advice that was given before

    def purpose_at(self, gain: float) -> Purpose:
        """A move that is expected to lose is not for profit. It pays for what it teaches, or the limits need it."""
        if self.purpose is not Purpose.PROFIT or gain >= 0:
            return self.purpose
        return Purpose.LEARNING if self.worth or self.crosses else Purpose.FEASIBILITY


class Chooser:
    """Decides between staying, the best safe point and an experiment."""

    def __init__(self, prediction: Prediction, scale: Array, caution: float) -> None:
        self._prediction, self._scale = prediction, scale
        self._situation, self._terms = prediction.situation, prediction.situation.terms
        self._status = ConstraintStatus(prediction, scale, caution)

    def decide(self) -> Decision:
        best = self.best()
        return self._choose(best) or self._least_risk(best) or self._recover()

    @property
    def _safely(self) -> Acquisition:
        status = self._status
        return Acquisition(self._prediction, status.margins, status.allowances, ceilings=status.ceilings)

    def best(self) -> Solution:
        """The best safe point or, if there is none, the one that comes nearest to being safe."""
        return self._safely.best(self._scale, self._situation.u)

    def _choose(self, best: Solution) -> Decision | None:
        """Among the safe points, if there are any."""
        if best.outcome is not Outcome.OPTIMAL:
            return None
        safely, refunded = self._safely, REFUNDED * self._terms.one_sided * bool(self._situation.trimmed)
        if (refunds := refunded * best.shadow_prices).any():
            safely = replace(safely, refunds=refunds)
            best = again if (again := safely.best(self._scale, best.u)).outcome is Outcome.OPTIMAL else best
        # An experiment earns nothing by shrinking a back-off that trims win back anyway.
        information = Information(self._prediction, best, (1 - refunded) * self._status.margins.cautions)
        curiously = replace(safely, information=information)
        decision = self._weigh(curiously, information, best, self._explore(curiously, information, best))
        refund = float(safely.refund(self._prediction.at(decision.u[None]))[0])
        return self._left_to_trims(replace(decision, least_gain=self._threshold(best), refund=refund))

    def _threshold(self, best: Solution) -> float:
        """The least gain that is worth a move. The noise of a limit counts at its shadow price."""
        noise = np.linalg.norm(np.append(1.0, best.shadow_prices) * self._prediction.noise)
        return float(max(WORTH_MOVING * noise, FINEST_GAIN * self._scale[0]))

    def _explore(self, curiously: Acquisition, information: Information, best: Solution) -> Array:
        """Try the directions most worth learning, then refine the best of those points."""
        if not self._situation.observed or horizon(self._prediction) * information.total < self._threshold(best):
            return best.u
        directions = information.directions[:DIRECTIONS]
        if self._prediction.sparse:
            directions = np.vstack([directions, information.all_at_once(self._situation.rng)])
        steps = (np.concatenate([DISTANCES, -DISTANCES])[:, None, None] * directions).reshape(-1, len(best.u))
        points = self._situation.aim.clip(best.u + steps)
        values = np.nan_to_num(curiously.of(self._prediction.at(points)), nan=np.inf)
        fines = np.maximum(OVERCHARGE * np.abs(best.shadow_prices), self._scale[0] / self._scale[1:])
        start = points[np.argmin(values[:, 0] + self._terms.misses(values[:, 1:]) @ fines)]
        found = curiously.best(self._scale, start, haven=best.u)
        return found.u if found.outcome is Outcome.OPTIMAL and found.cost < curiously.values(best.u)[0] else best.u

    def _weigh(self, curiously: Acquisition, information: Information, best: Solution, probe: Array) -> Decision:
        """Between staying, the best point and the probe. Each must beat those before it by the threshold."""
        here, threshold = self._situation.u, self._threshold(best)
        outlook = self._prediction.at(np.array([here, best.u, probe]))
        owed = outlook.values[:, 1:] @ (best.shadow_prices * self._terms.equal)  # the cost of meeting the equalities
        costs = outlook.values[:, 0] - curiously.refund(outlook)
        cost_here, cost_best, cost_probe = costs + owed
        score_here, score_best, score_probe = curiously.of(outlook)[:, 0] + owed
        patience = horizon(self._prediction) * float(information.worth(outlook, staying=True)[0])
        safe = bool(self._status.safe.all())

        if min(score_here - patience * safe, score_best) - score_probe > threshold:
            earns_more_than_it_forgoes = cost_here - cost_probe > cost_probe - cost_best
            purpose = Purpose.PROFIT if earns_more_than_it_forgoes else Purpose.LEARNING
            worth = float(information.worth(outlook)[2])
            return Decision(probe, purpose if safe else Purpose.FEASIBILITY, best.outcome, best.shadow_prices, worth)
        if safe and self._inside_the_bounds and cost_here - cost_best <= threshold + patience:
            return Decision(here, Purpose.REST, best.outcome, best.shadow_prices, best=best.u)
        pays = cost_here > cost_best and costs[0] > costs[1]
        return Decision(best.u, Purpose.PROFIT if pays else Purpose.FEASIBILITY, best.outcome, best.shadow_prices)

    def _left_to_trims(self, decision: Decision) -> Decision:
        """Trims make a small move that is no experiment, which spares the wait, and any between two observations."""
        situation = self._situation
        if not (situation.trimmed and self._inside_the_bounds and decision.purpose in _NO_EXPERIMENTS):
            return decision
        small = np.max(np.abs(decision.u - situation.u) / situation.max_step) <= TRIMS_WILL_DO
        # Half of the way back from a violation may round to nothing on a coarse tag.
        will_do = small and not (self._status.violated.any() and situation.problem.scaling.resolution.any())
        rest = replace(decision, u=situation.u, purpose=Purpose.REST, worth=0.0, best=decision.u, gradually=True)
        return rest if will_do or not situation.observed else decision

    @property
    def _inside_the_bounds(self) -> bool:
        return np.array_equal(self._situation.limits.clip(self._situation.u), self._situation.u)

    def _least_risk(self, roomiest: Solution) -> Decision | None:
        """The plant's own movement asks for more back-off than there is room for. It takes all the room there is."""
        status = self._status
        if status.violated.any() or roomiest.outcome.failed or (found := status.making_do_with(roomiest.u)) is None:
            return None
        self._status, short = found
        decision, self._status = self._choose(self.best()), status
        names = listing(compress(self._situation.problem.config.constraints, short))
        why = f"No point within reach has room for the back-off of {names}, so the aim is the least risk."
        return decision and replace(decision, why=why)

    def _recover(self) -> Decision:
        """No point within reach is surely safe."""
        way = FeasibilityRestoration(self._prediction, self._status, self._scale)
        if (conceded := way.concession()) is not None:
            self._status = self._status.conceding(conceded)
            if decision := self._choose(self.best()):
                return replace(decision, outcome=Outcome.INFEASIBLE)
        found = way.best
        outcome = Outcome.INFEASIBLE if way.falls_short else Outcome.OPTIMAL
        purpose = Purpose.FEASIBILITY if way.needed else Purpose.PROFIT
        return Decision(found.u, purpose, found.outcome if found.outcome.failed else outcome, found.shadow_prices)
