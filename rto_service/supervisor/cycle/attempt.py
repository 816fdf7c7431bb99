"""The iteration in hand, and whether its proposal still fits the plant."""

from dataclasses import dataclass

from rto_service.config.schema import UnitConfig
from rto_service.records import Observation, Proposal
from rto_service.supervisor.validation.scan import Scene
from rto_service.text import listing


@dataclass
class Attempt:
    observation: Observation
    spoilt: str | None = None  # why it may not lead to a move
    proposal: Proposal | None = None

    @property
    def wishes(self) -> dict[str, float]:
        assert self.proposal is not None
        observed = self.observation.inputs
        return {name: value for name, value in self.proposal.inputs.items() if value != observed.get(name)}

    def witness(self, scene: Scene) -> None:
        """Each sample after the observation may show that it no longer describes the plant."""
        if scene.halt:
            self.spoilt = "the unit stopped meanwhile, or may have"
        elif scene.steps:
            self.spoilt = f"{listing(scene.steps)} was moved meanwhile"
        elif scene.lineup.changed:
            self.spoilt = "a machine was taken in or out of service meanwhile"
        elif back := [name for name in self.observation.switched_off if name not in scene.lineup.switched_off]:
            self.spoilt = f"{listing(back)} was switched on meanwhile"

    def obstacle(self, config: UnitConfig, scene: Scene) -> str | None:
        bad_data = next((f"{name} {fault}" for name, fault in scene.blocking.items()), None)
        return self.spoilt or bad_data or self._tightened(config, scene)

    def _tightened(self, config: UnitConfig, scene: Scene) -> str | None:
        """A limit from a tag that has come closer since the observation, by more than the proposal left to spare."""
        assert self.proposal is not None
        then, forecasts = self.observation.values, self.proposal.constraints
        now = then | {name: scene.values[name] for name in config.prices if name in scene.values}
        for name, rule in config.limits.items():
            spare = max(forecasts[name].margin, 0.0) if name in forecasts else 0.0
            if name not in scene.lineup.ignored and config.evaluate(rule, now) - config.evaluate(rule, then) > spare:
                return f"the limit of {name} was tightened meanwhile"
        return None
