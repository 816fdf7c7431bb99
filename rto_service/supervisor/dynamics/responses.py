"""The response models of all outputs, learnt in service from every good sample."""

import math
import statistics
from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np

from rto_service.arrays import Array
from rto_service.config.settings import SteadyState
from rto_service.supervisor.dynamics.blocks import KEPT, BlockRecord, bridged
from rto_service.supervisor.dynamics.identification import Causes, Fit, identified
from rto_service.supervisor.dynamics.known_gains import best_lags
from rto_service.supervisor.dynamics.response import Delay, Response, felt
from rto_service.supervisor.dynamics.scatter import recurring_scatter, scatter_of

FITTED = 300  # the latest values of an output. A fit's time grows with their cube
LEAD_IN = 60  # blocks before those, in which the lags forget how they began
MOST_MOVES, VALUES_FOR_A_MOVE = 16, 8  # the largest have gains of their own, as far as the data go round
MOST_DIRECTIONS = 6  # of the inputs, and of the disturbances: those in which they have varied most
AT_A_TIME = 4  # outputs. Those of a larger unit take turns, and borrow the others' delays meanwhile
GROWTH, LONGEST_PAUSE = 0.4, 8.0  # it fits again when the record has grown by this share, or after so many cycles
SHORTEST_PAUSE = 1.0  # cycles, if a model is in doubt. Any sooner, and the fit would have little that is new
USUAL_LAG = 0.25  # of the wait, until it is known: a plant that has settled by then has had four time constants
LONGEST_LAG = 0.6  # cycles. A longer one cannot be told from a larger gain in the time between two moves
MISFIT = 0.1  # of the largest move's effect: so much scatter may only be what a lag fails to describe of the moves
STEEP = 0.5  # of the wait: the part of a transient in which that misfit is largest
SETTLED = 0.03  # the share of a move's transient that may still be to come


class Modelled(NamedTuple):
    """The signals that the response models are about."""

    inputs: dict[str, float]  # with their ranges
    outputs: list[str]
    disturbances: list[str]


