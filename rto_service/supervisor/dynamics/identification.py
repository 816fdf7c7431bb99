"""Fitting one output's response model to the record of blocks.

The output is taken to be a sum of lagged causes, plus noise. The gains are only a means, and are fitted anew for each
trial of the delays: each large move has a size of its own, since the plant is not linear. The fit is generalised
least squares, so that a wander is not taken for the tail of a move, nor for the effect of the trims that answered it.
"""

import math
from collections.abc import Callable
from functools import cache
from typing import NamedTuple

import numpy as np
from scipy.linalg import cho_factor, cho_solve, cholesky, solve_triangular

from rto_service.arrays import Array, Indexes
from rto_service.supervisor.dynamics.response import Delay, Noise, Response

FEWEST = 12  # values of the output beyond the number of gains, for any fit
SPACING = math.sqrt(2)  # between the lags that are tried. They range from an eighth of a block to 180 blocks
LAGS, DEAD_TIMES = range(-6, 16), (0.0, 0.5, 1.0, 1.5, 2.0, 3.0, 4.0, 6.0, 8.0, 12.0, 16.0, 24.0)
MEMORIES, SIZES = range(16), range(-4, 30)  # of the wander, on the same spacing: in blocks, and in white noises
SCANNED_LAGS = -4, 0, 4  # a quarter of a block, one and four: each is tried with every dead time within the wait
BY_FAR = 2.0  # times less variance, for such a dead time. Some dead time always lines a move up with an upset
STAYING = 0.25  # the logarithm of the odds against a change of one step from what was known, or is usual
SIGNIFICANT = 4.0  # the logarithm of the likelihood that each gain must add, for its delay to count as shown
QUICK = 3.0  # a move's passing kick, as in an inverse response, dies away so many times faster than its effect comes
MISFIT = 0.05  # of a transient's height: a lag and a dead time describe no real one better than this
MAD_TO_SD = 1.4826
FINEST = 1e-4  # of the range that an output has covered: the least noise that it is taken to have
RIDGE = 1e-9  # makes gains that the data cannot tell apart solvable

Choice = tuple[int, ...]


class Causes(NamedTuple):
    """What may have moved the outputs. Each array is blocks by causes."""

    moves: Array  # for each large move, the share of it that has been made
    inputs: Array  # what the inputs have done besides
    disturbances: Array
    shifts: Array  # steps that are not the inputs' doing, as after a stop
    block: float  # seconds
    wait: float  # seconds in which a transient is expected to pass
    longest_lag: float


class Fit(NamedTuple):
    """A response model, with what it makes of the record."""

    response: Response
    transients: Array  # blocks by moves: the part of each move's effect that is still to come
    effects: Array  # of the moves, in the end
    residuals: Array  # NaN where the output has no value


def identified(values: Array, causes: Causes, known: Response, usual: Delay, most: int) -> Fit | None:
    """From the latest `most` of the output's values, which are NaN where it has none. None if there are too few."""
    rows = np.flatnonzero(np.isfinite(values))[-most:]
    gains = 1 + sum(part.shape[1] for part in causes[:4])
    if len(rows) < gains + FEWEST or not np.ptp(values[rows]):
        return None
    return _Fitter(values, rows, causes).fit(known, usual)


