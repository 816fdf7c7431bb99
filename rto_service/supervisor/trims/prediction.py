"""Where each output is heading: the local model through the plant's delays, plus a bias from the measurements."""

import math
from collections.abc import Mapping
from itertools import compress
from typing import NamedTuple

import numpy as np

from rto_service.arrays import Array
from rto_service.records import Result, Trimming
from rto_service.supervisor.dynamics.blocks import PER_WINDOW
from rto_service.supervisor.dynamics.forecast import DisturbanceForecast
from rto_service.supervisor.dynamics.response import Noise
from rto_service.supervisor.dynamics.responses import ResponseModels
from rto_service.supervisor.trims.bias import BiasFilter
from rto_service.supervisor.trims.course import KEPT, Course
from rto_service.supervisor.trims.misses import Misses
from rto_service.supervisor.trims.pace import steps_within
from rto_service.supervisor.trims.plane import Plane

REACTION = 2.0  # blocks: one to see a change, and one in which half a trim's steps are still to be made
# Lags after the dead time, by which a limit is to be restored. A trim has had a quarter of its effect by then, so it
# overshoots up to fourfold. Any sooner, and the trims would mostly amplify the noise.
LAGS = 0.3
FORESIGHT = 2.0  # cycles: where the inputs are now limits them for one, and they need another to get back
LONGEST_TRAIL = 1.0  # windows for which a trend is taken to go on, unless a dead time asks for more
# Of what a max_step does to an output: the first guess of how far its transient strays from a lag. The first moves show
# a larger kick at once, while a guess that is too large holds back the whole first climb.
KICK = 0.1
KICK_LASTS = 1.0  # cycles
USUAL_MEMORY = 3.0  # windows, for a wander that only the estimator has seen
SETTLED_AFTER = 4.0  # lags
SETTLING = 3.0  # times its usual miss: a bias that moves by more after a move is still settling


class Prediction(NamedTuple):
    """One entry for each output, if the inputs stay as they are. The last two have one for each disturbance."""

    modelled: Array  # in the end, by the local model alone
    unshifted: Array  # the same less what new local models have added, so that only the plant changes a bias against it
    settled: Array  # `modelled` with the bias
    soon: Array  # by the time that a trim can act
    acted: Array  # the share of its effect that a trim has had by then
    live: Array  # one if it is measured all the time, and zero for results
    trailing: Array  # `settled`, with what the disturbances' trend will add before trims have caught up with it
    foreseen: Array  # blocks by outputs: `settled` under the disturbances' daily or weekly pattern, if they have one
    steps_by_then: Array  # likewise: the max_steps of later trims that can have acted
    misses: Array  # the standard deviation of what no trim can catch
    kicks: Array  # and of what a move of max_step would add to that
    noise: Array  # of a window's mean
    delays: Array  # seconds until a trim has shown in the measurements
    trailing_disturbances: Array  # where their trends will have taken them before trims have caught up
    disturbance_misses: Array  # standard deviations


