"""The recent course of the plant, block by block, beside what the local model says that it should have been."""

import math
from typing import NamedTuple

import numpy as np

from rto_service.arrays import Array
from rto_service.supervisor.dynamics.blocks import PER_WINDOW
from rto_service.supervisor.dynamics.response import felt
from rto_service.supervisor.dynamics.responses import USUAL_LAG, ResponseModels
from rto_service.supervisor.steady_state.statistics import MAD_TO_SD
from rto_service.supervisor.trims.plane import Plane

KEPT = 400  # blocks: several times the longest lag that matters, and the delay of a lab
TREND = 12  # blocks: enough for the noise of a disturbance to add little to a back-off
# Shares of what is worked out with them. They are generous, since neighbouring observations err alike, and
# the estimator takes them to be independent.
LAG_ERROR, GAIN_ERROR = 1.5, 0.5
FEEDFORWARD_ERROR = 0.1  # of what a quick change of the disturbances does: their gains are seldom known better
GROWS = 1.25  # times the miss after one block. A random walk's is 1.6 times that after two, and a meter's noise stays
LATELY = 200  # blocks: enough for a slow wander to have been on both sides
SLOWEST = 0.5  # of the wait: the lag of a tail that may hide behind a quicker response


class Blocks(NamedTuple):
    """Each array has a row for each block. The columns are the outputs, unless it is named otherwise."""

    inputs: Array
    disturbances: Array
    answer: Array  # the part of the inputs by which the trims have answered the bias
    by_inputs: Array  # where the inputs would take the outputs in the end
    by_disturbances: Array  # and what the disturbances would add
    of_the_answer: Array
    outputs: Array  # as measured, or NaN


_SLOPE = np.linalg.pinv(np.vander(np.arange(TREND), 2))[0]  # the weights of so many values in their least-squares slope


def _slopes(blocks: Array) -> Array:
    """Of the latest, without the first block of a course."""
    if len(recent := blocks[1:][-TREND:]) < TREND:
        return np.zeros(blocks.shape[1])
    return np.asarray(_SLOPE @ recent)


def _trend_miss(values: Array, ahead: int) -> float:
    """A standard deviation that ignores rare steps, since no back-off could cover those."""
    changes = values[TREND - 1 + ahead :] - values[TREND - 1 : -ahead]
    return MAD_TO_SD * float(np.median(np.abs(changes - ahead * np.correlate(values[:-ahead], _SLOPE))))


