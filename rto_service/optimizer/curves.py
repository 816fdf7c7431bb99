"""What has been learnt, drawn along each input through the present point, for the page and the report."""

from collections.abc import Callable, Iterator

import numpy as np

from rto_service.arrays import Array
from rto_service.errors import ModelError, ModelTimeout
from rto_service.optimizer.adaptation.surfaces import sensitivities
from rto_service.optimizer.estimators.gaussian_process.data.learner import Learner
from rto_service.optimizer.estimators.gaussian_process.model.regression import Regression
from rto_service.records import Band, Curve

POINTS = 15  # along each input: each costs a call of the model
LIMITS = 2  # drawn for each input: those that come nearest to being broken along it
FLAT = 1e-3  # of its size and its doubt: a margin that changes less does not depend on the input


class Sketcher:
    def __init__(self, learner: Learner, regression: Regression, shadow_prices: Array) -> None:
        self._learner, self._regression, self._situation = learner, regression, learner.situation
        situation = learner.situation
        self._working = ~learner.idle(situation.point)
        effects = sensitivities(situation, situation.u, situation.point.y)[:, learner.outputs]
        self._weights = effects * learner.spread * self._working
        # One input alone cannot move on an equality. The others make up for it, at the equality's shadow price.
        self._net = np.append(1.0, shadow_prices * situation.terms.equal)

    def curves(self, wanted: Callable[[], bool]) -> Iterator[Curve]:
        """It stops, between two calls of the model, as soon as it is no longer `wanted`."""
        situation = self._situation
        for index in np.flatnonzero(situation.limits.free).tolist():
            grid = np.union1d(np.linspace(0.0, 1.0, POINTS), situation.u[index])
            places, models = [], []
            for u in np.where(np.arange(len(situation.u)) == index, grid[:, None], situation.u):
                if not wanted():
                    return
                if (model := self._model_at(u)) is not None:
                    places.append(u)
                    models.append(model)
            yield self._curve(index, np.array(places), np.array(models))

    def _model_at(self, u: Array) -> Array | None:
        try:
            return self._learner.model_at(self._situation.point.model_copy(update={"u": u}))
        except ModelTimeout:
            raise
        except ModelError:
            return None

    def _functions(self, places: Array, learnt: Array) -> Array:
        outputs = np.tile(np.nan_to_num(self._situation.point.y), (len(places), 1))
        outputs[:, self._learner.outputs[self._working]] = learnt[:, self._working]
        return self._situation.functions(places, outputs)

    def _curve(self, index: int, places: Array, model: Array) -> Curve:
        learner, situation, problem = self._learner, self._situation, self._situation.problem
        here, sign = int(np.argmin(np.abs(places[:, index] - situation.u[index]))), problem.config.objective.sign
        scaled = learner.places(places, situation.point.disturbances), (model - learner.scales.middle) / learner.spread
        forecast = self._regression.forecast(*scaled)
        expected = self._functions(places, model + forecast.mean * learner.spread)
        modelled = np.full_like(expected, np.nan) if problem.model.absent else self._functions(places, model)

        def change(values: Array) -> Array:
            net = values[:, self._net != 0] @ self._net[self._net != 0]
            return np.asarray(sign * (net - net[here]))

        joint = self._regression.covariance(forecast, forecast) @ (self._net @ self._weights) ** 2
        doubt_of_the_change = np.sqrt(np.maximum(np.diag(joint) + joint[here, here] - 2 * joint[here], 0.0))
        margins, doubts = -expected[:, 1:], np.sqrt(forecast.wary @ self._weights[1:].T ** 2)
        names, values = list(problem.config.constraints), problem.scaling.engineering(places)[:, index]
        return Curve(
            input=problem.scaling.names[index],
            at=values.tolist(),
            now=float(values[here]),
            objective=_band(change(expected), doubt_of_the_change, change(modelled)),
            limits={
                names[row]: _band(margins[:, row], doubts[:, row], -modelled[:, 1 + row])
                for row in self._nearest_limits(margins, doubts)
            },
        )

    def _nearest_limits(self, margins: Array, doubts: Array) -> list[int]:
        known = np.nan_to_num(margins, posinf=0.0, neginf=0.0)
        swings = np.ptp(known, axis=0)
        moving = self._situation.terms.one_sided & (swings > FLAT * (np.abs(known) + doubts).min(axis=0))
        rows = np.flatnonzero(moving)
        return list(rows[np.argsort(known.min(axis=0)[rows] / swings[rows])][:LIMITS])


def _band(expected: Array, deviation: Array, model: Array) -> Band:
    def known(values: Array) -> list[float | None]:
        return [value if np.isfinite(value) else None for value in values.tolist()]

    return Band(expected=known(expected), deviation=known(deviation), model=known(model))
