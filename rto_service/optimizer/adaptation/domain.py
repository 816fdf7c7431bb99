"""Where the model works. It is found by trying, in each solve anew, so it follows the disturbances and any repair."""

from collections.abc import Callable, Sequence
from dataclasses import replace

import numpy as np

from rto_service.arrays import Array
from rto_service.errors import ModelError, ModelTimeout
from rto_service.optimizer.adaptation.situation import Point, Situation
from rto_service.optimizer.problem.scaling import Box, Cut
from rto_service.records import Hold, HoldKind, Proposal
from rto_service.text import listing

# All in shares of an input's range
MARGIN = 0.005  # kept to the edge: room for the differences that give slopes, and for a rounded setpoint
INSIDE = 0.02  # the edge's direction is measured from so far inside it
LOOK = 0.15  # along each input from there. An edge that is farther runs as good as parallel to that input
HALVINGS = 11  # of a line to the edge, which gives its direction to about one per cent
REMEMBERED = 30  # the latest observations, among which a way back is looked for
MOST_CUTS = 8  # in one solve. A flat edge takes one, and a curved one a few
REACHES = (0.5, 0.25, 0.06, 0.015)  # shares of max_step, for a failure that cuts do not end: all may be well nearby


def within_the_domain(situation: Situation, attempt: Callable[[Situation], Proposal]) -> Proposal:
    """Each failure cuts its region off, or else shortens the step, and the attempt is made again."""
    narrowed, reaches, cuts = situation, list(REACHES), MOST_CUTS
    while True:
        try:
            return _telling_of(attempt(narrowed), situation, narrowed.limits)
        except ModelTimeout:
            raise
        except ModelError as error:
            domain = Domain(narrowed)
            if cuts and error.inputs and not domain.contains(failed := np.array(error.inputs)):
                narrowed, cuts = replace(narrowed, limits=domain.keeping_out(failed)), cuts - 1
            elif reaches:
                narrowed = replace(narrowed, max_step=reaches.pop(0) * situation.max_step)
            else:
                raise


def _telling_of(proposal: Proposal, situation: Situation, narrowed: Box) -> Proposal:
    """With a hold for each input that the edge keeps back. Along a cut, it is kept back where the proposal has it."""
    scaling, whole = situation.problem.scaling, situation.limits
    u = scaling.scaled(proposal.inputs)
    push = sum((normal for normal, offset in narrowed.cuts if normal @ u > offset - MARGIN), np.zeros(len(u)))
    push += ((narrowed.high < whole.high) & (u > narrowed.high - MARGIN)).astype(float)
    push -= (narrowed.low > whole.low) & (u < narrowed.low + MARGIN)
    holds = [
        Hold(HoldKind.MODEL, "the model fails farther on", name, *((None, value) if way > 0 else (value, None)))
        for (name, value), way in zip(proposal.inputs.items(), push, strict=True)
        if way
    ]
    if not holds or proposal.outcome.failed:
        return proposal
    reason = (
        f"{proposal.reason} The model fails farther on, which holds {listing(str(hold.input) for hold in holds)} back."
    )
    return proposal.model_copy(update={"reason": reason, "holds": holds})


def _unit(vector: Array) -> Array:
    return np.asarray(vector / np.linalg.norm(vector))


class Domain:
    """Probes the edge of the region in which the model works, at the present and the coming disturbances."""

    def __init__(self, situation: Situation) -> None:
        self._situation, self._model = situation, situation.problem.model
        self._disturbances = situation.point.disturbances, situation.ahead().point.disturbances

    def contains(self, u: Array) -> bool:
        return all(self._model.works_at(u, disturbances) for disturbances in self._disturbances)

    def keeping_out(self, failed: Array) -> Box:
        """The limits, less what lies beyond the edge toward a point that has failed. The edge is taken to be flat."""
        here, limits = self._situation.u, self._situation.limits
        edge, normal = self._edge(here, failed), _unit(failed - here)
        for _ in range(
            2
        ):  # the line to the failed point may only graze the edge, so it looks again from its first guess
            if self.contains(centre := np.clip(edge - INSIDE * normal, 0, 1)):
                found = np.array([self._nearness(centre, axis) for axis in np.eye(len(here))])
                normal = _unit(found) if found.any() else normal
        reach = self._situation.reach
        offset = float(max(normal @ edge - MARGIN, np.minimum(normal * reach.low, normal * reach.high).sum()))
        if np.count_nonzero(normal) > 1:
            return replace(limits, cuts=(*limits.cuts, Cut(normal, offset)))
        low, high = np.where(normal < 0, -offset, limits.low), np.where(normal > 0, offset, limits.high)
        return replace(limits, low=limits.clip(low), high=limits.clip(high))

    def way_in(self, points: Sequence[Point]) -> Array | None:
        """From outside: just inside the edge, toward the nearest observation that met every limit."""
        situation = self._situation
        for point in sorted(points[-REMEMBERED:], key=lambda point: np.linalg.norm(point.u - situation.u)):
            goal = situation.limits.clip(point.u)
            if not situation.breaks_a_limit(point) and self.contains(goal):
                edge = self._edge(goal, situation.u)
                return edge + (goal - edge) * min(INSIDE / max(float(np.linalg.norm(goal - edge)), 1e-12), 1.0)
        return None

    def _nearness(self, centre: Array, axis: Array) -> float:
        """One over the signed distance to the edge along an input. Zero if there is none near."""
        for sign in (1, -1):
            if not self.contains(end := centre + axis * (np.clip(centre + sign * LOOK, 0, 1) - centre)):
                return sign / max(float(np.linalg.norm(self._edge(centre, end) - centre)), LOOK / 2**HALVINGS)
        return 0.0

    def _edge(self, inside: Array, outside: Array) -> Array:
        """The last point on the line between them at which the model works."""
        for _ in range(HALVINGS):
            middle = (inside + outside) / 2
            inside, outside = (middle, outside) if self.contains(middle) else (inside, middle)
        return inside