class Course:
    """Keeps the `Blocks`. It begins with one that stands for all earlier time."""

    def __init__(self, plane: Plane, responses: ResponseModels, u: Array, disturbances: Array) -> None:
        self.plane, self._responses = plane, responses
        self.blocks = self._one(u, disturbances, 0 * u, np.full(len(plane.outputs), math.nan))

    def __len__(self) -> int:
        return len(self.blocks.inputs)

    def add(self, u: Array, disturbances: Array, answer: Array, outputs: Array) -> None:
        """An input or disturbance without a value is taken to be as before."""
        blocks = self.blocks
        u = np.where(np.isnan(u), blocks.inputs[-1], u)
        disturbances = np.where(np.isnan(disturbances), blocks.disturbances[-1], disturbances)
        parts = zip(blocks, self._one(u, disturbances, answer, outputs), strict=True)
        self.blocks = Blocks(*(np.concatenate([old[1 - KEPT :], new]) for old, new in parts))

    def go_on_with(self, plane: Plane) -> None:
        """The past is shifted to meet the new model at the present point, so that no prediction jumps."""
        old, self.plane, start, disturbances = self.plane, plane, np.array(plane.model.start), plane.planned_for
        self.blocks.by_inputs[:] += plane.by_inputs(start) - old.by_inputs(start)
        self.blocks.by_disturbances[:] += plane.by_disturbances(disturbances) - old.by_disturbances(disturbances)

    def fit_the_lags(self) -> None:
        blocks = self.blocks
        self._responses.learn_with_gains(self.plane.outputs, blocks.by_inputs, blocks.by_disturbances, blocks.outputs)

    def modelled(self, ends: tuple[Array, Array] | None = None, ahead: int = 0) -> Array:
        """The outputs by the local model and the delays. So many blocks are added in which the causes are at `ends`."""
        responses, found = self._responses, np.zeros((len(self) + ahead, len(self.plane.outputs)))
        parts = self.blocks.by_inputs, self.blocks.by_disturbances
        for side, behind in enumerate((responses.behind_inputs, responses.behind_disturbances)):
            causes = np.vstack([parts[side], np.tile(ends[side], (ahead, 1))]) if ends else parts[side]
            if side == 0 or self.plane.disturbances:
                found += felt(causes, [behind(name) for name in self.plane.outputs], responses.record.length)
        return found

    def residuals(self, rows: slice) -> Array:
        """The mean of each output's, or NaN."""
        table = (self.blocks.outputs - self.modelled())[rows]
        counts = np.isfinite(table).sum(axis=0)
        return np.asarray(np.nansum(table, axis=0) / np.where(counts, counts, math.nan))

    def untrimmed(self, rows: slice) -> tuple[dict[str, float], Array]:
        """The steady state that these blocks stand for, without the trims' answer: its causes, and its outputs less
        the residuals.
        """
        plane, mean = self.plane, Blocks(*(part[rows].mean(axis=0) for part in self.blocks))
        causes = plane.scaling.named(mean.inputs - mean.answer)
        causes.update(zip(plane.disturbances, mean.disturbances.tolist(), strict=True))
        return causes, mean.by_inputs + mean.by_disturbances - mean.of_the_answer

    def doubt(self, rows: slice, kicks: Array) -> Array:
        """Of what `untrimmed` gives. The lag and the gains that it rests on are both rough.

        The answer counts with at least its usual size. It is small wherever the plant happens to agree with the gains,
        and those observations would otherwise outweigh the ones that could correct them.

        Inputs whose effects cancel in the end need not cancel on the way. The `kicks` of a max_step allow for that, in
        the outputs that a limit depends on. A noisy cost's kick is mostly its noise, which would then count twice.
        """
        blocks = self.blocks
        to_come = (blocks.by_inputs + blocks.by_disturbances - self.modelled())[rows].mean(axis=0)
        usual = np.sqrt(np.mean(blocks.answer[-LATELY:] ** 2, axis=0))
        answered = np.abs(self.plane.gains) @ np.maximum(np.abs(blocks.answer[rows].mean(axis=0)), usual)
        in_transit = np.hypot(to_come, kicks * self.plane.limited * self._unsettled(rows))
        return np.asarray(np.hypot(LAG_ERROR * in_transit, GAIN_ERROR * answered))

    def trend(self) -> Array:
        """What the disturbances have lately added to each output in a block."""
        return _slopes(self.blocks.by_disturbances)

    def trend_misses(self, blocks: Array) -> Array:
        """By how much each output's `trend` usually misses what the disturbances do in so many further blocks."""
        found, course = np.zeros(len(blocks)), self.blocks.by_disturbances[1:][-LATELY:]
        for column, ahead in enumerate(np.round(blocks).astype(int).tolist()):
            if len(course) >= 2 * TREND + ahead and np.ptp(values := course[:, column]):
                miss = _trend_miss(values, ahead)
                found[column] = miss * (miss > GROWS * _trend_miss(values, 1))
        return found

    def disturbance_trend(self) -> Array:
        """And by how much they have changed themselves."""
        return _slopes(self.blocks.disturbances)

    def feedforward_error(self) -> Array:
        """What the last block adds to the doubt of the disturbances' effect. The errors along one ramp add up."""
        recent = self.blocks.by_disturbances[-PER_WINDOW - 1 :]
        last, in_a_window = recent[-1] - recent[-2], recent[-1] - recent[0]
        return np.asarray(FEEDFORWARD_ERROR * np.sqrt(2 * np.maximum(last * in_a_window, 0.0)))

    def stir(self, row: int) -> Array:
        """How much of the inputs' effect may still have been to come in this block, if the plant is as slow as its
        wait suggests. Results are too few to show a lag well.
        """
        lag = USUAL_LAG * self.plane.config.steady_state.wait or self._responses.record.length
        earlier = self.blocks.by_inputs[:row][::-1]
        left = np.exp(-np.arange(row) * self._responses.record.length / lag)
        return np.asarray(np.max(np.abs(earlier - self.blocks.by_inputs[row]) * left[:, None], axis=0, initial=0.0))

    def _unsettled(self, rows: slice) -> Array:
        """How far the inputs were ahead of each output in these blocks, in max_steps."""
        inputs, block = self.blocks.inputs / self.plane.scaling.max_step, self._responses.record.length
        least = SLOWEST * self.plane.config.steady_state.wait
        delays = [
            one._replace(lag=max(one.lag, least)) for one in map(self._responses.behind_inputs, self.plane.outputs)
        ]
        ahead = {one: np.linalg.norm((inputs - one.felt(inputs, block))[rows].mean(axis=0)) for one in set(delays)}
        return np.array([ahead[delay] for delay in delays])

    def _one(self, u: Array, disturbances: Array, answer: Array, outputs: Array) -> Blocks:
        plane = self.plane
        effects = plane.by_inputs(u), plane.by_disturbances(disturbances), plane.gains @ answer
        return Blocks(*(np.array([part]) for part in (u, disturbances, answer, *effects, outputs)))
