"""What has been learnt, reduced to gains and one curvature about the aim, so that a trim needs no model and no fit."""

from collections.abc import Collection
from dataclasses import replace

import numpy as np

from rto_service.arrays import Array, Mask
from rto_service.errors import ModelError, ModelTimeout
from rto_service.optimizer.adaptation.solve import Solution
from rto_service.optimizer.adaptation.survey import Survey
from rto_service.optimizer.estimators.gaussian_process.data.learner import Learner
from rto_service.optimizer.estimators.gaussian_process.decision.choice import Decision
from rto_service.optimizer.estimators.gaussian_process.decision.information import Information
from rto_service.optimizer.estimators.gaussian_process.decision.margins import UNREST, Margins
from rto_service.optimizer.estimators.gaussian_process.model.prediction import Prediction
from rto_service.optimizer.estimators.gaussian_process.model.surrogate import Curvature, Surrogate
from rto_service.records import LocalModel, Outcome, Purpose

STEP = 0.002  # of each range, for gains
DISTURBED = 0.05  # of a disturbance's scale, either way: about as far as the trims of one cycle have to follow it
REACH = 0.25  # of that scale: a disturbance has then done about as much as a max_step does
ACTIVE = 0.25  # of its back-off: a limit with more room than this at the aim does not hold the aim there
AT_A_BOUND = 1e-6  # of a range
LEAST_CURVATURE = 0.2  # of the cost's spread, so that the trims do not slide far along a flat valley
KNOWN = 0.5  # of a constraint's slopes: with less doubt than this, a trim is all but sure to go the right way
# Beyond one for each input and disturbance, if they are seldom. With fewer, any fit is exact and understates its doubt,
# and no measurement would catch the trims in time.
SPARE_RESULTS = 3


def unknown_slopes(prediction: Prediction, caution: float, trimmed_for: Collection[str]) -> Mask:
    """The constraints whose slopes are too much of a guess to begin trimming by: those within a move's reach that are
    in much doubt, and any that rests on too few seldom results.

    Later doubt does not count for those that the last plan was `trimmed_for`. Trims have brought the plant near them,
    and alone can hold it there. The supervisor stops trims that do harm, unless results come too seldom to show that.
    """
    situation, margins = prediction.situation, Margins.for_(prediction, caution)
    outlook, free = prediction.at(situation.u[None]), situation.trimmed.ranges.free if situation.trimmed else True
    slopes, errors = (part * free for part in prediction.constraint_slopes(situation.u))
    reach = (np.abs(slopes) + errors) @ situation.max_step
    near = situation.terms.equal | (outlook.values[0, 1:] + margins.of(outlook.deviations[0, 1:]) + reach > 0)
    guessed = np.linalg.norm(errors, axis=1) > KNOWN * np.linalg.norm(slopes, axis=1)
    unproven = prediction.lacks_results(SPARE_RESULTS)[1:]
    held = (
        np.isin(list(situation.problem.config.constraints), list(trimmed_for)) & ~prediction.rests_on_seldom_results[1:]
    )
    return np.asarray(situation.terms.on & (near & guessed & ~held | unproven))


