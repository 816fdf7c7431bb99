"""Takes the slopes from a linear law in the outputs and inputs, worked out once at the model's optimum."""

from collections.abc import Iterator

import numpy as np
from pydantic import BaseModel

from rto_service.arrays import Array, StoredArray
from rto_service.config.schema import UnitConfig
from rto_service.errors import Mistake
from rto_service.optimizer.adaptation.parameters import Parameters, lacks_parameters
from rto_service.optimizer.adaptation.situation import Situation
from rto_service.optimizer.adaptation.surfaces import ModelSurface, hessians
from rto_service.optimizer.estimators.base import refusal
from rto_service.optimizer.estimators.continuous import Continuous, ContinuousMemory, ContinuousSettings, Prediction

FARTHEST = 5.0  # uncertainties: a larger shift of a parameter means that the outputs hardly show it


class Expansion(BaseModel):
    """The model's derivatives at its nominal optimum."""

    u: StoredArray
    prices: StoredArray
    outputs_by_inputs: StoredArray
    outputs_by_parameters: StoredArray
    slopes_by_inputs: StoredArray
    slopes_by_parameters: StoredArray


class ExpansionMemory(ContinuousMemory):
    expansion: Expansion | None = None


class NeighboringExtremal(Continuous[ContinuousSettings, ExpansionMemory]):
    Settings = ContinuousSettings
    Memory = ExpansionMemory
    why = "The slopes follow from how far the outputs are from those at the model's optimum."

    @classmethod
    def objections(cls, config: UnitConfig) -> Iterator[Mistake]:
        return (refusal(config, reason) for reason in lacks_parameters(config, one_output_each=True))

    def believe(self, situation: Situation, centre: Array, elapsed: float) -> Prediction:
        """Measured disturbances and prices act through the model itself, so only the parameters are linearised."""
        parameters, model = Parameters(situation), ModelSurface(situation)
        expansion, weights = self._expansion(situation, parameters), parameters.weights(situation.point)
        du, dy = situation.u - expansion.u, np.nan_to_num(situation.point.y - model.outputs(expansion.u))
        return Prediction(
            self.measured(situation), model.slopes(expansion.u) + self.changes(expansion, weights, du, dy)
        )

    def changes(self, expansion: Expansion, weights: Array, du: Array, dy: Array) -> Array:
        """Of the slopes, from those at the nominal optimum: (7) and (8)."""
        unexplained = weights * (dy - expansion.outputs_by_inputs @ du)
        shift = np.linalg.lstsq(weights[:, None] * expansion.outputs_by_parameters, unexplained, rcond=1e-4)[0]
        return np.asarray(
            expansion.slopes_by_inputs @ du + expansion.slopes_by_parameters @ shift.clip(-FARTHEST, FARTHEST)
        )

    def _expansion(self, situation: Situation, parameters: Parameters) -> Expansion:
        memory, usual = self.memory, situation.problem.nominal_disturbances
        assert memory.nominal is not None
        u, model = memory.nominal.u, ModelSurface(situation, disturbances=usual)
        if memory.expansion is None or not np.array_equal(memory.expansion.prices, memory.nominal.prices):
            memory.expansion = Expansion(
                u=u,
                prices=memory.nominal.prices,
                outputs_by_inputs=model.output_slopes(u),
                outputs_by_parameters=parameters.output_slopes(u, parameters.nominal, usual),
                slopes_by_inputs=hessians(model, u),
                slopes_by_parameters=parameters.mixed_slopes(u, parameters.nominal, usual),
            )
        return memory.expansion
