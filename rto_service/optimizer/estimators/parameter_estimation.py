"""Tracks the model's parameters sample by sample, and takes the slopes from the model."""

import math
from collections.abc import Iterator

import numpy as np

from rto_service.arrays import Array, StoredArray
from rto_service.config.schema import UnitConfig
from rto_service.config.values import Duration
from rto_service.errors import Mistake, ModelError, ModelTimeout
from rto_service.optimizer.adaptation.parameters import Parameters, lacks_parameters
from rto_service.optimizer.adaptation.situation import Situation
from rto_service.optimizer.adaptation.surfaces import ModelSurface, finite
from rto_service.optimizer.estimators.base import refusal
from rto_service.optimizer.estimators.continuous import Continuous, ContinuousMemory, ContinuousSettings, Prediction

LONGEST_STEP = 0.5  # uncertainties per sample: a transient can ask for far more than the slopes are good for


class TrackingSettings(ContinuousSettings):
    fit_time: Duration | None = None
    """Time constant of the parameters' adaptation. Default: a quarter of min_wait + window."""


class TrackingMemory(ContinuousMemory):
    parameters: StoredArray | None = None


class ParameterEstimation(Continuous[TrackingSettings, TrackingMemory]):
    Settings = TrackingSettings
    Memory = TrackingMemory
    why = "The slopes are those of the model with its parameters fitted."

    @classmethod
    def objections(cls, config: UnitConfig) -> Iterator[Mistake]:
        return (refusal(config, reason) for reason in lacks_parameters(config, one_output_each=True))

    def believe(self, situation: Situation, centre: Array, elapsed: float) -> Prediction:
        parameters, point = Parameters(situation), situation.point
        values = parameters.nominal if self.memory.parameters is None else self.memory.parameters
        weights = parameters.weights(point)
        gap = weights * np.nan_to_num(point.y - ModelSurface(situation, values).outputs(point.u))
        step = np.linalg.lstsq(weights[:, None] * parameters.output_slopes(point.u, values), gap, rcond=1e-4)[0]
        step *= -math.expm1(-elapsed / (self.settings.fit_time or situation.problem.config.steady_state.cycle / 4))
        step *= parameters.scale * LONGEST_STEP / max(np.abs(step).max(), LONGEST_STEP)
        try:
            tried = np.clip(values + step, parameters.low, parameters.high)
            slopes, values = ModelSurface(situation, tried).slopes(point.u), tried
        except ModelTimeout:
            raise
        except ModelError:  # the model is not defined for those parameters
            slopes = ModelSurface(situation, values).slopes(point.u)
        self.memory.parameters = values
        return Prediction(finite(situation, point.u, situation.functions(point.u, point.y, values)), slopes)
