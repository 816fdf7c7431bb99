"""What moves a plant by itself, as functions of time. The same seed gives every rival the same weather."""

import math
from typing import NamedTuple

import numpy as np

from plant_sims.plant import Plant, Values
from plant_sims.truth import Truth
from rto_service.arrays import Array
from rto_service.optimizer.adaptation.survey import design
from rto_service.optimizer.problem.scaling import Scaling

DAY = 86400.0
WEEKEND, HARMONICS = 2 / 7, 8  # its share of the week, and the sines that make its edges about half a day long
WAVES = 60  # in each wander: enough to look random
LIMITS_WANDER = 0.1  # of its spread, at most, for an output outside the objective: more would leave no safe place
NUDGE = 0.01  # of a value or a spread, to find its effect


class Waves(NamedTuple):
    """Sums of sines, one sum in each row."""

    amplitudes: Array
    frequencies: Array  # radians per second
    phases: Array

    def at(self, time: float) -> Array:
        return np.asarray((self.amplitudes * np.sin(self.frequencies * time + self.phases)).sum(axis=1))


def _wander(rng: np.random.Generator, sizes: Array, time: float) -> Waves:
    """White noise that has passed through two lags, whose spectrum is Student's t with three degrees of freedom.

    Its correlation has fallen to a half after `time`.
    """
    shape = len(sizes), WAVES
    amplitudes = np.repeat(sizes[:, None] * math.sqrt(2 / WAVES), WAVES, axis=1)
    return Waves(amplitudes, rng.standard_t(3, shape) / time, rng.uniform(0, 2 * math.pi, shape))


def _sine(rng: np.random.Generator, sizes: Array, period: float) -> Waves:
    shape = len(sizes), 1
    return Waves(sizes[:, None], np.full(shape, 2 * math.pi / period), rng.uniform(0, 2 * math.pi, shape))


def _weekends(rng: np.random.Generator, depths: Array) -> Waves:
    """A dip with a mean of zero, at the same time in each row. Lanczos's factors keep its edges from ringing."""
    orders = np.arange(1, HARMONICS + 1)
    shape = -2 * WEEKEND * np.sinc(orders * WEEKEND) * np.sinc(orders / (HARMONICS + 1))
    phases = orders * rng.uniform(0, 2 * math.pi) + math.pi / 2
    return Waves(np.outer(depths, shape), orders * 2 * math.pi / (7 * DAY), phases)


class Weather:
    """A plant with a hidden value, such as a catalyst's activity, wanders through that. Any other does so in its
    outputs.
    """

    def __init__(self, plant: Plant, seed: int) -> None:
        config, traits, rng = plant.config, plant.traits, np.random.default_rng([seed, 11])
        self._plant, window = plant, config.steady_state.window
        self._measured, self._hidden, self._outputs = (
            list(config.disturbances),
            list(plant.hidden),
            list(config.outputs),
        )
        gain, per_gain, least = _output_sizes(plant) if traits.wander or traits.cycling else (0.0, *np.zeros((2, 1)))

        def sizes(share: float) -> Array:
            return np.where(per_gain > 0, share * gain * per_gain, min(share, LIMITS_WANDER) * least)

        nominal = np.array([spec.nominal for spec in config.disturbances.values()])
        self._daily = _sine(rng, traits.daily * nominal, DAY)
        wanders = traits.wander * gain / _hidden_effects(plant) if plant.hidden and traits.wander else np.zeros(0)
        self._hidden_wander = _wander(rng, wanders, traits.wander_time * window)
        self._output_wander = _wander(rng, sizes(0.0 if plant.hidden else traits.wander), traits.wander_time * window)
        self._cycling = _sine(rng, sizes(traits.cycling), traits.cycle_time * window)
        self._weekly = _weekends(rng, traits.weekly * nominal)

    def disturbances(self, levels: Values, time: float) -> dict[str, float]:
        """The measured and hidden values, about these levels."""
        shifts = dict(zip(self._measured, (self._daily.at(time) + self._weekly.at(time)).tolist(), strict=True))
        shifts.update(zip(self._hidden, self._hidden_wander.at(time).tolist(), strict=False))
        return {name: level + shifts.get(name, 0.0) for name, level in levels.items()}

    def wander(self, time: float) -> dict[str, float]:
        """What is added to the outputs."""
        return dict(zip(self._outputs, self._output_wander.at(time).tolist(), strict=False))

    def offsets(self, time: float) -> dict[str, float]:
        """The same with the cycling, which no setpoints could follow."""
        both = self._output_wander.at(time) + self._cycling.at(time)
        return dict(zip(self._outputs, both.tolist(), strict=False))


def _output_sizes(plant: Plant) -> tuple[float, Array, Array]:
    """The possible gain; how much of each output makes one unit in the objective, if it is there; and their spreads."""
    truth, scaling = Truth(plant), Scaling(plant.config.inputs)
    places = [scaling.named(u) for u in design(len(plant.config.inputs), 24)]
    spreads = np.std([list(truth.outputs(place).values()) for place in places], axis=0)
    best = truth.optimum()
    outputs = truth.outputs(best.inputs)
    effects = np.array(
        [
            (truth.functions(best.inputs, outputs | {name: value + NUDGE * spread})[0] - best.objective) / NUDGE
            for (name, value), spread in zip(outputs.items(), spreads, strict=True)
        ]
    )
    counts = np.abs(effects) > 1e-9 * abs(best.objective)
    per_gain = counts * spreads / (np.linalg.norm(effects) or 1.0)
    return abs(best.objective - truth.objective(plant.start)), per_gain, spreads


def _hidden_effects(plant: Plant) -> Array:
    """Of each hidden value on the objective: at fixed setpoints or on its optimum, whichever is more."""
    best, effects = Truth(plant).optimum(), []
    for name, value in plant.hidden.items():
        nudged = Truth(plant, {name: value * (1 + NUDGE)})
        changes = nudged.objective(best.inputs), nudged.optimum(near=best).objective
        effects.append(max(abs(change - best.objective) for change in changes) / (NUDGE * abs(value)))
    return np.asarray(np.array(effects) * math.sqrt(len(effects)))  # they share the wander