class ResponseModels:
    """Keeps the record of blocks, and fits each output's `Response` to it from time to time."""

    def __init__(self, settings: SteadyState, period: float, modelled: Modelled, known: Mapping[str, Response]) -> None:
        self._settings, (self._inputs, self._outputs, self._disturbances) = settings, modelled
        names = [*self._inputs, *self._outputs, *self._disturbances]
        self.record = BlockRecord(names, np.arange(len(names)) >= len(self._inputs), settings.window, period)
        self.known = {name: response for name, response in known.items() if name in self._outputs}
        self._moves: list[list[float]] = []  # the places in the record at which each began and ended
        self._shifts: list[float] = []
        self._fits: dict[str, Fit] = {}  # the last of each output, without the residuals that follow a move
        self._fitted_at, self._turn, self._pause = 0, 0, LONGEST_PAUSE

    @property
    def typical(self) -> Delay | None:
        """The median of those that are known."""
        delays = [delay for one in self.known.values() if (delay := one.inputs or one.disturbances)]
        return Delay(*(statistics.median(part) for part in zip(*delays, strict=True))) if delays else None

    def behind_inputs(self, output: str) -> Delay:
        response = self.known.get(output, Response())
        usual = Delay(USUAL_LAG * (self._settings.wait or self.record.length))
        delay = response.inputs or response.disturbances or self.typical or usual
        return delay._replace(lag=response.lags_by_gains[0]) if response.lags_by_gains else delay

    def behind_disturbances(self, output: str) -> Delay:
        response = self.known.get(output, Response())
        delay = response.disturbances or self.behind_inputs(output)
        return delay._replace(lag=response.lags_by_gains[1]) if response.lags_by_gains else delay

    def scatter_between_cycles(self, output: str, span: float) -> float:
        """Of an output's means over so many seconds, apart from what its causes explain. All samples count in it."""
        if (fit := self._fits.get(output)) is None:
            return 0.0
        block = self.record.length
        scatter = recurring_scatter(fit.residuals, max(round(span / block), 1), self._settings.cycle / block)
        return scatter if scatter > MISFIT * np.abs(fit.effects).max(initial=0.0) else 0.0

    def moved(self, time: float) -> None:
        """The steps of a ramp make one move."""
        place = self.record.place(time)
        if self._moves and place - self._moves[-1][1] <= 1:
            self._moves[-1][1] = place
        else:
            self._moves = [*(move for move in self._moves if move[0] > place - KEPT), [place, place]]

    def interrupted(self, time: float) -> None:
        """The outputs may be at other levels from here on."""
        place = self.record.place(time)
        self._shifts = [*(earlier for earlier in self._shifts if place - KEPT < earlier < place - 2), place]

    def doubt(self) -> None:
        """An output no longer moves as its model says, so the next fit comes sooner."""
        self._pause = SHORTEST_PAUSE

    def learn_if_due(self) -> None:
        longest = self._pause * self._settings.cycle / self.record.length
        if self.record.count - self._fitted_at >= min(GROWTH * self._fitted_at, longest):
            self._turn += AT_A_TIME
            turn = self._turn % max(len(self._outputs), 1)
            self.learn(self._outputs[turn:] + self._outputs[:turn])
            self._fitted_at, self._pause = self.record.count, LONGEST_PAUSE

    def learn(self, outputs: Sequence[str]) -> float | None:
        """Fit the first few of these. Returns the seconds that the last move takes to settle, if that has shown."""
        times = []
        for name in [name for name in outputs if name in self._outputs][:AT_A_TIME]:
            values = self.record.of([name])[:, 0]
            if not (rows := np.flatnonzero(np.isfinite(values))[-FITTED:]).size:
                continue
            values = values[max(rows[0] - LEAD_IN, 0) :]
            causes, has_the_last_move = self._causes(len(values), len(values) - len(self.record.rows) + rows)
            if fit := identified(
                values, causes, known := self.known.get(name, Response()), self.behind_inputs(name), FITTED
            ):
                self._fits[name] = fit._replace(residuals=self._away_from_moves(fit.residuals))
                scatter = scatter_of(fit.residuals, np.hstack([causes.moves, causes.shifts]), causes.block)
                self.known[name] = fit.response.model_copy(
                    update={"scatter": scatter, "lags_by_gains": known.lags_by_gains}
                )
                times += [self._settling_time(fit, name)] if has_the_last_move and fit.effects[-1] else []
        return max(times, default=None)

    def learn_with_gains(self, names: Sequence[str], by_inputs: Array, by_disturbances: Array, outputs: Array) -> None:
        """The arrays are blocks by outputs: what each kind of cause would do in the end, and what was measured."""
        block, longest = self.record.length, LONGEST_LAG * self._settings.cycle
        behind_inputs, behind_disturbances = (
            [behind(name) for name in names] for behind in (self.behind_inputs, self.behind_disturbances)
        )
        lags = best_lags(
            by_inputs, outputs - felt(by_disturbances, behind_disturbances, block), behind_inputs, block, longest
        )
        behind_inputs = [delay._replace(lag=lag) for delay, lag in zip(behind_inputs, lags, strict=True)]
        others = best_lags(
            by_disturbances, outputs - felt(by_inputs, behind_inputs, block), behind_disturbances, block, longest
        )
        for name, *both in zip(names, lags, others, strict=True):
            self.known[name] = self.known.get(name, Response()).model_copy(update={"lags_by_gains": tuple(both)})

    def _away_from_moves(self, blocks: Array) -> Array:
        """The latest blocks, with NaN for those in the steep part of a transient."""
        middles = self.record.count - len(blocks) + 0.5 + np.arange(len(blocks))
        steep = STEEP * self._settings.wait / self.record.length
        stirred = [(start - 1 < middles) & (middles < end + steep) for start, end in self._moves]
        return np.where(np.any(stirred, axis=0), np.nan, blocks)

    def _settling_time(self, fit: Fit, name: str) -> float:
        """Until what is still to come is a small share of the transient, or is lost in the noise."""
        noise, to_come = fit.response.noise, np.abs(fit.transients[:, -1])
        assert noise is not None
        height = max(float(to_come.max()), abs(fit.effects[-1]))
        enough = max(SETTLED * height, math.hypot(noise.wander, noise.white * self._of_a_window))
        if not (late := np.flatnonzero(to_come > enough)).size:
            return 0.0
        seen = self.record.count - len(to_come) + late[-1] + 0.5 - self._moves[-1][1]
        tail = self.behind_inputs(name).lag * math.log(to_come[late[-1]] / enough)
        return float(max(seen * self.record.length + tail, 0.0))

    @property
    def _of_a_window(self) -> float:
        """The white noise of a window's mean, over that of a block's."""
        return math.sqrt(min(self.record.length / self._settings.window, 1.0))

    def _causes(self, blocks: int, rows: np.ndarray) -> tuple[Causes, bool]:
        """Of the latest blocks, for an output that has values in these. Also whether the last move is among them."""
        record, first = self.record, self.record.count - blocks
        ends = first + 1.0 + np.arange(blocks)
        inputs = bridged(record.of(list(self._inputs), blocks)) / list(self._inputs.values())
        changes = np.diff(inputs, axis=0, prepend=inputs[:1])

        def during(move: list[float]) -> slice:
            return slice(math.floor(move[0]) - first, math.floor(move[1]) - first + 2)

        def made(start: float, end: float) -> Array:
            return np.asarray(np.clip((ends - start) / (1 + end - start), 0.0, 1.0))

        seen = [move for move in self._moves if first + rows[0] + 1 < move[0] and move[1] < first + rows[-1] - 1]
        by_size = sorted(seen, key=lambda move: (move is seen[-1], np.abs(changes[during(move)]).sum(), move))
        moves = sorted(by_size[::-1][: min(MOST_MOVES, len(rows) // VALUES_FOR_A_MOVE)])
        for move in moves:
            changes[during(move)] = 0.0
        shifts = [place for place in self._shifts if first + rows[0] + 1 < place < first + rows[-1]][-MOST_MOVES:]
        disturbances = bridged(record.of(self._disturbances, blocks))
        varied = _main_directions(disturbances / np.maximum(np.abs(disturbances).max(axis=0), 1e-150))
        causes = Causes(
            moves=np.array([made(*move) for move in moves]).reshape(-1, blocks).T,
            inputs=_main_directions(np.cumsum(changes, axis=0)),
            disturbances=np.hstack([varied, varied[:, :1] ** 2]),
            shifts=np.array([ends > place for place in shifts], dtype=float).reshape(-1, blocks).T,
            block=record.length,
            wait=self._settings.wait,
            longest_lag=LONGEST_LAG * self._settings.cycle,
        )
        return causes, bool(moves) and moves[-1] is self._moves[-1]


def _main_directions(signals: Array) -> Array:
    """Their principal components, as far as they have varied by more than a tag resolves."""
    if not signals.size:
        return signals
    courses, sizes, _ = np.linalg.svd(signals - signals.mean(axis=0), full_matrices=False)
    return np.asarray(courses[:, sizes > 1e-5 * math.sqrt(len(signals))][:, :MOST_DIRECTIONS])
