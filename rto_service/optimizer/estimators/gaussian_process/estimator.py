"""Learns plant minus model from all its observations, explores only where that pays, and comes to rest."""

from collections.abc import Iterator
from dataclasses import replace
from itertools import compress

import numpy as np

from rto_service.arrays import Array, StoredArray
from rto_service.config.schema import UnitConfig
from rto_service.config.values import NonNegative, Section
from rto_service.errors import Mistake
from rto_service.optimizer.adaptation.situation import Plan, Point, Situation
from rto_service.optimizer.adaptation.surfaces import ModelSurface
from rto_service.optimizer.adaptation.survey import Survey
from rto_service.optimizer.estimators.base import Estimator, Memory, refusal
from rto_service.optimizer.estimators.gaussian_process.data.learner import Learner
from rto_service.optimizer.estimators.gaussian_process.data.training_set import KNOWN_TO_DOUBT, TrainingSet
from rto_service.optimizer.estimators.gaussian_process.decision.acquisition import HORIZON, Acquisition
from rto_service.optimizer.estimators.gaussian_process.decision.base_point import RIVALS, BasePoint, is_swamped
from rto_service.optimizer.estimators.gaussian_process.decision.baseline import toward_the_baseline
from rto_service.optimizer.estimators.gaussian_process.decision.by_hand import ByHand
from rto_service.optimizer.estimators.gaussian_process.decision.choice import Chooser, Decision
from rto_service.optimizer.estimators.gaussian_process.decision.hills import Hills
from rto_service.optimizer.estimators.gaussian_process.decision.linearisation import Lineariser, unknown_slopes
from rto_service.optimizer.estimators.gaussian_process.decision.margins import Margins
from rto_service.optimizer.estimators.gaussian_process.decision.passage import first_leg
from rto_service.optimizer.estimators.gaussian_process.decision.way_back import way_back
from rto_service.optimizer.estimators.gaussian_process.model.prediction import Prediction
from rto_service.optimizer.estimators.gaussian_process.model.regression import Regression
from rto_service.optimizer.estimators.gaussian_process.model.surrogate import Curvature, Surrogate
from rto_service.records import Outcome, Purpose
from rto_service.text import listing, number


class GaussianProcessSettings(Section):
    caution: NonNegative = 2.5
    """How many standard deviations of its uncertainty each constraint is backed off."""


class GaussianProcessMemory(Memory, TrainingSet):
    curvature: Curvature | None = None
    peaks: list[StoredArray] = []  # of the corrected model, if it has several
    base: StoredArray | None = None  # the point that experiments keep near if the noise swamps the slopes
    trimmed_for: list[str] = []  # the constraints that the last plan left to trims
    vetted: int = 0  # how many of the first observations
    modifiers: tuple[StoredArray, StoredArray] | None = None  # where, and each function's value and slopes


