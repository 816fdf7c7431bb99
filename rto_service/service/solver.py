"""From an observation to a proposal. The daemon does this in its worker process, and `Service` in place."""

import json
from typing import NamedTuple

from rto_service.config.schema import UnitConfig
from rto_service.errors import ModelTimeout, RtoError
from rto_service.optimizer.accounts.opportunities import BACK_OFF, priced
from rto_service.optimizer.benefit import AccountedOptimizer
from rto_service.optimizer.line_up.question import LineUpPlan, LineUpQuestion
from rto_service.optimizer.problem.sources import Sources
from rto_service.records import Benefit, Outcome, Proposal, Purpose
from rto_service.supervisor.actions import Solve


class Answer(NamedTuple):
    """The result of one solve."""

    proposal: Proposal
    snapshot: str | None  # None if the worker was lost
    benefit: Benefit | None = None
    sources: Sources = {}  # the model's files that were first read during this solve
    line_up: LineUpPlan | None = None


def restored(config: UnitConfig, snapshot: str | None) -> AccountedOptimizer:
    optimizer = AccountedOptimizer(config)
    if snapshot:
        try:
            optimizer.restore(json.loads(snapshot))
        except (ValueError, KeyError, TypeError) as error:
            raise RtoError(
                f"The optimiser's state in the journal cannot be read ({type(error).__name__}). It was left untouched. "
                "Use the version that wrote it, or move the state directory aside to start afresh."
            ) from None
    return optimizer


def answer(optimizer: AccountedOptimizer, request: Solve, *, with_benefit: bool = True) -> Answer:
    """The benefit takes calls of the model, and is only for the journal."""
    optimizer.goes_to_the_baseline, optimizer.standing_advice = request.at_baseline, request.advised
    if request.line_up:
        return _reviewed(optimizer, request, request.line_up)
    if request.arrives:
        return Answer(optimizer.arrive(request.observation, request.limits), json.dumps(optimizer.snapshot()))
    if not request.learns:
        return Answer(optimizer.replan(request.observation, request.limits), json.dumps(optimizer.snapshot()))
    optimizer.observe(**request.observation.model_dump())
    if request.unloading:
        proposal = optimizer.unload(request.unloading, request.limits)
    else:
        proposal = optimizer.propose(limits=request.limits)
    counts = with_benefit and not proposal.outcome.failed
    benefit = optimizer.benefit(proposal, request.since, request.holds) if counts else None
    # A constraint's back-off goes without saying, since the reason names the constraint.
    dearest = next((one for one in benefit.held_back_by if one.cause != BACK_OFF), None) if benefit else None
    if dearest and not request.at_baseline:
        held_back = f"Held back by {priced(dearest, optimizer.unit)}."
        proposal = proposal.model_copy(update={"reason": f"{proposal.reason} {held_back}"})
    return Answer(proposal, json.dumps(optimizer.snapshot()), benefit)


def _reviewed(optimizer: AccountedOptimizer, request: Solve, question: LineUpQuestion) -> Answer:
    """Its proposal is to stay, and only tells the daemon whether the model has hung."""
    try:
        plan, outcome = optimizer.review(request.observation, request.limits, question), Outcome.OPTIMAL
    except ModelTimeout:
        plan, outcome = None, Outcome.TIMED_OUT
    stay = Proposal(inputs=request.observation.inputs, purpose=Purpose.HOLD, outcome=outcome, reason="")
    return Answer(stay, json.dumps(optimizer.snapshot()), line_up=plan)
