"""Corrects values only. It needs no experiments, and ends on the plant's constraints but not at its optimum."""

from collections.abc import Iterator

from rto_service.adaptation.situation import Plan, Situation
from rto_service.config.schema import UnitConfig
from rto_service.errors import Mistake
from rto_service.estimators.base import refusal
from rto_service.estimators.modifier import ModifierEstimator, ModifierMemory, ModifierSettings


class ConstraintAdaptation(ModifierEstimator[ModifierSettings, ModifierMemory]):
    Settings = ModifierSettings
    Memory = ModifierMemory

    @classmethod
    def objections(cls, config: UnitConfig) -> Iterator[Mistake]:
        if config.model is None:
            yield refusal(config, "takes all its slopes from the model, and there is none. Add [model], or use dual.")

    def plan(self, situation: Situation) -> Plan:
        adapter = self.adapter(situation)
        if adapter.fresh:
            adapter.update(situation.point)
        return adapter.optimise()
