"""The tags that a unit file names."""

from collections.abc import Iterator
from dataclasses import dataclass, field

from rto_service.config.places import Part, Place, ScaledPart
from rto_service.config.schema import UnitConfig
from rto_service.config.values import NodeAddress
from rto_service.config.variables import Input, Reading, SignalTag, Variable
from rto_service.text import number, printable

SPEED = "opcua.speed"
REQUEST = "handshake.request"
STATUS = "handshake.status"
HEARTBEAT = "handshake.heartbeat"
ACCEPT = "handshake.accept"

HUGE = 1e30  # some systems mark a failure with the largest number of the type

PERMITS = ("enabled", "remote")  # the switches that let the service write, and so must be beyond doubt
SWITCHES = (*PERMITS, "windup_low", "windup_high")
COMPANIONS = (*SWITCHES, "operator_min", "operator_max", "measured", "advice")


class Unusable(Exception):
    """Why a value cannot be used. It reads on from the tag's name."""


@dataclass(frozen=True)
class Tag:
    """A variable's own tag has the variable's name. Others are named like `F_B.remote` or `handshake.status`."""

    name: str
    key: str  # where the unit file gives it
    place: Place  # where it is read
    target: Place | None = None  # where it is written
    measured: bool = False  # it must come from a live instrument, and not from a person or a limit
    accept_uncertain: bool = False
    permit: bool = False
    moment: bool = False  # it holds a date and time, which is read as seconds since 1970
    true_when: tuple[float | str, ...] | None = None
    critical: bool = field(default=True, compare=False)  # a reload may change it

    @property
    def node(self) -> NodeAddress:
        return (self.target or self.place).node

    @property
    def written(self) -> bool:
        return self.target is not None

    def permits(self, raw: object) -> bool:
        """Whether a switch that shows this is on."""
        role = self.name.rpartition(".")[2]
        if not isinstance(raw, float | int | str):
            raise Unusable(f"holds {type(raw).__name__}, not a number or a text")
        shown = f'"{printable(raw[:40])}"' if isinstance(raw, str) else number(raw, 10)
        if self.true_when is None:
            if raw not in (0, 1):
                raise Unusable(
                    f"reads {shown}, which is not plainly true or false. List what means {role} in {role}_when"
                )
            return bool(raw)
        if not (words := [word for word in self.true_when if isinstance(word, str) == isinstance(raw, str)]):
            kind = "texts" if isinstance(raw, str) else "numbers"
            raise Unusable(f"reads {shown}, and {role}_when lists no {kind}. List what the tag shows when it is {role}")
        return _folded(raw) in map(_folded, words)


def _folded(word: float | str) -> float | str:
    """PLCs pad their texts, and manuals do not always spell them as the server does."""
    return word.strip(" \t\0").casefold() if isinstance(word, str) else word


def switch_of(constraint: str) -> str:
    return f"constraints.{constraint}.enabled"


def clock_of(output: str) -> str:
    return f"{output}.sampled_at"


def command_of(machine: str) -> str:
    return f"{machine}.command"


def tags_of(config: UnitConfig) -> list[Tag]:
    tags = [tag for name, spec in config.inputs.items() for tag in _input_tags(name, spec)]
    for group in ("outputs", "disturbances", "prices", "signals"):
        readings: dict[str, Reading | SignalTag] = getattr(config, group)
        tags += [
            Tag(
                name,
                f"{group}.{name}.node",
                _own_place(spec),
                measured=group != "prices",
                accept_uncertain=spec.accept_uncertain,
                critical=getattr(spec, "critical", True),
            )
            for name, spec in readings.items()
            if spec.node
        ]
    for name, output in config.outputs.items():
        if output.sampled_at:
            key = f"outputs.{name}.sampled_at"
            tags.append(Tag(clock_of(name), key, _place(output.sampled_at), moment=True, critical=False))
    for name, rule in config.constraints.items():
        if rule.enabled:
            key = switch_of(name)
            tags.append(Tag(key, key, _place(rule.enabled), permit=True, true_when=rule.enabled_when, critical=False))
    for name, machine in config.machines.items():
        if machine.command:
            place, key = _place(machine.command), f"machines.{name}.command"
            tags.append(Tag(command_of(name), key, place, target=place, critical=False))
    others = {f"handshake.{key}": given for key, given in config.handshake}
    for name, given in (others | {SPEED: config.opcua and config.opcua.speed}).items():
        if given:
            tags.append(Tag(name, name, place := _place(given), place if name in (STATUS, HEARTBEAT) else None))
    return tags


def _input_tags(name: str, spec: Input) -> Iterator[Tag]:
    """The tags that hold the input's own quantity have its scale and offset, unless they state their own."""
    if spec.node:
        shown = own = _own_place(spec)
        if isinstance(spec.read_back, NodeAddress):
            shown = own._replace(node=spec.read_back, inherited=True)
        elif spec.read_back:
            shown = _place(spec.read_back, spec.scale, spec.offset)
        yield Tag(name, f"inputs.{name}.node", shown, own)
    for role in COMPANIONS:
        if given := getattr(spec, role):
            place = _place(given) if role in SWITCHES else _place(given, spec.scale, spec.offset)
            yield Tag(
                f"{name}.{role}",
                f"inputs.{name}.{role}",
                place,
                target=place if role == "advice" else None,
                measured=role == "measured",
                accept_uncertain=role == "measured" and spec.accept_uncertain,
                permit=role in PERMITS,
                true_when=getattr(spec, f"{role}_when", None),
                critical=role != "advice",
            )


def _own_place(spec: Variable) -> Place:
    assert spec.node
    return Place(spec.node, spec.index, spec.field, spec.scale, spec.offset)


def _place(given: NodeAddress | Part, scale: float = 1.0, offset: float = 0.0) -> Place:
    if isinstance(given, NodeAddress):
        return Place(given, None, None, scale, offset)
    if isinstance(given, ScaledPart) and (given.scale, given.offset) != (None, None):
        scale, offset = given.scale or 1.0, given.offset or 0.0
    return Place(given.node, given.index, given.field, scale, offset)
