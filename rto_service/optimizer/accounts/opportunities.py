"""What holds the profit back: each bound, hold and back-off that binds now, priced by easing it alone."""

from collections.abc import Iterator, Mapping, Sequence
from typing import NamedTuple

import numpy as np

from rto_service.optimizer.accounts.optimum import Expected, within
from rto_service.optimizer.adaptation.solve import Solution
from rto_service.optimizer.adaptation.survey import Survey
from rto_service.optimizer.problem.scaling import Box
from rto_service.records import ConstraintForecast, Hold, HoldKind, Opportunity, Outcome
from rto_service.text import number

BACK_OFF = "back-off"
CAUSES = {
    "minimum": "{} at its minimum",
    "maximum": "{} at its maximum",
    "operator-limit": "{} at the operator's limit",
    "operator": "{} held by the operator",
    "grade-limit": "{} at its grade's limit",
    "loop": "{} with its loop out of service",
    "loop-limit": "{} with its loop saturated",
    "cliff": "{} kept from where it broke a limit",
    "result": "{} waiting for a result",
    "model": "{} kept to where the model works",
    BACK_OFF: "the back-off of {}",
}
EASED = 0.25  # of its range: how far an input is thought beyond its min or max. Farther out, all would be guesswork
AT_IT = 0.01  # of its range: an input that is this near to a bound stands on it
PRICED = 6  # inputs with the largest shadow prices. Each takes a solve
ANCHORINGS = 3  # of the model's stand-in in each of those, since each takes a call of the model for every input
NEGLIGIBLE = 1e-3  # of the objective's spread
PLAUSIBLE = 0.5  # of its standard deviation: a smaller gain is only a guess


def in_words(cause: str, name: str) -> str:
    return CAUSES.get(cause, "{} held").format(name)


def priced(one: Opportunity, unit: str) -> str:
    return f"{in_words(one.cause, one.name)}: about {number(float(f'{one.gain:.2g}'))} {unit}".rstrip()


class _Bound(NamedTuple):
    """What one input stands on, and its scaled range without that."""

    column: int
    cause: str
    low: float
    high: float


class Opportunities:
    """Ranks them in money."""

    def __init__(self, expected: Expected, ranges: Box, holds: Sequence[Hold]) -> None:
        """`ranges` are those of the unit file, for the grade and the line-up."""
        self._expected, self._situation, self._holds, self._ranges = (
            expected,
            expected.prediction.situation,
            holds,
            ranges,
        )
        self._scaling = self._situation.problem.scaling
        self._box = within(ranges, holds, self._scaling, self._situation.u)

    def ranked(self, forecasts: Mapping[str, ConstraintForecast]) -> list[Opportunity]:
        least = NEGLIGIBLE * Survey(self._situation).spread[0]
        found = (*self._of_the_inputs(), *_of_the_back_offs(forecasts))
        notable = (one for one in found if one.gain > max(least, PLAUSIBLE * one.uncertainty))
        return sorted(notable, key=lambda one: -one.gain)

    def _of_the_inputs(self) -> Iterator[Opportunity]:
        if not (bounds := [bound for column in range(len(self._box.low)) if (bound := self._bound(column))]):
            return
        best = self._expected.truly_best(self._box, self._situation.u, ANCHORINGS)
        if best.outcome is not Outcome.OPTIMAL:
            return
        slopes = np.append(1.0, best.shadow_prices) @ self._expected.slopes(best.u)

        def at_first_order(bound: _Bound) -> float:
            return float(max(slopes[bound.column] * (best.u[bound.column] - end) for end in (bound.low, bound.high)))

        for bound in sorted(bounds, key=at_first_order, reverse=True)[:PRICED]:
            if at_first_order(bound) > 0:
                yield from self._eased(bound, best, abs(slopes[bound.column]))

    def _eased(self, bound: _Bound, best: Solution, slope: float) -> Iterator[Opportunity]:
        low, high, scaling = self._box.low.copy(), self._box.high.copy(), self._scaling
        low[bound.column], high[bound.column] = bound.low, bound.high
        if (eased := self._expected.copy().truly_best(Box(low, high), best.u, ANCHORINGS)).outcome is Outcome.OPTIMAL:
            yield Opportunity(
                name=scaling.names[bound.column],
                cause=bound.cause,
                gain=best.cost - eased.cost,
                uncertainty=self._doubt(best, eased),
                shadow_price=slope / scaling.span[bound.column],
                eased_to=scaling.engineering(eased.u)[bound.column],
            )

    def _doubt(self, best: Solution, eased: Solution) -> float:
        """A limit that turns out to lie elsewhere acts through its shadow price."""
        prediction = self._expected.prediction
        ends = prediction.at(np.array([best.u, eased.u])).forecast
        effects = (
            np.array([np.append(-sign, -sign * one.shadow_prices) for sign, one in ((1, best), (-1, eased))])
            @ prediction.weights
        )
        return float(
            np.sqrt(max(np.einsum("io,ijo,jo->", effects, prediction.regression.covariance(ends, ends), effects), 0.0))
        )

    def _bound(self, column: int) -> _Bound | None:
        """An idle machine's input is a matter for the line-up."""
        name, u = self._scaling.names[column], self._situation.u[column]
        spec, low, high = (
            self._situation.problem.config.inputs[name],
            self._ranges.low[column],
            self._ranges.high[column],
        )
        if low == high:
            return None
        for hold in (hold for hold in self._holds if hold.input == name and hold.kind is not HoldKind.GRADE):
            ends = [(end - spec.min) / spec.span for end in (hold.low, hold.high) if end is not None]
            if not ends or any(abs(u - end) <= AT_IT for end in ends):
                return _Bound(column, _cause(hold, is_a_limit=bool(ends)), min(low, u), max(high, u))
        if u <= low + AT_IT:
            floor = -spec.min / spec.span if spec.min >= 0 else -np.inf  # a flow cannot turn negative
            eased = 0.0 if low > 0 else max(-EASED, floor)
            return _Bound(column, "grade-limit" if low > 0 else "minimum", eased, self._box.high[column])
        if u >= high - AT_IT:
            ceiling = max((100 - spec.min) / spec.span, 1.0) if spec.unit == "%" else np.inf
            eased = 1.0 if high < 1 else min(1 + EASED, ceiling)
            return _Bound(column, "grade-limit" if high < 1 else "maximum", self._box.low[column], eased)
        return None


def _cause(hold: Hold, *, is_a_limit: bool) -> str:
    if hold.kind in (HoldKind.OPERATOR, HoldKind.LOOP):
        return hold.kind.value + "-limit" * is_a_limit
    return "cliff" if hold.kind is HoldKind.PROVEN_CLIFF else hold.kind.value


def _of_the_back_offs(forecasts: Mapping[str, ConstraintForecast]) -> Iterator[Opportunity]:
    for name, one in forecasts.items():
        gain = abs(one.shadow_price) * one.back_off
        yield Opportunity(name=name, cause=BACK_OFF, gain=gain, uncertainty=0.0, shadow_price=abs(one.shadow_price))
