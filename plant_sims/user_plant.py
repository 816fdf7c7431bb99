"""A user's unit file, with a second function as the plant."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from pathlib import Path

from plant_sims.dcs.signals import signals_for
from plant_sims.plant import Plant, Values
from plant_sims.plants import bundled
from plant_sims.restless.traits import CALM, TYPICAL
from plant_sims.schedule import read_schedule
from rto_service.config.values import FunctionAddress
from rto_service.errors import ModelError, RtoError, UsageError
from rto_service.optimizer.problem.foreign_code import ForeignFunction
from rto_service.text import suggest
from rto_service.unit_file import load_config, load_online

CALL_TIME = 600.0


@dataclass(frozen=True)
class PlantChoice:
    """What the command line said. It can be sent to another process, which a loaded plant cannot."""

    name: str  # of a bundled plant, or the path of a unit file
    function: str | None = None
    start: Sequence[str] = ()
    online: bool = False
    restless: bool = False  # whether a plant that has no traits of its own gets the typical ones
    traits: Sequence[str] = ()
    schedule: Path | None = None

    def __call__(self) -> Plant:
        if self.function is None and not self.name.endswith(".toml"):
            plant = bundled(self.name)
        elif self.function is None:
            raise UsageError("A unit file needs a function that plays the plant. Add --plant-function FILE.py:NAME.")
        else:
            plant = self._from_files(self.function)
        if self.schedule:
            plant = replace(plant, schedule=read_schedule(self.schedule, plant.config))
        typical = replace(TYPICAL, daily=0.0) if plant.schedule else TYPICAL
        traits = typical if self.restless and plant.traits == CALM else plant.traits
        return replace(plant, start={**plant.start, **self._start(plant)}, traits=traits.changed(self.traits))

    def _from_files(self, address: str) -> Plant:
        """The function takes inputs, disturbances, and the signals that tell the grade.

        Each measurement is as noisy as the unit file says. It starts on the first grade, at its recipe.
        """
        config = (load_online if self.online else load_config)(Path(self.name))
        file, _, name = address.rpartition(":")
        if not Path(file).is_file():
            raise UsageError(
                f"--plant-function {address} does not name a file and a function. Write it like plant.py:plant."
            )
        try:
            function = ForeignFunction.from_python(
                FunctionAddress(Path(file).absolute(), name), list(config.outputs), CALL_TIME
            )
        except ModelError as error:
            raise UsageError(f"The plant function cannot be loaded: {error}") from None

        def steady(values: Values) -> Values:
            try:
                return dict(zip(config.outputs, function(values), strict=True))
            except ModelError as error:
                raise RtoError(
                    f"The plant function {error}. It must work over the whole range of the inputs."
                ) from None

        start = {name: (spec.min + spec.max) / 2 for name, spec in config.inputs.items()}
        grades, noise = (
            list(config.grades.values()),
            {name: one.noise or 0.0 for name, one in config.measurements.items()},
        )
        signals = signals_for(config, ((grade.when, grade is grades[0]) for grade in grades), config.fixed_prices)
        return Plant(config, steady, start | (grades[0].recipe if grades else {}), noise, signals=signals)

    def _start(self, plant: Plant) -> dict[str, float]:
        start = {}
        for text in self.start:
            name, _, value = (part.strip() for part in text.partition("="))
            if (spec := plant.config.inputs.get(name)) is None:
                raise UsageError(f"--start {text}: {name} is not an input. {suggest(name, plant.config.inputs)}")
            try:
                start[name] = float(value)
            except ValueError:
                raise UsageError(f"--start {text} has no number. Write it like {name}={spec.min}.") from None
            if not spec.min <= start[name] <= spec.max:
                raise UsageError(f"--start {text} is out of range. Give a value from {spec.min} to {spec.max}.")
        return start
