"""What every estimator provides."""

from abc import ABC, abstractmethod
from collections.abc import Iterator
from typing import Any, ClassVar, Generic, TypeVar

from pydantic import BaseModel

from rto_service.arrays import Array
from rto_service.config.schema import UnitConfig
from rto_service.config.values import Section
from rto_service.errors import Mistake
from rto_service.optimizer.adaptation.situation import Plan, Point, Situation


class Memory(BaseModel):
    """Everything that an estimator has learnt. It is stored after each iteration, so its size must be bounded."""

    points: list[Point] = []
    digested: int = -1  # the index of the last point that a plan has used


SettingsT = TypeVar("SettingsT", bound=Section)
MemoryT = TypeVar("MemoryT", bound=Memory)


class Estimator(ABC, Generic[SettingsT, MemoryT]):
    Settings: ClassVar[type[Any]]  # its keys under [adaptation]
    Memory: ClassVar[type[Any]]
    continuous: ClassVar[bool] = False  # acts on every sample, without waiting for steady state
    twins: ClassVar[bool] = False  # drives two units
    equalities: ClassVar[bool] = False  # every move comes from a `Programme` with the situation's terms
    machines: ClassVar[bool] = False  # leaves idle outputs out of its learning
    late_results: ClassVar[bool] = False  # takes outputs that come by themselves, from an analyser or the lab
    trims: ClassVar[bool] = False  # gives the local model that trims go by
    trials: ClassVar[bool] = False  # goes to the situation's `goal` as far as the limits allow
    input_filter: ClassVar[float] = 1.0
    modifier_filter: ClassVar[float] = 1.0
    capacity: ClassVar[int] = 200  # points remembered

    def __init__(self, config: UnitConfig) -> None:
        self.settings: SettingsT = self.settings_in(config)
        self.memory: MemoryT = self.Memory()

    @classmethod
    def settings_in(cls, config: UnitConfig) -> Any:
        return cls.Settings.model_validate(config.adaptation.model_extra)

    @classmethod
    def objections(cls, config: UnitConfig) -> Iterator[Mistake]:
        """Why this method cannot work with this unit, each with an alternative."""
        return iter(())

    def remember(self, point: Point) -> None:
        """Take in an observation. This never calls the model, so it cannot fail."""
        self.memory.points = [*self.memory.points, point][-self.capacity :]

    def receive(self, result: Point, *, withdrawn: bool = False) -> None:
        """Take in one output's late result, or forget a withdrawn one. Only an estimator with `late_results` does."""

    def best_known(self, situation: Situation) -> Array | None:
        """On return to a grade: the best inputs that are known to be safe for it, if there are any.

        Without a model of the whole range, those are the last that were observed, if they met the limits.
        """
        return None if situation.breaks_a_limit(situation.point) else situation.limits.clip(situation.u)

    @abstractmethod
    def plan(self, situation: Situation) -> Plan:
        """Learn from the points not yet digested, and choose the next inputs.

        The plant need not be where the last plan sent it. If this raises `ModelError`, the memory is put back.
        """


def refusal(config: UnitConfig, reason: str) -> Mistake:
    return Mistake("adaptation.estimator", f"({config.adaptation.estimator!r}) {reason}")
