"""The difference between two kinds of block, corrected for their conditions: an analysis of covariance.

The blocks are the unit of chance, so noise and wander inside a block need no model.
"""

import math
from typing import NamedTuple

import numpy as np
from scipy.special import stdtrit

from rto_service.arrays import Array, Mask

CONFIDENCE = 0.95
FEWEST = 2  # blocks of each kind, to show their scatter
BLOCKS_PER_CORRECTION = 4  # with fewer, a correction would be chosen for fitting the noise
WORTH_CORRECTING = 0.8  # of the squared error in foretelling each block from the others: a correction must leave less
MOST_BLOCKS = 1e6


class Difference(NamedTuple):
    """Of the first kind less the second."""

    value: float
    error: float  # its standard error
    freedom: float  # the degrees that this rests on
    blocks: int
    corrected_for: list[str]

    def half_width(self, blocks: float | None = None) -> float:
        """Of the interval, now or as expected with so many blocks in all."""
        more = (blocks or self.blocks) / self.blocks
        return float(stdtrit(self.freedom * more, (1 + CONFIDENCE) / 2) * self.error / math.sqrt(more))

    def more_blocks_for(self, half_width: float) -> int | None:
        """None if no trial would be long enough."""
        blocks = self.blocks
        while self.half_width(blocks) > half_width:
            if (blocks := max(blocks + 1, int(1.01 * blocks))) > MOST_BLOCKS:
                return None
        return blocks - self.blocks


def difference(results: Array, first_kind: Mask, conditions: dict[str, Array]) -> Difference | None:
    """None with too few blocks."""
    if min(first_kind.sum(), (~first_kind).sum()) < FEWEST:
        return None
    design, chosen = _design(results, first_kind, conditions)
    basis, solver = np.linalg.qr(design)[0], np.linalg.pinv(design)
    # Each block's own residual stands for its variance (HC3), since the two kinds need not scatter alike.
    unexplained = 1 - np.sum(basis**2, axis=1)
    weights, residuals = solver[1] / unexplained, results - basis @ (basis.T @ results)
    # Satterthwaite's degrees of freedom, for that sum of squares.
    squares = weights**2
    spread = np.sum(squares**2 * (2 * unexplained - 1)) + np.sum((basis.T @ (squares[:, None] * basis)) ** 2)
    freedom = np.sum(squares * unexplained) ** 2 / spread
    error = float(np.linalg.norm(weights * residuals))
    return Difference(float(solver[1] @ results), error, float(freedom), len(results), chosen)


def _design(results: Array, first_kind: Mask, conditions: dict[str, Array]) -> tuple[Array, list[str]]:
    """A constant, the kind, and then one by one the conditions that best foretell each block from the others."""
    columns: dict[tuple[str, int], Array] = {}
    for name, values in conditions.items():
        if values.std() > 1e-9 * np.abs(values).max():
            scaled = (values - values.mean()) / values.std()
            columns |= {(name, power): scaled**power for power in (1, 2)}
    design, chosen = np.column_stack([np.ones(len(results)), first_kind]), list[str]()
    for _ in range(len(results) // BLOCKS_PER_CORRECTION - 1):
        eligible = (key for key in columns if key[1] == 1 or key[0] in chosen)
        errors = {key: _foretelling_error(results, np.column_stack([design, columns[key]])) for key in eligible}
        if not errors or errors[best := min(errors, key=errors.__getitem__)] >= WORTH_CORRECTING * _foretelling_error(
            results, design
        ):
            break
        design, chosen = np.column_stack([design, columns.pop(best)]), [*chosen, best[0]]
    return design, list(dict.fromkeys(chosen))


def _foretelling_error(results: Array, design: Array) -> float:
    """The sum of squares with each block left out in turn. Infinite if a block or a column is all on its own."""
    basis, triangle = np.linalg.qr(design)
    unexplained = 1 - np.sum(basis**2, axis=1)
    if min(unexplained.min(), np.abs(np.diag(triangle)).min()) < 1e-6:
        return math.inf
    return float(np.sum(((results - basis @ (basis.T @ results)) / unexplained) ** 2))
