"""The regulatory loops under the inputs: who has each, and whether it follows its setpoint."""

from collections.abc import Mapping

from rto_service.config.schema import UnitConfig
from rto_service.config.tags import NumberType
from rto_service.records import Level, Mode, Observation
from rto_service.supervisor.alarms import Alarms
from rto_service.supervisor.guard import Freedom, freedom
from rto_service.supervisor.messages import Limits, Wait
from rto_service.supervisor.watch import Scene
from rto_service.text import number


class Loops:
    def __init__(self, config: UnitConfig, alarms: Alarms) -> None:
        self.config = config
        self._alarms = alarms
        self.freedoms: dict[str, Freedom] = {}

    def read(self, scene: Scene, mode: Mode, types: Mapping[str, NumberType]) -> None:
        self.freedoms = {
            name: freedom(name, spec, scene.sample, mode, types.get(name)) for name, spec in self.config.inputs.items()
        }
        for name, free in self.freedoms.items():
            if not free.held:
                self._alarms.clear("input-held", name, f"{name} may be moved again.")
            elif name in scene.values:
                self._alarms.set("input-held", name, Level.WARNING, f"{name} is left alone: {free.held}.")

    def note_operator_moves(self, scene: Scene) -> None:
        for name, (old, new, foreign) in scene.steps.items():
            if foreign:
                self._alarms.note(Level.INFO, "operator-move", f"{name} was moved from {old:.5g} to {new:.5g}.")

    def delivered(self, scene: Scene, means: Mapping[str, float]) -> dict[str, float] | Wait:
        """The measured values of the loops that are off their setpoints, or a wait for one that may yet get there."""
        specs = self.config.inputs
        off = {
            name: means[tag]
            for name, tag in self.config.followers.items()
            if tag in means and abs(means[tag] - means[name]) > specs[name].following
        }
        for name, measured in off.items():
            saturated = any(scene.values.get(f"{name}.windup_{side}") for side in ("low", "high"))
            if not (self.freedoms[name].held or saturated):
                return Wait(f"Waiting for {name} to reach its setpoint: it reads {number(measured)}.", name)
        return off

    def limits(self, scene: Scene, observation: Observation) -> Limits:
        return {
            name: self.freedoms[name].limits(spec, scene.values[name], observation.inputs[name])
            for name, spec in self.config.inputs.items()
        }