class _Fitter:
    """Searches the delays and the noise in turn, each by steps to a better neighbour on its grid."""

    def __init__(self, values: Array, rows: Indexes, causes: Causes) -> None:
        self._rows, self._causes, self._y = rows, causes, values[rows] - values[rows[-1]]
        self._lags = range(LAGS[0], _step_of(causes.longest_lag / causes.block, LAGS) + 1)
        self._apart = np.abs(np.subtract.outer(rows, rows))
        bends = np.abs(np.diff(self._y, 2))  # no slow change inflates these
        by_median, by_mean = MAD_TO_SD * float(np.median(bends)), float(np.mean(np.sort(bends)[: -len(bends) // 10]))
        self._white = max(max(by_median, by_mean) / math.sqrt(6), FINEST * float(np.ptp(self._y)))
        self._diagonal = np.diag(self._white**2 + (MISFIT * self._transient_heights(values)) ** 2)

    def fit(self, known: Response, usual: Delay) -> Fit:
        start = *self._on_grid(known.inputs or usual), 0, *self._on_grid(known.disturbances or known.inputs or usual)
        first = noise = self._noise_on_grid(known.noise)
        delays = start
        for _ in range(1 if known.noise and known.inputs else 2):
            noise = self._best_noise(delays, noise, first)
            delays = self._best_delays(noise, delays, start)
        return self._result(delays, self._best_noise(delays, noise, first), known)

    def _transient_heights(self, values: Array) -> Array:
        causes, heights = self._causes, np.zeros(len(self._rows))
        lasts = max(causes.wait / causes.block, 2.0)
        for start in np.argmax(causes.moves > 0, axis=0):
            during = values[max(start - 1, 0) : start + round(lasts)]
            if (during := during[np.isfinite(during)]).size:
                age = self._rows - start
                heights += np.ptp(during) * np.exp(-QUICK * np.abs(age) / lasts) * (age >= 0)
        return heights

    def _on_grid(self, delay: Delay) -> Choice:
        block = self._causes.block
        return _step_of(delay.lag / block, self._lags), int(
            np.argmin(np.abs(np.array(DEAD_TIMES) - delay.dead_time / block))
        )

    def _delay(self, lag: int, dead_time: int) -> Delay:
        return Delay(SPACING**lag * self._causes.block, DEAD_TIMES[dead_time] * self._causes.block)

    def _noise_on_grid(self, noise: Noise | None) -> Choice:
        if noise is None:
            return 2, 7, 0
        size = _step_of(max(noise.wander / self._white, 1e-9), SIZES)
        return size, _step_of(noise.memory / self._causes.block, MEMORIES), int(noise.smooth)

    def _noise(self, size: int, memory: int, smooth: int) -> Noise:
        """The least size on the grid stands for none."""
        wander = self._white * SPACING**size * (size > SIZES[0])
        return Noise(self._white, wander, SPACING**memory * self._causes.block, bool(smooth))

    def _whitening(self, choice: Choice) -> Array:
        noise = self._noise(*choice)
        by_distance = noise.wander**2 * noise.correlation(np.arange(self._apart.max() + 1.0) * self._causes.block)
        return np.asarray(cholesky(by_distance[self._apart] + self._diagonal, lower=True, check_finite=False))

    def _columns(self, delays: Choice) -> tuple[Array, Array, Array]:
        """Over all blocks: those of the inputs, with the moves first; of the disturbances; and of the rest."""
        causes, (lag, dead_time, kicked, *behind_disturbances) = self._causes, delays
        delay = self._delay(lag, dead_time)
        inputs = delay.felt(np.hstack([causes.moves, causes.inputs]), causes.block)
        if kicked:
            quick = delay._replace(lag=delay.lag / QUICK).felt(causes.moves, causes.block)
            inputs = np.hstack([inputs, quick - inputs[:, : quick.shape[1]]])
        disturbances = self._delay(*behind_disturbances).felt(causes.disturbances, causes.block)
        return inputs, disturbances, np.column_stack([np.ones(len(inputs)), causes.shifts])

    def _solved(self, whitening: Array, *parts: Array) -> "_Solution":
        table = np.column_stack([*(part[self._rows] for part in parts), self._y])
        white = solve_triangular(whitening, table, lower=True, check_finite=False)
        columns, y = white[:, :-1], white[:, -1]
        sizes = np.maximum(np.linalg.norm(columns, axis=0), 1e-150)
        columns = columns / sizes
        factor = cho_factor(columns.T @ columns + RIDGE * np.eye(len(sizes)), check_finite=False)
        gains = cho_solve(factor, columns.T @ y, check_finite=False)
        freedom = max(len(y) - len(gains), 1)
        level = max(float(np.sum((y - columns @ gains) ** 2)) / freedom, 1e-12)
        volume = np.log(np.diag(whitening)).sum() + np.log(np.diag(factor[0]) * sizes).sum()
        return _Solution(gains / sizes, level, -len(y) / 2 * math.log(level * freedom), freedom, float(volume))

    def _best_noise(self, delays: Choice, choice: Choice, known: Choice) -> Choice:
        """By the restricted likelihood, which allows for the part of a wander that the gains take up."""
        parts = self._columns(delays)

        @cache
        def evidence(choice: Choice) -> float:
            found = self._solved(self._whitening(choice), *parts)
            return -found.freedom / 2 * math.log(found.level) - found.volume - STAYING * _distance(choice, known)

        ridges = (1, 1, 0), (0, -2, 1), (0, -4, 1), (-1, -4, 1)  # along which the likelihood changes least
        return _climb(evidence, choice, (SIZES, MEMORIES, range(2)), (*_AXES[3], *ridges))

    def _best_delays(self, noise: Choice, choice: Choice, known: Choice) -> Choice:
        whitening, causes = self._whitening(noise), self._causes

        @cache
        def evidence(choice: Choice) -> float:
            found = self._solved(whitening, *self._columns(choice))
            kicks = SIGNIFICANT * choice[2] * causes.moves.shape[1]
            return float(found.likelihood - kicks - STAYING * _distance(choice, known))

        dead_times, steps = range(len(DEAD_TIMES)), list[Choice]()
        if causes.moves.size or causes.inputs.size:
            steps += [*_AXES[5][:3], (1, -1, 0, 0, 0), (2, 0, 1, 0, 0)]
        if causes.disturbances.size:
            steps += [*_AXES[5][3:], (0, 0, 0, 1, -1)]
        grid = self._lags, dead_times, range(2), self._lags, dead_times
        found = _climb(evidence, choice, grid, tuple(steps))
        # Steps alone stop at the wrong dead time: none, with a long lag, or a cycle, which fits the move before.
        possible = [step for step in dead_times if DEAD_TIMES[step] * causes.block <= causes.wait]
        scanned = [(min(lag, self._lags[-1]), step, 0, *found[3:]) for lag in SCANNED_LAGS for step in possible]
        by_far = evidence(found) + len(self._y) / 2 * math.log(BY_FAR)
        rivals = [one for one in scanned if one[1] == 0 or evidence(one) > by_far]
        return _climb(evidence, max([found, *rivals], key=evidence), grid, tuple(steps))

    def _result(self, delays: Choice, choice: Choice, known: Response) -> Fit:
        """A delay replaces the known one only if its causes explain something."""
        whitening, (inputs, disturbances, rest) = self._whitening(choice), self._columns(delays)
        found, moves = self._solved(whitening, inputs, disturbances, rest), self._causes.moves.shape[1]

        def shown(part: Array, *others: Array) -> bool:
            gained = found.likelihood - self._solved(whitening, *others).likelihood
            return bool(part.size) and gained > SIGNIFICANT * (1 + math.sqrt(part.shape[1])) + part.shape[1] / 2

        plain = delays
        if delays[2]:  # the trims go by the single lag that comes nearest
            steps = *_AXES[5][:2], (1, -1, 0, 0, 0)
            plain = _climb(
                cache(lambda one: self._solved(whitening, *self._columns(one)).likelihood),
                (*delays[:2], 0, *delays[3:]),
                (self._lags, range(len(DEAD_TIMES)), range(1), self._lags, range(len(DEAD_TIMES))),
                steps,
            )
        noise, scale = self._noise(*choice), math.sqrt(found.level)
        moved = shown(inputs, disturbances, rest)
        response = Response(
            inputs=self._delay(*plain[:2]) if moved else known.inputs,
            disturbances=self._delay(*delays[3:]) if shown(disturbances, inputs, rest) else known.disturbances,
            noise=noise._replace(white=scale * noise.white, wander=scale * noise.wander),
        )
        effects = found.gains[:moves] * moved
        transients = (1 - inputs[:, :moves]) * effects
        if delays[2] and moved:
            transients -= inputs[:, -moves:] * found.gains[inputs.shape[1] - moves : inputs.shape[1]]
        residuals = np.full(len(inputs), np.nan)
        residuals[self._rows] = self._y - np.hstack([inputs, disturbances, rest])[self._rows] @ found.gains
        return Fit(response, transients * (self._causes.moves > 0), effects, residuals)


class _Solution(NamedTuple):
    """One least-squares fit."""

    gains: Array
    level: float  # the variance that is left, over that which the noise was taken to have
    likelihood: float  # its logarithm, among fits with the same noise
    freedom: int
    volume: float  # the logarithm of the determinants that the restricted likelihood needs, halved


_AXES = {size: tuple(map(tuple, np.eye(size, dtype=int).tolist())) for size in (3, 5)}


def _step_of(value: float, steps: range) -> int:
    return min(max(round(math.log(value, SPACING)), steps[0]), steps[-1])


def _distance(choice: Choice, other: Choice) -> int:
    return sum(abs(one - another) for one, another in zip(choice, other, strict=True))


def _climb(score: Callable[[Choice], float], at: Choice, grid: tuple[range, ...], steps: tuple[Choice, ...]) -> Choice:
    """Goes along each step, either way, for as long as that raises the score, which should be cached."""
    before = None
    while at != before:
        before = at
        for step, sign in ((step, sign) for step in steps for sign in (1, -1)):
            while True:
                there = tuple(value + sign * by for value, by in zip(at, step, strict=True))
                if not all(map(range.__contains__, grid, there)) or score(there) <= score(at):
                    break
                at = there
    return at
