"""Advice for a person: the few changes that bring most of the gain, which stand for as long as they are good."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from rto_service.arrays import Array, Indexes, Mask
from rto_service.optimizer.estimators.gaussian_process.decision.acquisition import horizon
from rto_service.optimizer.estimators.gaussian_process.decision.choice import Chooser, Decision
from rto_service.optimizer.estimators.gaussian_process.decision.constraint_status import SURELY, ConstraintStatus
from rto_service.optimizer.estimators.gaussian_process.decision.information import Information
from rto_service.optimizer.estimators.gaussian_process.model.prediction import Prediction
from rto_service.records import Purpose

FEW = 3  # changes that anyone can make, so that there is nothing to choose
COUNTS = 2, 4, 6, 8, 12, 16  # of changes that are tried. A total takes them in pairs
MOST = 8  # changes, unless the constraints need more, or so few would bring too little
FAIR = 0.5  # of what a change of the whole move brings: with less, short advice only makes more work in the end
MOST_OF_THE_GAIN = 2 / 3  # the rest comes with the next advice
SMALLEST = 0.05  # of max_step: a smaller change is not worth a walk to the console
STEP = 1e-4  # of each range, for slopes


class ByHand:
    """Turns the decision that the service would carry out itself into one that an operator can."""

    def __init__(self, prediction: Prediction, scale: Array, caution: float) -> None:
        self._prediction, self._scale, self._caution = prediction, scale, caution
        self._situation, self._terms = prediction.situation, prediction.situation.terms
        self._status = ConstraintStatus(prediction, scale, caution)
        outlook, steps = prediction.around(self._situation.u, STEP)
        self._slopes = (outlook.values[1:] - outlook.values[0]) / steps[:, None]  # inputs by functions
        # A total may be missed by what the smallest change would mend.
        finest = SMALLEST * np.abs(self._slopes[:, 1:] * self._situation.max_step[:, None]).max(axis=0)
        self._leeway = finest * self._terms.equal
        self._may_stay = bool(np.all(self._status.safe | (np.abs(self._status.excesses) < self._leeway)))

    def advice(self, whole: Decision, standing: Array | None) -> Decision:
        """`standing` is where the earlier advice leads, if it is yet to be followed."""
        if whole.outcome.failed:
            return whole
        if standing is not None and self._is_plainly_good(standing, whole):
            return self._standing(standing, whole)
        fresh = self._shortened(whole) if self._situation.limits.free.sum() > FEW and not whole.crosses else whole
        if self._may_stay and fresh.purpose is Purpose.FEASIBILITY and fresh.worth:
            fresh = replace(fresh, purpose=Purpose.PROFIT)
        if standing is None or (self._worth_a_walk(fresh.u).any() and not self._worth_a_walk(standing).any()):
            return fresh
        if objection := self._objection(standing, fresh):
            return replace(fresh, why=f"The earlier advice is withdrawn, as {objection}. {fresh.why}".strip())
        return self._standing(standing, fresh)

    def _standing(self, standing: Array, other: Decision) -> Decision:
        purpose = Purpose.PROFIT if self._prediction.gain(self._situation.u, standing)[0] > 0 else Purpose.LEARNING
        purpose = purpose if self._may_stay else Purpose.FEASIBILITY
        return Decision(standing, purpose, other.outcome, other.shadow_prices, why="The advice stands.", stands=True)

    def _is_plainly_good(self, standing: Array, whole: Decision) -> bool:
        """Then no other advice need be worked out."""
        gains = self._prediction.gain(self._situation.u, standing)[0] > 0 and self._worth_a_walk(standing).any()
        return bool(gains) and self._is_in_reach(standing) and self._is_as_safe(standing, whole.u)

    def _is_in_reach(self, point: Array) -> bool:
        return self._situation.same_place(self._situation.reach.inside(point), point)

    def _objection(self, standing: Array, fresh: Decision) -> str | None:
        here = self._situation.u
        if not self._is_in_reach(standing):
            return "it is out of reach now"
        if not self._is_as_safe(standing, fresh.u):
            return "it may no longer meet the constraints"
        better, doubt = self._prediction.gain(standing, fresh.u)
        is_outdone = better - SURELY * doubt > abs(self._prediction.gain(here, fresh.u)[0]) / 2
        return "more has been learnt" if is_outdone else None

    def _is_as_safe(self, point: Array, other: Array) -> bool:
        """By the back-offs that the plant may stay with, or no worse than the other point."""
        outlook, status = self._prediction.at(np.array([point, other])), self._status
        excesses, deviations = outlook.values[:, 1:], outlook.deviations[:, 1:]
        backed_off = excesses + status.margins.for_staying.of(deviations) - status.allowances
        misses = self._terms.misses(np.maximum(backed_off, excesses - status.ceilings))
        return bool(
            np.all(misses[0] <= misses[1] + self._leeway + deviations[0] * (self._terms.equal | (misses[1] > 0)))
        )

    def _shortened(self, whole: Decision) -> Decision:
        here, moved, gain = self._situation.u, self._moved(whole), self._net_gain(whole, whole)
        if self._may_stay and not self._worth_a_walk(whole.u).any() and gain <= whole.least_gain:
            return replace(whole, u=here, purpose=Purpose.REST, worth=0.0, movable=np.zeros_like(moved))
        information = self._information(whole)
        promise, changes = self._promise(whole, whole, information), int(self._worth_a_walk(whole.u).sum())
        may_lose, best, part = max((1 - MOST_OF_THE_GAIN) * abs(promise), whole.least_gain), whole, -np.inf
        for count, found in self._shorter_ones(whole):
            if (its_part := self._promise(found, whole, information)) >= part:
                best, part = found, its_part
            is_fair = part > max(FAIR * promise * self._moved(best).sum() / max(changes, 1), 0.0)
            rest_is_trifling = promise - part <= whole.least_gain * (changes - count)
            if promise - part <= may_lose or (count >= MOST and (is_fair or rest_is_trifling)):
                return replace(best, why=f"{best.why} {self._share(best, whole)}".strip())
        return self._without_trifles(replace(whole, movable=moved), whole)

    def _shorter_ones(self, whole: Decision) -> Iterator[tuple[int, Decision]]:
        """The safe moves of ever more inputs, each with the number that it was allowed."""
        moved = self._moved(whole)
        order, inputs = self._in_order(whole, moved), np.arange(len(moved))
        for count in COUNTS:
            if count < moved.sum() > FEW and self._may_do(order[:count], whole):
                found = self._without_trifles(self._with_only(np.isin(inputs, order[:count])), whole)
                if self._will_do(found, whole):
                    yield count, found

    def _may_do(self, chosen: Indexes, whole: Decision) -> bool:
        """Whether, by the slopes, these inputs alone could mend what is amiss. A solve takes long to find that out."""
        status, reach, here = self._status, self._situation.reach, self._situation.u
        slopes = self._slopes[:, 1:] * np.where(self._terms.equal, np.sign(status.excesses), 1.0)
        most = np.maximum(slopes * (here - reach.low)[:, None], slopes * (here - reach.high)[:, None])[chosen].sum(
            axis=0
        )
        amiss = self._terms.misses(status.excesses + status.margins.for_staying.of(status.deviations))
        return bool(np.all(status.safe | (most >= np.minimum(amiss, (here - whole.u) @ slopes))))

    def _without_trifles(self, found: Decision, whole: Decision) -> Decision:
        if (worthwhile := self._worth_a_walk(found.u)).sum() in (0, self._moved(found).sum()):
            return found
        return shorter if self._will_do(shorter := self._with_only(worthwhile), whole) else found

    def _will_do(self, found: Decision, whole: Decision) -> bool:
        return found.outcome is whole.outcome and self._is_as_safe(found.u, whole.u)

    def _share(self, found: Decision, whole: Decision) -> str:
        part, gain = self._net_gain(found, whole), self._net_gain(whole, whole)
        if not (0 < part < gain and found.purpose is Purpose.PROFIT):
            return ""
        return f"That is {100 * part / gain:.0f} % of what moving {self._moved(whole).sum()} inputs would bring."

    def _with_only(self, chosen: Mask) -> Decision:
        """An input that is outside its limits is brought back in any case."""
        limits, here = self._situation.limits, self._situation.u
        held = limits.clip(here)
        box = replace(limits, low=np.where(chosen, limits.low, held), high=np.where(chosen, limits.high, held))
        found = Chooser(self._prediction.within(box), self._scale, self._caution).decide()
        return replace(found, movable=self._moved(found))

    def _in_order(self, whole: Decision, moved: Mask) -> Indexes:
        """By what each change brings. One that offsets those before it on the binding constraints comes first."""
        steps, prices = whole.u - self._situation.u, whole.shadow_prices
        merits = np.abs(steps) / self._situation.max_step  # of an experiment
        if self._net_gain(whole, whole) > whole.least_gain:
            merits = -steps * (self._slopes @ np.append(1.0, prices))
        binding = (self._terms.equal | (prices != 0) | ~self._status.safe) & self._terms.on
        effects = (steps[:, None] * self._slopes[:, 1:] / self._scale[1:])[:, binding]
        left, order, imbalance = np.flatnonzero(moved).tolist(), [], -effects.sum(axis=0)
        while left:
            offsetting = [at for at in left if effects[at] @ imbalance < 0]
            order.append(best := max(offsetting or left, key=merits.__getitem__))
            left.remove(best)
            imbalance = imbalance + effects[best]
        return np.array(order, dtype=np.intp)

    def _promise(self, found: Decision, whole: Decision, information: Information) -> float:
        """Its gain, and what it teaches beyond staying. By gain alone, any experiment would be cut down to nothing."""
        staying, going = information.worth(self._prediction.at(np.array([self._situation.u, found.u])))
        return self._net_gain(found, whole) + horizon(self._prediction) * float(going - staying)

    def _information(self, whole: Decision) -> Information:
        """Of the slopes in all inputs. A back-off that has shrunk is not counted, as the next change restores it."""
        best = replace(Chooser(self._prediction, self._scale, self._caution).best(), shadow_prices=whole.shadow_prices)
        return Information(self._prediction, best, np.zeros_like(whole.shadow_prices))

    def _net_gain(self, found: Decision, whole: Decision) -> float:
        """Without what it costs to meet the equalities, which any advice must do."""
        values = self._prediction.values_at(np.array([self._situation.u, found.u]))
        return float((values[0] - values[1]) @ np.append(1.0, whole.shadow_prices * self._terms.equal))

    def _moved(self, found: Decision) -> Mask:
        return np.asarray(np.abs(found.u - self._situation.u) > self._situation.problem.scaling.deadband)

    def _worth_a_walk(self, u: Array) -> Mask:
        return np.asarray(np.abs(u - self._situation.u) >= SMALLEST * self._situation.max_step)
