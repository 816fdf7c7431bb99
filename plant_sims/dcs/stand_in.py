"""A unit file that was written for use away from a plant, with what the simulated DCS needs to serve it."""

from collections.abc import Collection

from rto_service.config.reading import read_tables
from rto_service.config.schema import UnitConfig
from rto_service.unit_file import validate

SAMPLES = 40  # in a window


def with_tags(config: UnitConfig, scheduled: Collection[str] = ()) -> UnitConfig:
    """What the file gives is kept. Of the fixed prices, the `scheduled` get a tag. The server is never contacted."""
    tables = read_tables(config.path)
    period = config.steady_state.window / SAMPLES
    tables.setdefault("opcua", {"url": "opc.tcp://127.0.0.1:4840", "security": "none", "sample_period": period})
    for group in ("inputs", "outputs", "disturbances", "signals", "prices"):
        for name, table in tables.get(group, {}).items():
            if group != "prices" or name in scheduled:
                table.setdefault("node", f"nsu=urn:rto:sim;s=STAND_IN.{name}")
    return validate(tables, config.path).model_copy(update={"adaptation": config.adaptation})
