"""A plant's truth. It is for simulating and scoring only: the service never sees it."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

from plant_sims.restless.traits import CALM, Traits
from plant_sims.schedule import Schedule
from rto_service.config.reading import read_tables
from rto_service.config.schema import UnitConfig
from rto_service.unit_file import validate

Values = Mapping[str, float]
Operator = Callable[[float, Values], Values]  # as `Service.step`: from plant seconds and tags, to what is written


@dataclass(frozen=True)
class Dynamics:
    """Differential equations. Each function takes the inputs and disturbances by name."""

    settled: Callable[[Values], Sequence[float]]  # the states at steady state
    rates: Callable[[Sequence[float], Values], Sequence[float]]  # per second
    outputs: Callable[[Sequence[float], Values], Values]
    step: float  # the longest stable step, in seconds
    loop_lag: float = 0.0  # time constant of the regulatory loops, in seconds
    stiff_step: Callable[[Sequence[float], Values, float], Sequence[float]] | None = None  # in place of Runge-Kutta


@dataclass(frozen=True)
class Plant:
    config: UnitConfig
    steady: Callable[[Values], Values]  # from inputs and disturbances to outputs
    start: Values
    noise: Values = field(default_factory=dict)  # standard deviation of one observation of each measurement
    uniform_noise: bool = False
    dynamics: Dynamics | None = None
    hidden: Values = field(default_factory=dict)  # true values of what is not measured, such as a parameter
    traits: Traits = CALM  # they show only in time
    signals: Values = field(default_factory=dict)  # those that its behaviour depends on, such as its grade, at first
    schedule: Schedule | None = None

    @property
    def nominal(self) -> dict[str, float]:
        return {
            **self.hidden,
            **self.signals,
            **{name: spec.nominal for name, spec in self.config.disturbances.items()},
        }

    @property
    def prices(self) -> dict[str, float]:
        return {name: 1.0 if spec.value is None else spec.value for name, spec in self.config.prices.items()}

    def using(self, estimator: str, **settings: Any) -> "Plant":
        """The same plant under another estimator, or other settings. The file's own hold only for its estimator."""
        tables = read_tables(self.config.path)
        own = tables.get("adaptation", {}) if estimator == self.config.adaptation.estimator else {}
        tables["adaptation"] = {**own, "estimator": estimator, **settings}
        return replace(self, config=validate(tables, self.config.path))

    def trimming(self, trim: bool = True) -> "Plant":
        """The same plant with trims, or without."""
        adaptation = self.config.adaptation.model_copy(update={"trim": trim})
        return replace(self, config=self.config.model_copy(update={"adaptation": adaptation}))
