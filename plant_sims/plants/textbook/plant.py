"""The truth behind the small examples."""

from pathlib import Path

from plant_sims.plant import Plant, Values
from plant_sims.plants.textbook import model
from rto_service.unit_file import load_config

HERE = Path(__file__).parent


def observability() -> Plant:
    config = load_config(HERE / "observability.toml")
    return Plant(config, lambda values: model.observability(**values), {"u": 0.0}, {"y": 0.5}, hidden={"p": 1.2})


def quadratic() -> Plant:
    def steady(values: Values) -> Values:
        return {"cost": model.quadratic(**values)["cost"] + 0.3 * values["u1"] - 0.4 * values["u2"]}

    return Plant(load_config(HERE / "quadratic.toml"), steady, {"u1": 0.0, "u2": 0.0}, {"cost": 0.005})


def wrong_curvature() -> Plant:
    def steady(values: Values) -> Values:
        return {"cost": 20 + (values["u1"] - 6) ** 2 + 0.6 * (values["u2"] - 4) ** 2}

    return Plant(load_config(HERE / "wrong_curvature.toml"), steady, {"u1": 2.0, "u2": 8.0}, {"cost": 0.01})
