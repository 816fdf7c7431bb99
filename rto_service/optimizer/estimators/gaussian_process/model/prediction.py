"""The model plus what has been learnt of the plant, in terms of outputs and then of cost and constraints."""

from copy import copy
from dataclasses import replace
from functools import cached_property
from typing import NamedTuple, Self

import numpy as np

from rto_service.arrays import Array, Mask
from rto_service.optimizer.adaptation.situation import COUNTED_ON
from rto_service.optimizer.adaptation.surfaces import finite, sensitivities
from rto_service.optimizer.estimators.gaussian_process.data.learner import Learner
from rto_service.optimizer.estimators.gaussian_process.model.regression import Forecast, Regression
from rto_service.optimizer.estimators.gaussian_process.model.surrogate import Surrogate
from rto_service.optimizer.problem.scaling import Box

FAITHFUL = 0.3  # of the noise: a stand-in that errs by less changes no decision
SECANT = 0.01  # of a range: the step for the slopes that are reported
UNSEEN = 0.01  # of a spread: about what fouling or the weather do to a quality while a plant settles once
# A scatter that rests on few results is often too small. With n degrees of freedom, Student's distribution has the tail
# of a normal one whose variance is about 1 + FEW_RESULTS / n times as large, at the default caution.
FEW_RESULTS = 6.0


class Outlook(NamedTuple):
    """Points by functions."""

    values: Array
    deviations: Array
    forecast: Forecast
    points: Array


