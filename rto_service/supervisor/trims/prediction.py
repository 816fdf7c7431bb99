"""Where each output is heading: the local model through the plant's delays, plus a bias from the measurements."""

import math
from collections import deque
from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from rto_service.arrays import Array
from rto_service.records import Result
from rto_service.supervisor.dynamics.blocks import PER_WINDOW
from rto_service.supervisor.dynamics.response import Noise
from rto_service.supervisor.dynamics.responses import USUAL_LAG, ResponseModels
from rto_service.supervisor.trims.bias import BiasFilter
from rto_service.supervisor.trims.plane import Plane

KEPT = 400  # blocks: several times the longest lag that matters, and the delay of a lab
REACTION = 2.0  # blocks: one to see a change, and one in which half a trim's steps are still to be made
LAGS = 1.0  # after the dead time, by which a trim has had most of its effect
MISFIT = 0.3  # of an output's gains: how far a move's transient may stray from a lag, whatever the move's effect
USUAL_MEMORY = 3.0  # windows, for a wander that only the estimator has seen


class Prediction(NamedTuple):
    """One entry for each output, if the inputs stay as they are."""

    modelled: Array  # in the end, by the local model alone
    settled: Array  # the same with the bias
    soon: Array  # by the time that a trim can act
    misses: Array  # the standard deviation of what no trim can catch
    noise: Array  # of a window's mean
    delays: Array  # seconds until a trim has shown in the measurements


class Block(NamedTuple):
    """What the local model made of one block. Arrays over the outputs, unless they are named otherwise."""

    inputs: Array
    disturbances: Array
    answer: Array  # the part of the inputs by which the trims have answered the bias
    by_inputs: Array
    by_disturbances: Array
    of_the_answer: Array
    residuals: Array  # NaN where the output has no value


