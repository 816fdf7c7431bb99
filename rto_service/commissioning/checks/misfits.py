"""Tags that can be read and written, and still do not suit the part that the unit file gives them."""

from collections.abc import Iterator, Mapping

from rto_service.config.registers import NumberType, Register
from rto_service.config.schema import UnitConfig
from rto_service.config.tags import ACCEPT, HEARTBEAT, REQUEST, STATUS, SWITCHES, Tag
from rto_service.config.variables import Input
from rto_service.text import duration, number

COARSE = 20  # whole-number steps across an input's range
FAR = 5.0  # ranges: a limit or a measurement so far outside an input's range is in other units


def problems(config: UnitConfig, tag: Tag, kind: NumberType | None, value: float | None) -> Iterator[str]:
    """`kind` is the type that is written, or else the one that is read."""
    name, _, role = tag.name.partition(".")
    spec, switch = config.inputs.get(name), role in SWITCHES or tag.permit or tag.key.endswith(".command")
    if kind is NumberType.Boolean and not switch and tag.name not in (HEARTBEAT, ACCEPT, *config.signals):
        yield f"{tag.key} is a Boolean, and a number is needed. Choose another tag."
    elif switch and kind and not kind.whole and not tag.true_when:
        yield f"{tag.key} is a {kind.name}, and a switch is needed. Choose a Boolean tag."
    elif tag.written and kind and spec and not _holds(kind, tag, spec):
        yield (
            f"{tag.key} is a {kind.name}, too coarse or narrow for {spec.min} to {spec.max}. "
            "Choose a Float tag or, if it holds counts, give scale."
        )
    if value is None:
        return
    if spec and not role and not spec.min - spec.deadband <= value <= spec.max + spec.deadband:
        yield (
            f"{tag.key} reads {number(value, 6)}, outside its bounds of {spec.min} to {spec.max}. Move the setpoint, "
            "or correct the bounds, or scale and offset."
        )
    if tag.moment and kind is NumberType.Float:
        yield f"{tag.key} is a Float, which tells the time only to two minutes. Choose a DateTime or a Double."
    if tag.name in (REQUEST, STATUS) and value not in (0, 1, 2):
        yield f"{tag.key} reads {number(value)}, which is not 0, 1 or 2. Check that it is the right tag."


def _holds(kind: NumberType, tag: Tag, spec: Input) -> bool:
    assert tag.target
    low, high = sorted(map(tag.target.raw, (spec.min, spec.max)))
    return kind.extent[0] <= low and high <= kind.extent[1] and not (kind.whole and high - low < COARSE)


def warnings(
    config: UnitConfig, name: str, kinds: Mapping[str, NumberType | None], values: Mapping[str, float]
) -> Iterator[str]:
    """Of one input."""
    spec, key, period = config.inputs[name], f"inputs.{name}", config.link.sample_period
    for role in ("enabled", "remote"):
        kind = kinds.get(tag := f"{name}.{role}")
        if tag in values and kind not in (None, NumberType.Boolean) and not getattr(spec, f"{role}_when"):
            yield f"{key}.{role} is a number, and 1 is taken to mean {role}. If it is a mode word, give {role}_when."
    for role in ("operator_min", "operator_max", "measured"):
        value = values.get(f"{name}.{role}", spec.min)
        if not spec.min - FAR * spec.span <= value <= spec.max + FAR * spec.span:
            yield (
                f"{key}.{role} reads {number(value, 6)}, far from {spec.min} to {spec.max}. If it is in other units "
                "than the setpoint, write it as { node = ..., scale = ... }."
            )
    if spec.resolution and (kind := kinds.get(name)) and name in values:
        value = values[name]
        stored = Register(kind, spec).nearest(value, value - spec.span, value + spec.span)
        if stored is None or abs(stored - value) > spec.deadband:
            yield f"{key} reads {number(value, 6)}, which is no multiple of its resolution. Check that step."
    if spec.ramp and spec.ramp < 2 * period:
        yield f"{key}.ramp is under two samples of {duration(period)}, so a move is one step. Lengthen it."
    if spec.refresh and spec.refresh < 2 * period:
        yield f"{key}.refresh leaves no room for a late sample. Shorten opcua.sample_period to half of it."