class GaussianProcess(Estimator[GaussianProcessSettings, GaussianProcessMemory]):
    Settings = GaussianProcessSettings
    Memory = GaussianProcessMemory
    equalities = machines = late_results = trims = trials = True
    fit: tuple[Learner, Regression] | None = None  # of the last plan, for the accounts

    @classmethod
    def objections(cls, config: UnitConfig) -> Iterator[Mistake]:
        if not config.needed_outputs:
            yield refusal(
                config, "learns outputs, and no expression uses one. Use an output, or two-step to fit parameters."
            )

    def remember(self, point: Point) -> None:
        self.memory.remember(point)

    def receive(self, result: Point, *, withdrawn: bool = False) -> None:
        self.memory.receive(result, withdrawn=withdrawn)

    def plan(self, situation: Situation) -> Plan:
        memory, constraints = self.memory, situation.problem.config.constraints
        learner, regression, news = memory.learn(situation.as_learnt(), fresh=situation.point.index > memory.digested)
        self.fit, situation = (learner, regression), situation.ahead()
        learner, prediction = self._predict(situation, learner, regression)
        if (
            situation.trimmed
            and (guessed := unknown_slopes(prediction, self.settings.caution, memory.trimmed_for)).any()
        ):
            names = listing(compress(constraints, guessed))
            news += f" No trims follow until the slopes of {names} are better known."
            situation = replace(situation, trimmed=None).ahead()
            learner, prediction = self._predict(situation, learner, regression)
        memory.trimmed_for = list(compress(constraints, situation.terms.on)) if situation.trimmed else []
        surrogate, modifiers = prediction.surrogate, self._modifiers(prediction)
        margins = Margins.for_(prediction, self.settings.caution)
        if memory.doubted:
            prices = np.zeros(len(situation.problem.expressions) - 1)
            decision = Decision(situation.u, Purpose.RECHECK, Outcome.OPTIMAL, prices)
        elif back := way_back(prediction, memory.points, Survey(situation).spread, self.settings.caution):
            decision = self._as_advice(prediction, back)
        elif to_the_baseline := toward_the_baseline(prediction, Survey(situation).spread, self.settings.caution):
            decision = to_the_baseline
        elif base := self._base_point(prediction, margins):
            decision = Chooser(nearby := base.nearby(), Survey(situation).spread, self.settings.caution).decide()
            decision = self._as_advice(nearby, decision)
        else:
            decision = self._decide(prediction, margins)
            if decision.purpose is Purpose.REST and (check := self._vet(learner, surrogate)):
                why = "Resting here would rely on one early observation, which this move tests."
                decision = replace(check, why=why)
            decision = self._as_advice(prediction, decision)
        memory.curvature, news = surrogate.curvature, f"{news} {decision.why}".strip()
        u, cramped = decision.u, np.zeros(0, dtype=bool)
        if not decision.stands:
            u, cramped = first_leg(prediction, margins, situation.filtered(decision.u))
        if cramped.any():
            names = listing(compress(constraints, cramped))
            news += f" Part of the move is put off, since its transient might break {names} unseen."
        local = None
        if situation.trimmed and not (memory.doubted or decision.outcome.failed):
            local = Lineariser(learner, prediction, margins, self.settings.caution).about(u, decision)
        outlook, (gain, doubt) = prediction.at(u[None]), prediction.gain(situation.u, u)
        slopes, slope_errors = prediction.constraint_slopes(situation.u)
        if decision.worth:
            news += f" What this point teaches is worth {number(decision.worth, 2)} in each later iteration."
        return Plan(
            u,
            decision.purpose_at(gain + decision.refund),
            news.strip(),
            decision.outcome,
            gain=gain + decision.refund,
            gain_uncertainty=doubt,
            excesses=outlook.values[0, 1:],
            shadow_prices=decision.shadow_prices,
            back_offs=margins.of(outlook.deviations[0, 1:]),
            slopes=slopes,
            slope_errors=slope_errors,
            modifiers=(modifiers[:, 0], modifiers[:, 1:]),
            errors=learner.wandering_errors(regression),
            local_model=local,
            crosses=decision.crosses,
            movable=decision.movable,
            stands=decision.stands,
        )

    def best_known(self, situation: Situation) -> Array | None:
        """Within max_step of the last point if a safe one lies there, since most is known of that neighbourhood."""
        learner, regression, _ = self.memory.learn(situation, fresh=False)
        for reach in (situation.max_step, np.ones_like(situation.max_step)):
            prediction = self._predict(replace(situation, max_step=reach, input_filter=1.0), learner, regression)[1]
            margins = Margins.for_(prediction, self.settings.caution)
            best = Acquisition(prediction, margins, 0 * margins.cautions).best(Survey(situation).spread, situation.u)
            if best.outcome is Outcome.OPTIMAL:
                return best.u
        return None

    def _predict(self, situation: Situation, fitted_by: Learner, regression: Regression) -> tuple[Learner, Prediction]:
        """What has been learnt, applied to this situation."""
        learner = fitted_by.applied_to(situation)
        return learner, Prediction(learner, regression, Surrogate(learner, self.memory.curvature))

    def _decide(self, prediction: Prediction, margins: Margins) -> Decision:
        """On the hill that the plant is on, unless another is better."""
        scale = Survey(prediction.situation).spread
        nearby = Chooser(prediction, scale, self.settings.caution).decide()
        hills = Hills(prediction, margins, scale, self.memory.peaks)
        crossing, self.memory.peaks = hills.crossing(nearby), hills.peaks
        if crossing:
            prediction.surrogate.anchor(crossing.u if crossing.best is None else crossing.best)
        return crossing or nearby

    def _as_advice(self, prediction: Prediction, decision: Decision) -> Decision:
        situation, scaling = prediction.situation, prediction.situation.problem.scaling
        if situation.standing is None:
            return decision
        standing = scaling.scaled({**scaling.named(situation.u), **situation.standing}) if situation.standing else None
        return ByHand(prediction, Survey(situation).spread, self.settings.caution).advice(decision, standing)

    def _base_point(self, prediction: Prediction, margins: Margins) -> BasePoint | None:
        """If experiments must keep near one."""
        memory = self.memory
        if not is_swamped(prediction):
            memory.base = prediction.situation.u
            return None
        base = BasePoint(prediction, margins, memory.base, [point.u for point in memory.points[-RIVALS:]])
        memory.base = base.u
        return base if base.binds else None

    def _vet(self, learner: Learner, surrogate: Surrogate) -> Decision | None:
        """The first observations were taken on trust. At rest each is left out once, to see if that matters."""
        memory, situation = self.memory, learner.situation
        if memory.vetted >= KNOWN_TO_DOUBT or situation.point.index <= memory.digested:
            return None
        memory.vetted += 1
        usable = learner.explainable(memory.points)[0]
        others = [point for point in usable if point.index != memory.vetted - 1 or point.count > 1]
        if not 0 < len(others) < len(usable):
            return None
        prediction = Prediction(learner, learner.fit(others, memory.jumps, memory.hypotheses), surrogate)
        found = Chooser(prediction, Survey(situation).spread, self.settings.caution).decide()
        gain, doubt = prediction.gain(situation.u, found.u)
        # Parallel machines are learnt from so few points that any one of them is missed. Only a gain that stands out of
        # its own doubt counts there.
        promise = gain * (gain > doubt) if learner.sparse.all() else gain + HORIZON * found.worth
        worthwhile = found.purpose in (Purpose.PROFIT, Purpose.LEARNING) and promise > 2 * prediction.noise[0]
        return (
            replace(found, purpose=Purpose.LEARNING, worth=0.0)
            if worthwhile and found.outcome is Outcome.OPTIMAL
            else None
        )

    def _modifiers(self, prediction: Prediction) -> Array:
        """Functions by value and slopes. A modifier filter makes the prediction lag by the part not yet applied."""
        situation, memory = prediction.situation, self.memory
        outlook, steps = prediction.around(situation.u, 1e-4)
        model = ModelSurface(situation)
        slopes = (outlook.values[1:] - outlook.values[0]).T / steps
        modifiers = np.column_stack([outlook.values[0] - model.values(situation.u), slopes - model.slopes(situation.u)])
        if memory.modifiers is not None and situation.modifier_filter < 1 and not situation.problem.model.absent:
            carried = memory.modifiers[1].copy()
            carried[:, 0] += carried[:, 1:] @ (situation.u - memory.modifiers[0])
            fresh = situation.point.index > memory.digested
            prediction.lag = (1 - situation.modifier_filter * fresh) * (carried - modifiers)
        memory.modifiers = situation.u, modifiers + prediction.lag
        return memory.modifiers[1]