class Predictor:
    """Runs the local model beside the plant, block by block. It outlasts one model, and goes on with the next."""

    def __init__(
        self, plane: Plane, responses: ResponseModels, forecast: DisturbanceForecast, misses: dict[str, Misses]
    ) -> None:
        """`misses` are those of earlier predictions, and are added to."""
        self.plane, self._responses, self._record = plane, responses, responses.record
        self._forecast = forecast
        self._count, self._slow, model = self._record.count, plane.config.slow_outputs, plane.model
        self._course = Course(plane, responses, np.array(model.start), plane.planned_for)
        self._last = self._course.modelled()[-1]  # the outputs that the model gives for the last block
        self._filters = []
        for row, name in enumerate(plane.outputs):
            known = misses.setdefault(name, self._first_guess(row))
            bias, error = model.biases[row], model.level_errors[row]
            self._filters.append(BiasFilter(self._noise(row), self._record.length, self._count, bias, error, known))

    def go_on_with(self, plane: Plane) -> None:
        self.plane = plane
        self._course.go_on_with(plane)
        self._keep_continuous(self._course.modelled()[-1])
        for bias, error in compress(zip(self._filters, plane.model.level_errors, strict=True), ~plane.live):
            bias.heed(error)

    def moved(self) -> None:
        """To the local model's aim."""
        model = self.plane.model
        size = float(np.linalg.norm(np.subtract(model.aim, model.start) / self.plane.scaling.max_step))
        for bias, error in zip(self._filters, model.move_errors, strict=True):
            bias.moved(self._count, size, error)

    def catch_up(self, answer: Array, corrections: Mapping[str, float]) -> None:
        """Take the blocks that have ended. The readings get their `corrections` by the balances."""
        plane, record = self.plane, self._record
        if record.count == self._count:
            return
        names = *plane.inputs, *plane.disturbances, *plane.outputs
        rows = record.of(names, min(record.count - self._count, KEPT))
        rows = rows + [corrections.get(name, 0.0) * (name not in plane.inputs) for name in names]
        self._count = record.count - len(rows)
        for row in rows:
            u, disturbances, y = np.split(row, np.cumsum([len(plane.inputs), len(plane.disturbances)]))
            self._course.add(
                (u - plane.scaling.low) / plane.scaling.span, disturbances, answer, np.where(plane.live, y, math.nan)
            )
            self._count += 1
            self._take_the_last_block()

    def result(self, name: str, place: float, value: float, given: Mapping[str, float]) -> None:
        """Of an analyser or the lab, for a sample at this place in the record.

        A gross surprise is believed at once if it is toward a limit, or corrects a result. Another must be repeated.
        """
        if name not in self.plane.outputs or (block := self._block_of(place)) is None:
            return
        row, outputs, lag = self.plane.outputs.index(name), self._course.blocks.outputs, self._lag(name)
        corrects, outputs[block, row] = math.isfinite(outputs[block, row]), value
        residual, bias = value - self._course.modelled()[block, row], self._filters[row]
        at_once = corrects or self.plane.is_toward_a_limit(row, residual - bias.forecast(place, lag)[0], given)
        bias.update(place, residual, lag, at_once=at_once)

    def predict(self, u: Array, disturbances: Array) -> Prediction:
        plane, horizons = self.plane, self._horizons()
        ends, steps = (plane.by_inputs(u), plane.by_disturbances(disturbances)), np.ceil(horizons).astype(int)
        ahead = self._course.modelled(ends, int(steps.max()))[len(self._course) :]
        outputs = list(zip(plane.outputs, self._filters, horizons.tolist(), strict=True))
        biases, misses = np.transpose(
            [bias.forecast(self._count + horizon - 0.5, self._lag(name)) for name, bias, horizon in outputs]
        )
        modelled, soon, acted = ends[0] + ends[1], ahead[steps - 1, np.arange(len(steps))], self._acted(steps)

        # Seldom results show neither a wander nor a lag, so for those the estimator's steady state and doubt stand.
        seldom, model = plane.seldom, plane.model
        biases[seldom], soon[seldom], acted[seldom] = 0.0, modelled[seldom], 1.0
        misses[seldom] = np.hypot(model.level_errors, model.wander)[seldom]
        misses = np.hypot(misses, self._left_by_feedforward())
        trails, cycle = self._trailing_blocks(), plane.config.steady_state.cycle / self._record.length
        course = plane.by_disturbances(disturbances + self._forecast.usual_course(FORESIGHT * cycle))
        return Prediction(
            modelled=modelled,
            unshifted=modelled - [bias.shifted for bias in self._filters] * ~seldom,
            settled=modelled + biases,
            soon=soon + biases,
            acted=acted,
            live=plane.live.astype(float),
            trailing=modelled + biases + self._course.trend() * trails,
            foreseen=ends[0] + biases + course,
            steps_by_then=steps_within(np.arange(1.0, len(course) + 1)[:, None] - trails, cycle),
            misses=misses,
            kicks=self._kicks(),
            noise=np.array([bias.noise.white / math.sqrt(self._per_window(name)) for name, bias, _ in outputs]),
            delays=horizons * self._record.length + [self._result_time(name) for name in plane.outputs],
            trailing_disturbances=disturbances + self._course.disturbance_trend() * 2 * REACTION,
            disturbance_misses=self._forecast.misses(),
        )

    def unsettled(self, seconds: float) -> str | None:
        """A slow output whose bias is still on its way, so long after a move. Trims hide that in the output itself."""
        limit = math.sqrt(SETTLING**2 + 2 * math.log(len(self._filters)))  # of many outputs, one is always far out
        for name, bias, horizon in zip(self.plane.outputs, self._filters, self._horizons().tolist(), strict=True):
            delay = self._responses.behind_inputs(name)
            may_be = name not in self._slow and seconds < delay.dead_time + SETTLED_AFTER * delay.lag
            if may_be and bias.travelled(max(horizon, PER_WINDOW)) > limit * bias.misses.usual:
                return name
        return None

    def account(self, seconds: float, u: Array, disturbances: Array) -> Trimming:
        """Of the last seconds, as steady states: carried over to this point, and without the trims' answer."""
        course, prediction = self._course, self.predict(u, disturbances)
        parts = {"expected": prediction.settled, "misses": prediction.misses, "kicks": prediction.kicks}
        named = {part: self._tracked(values) for part, values in parts.items()}
        named["misses"].update(zip(self.plane.disturbances, prediction.disturbance_misses.tolist(), strict=True))
        if (count := max(round(seconds / self._record.length), 1)) >= len(course):
            return Trimming(present={}, **named)
        rows = slice(-count, None)
        residuals, (causes, untrimmed) = course.residuals(rows), course.untrimmed(rows)
        return Trimming(
            present=self._live(prediction.modelled + residuals),
            untrimmed=self._live(untrimmed + residuals) | causes,
            errors=self._live(course.doubt(rows, prediction.kicks)),
            **named,
        )

    def untrimmed(self, result: Result, place: float) -> Result:
        """As it would have been on the settled plant, without the trims' answer."""
        if result.output not in self.plane.outputs or (block := self._block_of(place)) is None:
            return result
        rows, column = slice(block, block + 1), self.plane.outputs.index(result.output)
        causes, settled = self._course.untrimmed(rows)
        value = result.value + (settled - self._course.modelled()[block])[column]
        doubt = math.hypot(self._course.doubt(rows, self._kicks())[column], self._course.stir(block)[column])
        parts = {part: {name: causes[name] for name in getattr(result, part)} for part in ("inputs", "disturbances")}
        return result.model_copy(update={"value": float(value), "doubt": float(doubt), **parts})

    def _take_the_last_block(self) -> None:
        course, middle = self._course, self._count - 0.5
        if self._count % PER_WINDOW == 0:
            course.fit_the_lags()
        before, modelled = course.modelled()[-2:]
        self._keep_continuous(before)
        self._last, residuals = modelled, course.blocks.outputs[-1] - modelled
        errors = course.feedforward_error().tolist()
        for row, (name, horizon) in enumerate(zip(self.plane.outputs, self._horizons().tolist(), strict=True)):
            bias, lag = self._filters[row], self._lag(name)
            bias.noise = self._noise(row)
            bias.doubt(errors[row])
            if math.isfinite(residuals[row]):
                drifts = bias.update(middle, float(residuals[row]), lag)
                if drifts:
                    self._responses.doubt()
            bias.commit(middle + horizon, lag)

    def _keep_continuous(self, modelled: Array) -> None:
        """A new model or a new delay has changed what the outputs should be in the last block."""
        for bias, change in zip(self._filters, (modelled - self._last).tolist(), strict=True):
            bias.shift(change)
        self._last = modelled

    def _block_of(self, place: float) -> int | None:
        """Its row in the course. A sample from the open block counts as one from the last."""
        row = len(self._course) - (self._count - min(math.floor(place), self._count - 1))
        return row if row > 0 else None

    def _kicks(self) -> Array:
        return np.array([bias.misses.kick for bias in self._filters])

    def _horizons(self) -> Array:
        """The blocks in which a trim can act on each output."""
        delays = map(self._responses.behind_inputs, self.plane.outputs)
        seconds = np.minimum([one.dead_time + LAGS * one.lag for one in delays], self.plane.config.steady_state.cycle)
        return np.asarray(REACTION + seconds / self._record.length)

    def _acted(self, blocks: Array) -> Array:
        """The share of a trim's effect on each output that comes within so many blocks."""
        lags, dead_times = np.transpose([self._responses.behind_inputs(name) for name in self.plane.outputs])
        return np.asarray(1 - np.exp(-np.maximum((blocks * self._record.length - dead_times) / lags, LAGS)))

    def _trailing_blocks(self) -> Array:
        """By how much the trims' effect on each output trails that of a disturbance that ramps.

        The two delays are known only roughly, so the inputs are always taken to be a little slower.
        """
        responses, longest = self._responses, LONGEST_TRAIL * PER_WINDOW
        later = [
            responses.behind_inputs(name).mean - responses.behind_disturbances(name).mean for name in self.plane.outputs
        ]
        by_dead_time = np.maximum(self._further_dead_times() / self._record.length, longest)
        return np.asarray(REACTION + np.clip(np.divide(later, self._record.length), REACTION, by_dead_time))

    def _left_by_feedforward(self) -> Array:
        """The standard deviation of what the disturbances do unforeseen, before a trim can begin to answer."""
        seconds = self._further_dead_times() + REACTION * self._record.length
        lags = [self._responses.behind_disturbances(name).lag for name in self.plane.outputs]
        return np.asarray(self._course.trend_misses(seconds / self._record.length) * (1 - np.exp(-seconds / lags)))

    def _further_dead_times(self) -> Array:
        """The seconds by which each output begins to answer the inputs later than the disturbances."""
        responses = self._responses
        later = [
            responses.behind_inputs(name).dead_time - responses.behind_disturbances(name).dead_time
            for name in self.plane.outputs
        ]
        return np.asarray(np.maximum(later, 0.0))

    def _first_guess(self, row: int) -> Misses:
        """The estimator knows what the output moves by, and trims can only lessen that."""
        plane = self.plane
        usual = math.hypot(plane.model.wander[row], plane.model.noise[row])
        kick = max(KICK * float(np.abs(plane.gains[row]) @ plane.scaling.max_step), usual)
        return Misses(usual, kick, KICK_LASTS * plane.config.steady_state.cycle / self._record.length)

    def _noise(self, row: int) -> Noise:
        """By the response model or, until that knows it, by the estimator."""
        name, model = self.plane.outputs[row], self.plane.model
        if (response := self._responses.known.get(name)) and response.noise:
            return response.noise
        white, memory = model.noise[row] * math.sqrt(self._per_window(name)), USUAL_MEMORY * PER_WINDOW
        return Noise(white, model.wander[row], memory * self._record.length, smooth=False)

    def _lag(self, name: str) -> float:
        return self._responses.behind_inputs(name).lag

    def _per_window(self, name: str) -> int:
        """The values of this output that one observation averages."""
        return 1 if name in self._slow else PER_WINDOW

    def _result_time(self, name: str) -> float:
        return (spec.updates_every or 0.0) + (spec.delay or 0.0) if (spec := self._slow.get(name)) else 0.0

    def _tracked(self, values: Array) -> dict[str, float]:
        """Of the outputs that have a bias."""
        return dict(compress(zip(self.plane.outputs, values.tolist(), strict=True), ~self.plane.seldom))

    def _live(self, values: Array) -> dict[str, float]:
        named = zip(self.plane.outputs, values.tolist(), strict=True)
        return {name: value for name, value in named if name not in self._slow and math.isfinite(value)}
