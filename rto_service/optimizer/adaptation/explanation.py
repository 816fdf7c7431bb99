"""From an estimator's plan to a proposal in engineering units, with its reason in words."""

import numpy as np

from rto_service.arrays import Array
from rto_service.config.schema import UnitConfig
from rto_service.optimizer.adaptation.situation import Plan, Situation
from rto_service.optimizer.adaptation.survey import Survey
from rto_service.records import ConstraintForecast, Modifier, Outcome, Proposal, Purpose
from rto_service.text import listing, number

MET = 1e-4  # of a constraint's spread: what is missed by less is within the solvers' tolerance
NEGLIGIBLE = 1e-3  # of a constraint's largest slope

_OPENINGS = {
    Purpose.PROFIT: "Move for profit",
    Purpose.LEARNING: "Move to learn",
    Purpose.FEASIBILITY: "Move to get back within the limits",
    Purpose.TRIAL: "Move toward the baseline for the trial",
    Purpose.RECHECK: "No move until this point is measured again",
    Purpose.REST: "No move is worth making",
    Purpose.HOLD: "No move",
}


def explain(situation: Situation, plan: Plan, inputs: dict[str, float], moves: bool) -> Proposal:
    problem, point = situation.problem, situation.point
    config = problem.config
    purpose = Purpose.FEASIBILITY if plan.outcome is Outcome.INFEASIBLE else plan.purpose
    if not moves and purpose is not Purpose.RECHECK:
        purpose = Purpose.HOLD if plan.outcome is Outcome.INFEASIBLE else Purpose.REST

    zeros = np.zeros(len(plan.excesses))
    prices = zeros if plan.shadow_prices is None else plan.shadow_prices
    back_offs = zeros if plan.back_offs is None else plan.back_offs
    constraints = {
        name: ConstraintForecast(
            margin=-abs(excess) if rule.equality else -excess,
            shadow_price=prices[row],
            back_off=back_offs[row],
            **_slopes(situation, plan, row),
        )
        for row, ((name, rule), excess) in enumerate(zip(config.constraints.items(), plan.excesses, strict=False))
    }
    given_up = _given_up(situation, plan)
    modifiers: list[Modifier] = []
    if plan.modifiers is not None:
        signs = np.r_[config.objective.sign, np.ones(len(config.constraints))]
        for sign, value, slopes in zip(signs, *plan.modifiers, strict=True):
            by_input = dict(zip(config.inputs, (sign * slopes / problem.scaling.span).tolist(), strict=True))
            modifiers.append(Modifier(value=sign * value, slopes=by_input))
    return Proposal(
        inputs=inputs,
        purpose=purpose,
        outcome=plan.outcome,
        reason=_reason(_opening(situation, plan, purpose), plan, constraints, given_up, config, moves),
        expected_gain=plan.gain if moves else 0.0,
        gain_uncertainty=plan.gain_uncertainty,
        constraints=constraints,
        given_up=given_up,
        objective_modifier=modifiers[0] if modifiers else None,
        constraint_modifiers=dict(zip(config.constraints, modifiers[1:], strict=False)),
        model_outputs=_modelled(situation, point.u),
        model_forecast=_modelled(situation, problem.scaling.scaled(inputs)) if moves else {},
        errors=plan.errors,
        local_model=plan.local_model,
    )


def _slopes(situation: Situation, plan: Plan, row: int) -> dict[str, dict[str, float]]:
    """In engineering units. With many machines, most inputs do nothing to a constraint, and are left out."""
    if plan.slopes is None:
        return {}
    scaling, parts = situation.problem.scaling, {"slopes": plan.slopes[row]}
    if plan.slope_errors is not None:
        parts["slope_errors"] = plan.slope_errors[row]
    sizes = np.abs(list(parts.values())).max(axis=0)
    matter = np.flatnonzero(sizes > NEGLIGIBLE * sizes.max())
    return {key: {scaling.names[at]: part[at] / scaling.span[at] for at in matter} for key, part in parts.items()}


def _given_up(situation: Situation, plan: Plan) -> dict[str, float]:
    if plan.outcome is not Outcome.INFEASIBLE or not len(plan.excesses):
        return {}
    misses, scale = situation.terms.misses(plan.excesses), Survey(situation).spread[1:]
    names = np.array(list(situation.problem.config.constraints), dtype=object)
    missed = misses > MET * scale
    return dict(zip(names[missed], misses[missed].tolist(), strict=True))


def _modelled(situation: Situation, u: Array) -> dict[str, float]:
    problem = situation.problem
    if problem.model.absent:
        return {}
    return dict(
        zip(problem.config.outputs, problem.model.outputs(u, situation.point.disturbances).tolist(), strict=True)
    )


def _within_limits(situation: Situation) -> bool:
    """Whether the last observation broke no limit and no bound."""
    point = situation.point
    inside = np.array_equal(situation.limits.clip(point.u), point.u)
    return inside and not situation.breaks_a_limit(point)


def _opening(situation: Situation, plan: Plan, purpose: Purpose) -> str:
    if plan.purpose is Purpose.TRIAL and purpose is Purpose.REST:
        return "No move: the trial keeps the unit at its baseline, or as near as the limits allow"
    if plan.crosses and purpose in (Purpose.PROFIT, Purpose.LEARNING):
        return "Move toward a better hill"
    if plan.crosses and purpose is Purpose.REST and plan.local_model:
        return "Trims will cross to a better hill"
    if purpose is Purpose.PROFIT and (plan.gain or 0.0) < 0:
        return "Move toward the corrected model's optimum"
    if purpose is Purpose.FEASIBILITY and _within_limits(situation):
        return "Move to meet the constraints" if situation.terms.equal.any() else "Move to keep clear of the limits"
    return _OPENINGS[purpose]


def _reason(
    opening: str,
    plan: Plan,
    constraints: dict[str, ConstraintForecast],
    given_up: dict[str, float],
    config: UnitConfig,
    moves: bool,
) -> str:
    if moves and plan.gain is not None:
        opening += f": expected gain {number(plan.gain, 3)}"
        if plan.gain_uncertainty is not None:
            opening += f" ± {number(2 * plan.gain_uncertainty, 2)}"  # two standard deviations, as wherever ± is shown
        opening += f" {config.objective.unit}".rstrip()
    sentences = [f"{opening}."]
    if plan.outcome is Outcome.INFEASIBLE:
        missed = [name for name, forecast in constraints.items() if forecast.margin < forecast.back_off]
        sentences.append(
            f"The problem is infeasible: no point within reach meets {listing(given_up or missed or constraints)}, "
            "and this one violates least."
        )
        sentences += [f"Given up: {listing(config.shortfall(name, miss) for name, miss in given_up.items())}."] * bool(
            given_up
        )
    elif limiting := [
        f"{name} (shadow price {number(forecast.shadow_price, 3)})"
        for name, forecast in constraints.items()
        if forecast.shadow_price
    ]:
        sentences.append(f"Limited by {listing(limiting)}.")
    return " ".join([*sentences, plan.why]).strip()
