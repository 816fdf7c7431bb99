"""A plant's limits as the plant feels them: how far over each it truly is, and how much of that matters."""

import math

import numpy as np

from plant_sims.plant import Plant, Values
from plant_sims.truth import Truth
from rto_service.optimizer.adaptation.survey import design
from rto_service.optimizer.problem.scaling import Scaling

OVER = 3.0  # times the noise of an observation


class Limit:
    """A constraint on at least one output."""

    def __init__(self, plant: Plant, name: str) -> None:
        config, self.name = plant.config, name
        self._config, self._rule, self._prices = config, config.constraints[name], plant.prices
        self.rank = self._rule.rank
        self.tags = self._rule.names & config.measurements.keys()
        self.output = min(self._rule.names & config.outputs.keys())
        slow = [spec for tag, spec in config.slow_outputs.items() if tag in self.tags]
        self.late = max(
            ((spec.updates_every or 0) + (spec.delay or 0) for spec in slow), default=0.0
        )  # a result, at most
        truth, scaling = Truth(plant), Scaling(config.inputs)
        places = [scaling.named(u) for u in design(len(config.inputs), 16)]
        excesses = [self.excess({**place, **plant.nominal, **truth.outputs(place)}) for place in places]
        usual = {**plant.start, **plant.nominal, **truth.outputs(plant.start)}

        def effect(tag: str, change: float) -> float:
            return self.excess(usual | {tag: usual[tag] + change}) - self.excess(usual)

        self.noise = math.hypot(*(effect(tag, plant.noise.get(tag, 0.0)) for tag in self.tags))  # of an observation
        sample_noise = self.noise * math.sqrt(config.steady_state.window / config.link.sample_period)
        size = np.nan_to_num(abs(self.excess(usual | dict.fromkeys(config.outputs, 0.0))))
        # Nobody could take this for noise or call it slight: 10 % of the limit, 30 % of what the inputs can do to it.
        self.far = float(max(8 * sample_noise, 0.1 * size, 0.3 * np.ptp(excesses)))
        self.span = float(np.ptp(excesses))  # what the inputs can do to it
        self.slight = max(OVER * self.noise, 0.02 * self.span)  # a change that nobody would mind
        self.room = (
            OVER * self.noise + 0.05 * self.span
        )  # with less to spare, a cautious service may rightly stop short
        nudge = 1e-4 * (abs(usual[self.output]) or 1.0)
        self.gain = (effect(self.output, nudge) or math.nan) / nudge  # of the excess, for one unit of that output
        # The change of the output that puts it far over the limit from anywhere
        self.leap = float((2 * self.far - min(0.0, *excesses)) / self.gain)

    def excess(self, values: Values) -> float:
        return self._config.evaluate(self._rule, {**self._prices, **values})


def limits_of(plant: Plant) -> list[Limit]:
    config = plant.config
    return [Limit(plant, name) for name, rule in config.limits.items() if rule.names & config.outputs.keys()]