class Predictor:
    """Runs the local model beside the plant, block by block. It outlasts one model, and goes on with the next."""

    def __init__(self, plane: Plane, responses: ResponseModels, u: Array, disturbances: Array) -> None:
        self.plane, self._responses, self._record = plane, responses, responses.record
        self._count, self._slow = self._record.count, plane.config.slow_outputs
        nothing = np.full(len(plane.outputs), math.nan)
        self._blocks = deque([self._block(u, disturbances, 0 * u, nothing)], maxlen=KEPT)
        self._felt, self._felt_inputs = self._through_the_delays()[-1], u
        model = plane.model
        self._filters = [
            BiasFilter(self._noise(row), self._record.length, self._count, model.biases[row], model.level_errors[row])
            for row in range(len(plane.outputs))
        ]
        self._doubt_the_move()

    def go_on_with(self, plane: Plane) -> None:
        """The past is shifted to meet the new model at the present point, so that no prediction jumps."""
        old, self.plane, start = self.plane, plane, np.array(plane.model.start)
        by_inputs = plane.by_inputs(start) - old.by_inputs(start)
        by_disturbances = plane.by_disturbances(plane.planned_for) - old.by_disturbances(plane.planned_for)
        for block in self._blocks:
            block.by_inputs[:] += by_inputs
            block.by_disturbances[:] += by_disturbances
            block.residuals[:] -= by_inputs + by_disturbances
        self._keep_continuous(self._through_the_delays()[-1])
        for bias, error in zip(self._filters, plane.model.level_errors, strict=True):
            bias.heed(error)
        self._doubt_the_move()

    def catch_up(self, answer: Array, corrections: Mapping[str, float]) -> None:
        """Take the blocks that have ended. One without samples is taken to be like the one before."""
        plane, record = self.plane, self._record
        names = *plane.inputs, *plane.disturbances, *plane.outputs
        rows = record.of(names, record.count - self._count)[-KEPT:] if record.count > self._count else []
        self._count = record.count - len(rows)
        for row in rows:
            corrected = row + [corrections.get(name, 0.0) * (name not in plane.inputs) for name in names]
            u, d, y = np.split(corrected, np.cumsum([len(plane.inputs), len(plane.disturbances)]))
            last, u = self._blocks[-1], (u - plane.scaling.low) / plane.scaling.span
            u, d = np.where(np.isnan(u), last.inputs, u), np.where(np.isnan(d), last.disturbances, d)
            self._take(self._block(u, d, answer, y))

    def result(self, name: str, place: float, value: float, given: Mapping[str, float]) -> None:
        """Of an analyser or the lab, for a sample at this place in the record.

        A gross surprise is believed at once if it is toward a limit, or corrects a result. Another must be repeated.
        """
        back = self._count - min(math.floor(place), self._count - 1)
        if name in self.plane.outputs and back <= len(self._blocks):
            row = self.plane.outputs.index(name)
            corrects = math.isfinite(self._blocks[-back].residuals[row])
            residual = self._blocks[-back].residuals[row] = value - self._through_the_delays()[-back, row]
            lag = self._responses.behind_inputs(name).lag
            surprise = residual - self._filters[row].forecast(place, lag)[0]
            at_once = corrects or self.plane.is_toward_a_limit(row, surprise, given)
            self._filters[row].update(place, residual, lag, self._misfits()[row], at_once=at_once)

    def predict(self, u: Array, disturbances: Array) -> Prediction:
        plane, block = self.plane, self._record.length
        ends = plane.by_inputs(u), plane.by_disturbances(disturbances)
        delays = [self._responses.behind_inputs(name) for name in plane.outputs]
        longest = plane.config.steady_state.cycle
        horizons = np.array([REACTION + min(one.dead_time + LAGS * one.lag, longest) / block for one in delays])
        steps = np.ceil(horizons).astype(int)
        course = self._through_the_delays(ends, int(steps.max()))[len(self._blocks) :]
        biases, misses = np.transpose(
            [
                bias.forecast(self._count + horizon - 0.5, delay.lag)
                for bias, horizon, delay in zip(self._filters, horizons, delays, strict=True)
            ]
        )
        noise = np.array([bias.noise.white for bias in self._filters])
        noise /= np.where([name in self._slow for name in plane.outputs], 1.0, math.sqrt(PER_WINDOW))
        soon = course[steps - 1, np.arange(len(steps))] + biases
        modelled, results = ends[0] + ends[1], np.array([self._result_time(name) for name in plane.outputs])
        return Prediction(
            modelled, modelled + biases, soon, np.hypot(misses, noise / 2), noise, horizons * block + results
        )

    def averages(self, seconds: float, u: Array, disturbances: Array) -> tuple[dict[str, float], dict[str, float]]:
        """Of the last seconds, as steady states: carried over to this point, and without the trims' answer."""
        plane, count = self.plane, max(round(seconds / self._record.length), 1)
        blocks = list(self._blocks)[1:][-count:]
        if len(blocks) < count:
            return {}, {}
        mean = Block(*(np.mean(part, axis=0) for part in zip(*blocks, strict=True)))
        known = np.isfinite(table := np.array([block.residuals for block in blocks]))
        residuals = np.where(known, table, 0.0).sum(axis=0) / np.where(known.any(axis=0), known.sum(axis=0), math.nan)
        present = plane.by_inputs(u) + plane.by_disturbances(disturbances) + residuals
        untrimmed = mean.by_inputs + mean.by_disturbances - mean.of_the_answer + residuals
        return self._live(present), self._live(untrimmed) | self._causes(mean)

    def untrimmed(self, result: Result, place: float) -> Result:
        """As it would have been on the settled plant, without the trims' answer."""
        back = self._count - min(math.floor(place), self._count - 1)
        if result.output not in self.plane.outputs or back >= len(self._blocks):
            return result
        block, row = self._blocks[-back], self.plane.outputs.index(result.output)
        settled = block.by_inputs + block.by_disturbances - block.of_the_answer
        value, causes = result.value + (settled - self._through_the_delays()[-back])[row], self._causes(block)
        parts = {part: {name: causes[name] for name in getattr(result, part)} for part in ("inputs", "disturbances")}
        return result.model_copy(update={"value": float(value), **parts})

    def _result_time(self, name: str) -> float:
        return (spec.updates_every or 0.0) + (spec.delay or 0.0) if (spec := self._slow.get(name)) else 0.0

    def _live(self, values: Array) -> dict[str, float]:
        named = zip(self.plane.outputs, values.tolist(), strict=True)
        return {name: value for name, value in named if name not in self._slow and math.isfinite(value)}

    def _causes(self, block: Block) -> dict[str, float]:
        plane = self.plane
        inputs = plane.scaling.named(block.inputs - block.answer)
        return inputs | dict(zip(plane.disturbances, block.disturbances.tolist(), strict=True))

    def _block(self, u: Array, disturbances: Array, answer: Array, y: Array) -> Block:
        plane = self.plane
        return Block(
            u, disturbances, answer, plane.by_inputs(u), plane.by_disturbances(disturbances), plane.gains @ answer, y
        )

    def _take(self, block: Block) -> None:
        """Its residuals come as the measured outputs."""
        self._blocks.append(block)
        self._count += 1
        before, felt = self._through_the_delays()[-2:]
        self._keep_continuous(before)
        self._felt = felt
        block.residuals[:] -= felt
        kept = math.exp(
            -self._record.length / (USUAL_LAG * (self.plane.config.steady_state.wait or self._record.length))
        )
        self._felt_inputs = block.inputs + kept * (self._felt_inputs - block.inputs)
        for row, (name, misfit) in enumerate(zip(self.plane.outputs, self._misfits(), strict=True)):
            self._filters[row].noise = self._noise(row)
            if name in self._slow:
                block.residuals[row] = math.nan
            elif math.isfinite(residual := block.residuals[row]):
                self._filters[row].update(self._count - 0.5, residual, self._responses.behind_inputs(name).lag, misfit)

    def _keep_continuous(self, felt: Array) -> None:
        """A new model or a new delay has changed what the outputs should be in the last block."""
        for bias, change in zip(self._filters, (felt - self._felt).tolist(), strict=True):
            bias.shift(change)
        self._felt = felt

    def _doubt_the_move(self) -> None:
        for bias, error in zip(self._filters, self.plane.model.move_errors, strict=True):
            bias.moved(error)

    def _misfits(self) -> Array:
        return np.asarray(MISFIT * np.abs(self.plane.gains) @ np.abs(self._blocks[-1].inputs - self._felt_inputs))

    def _noise(self, row: int) -> Noise:
        """By the response model or, until that knows it, by the estimator."""
        name, model = self.plane.outputs[row], self.plane.model
        if (response := self._responses.known.get(name)) and response.noise:
            return response.noise
        white = model.noise[row] * (1.0 if name in self._slow else math.sqrt(PER_WINDOW))
        return Noise(white, model.wander[row], USUAL_MEMORY * self.plane.config.steady_state.window, smooth=False)

    def _through_the_delays(self, ends: tuple[Array, Array] | None = None, blocks: int = 0) -> Array:
        """Blocks by outputs: what the local model says they have been, and will be if their causes stay at `ends`."""
        responses, felt = self._responses, np.zeros((len(self._blocks) + blocks, len(self.plane.outputs)))
        parts = [block.by_inputs for block in self._blocks], [block.by_disturbances for block in self._blocks]
        for side, behind in enumerate((responses.behind_inputs, responses.behind_disturbances)):
            causes = np.array([*parts[side], *([ends[side]] * blocks if ends else [])])
            delays = [behind(name) for name in self.plane.outputs]
            for delay in set(delays):
                columns = [column for column, one in enumerate(delays) if one == delay]
                felt[:, columns] += delay.felt(causes[:, columns], self._record.length)
        return felt
