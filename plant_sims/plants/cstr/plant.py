"""The true reactor has other rate constants and, with mismatch, a richer feed. It starts at the model's optimum."""

from collections.abc import Sequence
from pathlib import Path

from plant_sims.plant import Dynamics, Plant, Values
from plant_sims.plants.cstr.model import B_IN, VOLUME, performance, steady_state
from rto_service.unit_file import load_config

HERE = Path(__file__).parent
K1, K2 = 1.4, 0.4
SPECIES = ("c_A", "c_B", "c_C", "c_D")


def _reactors(file: str, suffixes: Sequence[str], A_in: float) -> Plant:
    """One reactor for each suffix of the names."""

    def feeds(values: Values) -> list[tuple[float, float]]:
        return [(values[f"u_A{suffix}"], values[f"u_B{suffix}"]) for suffix in suffixes]

    def settled(values: Values) -> list[float]:
        found = [steady_state(*feed, K1, K2, A_in) for feed in feeds(values)]
        return [reactor[name] for reactor in found for name in SPECIES]

    def rates(states: Sequence[float], values: Values) -> list[float]:
        per_hour = []
        for index, (u_A, u_B) in enumerate(feeds(values)):
            A, B, C, D = states[4 * index : 4 * index + 4]
            first, second, washout = K1 * A * B, K2 * B * B, (u_A + u_B) / VOLUME
            per_hour += [
                u_A * A_in / VOLUME - first - washout * A,
                u_B * B_IN / VOLUME - first - 2 * second - washout * B,
            ]
            per_hour += [first - washout * C, second - washout * D]
        return [rate / 3600 for rate in per_hour]

    def outputs(states: Sequence[float], values: Values) -> Values:
        found = dict(zip(SPECIES, states, strict=False))
        for index, (suffix, feed) in enumerate(zip(suffixes, feeds(values), strict=True)):
            found[f"J{suffix}"] = performance(*feed, states[4 * index + 2], A_in)
        return found

    config = load_config(HERE / file)
    return Plant(
        config,
        lambda values: outputs(settled(values), values),
        start={f"{name}{suffix}": flow for suffix in suffixes for name, flow in (("u_A", 13.043), ("u_B", 17.566))},
        noise={name: spec.noise or 0.0 for name, spec in config.outputs.items()},
        dynamics=Dynamics(settled, rates, outputs, step=900.0),
    )


def reactor() -> Plant:
    return _reactors("unit.toml", [""], 2.0)


def mismatched() -> Plant:
    return _reactors("unit.toml", [""], 2.5)


def twins(A_in: float = 2.0) -> Plant:
    return _reactors("twins.toml", ["", "2"], A_in)
