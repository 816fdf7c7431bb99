"""Results that the objective or a constraint relies on and that are not there, and the inputs that wait for them."""

from collections.abc import Collection
from contextlib import suppress
from typing import NamedTuple

import numpy as np

from rto_service.errors import ModelError
from rto_service.optimizer.adaptation.late import Late
from rto_service.optimizer.problem.problem import Problem
from rto_service.optimizer.problem.structure import listed
from rto_service.records import Hold, HoldKind, Proposal, Purpose
from rto_service.text import listing


class Awaited(NamedTuple):
    unheard: list[str]  # the outputs that have never had a result
    overdue: list[str]
    held: list[str]  # the inputs that move any of them

    @classmethod
    def of(cls, problem: Problem, late: Late, idle: Collection[str], ignored: Collection[str]) -> "Awaited":
        """`idle` are the members of machines that are out of service, and `ignored` the constraints not in force."""
        config = problem.config
        in_force = [rule.names for name, rule in config.constraints.items() if name not in ignored]
        relied_on = config.objective.expression.names.union(*in_force)
        slow = [name for name in config.slow_outputs if name in relied_on and name not in idle]
        unheard = [name for name in slow if name not in late.heard]
        overdue = [name for name in slow if name in late.overdue and name not in unheard]
        return cls(unheard, overdue, _inputs_that_move(problem, [*unheard, *overdue]) if unheard or overdue else [])

    @property
    def why(self) -> str:
        causes = {
            f"there is no result for {listing(self.unheard)} yet": self.unheard,
            f"the result for {listing(self.overdue)} is overdue": self.overdue,
        }
        return ", and ".join(text for text, outputs in causes.items() if outputs)

    def told_in(self, proposal: Proposal, *, moves: bool) -> Proposal:
        if not self.held or proposal.outcome.failed:
            return proposal
        holds = [*proposal.holds, *(Hold(HoldKind.RESULT, self.why, name) for name in self.held)]
        proposal = proposal.model_copy(update={"holds": holds})
        if moves:
            reason = f"{proposal.reason} {listing(self.held)} must stay, as {self.why}."
            return proposal.model_copy(update={"reason": reason})
        return proposal.model_copy(update={"purpose": Purpose.HOLD, "reason": f"No move: {self.why}."})


def _inputs_that_move(problem: Problem, outputs: list[str]) -> list[str]:
    config = problem.config
    causes = listed(config)
    with suppress(ModelError):
        causes = problem.structure
    moving = np.asarray(causes[np.isin(list(config.outputs), outputs)].any(axis=0))
    return [name for name, moves in zip(config.inputs, moving, strict=False) if moves]
