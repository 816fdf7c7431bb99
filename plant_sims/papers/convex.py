"""A case that converges only with the convex approximation."""

from collections.abc import Iterator

import numpy as np

from plant_sims.papers import Case, Row
from plant_sims.plants import bundled
from plant_sims.study.trial import run_trial


def late_loss(*, convex: bool) -> float:
    plant = bundled("wrong-curvature").using("finite-difference", convex=convex)
    return float(np.mean(run_trial(plant, 0, 60).loss[-15:]))


def cases() -> Iterator[Case]:
    case = "a dome for a bowl: loss in experiments 46-60, as it is; made convex"
    yield lambda: [Row(case, "no study", f"{late_loss(convex=False):.2f}; {late_loss(convex=True):.2f}")]
