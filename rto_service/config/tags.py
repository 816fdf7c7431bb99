"""The tags that a unit file names, and the numbers that each kind of tag can hold."""

import math
from dataclasses import dataclass
from enum import Enum

import numpy as np

from rto_service.config.schema import Reading, SignalTag, UnitConfig
from rto_service.config.values import NodeAddress

SPEED = "opcua.speed"
REQUEST = "handshake.request"
STATUS = "handshake.status"
HEARTBEAT = "handshake.heartbeat"
ACCEPT = "handshake.accept"

SWITCHES = ("enabled", "remote", "windup_low", "windup_high")
COMPANIONS = (*SWITCHES, "operator_min", "operator_max", "measured", "advice")


@dataclass(frozen=True)
class Tag:
    """A variable's own tag has the variable's name. Others are named like `F_B.remote` or `handshake.status`."""

    name: str
    key: str  # where the unit file gives it
    node: NodeAddress
    written: bool = False
    accept_uncertain: bool = False


def tags_of(config: UnitConfig) -> list[Tag]:
    tags = []
    for name, spec in config.inputs.items():
        if spec.node:
            tags.append(Tag(name, f"inputs.{name}.node", spec.node, written=True))
        for role in COMPANIONS:
            if node := getattr(spec, role):
                tags.append(Tag(f"{name}.{role}", f"inputs.{name}.{role}", node, written=role == "advice"))
    for group in ("outputs", "disturbances", "prices", "signals"):
        readings: dict[str, Reading | SignalTag] = getattr(config, group)
        for name, reading in readings.items():
            if reading.node:
                tags.append(Tag(name, f"{group}.{name}.node", reading.node, accept_uncertain=reading.accept_uncertain))
    handshake = config.handshake
    others = {REQUEST: handshake.request, STATUS: handshake.status, HEARTBEAT: handshake.heartbeat}
    others[ACCEPT] = handshake.accept
    others[SPEED] = config.opcua.speed if config.opcua else None
    return tags + [Tag(name, name, node, written=name in (STATUS, HEARTBEAT)) for name, node in others.items() if node]


class NumberType(Enum):
    """The OPC UA types that hold a number, under their OPC UA names."""

    Boolean = np.bool_
    SByte = np.int8
    Byte = np.uint8
    Int16 = np.int16
    UInt16 = np.uint16
    Int32 = np.int32
    UInt32 = np.uint32
    Int64 = np.int64
    UInt64 = np.uint64
    Float = np.float32
    Double = np.float64

    @property
    def whole(self) -> bool:
        return self not in (NumberType.Float, NumberType.Double)

    @property
    def extent(self) -> tuple[float, float]:
        if self is NumberType.Boolean:
            return 0.0, 1.0
        info = np.iinfo(self.value) if self.whole else np.finfo(self.value)
        return float(info.min), float(info.max)

    def nearest(self, value: float, low: float = -math.inf, high: float = math.inf) -> float | None:
        """The closest number of this type between `low` and `high`, if there is one."""
        low, high = max(low, self.extent[0]), min(high, self.extent[1])
        value = min(max(value, low), high)
        if self.whole:
            held = float(round(value))
            held += (held < low) - (held > high)
        else:
            rounded = self.value(value)
            if not low <= float(rounded) <= high:
                rounded = np.nextafter(rounded, self.value(math.inf if float(rounded) < low else -math.inf))
            held = float(rounded)
        return held if low <= held <= high else None
