"""The tags that the simulated DCS has for a plant: whichever its unit file names, in the form that it names them."""

from dataclasses import dataclass

from plant_sims.plant import Plant
from rto_service.config.places import Place
from rto_service.config.registers import NumberType
from rto_service.config.schema import UnitConfig
from rto_service.config.tags import ACCEPT, HEARTBEAT, REQUEST, STATUS, SWITCHES, Tag, tags_of
from rto_service.config.values import NodeAddress

SIMULATOR_NAMESPACE = "urn:rto:sim"
RUNNING = "SIM.RUNNING"  # write false to trip the plant, and true to restart it

_OPERATORS = ("enabled", "operator_min", "operator_max", "advice")


@dataclass(frozen=True)
class DcsTag:
    place: Place
    type: NumberType
    writable: bool
    unit: str = ""
    range: tuple[float, float] | None = None
    shown_at: Place | None = None  # it cannot then be read at its own place
    words: tuple[float | str, float | str] | None = None  # what a mode word shows for false and for true


def describe(plant: Plant) -> dict[str, DcsTag]:
    """With `SIM.<name>` to set each disturbance, measured or not."""
    found = {tag.name: _of(plant.config, tag) for tag in tags_of(plant.config)}
    for name in plant.nominal:
        found[f"{name}.set"] = DcsTag(Place(NodeAddress(SIMULATOR_NAMESPACE, f"SIM.{name}")), NumberType.Float, True)
    return found | {RUNNING: DcsTag(Place(NodeAddress(SIMULATOR_NAMESPACE, RUNNING)), NumberType.Boolean, True)}


def _of(config: UnitConfig, tag: Tag) -> DcsTag:
    name, _, role = tag.name.partition(".")
    place, spec = tag.target or tag.place, config.inputs.get(name)
    variable = spec or config.measurements.get(name) or config.prices.get(name)
    quantity = variable is not None and role not in SWITCHES and not tag.moment
    if role in SWITCHES or tag.permit or tag.key.endswith(".command"):
        kind = NumberType.Int32 if tag.true_when else NumberType.Boolean
    elif tag.moment:
        kind = NumberType.Double
    elif tag.name in (REQUEST, STATUS, HEARTBEAT):
        kind = NumberType.Int16
    elif spec and not role and spec.resolution == abs(place.scale) != 1:
        kind = NumberType.Int32  # a register of counts
    else:
        kind = NumberType.Float if (place.scale, place.offset) == (1, 0) else NumberType.Double
    return DcsTag(
        place,
        kind,
        writable=tag.written
        or role.rpartition(".")[2] in _OPERATORS
        or tag.name in (REQUEST, ACCEPT, *config.prices, *config.signals),
        unit=variable.unit if variable and quantity else "",
        range=(spec.min, spec.max) if spec and quantity else None,
        shown_at=tag.place if place != tag.place else None,
        words=_words(tag.true_when) if tag.true_when else None,
    )


def _words(true_when: tuple[float | str, ...]) -> tuple[float | str, float | str]:
    """The number for false is not zero, as that of a loop in manual seldom is."""
    if isinstance(word := true_when[0], str):
        return f"not {word}", word
    return next(other for other in range(8, 1000) if other not in true_when), word
