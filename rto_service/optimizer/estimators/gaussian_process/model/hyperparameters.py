"""The accounts of an output that a fit weighs against one another."""

from typing import NamedTuple

from rto_service.optimizer.estimators.gaussian_process.model.kernels import COUPLINGS, DRIFTS, SHAPES
from rto_service.optimizer.estimators.gaussian_process.model.tail import TAIL_ODDS, TAIL_POINTS
from rto_service.optimizer.estimators.gaussian_process.model.wander import FIRST_KIND, KINDS, ROUGH, Suspicion, Wander

FEW = 5  # points, which cannot show a drift or a wander
MANY = 60  # with more points than this, only the neighbours of the last best shape and drift are tried

Choice = tuple[int, int]  # a shape and a drift


class Hyperparameters(NamedTuple):
    """One hypothesis about an output: its kernel, drift, wander, coupling and tail."""

    choice: Choice
    wander: Wander | None = None
    coupling: int = 0
    tail: bool = False

    @property
    def prior(self) -> float:
        """Apart from that of the wander, which goes with its size, and that of the coupling."""
        return SHAPES[self.choice[0]].prior * DRIFTS[self.choice[1]].prior * (TAIL_ODDS if self.tail else 1.0)


def rivals(
    best: Hyperparameters, count: int, prior: Suspicion, *, sparse: bool, trims: bool = False
) -> list[Hyperparameters]:
    """The hypotheses that differ from the best in one respect. Only a `sparse` output can have a hidden coupling.

    Tails and smooth wanders are looked for only with `trims`.
    """
    return [
        *(best._replace(choice=choice) for choice in _choices(best.choice, count)),
        *_other_wanders(best, count, prior, len(KINDS if trims else ROUGH)),
        *(best._replace(coupling=other) for other in range(len(COUPLINGS) * sparse) if other != best.coupling),
        *([best._replace(tail=not best.tail)] if trims and count >= TAIL_POINTS else []),
    ]


def _choices(best: Choice, count: int) -> list[Choice]:
    shape, drift = best
    shapes, drifts = range(len(SHAPES)), range(len(DRIFTS) if count > FEW else 1)
    cross = {(other, drift) for other in shapes} | {(shape, other) for other in drifts}
    return sorted(c for c in cross if count <= MANY or abs(c[0] - shape) + abs(c[1] - drift) <= 1)


def _other_wanders(best: Hyperparameters, count: int, prior: Suspicion, kinds: int) -> list[Hyperparameters]:
    if wander := best.wander:
        times = [time for time in (wander.time - 1, wander.time + 1) if 0 <= time < max(kinds, wander.time)]
        return [best._replace(wander=other) for other in (None, *(wander._replace(time=time) for time in times))]
    if count <= FEW and prior.odds <= 1:
        return []
    # A wander that has not been allowed for passes for a drift, so it is also tried in the place of one.
    choices = sorted({best.choice, (best.choice[0], 0)})
    return [best._replace(choice=choice, wander=Wander(FIRST_KIND, prior.size)) for choice in choices]
