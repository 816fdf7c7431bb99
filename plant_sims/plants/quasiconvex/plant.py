"""The true constraints, (21) and (23). The noise is uniform within plus and minus `bound`."""

from math import exp, sqrt
from pathlib import Path

from plant_sims.plant import Plant, Values
from rto_service.unit_file import load_config

HERE = Path(__file__).parent


def two_inputs(bound: float = 0.05) -> Plant:
    def steady(values: Values) -> Values:
        return {"g": (values["u1"] - 2.5) ** 4 + 1.6 * values["u2"] - 3.6}

    config = load_config(HERE / "two_inputs.toml")
    return Plant(config, steady, {"u1": 2.0, "u2": 1.5}, {"g": bound / sqrt(3)}, uniform_noise=True)


def six_inputs(bound: float = 0.1) -> Plant:
    config = load_config(HERE / "six_inputs.toml")

    def steady(values: Values) -> Values:
        u1, u2, u3, u4, u5, u6 = (values[name] for name in config.inputs)
        return {
            "g1": 2 * u1**4 + exp(2 * u3) + u5**2 - u6 - 0.8,
            "g2": u2**2 - 2 * u3 + u4**2 + u5 - 2,
            "g3": -u1 - u2 + 0.5 * exp(u5) + u6**2 - 2,
            "g4": -u3 + u4**2 + 6 * u6**2 - 4,
        }

    start = dict.fromkeys(config.inputs, 0.0) | {"u6": 0.8}
    return Plant(config, steady, start, dict.fromkeys(config.outputs, bound / sqrt(3)), uniform_noise=True)