class Lineariser:
    """Draws the `LocalModel` from the prediction."""

    def __init__(self, learner: Learner, prediction: Prediction, margins: Margins, caution: float) -> None:
        self._learner, self._prediction, self._margins, self._caution = learner, prediction, margins, caution
        self._situation = prediction.situation

    def about(self, u: Array, decision: Decision) -> LocalModel:
        """`u` is where the move goes. At rest, the trims aim at the best point."""
        situation, prediction, spread = self._situation, self._prediction, self._learner.spread
        config, scales, aim = (
            situation.problem.config,
            Survey(situation).spread,
            u if decision.best is None else decision.best,
        )
        outputs, gains, slopes = self._first_order(prediction, aim)
        (at_the_start, _), ends = prediction.learnt_at(np.array([situation.u, u]))
        joint, outlook = prediction.regression.covariance(ends, ends), prediction.at(aim[None])
        move_variances = np.maximum(joint[0, 0] + joint[1, 1] - 2 * joint[0, 1], 0.0)

        back_offs = self._margins.of(outlook.deviations[0, 1:])
        short = outlook.values[0, 1:] + back_offs
        active = situation.terms.equal | (short > -ACTIVE * back_offs - 1e-3 * scales[1:])
        prices = decision.shadow_prices * active
        stiffness = Information(
            prediction, Solution(Outcome.OPTIMAL, aim, 0.0, prices), self._margins.cautions
        ).stiffness
        by_disturbance = self._by_disturbance(aim, outputs, np.append(1.0, prices) @ slopes, np.append(1.0, prices))
        balanced = self._stationary(aim, slopes, prices)
        held_by = np.abs(slopes[0] - balanced) / situation.problem.scaling.max_step
        given_up = decision.outcome is Outcome.INFEASIBLE
        return LocalModel(
            layout=[list(config.inputs), config.needed_outputs, list(config.disturbances), list(config.constraints)],
            aim=aim.tolist(),
            start=situation.u.tolist(),
            disturbances=situation.point.disturbances.tolist(),
            prices=dict(zip(situation.problem.given, situation.prices.tolist(), strict=True)),
            outputs=outputs.tolist(),
            biases=prediction.biases.tolist(),
            gains=gains.tolist(),
            bends=(at_the_start - outputs - gains @ (situation.u - aim)).tolist(),
            disturbance_gains=by_disturbance[0].tolist(),
            disturbance_bends=by_disturbance[1].tolist(),
            level_errors=(np.sqrt(ends.variance[1]) * spread).tolist(),
            move_errors=(np.sqrt(move_variances) * spread).tolist(),
            noise=(np.sqrt(prediction.regression.noise) * spread).tolist(),
            wander=(np.sqrt(prediction.own_movement + prediction.unseen_drift) * spread).tolist(),
            cost_slopes=balanced.tolist(),
            curvature=(stiffness + np.diag(held_by + LEAST_CURVATURE * scales[0])).tolist(),
            cost_slope_gains=by_disturbance[2].tolist(),
            allowances=np.where(
                situation.terms.equal, short * given_up, np.maximum(short - self._margins.exposure, 0.0)
            ).tolist(),
            scales=scales.tolist(),
            caution=UNREST * self._caution,
            gradually=decision.gradually,
            least_gain=decision.least_gain,
            crosses=decision.crosses,
            for_profit=decision.purpose is not Purpose.TRIAL,
            reach=(REACH * self._learner.scales.disturbances).tolist(),
        )

    def _first_order(self, prediction: Prediction, aim: Array) -> tuple[Array, Array, Array]:
        """The learnt outputs, their gains, and the slopes of the cost and the constraints."""
        outlook, steps = prediction.around(aim, STEP)
        outputs = prediction.learnt_at(np.vstack([aim, aim + np.diag(steps)]))[0]
        return outputs[0], (outputs[1:] - outputs[0]).T / steps, (outlook.values[1:] - outlook.values[0]).T / steps

    def _stationary(self, aim: Array, slopes: Array, prices: Array) -> Array:
        """The cost's slopes that make the aim the optimum. Otherwise the trims would undo an experiment."""
        balancing = -prices @ slopes[1:]
        unbalanced = slopes[0] - balancing
        on_a_bound = np.where(unbalanced > 0, aim <= AT_A_BOUND, aim >= 1 - AT_A_BOUND)
        return np.asarray(balancing + unbalanced * on_a_bound)

    def _by_disturbance(self, aim: Array, outputs: Array, slopes: Array, lagrangian: Array) -> tuple[Array, ...]:
        """The outputs' gains and bends, and the gains of the Lagrangian's `slopes`. Where the model fails on one side,
        the other serves.
        """
        sizes = DISTURBED * self._learner.scales.disturbances
        gains, bends, slope_gains = (np.zeros((rows, len(sizes))) for rows in (len(outputs), len(outputs), len(aim)))
        for column, step in enumerate(np.diag(sizes)):
            sides = {sign: found for sign in (1, -1) if (found := self._disturbed(sign * step, aim))}
            for sign, (there, _, slopes_there) in sides.items():
                run = sign * sizes[column] * len(sides)
                gains[:, column] += (there - outputs) / run
                bends[:, column] += (there - outputs) / sizes[column] ** 2 / 2 * (len(sides) - 1)
                slope_gains[:, column] += (lagrangian @ slopes_there - slopes) / run
        return gains, bends, slope_gains

    def _disturbed(self, change: Array, aim: Array) -> tuple[Array, Array, Array] | None:
        situation, prediction = self._situation, self._prediction
        there = {"u": prediction.surrogate.centre, "disturbances": situation.point.disturbances + change}
        learner = self._learner.applied_to(
            replace(situation, point=situation.point.model_copy(update=there), trimmed=None)
        )
        # Were the curvature measured anew, its change would pass for the disturbance's effect.
        same = Curvature(hessians=prediction.surrogate.curvature.hessians, measured_at=prediction.surrogate.centre)
        try:
            disturbed = Prediction(learner, prediction.regression, Surrogate(learner, same))
            disturbed.biases, disturbed.lag = prediction.biases, prediction.lag
            return self._first_order(disturbed, aim)
        except ModelTimeout:
            raise
        except ModelError:
            return None