class Prediction:
    """The corrected model: the cost and the excesses at any inputs, with their uncertainty."""

    def __init__(self, learner: Learner, regression: Regression, surrogate: Surrogate) -> None:
        self.situation, self.regression, self.surrogate = learner.situation, regression, surrogate
        self._learner = learner
        situation = self.situation
        self.sparse = bool(learner.sparse.any())
        self._working = ~learner.idle(situation.point, among=~situation.limits.free)  # the others stay as they read
        effects = sensitivities(situation, situation.u, situation.point.y)[:, learner.outputs]
        self.weights = effects * learner.spread * self._working  # functions by learnt outputs, for one spread of each
        self.noise: Array = np.sqrt(self.weights**2 @ regression.noise)
        self.lag = np.zeros((len(self.weights), 1 + len(situation.u)))  # what a modifier filter holds back
        self.biases = np.zeros(len(learner.outputs))  # by which the trims know each output to differ from the learnt
        self._tracked = np.zeros(len(learner.outputs), dtype=bool)  # the outputs of which they know that
        if situation.trimmed:
            learnt, self._here = self.learnt_at(situation.u[None])
            gaps = situation.trimmed.expected[learner.outputs] - learnt[0]
            self.biases, self._tracked = np.nan_to_num(gaps) * self._working, np.isfinite(gaps)

    def through(self, surrogate: Surrogate) -> Self:
        """The same prediction, with another stand-in for the model."""
        other = copy(self)
        other.surrogate = surrogate
        return other

    def within(self, limits: Box) -> Self:
        """The same prediction, with other bounds on the inputs."""
        other = copy(self)
        other.situation = replace(self.situation, limits=limits)
        return other

    @property
    def is_a_sum_of_machines(self) -> bool:
        """Whether each of several outputs in the objective depends on a few inputs only."""
        in_the_cost = self.weights[0] != 0
        return bool(in_the_cost.sum() > 1 and self._learner.sparse[in_the_cost].all())

    @property
    def own_movement(self) -> Array:
        """The variance of each learnt output from moment to moment, at fixed setpoints and disturbances."""
        learner, coming = self._learner, self.situation.coming
        ripple = coming.ripple[learner.outputs] / learner.spread if coming else 0.0
        return np.asarray(self.regression.wander + ripple**2)

    @property
    def unseen_drift(self) -> Array:
        """The variance by which each learnt output may drift between its last sample and its next.

        An output is taken to walk by its scatter from one result to the next, and by UNSEEN in each cycle.
        """
        outputs = self._learner.outputs
        if (slowness := self.situation.slowness) is None:
            return np.zeros(len(outputs))
        walk = self.regression.noise * slowness.ages[outputs] + UNSEEN**2 * slowness.cycles[outputs]
        return np.asarray(walk * (1 + FEW_RESULTS / self.regression.freedom))

    def unrest(self) -> Array:
        """The standard deviation of each function until the next move, or of what trims cannot catch of that."""
        learner, trimmed, variances = self._learner, self.situation.trimmed, self.own_movement
        if trimmed:
            variances = np.where(self._tracked, (trimmed.misses[learner.outputs] / learner.spread) ** 2, variances)
        return np.asarray(np.sqrt(self.weights**2 @ variances + self._missed_directly))

    @cached_property
    def _missed_directly(self) -> Array | float:
        """The variance that the functions which name a disturbance get from what trims miss of it."""
        situation, point = self.situation, self.situation.point
        if situation.trimmed is None:
            return 0.0
        changes = np.vstack([0 * point.disturbances, np.diag(situation.trimmed.disturbance_misses)])
        values = np.array(
            [situation.problem.functions(point.u, point.y, point.disturbances + by, situation.prices) for by in changes]
        )
        return np.asarray(np.nansum((values[1:] - values[0]) ** 2, axis=0))

    @cached_property
    def kicks(self) -> Array:
        """The standard deviation of each function in the transient of a move of max_step, as far as trims know it."""
        trimmed, learner = self.situation.trimmed, self._learner
        sizes = np.nan_to_num(trimmed.kicks[learner.outputs]) / learner.spread if trimmed else 0 * learner.spread
        return np.asarray(np.sqrt(self.weights**2 @ sizes**2))

    def staleness(self) -> Array:
        """The standard deviation of each function for the age of its results. The trims allow for that themselves."""
        return np.asarray(np.sqrt(self.weights**2 @ (self.unseen_drift * ~self._tracked)))

    @property
    def rests_on_results(self) -> Mask:
        """The functions that depend on an analyser or lab result."""
        return np.asarray(self.weights[:, np.isin(self._learner.outputs, self.situation.point.unread)].any(axis=1))

    @property
    def rests_on_seldom_results(self) -> Mask:
        """The functions that depend on an output with less than one result a cycle."""
        return np.asarray(self.weights[:, self._seldom].any(axis=1))

    def lacks_results(self, spare: int) -> Mask:
        """The functions that depend on a seldom output which lacks so many results beyond one for each variable."""
        return np.asarray(self.weights[:, self._seldom & (self.regression.freedom < spare)].any(axis=1))

    @property
    def _seldom(self) -> Mask:
        config = self.situation.problem.config
        return np.isin(config.needed_outputs, config.seldom_outputs)

    def teaching(self, *, staying: bool) -> Array:
        """The share of an observation of each output that one iteration yields.

        While a result is awaited, a further move would only spoil its sample, so only staying teaches that output.
        """
        if (slowness := self.situation.slowness) is None:
            return np.full(len(self._working), float(not staying))
        return np.asarray(((slowness.awaited == staying) / slowness.dwells)[self._learner.outputs])

    @cached_property
    def exposure(self) -> Array:
        """How far the measured disturbances may take each function before the next move, beyond what trims can undo."""
        situation, coming = self.situation, self.situation.coming
        if not (coming and coming.reach.any() and len(self.weights) > 1):
            return np.zeros(len(self.weights))
        middle = self._here_under(coming.disturbances)
        steps = np.diag(coming.reach)[coming.reach > 0]
        exposure = sum(np.abs(self._here_under(coming.disturbances + step) - middle) for step in steps)
        if situation.trimmed:  # the plan is then for the present disturbances
            free_steps = situation.max_step * situation.trimmed.ranges.free
            leeway = np.abs(self.constraint_slopes(situation.u)[0]) @ free_steps
            exposure += middle - self._here_under(situation.point.disturbances) - COUNTED_ON * np.append(0.0, leeway)
        return np.asarray(np.fmax(exposure, 0.0))

    def _here_under(self, disturbances: Array) -> Array:
        """NaN where the model fails. A disturbance that may never come is no reason to stop."""
        learner, situation = self._learner, self.situation
        if not situation.problem.model.works_at(situation.u, disturbances):
            return np.full(len(self.weights), np.nan)
        point = situation.point.model_copy(update={"disturbances": disturbances})
        outputs = self._outputs(learner.expected(self.regression, point)[None])[0]
        return situation.problem.functions(point.u, outputs, disturbances, situation.prices)

    def at(self, points: Array) -> Outlook:
        model = self.surrogate(points)
        forecast = self.regression.forecast(*self._in_its_terms(points, model))
        variances = self.doubt(forecast) @ self.weights.T**2
        variances[:, 0] = forecast.variance @ self.weights[0] ** 2
        return Outlook(self._functions(points, model, forecast.mean), np.sqrt(variances), forecast, points)

    def learnt_at(self, points: Array) -> tuple[Array, Forecast]:
        """Points by learnt outputs, in engineering units and without their biases."""
        model = self.surrogate(points)
        forecast = self.regression.forecast(*self._in_its_terms(points, model))
        return self._outputs(model + forecast.mean * self._learner.spread)[:, self._learner.outputs], forecast

    def doubt(self, forecast: Forecast) -> Array:
        """The variance that limits go by. Where the trims know an output here, only the way from here is in doubt."""
        if not self._tracked.any():
            return forecast.wary
        here = self._here
        of_the_way = forecast.variance + here.variance - 2 * self.regression.covariance(here, forecast)[0]
        feared = np.maximum(forecast.wary - forecast.variance - (here.wary - here.variance), 0.0)
        return np.where(self._tracked, np.maximum(of_the_way, 0.0) + feared, forecast.wary)

    def values_at(self, points: Array) -> Array:
        """As in `at`, and much cheaper."""
        model = self.surrogate(points)
        return self._functions(points, model, self.regression.mean(*self._in_its_terms(points, model)))

    def _in_its_terms(self, points: Array, model: Array) -> tuple[Array, Array]:
        learner = self._learner
        return learner.places(points, self.situation.point.disturbances), (
            model - learner.scales.middle
        ) / learner.spread

    def _outputs(self, learnt: Array) -> Array:
        """All outputs at each point, from the learnt ones."""
        outputs = np.tile(np.nan_to_num(self.situation.point.y), (len(learnt), 1))
        outputs[:, self._learner.outputs[self._working]] = learnt[:, self._working]
        return outputs

    def _functions(self, points: Array, model: Array, gaps: Array) -> Array:
        situation = self.situation
        values = situation.functions(points, self._outputs(model + gaps * self._learner.spread + self.biases))
        return np.asarray(values + self.lag[:, 0] + (points - situation.u) @ self.lag[:, 1:].T)

    def around(self, u: Array, step: float) -> tuple[Outlook, Array]:
        """The outlook at `u` and then one step along each input, and those steps."""
        steps = np.where(u + step > 1.0, -step, step)
        outlook = self.at(np.vstack([u, u + np.diag(steps)]))
        finite(self.situation, u, outlook.values.T)
        return outlook, steps

    def constraint_slopes(self, u: Array) -> tuple[Array, Array]:
        """The slopes of the excesses, as constraints by inputs, and their standard deviations."""
        outlook, steps = self.around(u, SECANT)
        covariance = self.regression.covariance(outlook.forecast, outlook.forecast) @ self.weights[1:].T ** 2
        variances = np.einsum("iic->ic", covariance)[1:] + covariance[0, 0] - 2 * covariance[0, 1:]
        rises = outlook.values[1:, 1:] - outlook.values[0, 1:]
        return rises.T / steps, np.sqrt(np.maximum(variances, 0.0)).T / np.abs(steps)

    def holds_at(self, u: Array) -> bool:
        """Whether the stand-in is as good as the model there, next to the noise."""
        error = self.surrogate.error_at(u) / self._learner.spread
        return bool(np.all(np.abs(error) <= FAITHFUL * np.sqrt(self.regression.noise), where=self._working))

    def gain(self, start: Array, end: Array) -> tuple[float, float]:
        """The expected fall of the cost from one point to another, and its standard deviation."""
        gains, deviations = self.gains(start, end[None])
        return float(gains[0]), float(deviations[0])

    def gains(self, start: Array, ends: Array) -> tuple[Array, Array]:
        """The same for several ends."""
        outlook = self.at(np.vstack([start, ends]))
        covariance = self.regression.covariance(outlook.forecast, outlook.forecast) @ self.weights[0] ** 2
        variances = covariance[0, 0] + np.diag(covariance)[1:] - 2 * covariance[0, 1:]
        return outlook.values[0, 0] - outlook.values[1:, 0], np.sqrt(np.maximum(variances, 0.0))
