"""A link whose tags are the entries of plain mappings."""

from collections.abc import Collection, Mapping
from typing import SupportsFloat, TypeVar

import numpy as np

from rto_service.config.registers import NumberType
from rto_service.config.schema import UnitConfig
from rto_service.config.settings import OpcUa
from rto_service.config.tags import HUGE, SPEED, Tag, Unusable, tags_of
from rto_service.config.values import NodeAddress
from rto_service.config.variables import Variable
from rto_service.records import Sample

V = TypeVar("V", bound=Variable)

NO_SERVER = OpcUa(security="none")


def with_tags(config: UnitConfig, sample_period: float | None = None, prices: Collection[str] = ()) -> UnitConfig:
    """The unit with a stand-in node for each variable that lacks one. Of the fixed prices, only these get one."""

    def tagged(table: Mapping[str, V], names: Collection[str]) -> dict[str, V]:
        return {
            name: spec if spec.node or name not in names else spec.model_copy(update={"node": NodeAddress(1, name)})
            for name, spec in table.items()
        }

    tables = {group: getattr(config, group) for group in ("inputs", "outputs", "disturbances", "signals")}
    link = config.opcua or NO_SERVER
    return config.model_copy(
        update={group: tagged(table, table) for group, table in tables.items()}
        | {"prices": tagged(config.prices, prices)}
        | {"opcua": link.model_copy(update={"sample_period": sample_period or link.sample_period})}
    )


class DictLink:
    """Turns the caller's values into a sample, and gathers what is to be written."""

    def __init__(self, config: UnitConfig) -> None:
        self._writes: dict[str, float] = {}
        self.tags_from(config)

    def tags_from(self, config: UnitConfig) -> None:
        self._tags = [tag for tag in tags_of(config) if tag.name != SPEED]
        self.types = {tag.name: NumberType.Double for tag in self._tags if tag.written}

    def sample(self, time: float, given: Mapping[str, object]) -> Sample:
        values, faults = {}, {}
        for tag in self._tags:
            try:
                values[tag.name] = _number(tag, given.get(tag.name))
            except Unusable as fault:
                faults[tag.name] = str(fault)
        return Sample(time, values, faults, wall=time)

    async def write(self, values: Mapping[str, float]) -> dict[str, str]:
        self._writes |= {name: float(value) for name, value in values.items()}
        return dict.fromkeys(values, "Good")

    def take_writes(self) -> dict[str, float]:
        writes, self._writes = self._writes, {}
        return writes


def _number(tag: Tag, given: object) -> float:
    if given is None:
        raise Unusable("has no value")
    if isinstance(given, bool | np.bool_):
        return float(given)
    if tag.permit and isinstance(given, str):
        return float(tag.permits(given))
    if not isinstance(given, SupportsFloat) or np.ndim(given):  # type: ignore[arg-type]
        raise Unusable(f"holds {type(given).__name__}, not a number")
    if not abs(value := float(given)) < HUGE:
        raise Unusable(f"reads {value}")
    return float(tag.permits(value)) if tag.permit else value
