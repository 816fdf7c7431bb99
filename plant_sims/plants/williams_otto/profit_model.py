"""The two-reaction model of the Williams-Otto reactor, for unit files that measure the profit itself."""

from collections.abc import Mapping, Sequence

from plant_sims.plants.williams_otto import model

PRICES = 1143.38, 25.92, 76.23, 114.34  # of P, E, A and B


def profit(fractions: Mapping[str, float], F_A: float, F_B: float, prices: Sequence[float]) -> float:
    P, E, A, B = prices
    return (P * fractions["X_P"] + E * fractions["X_E"]) * (F_A + F_B) - A * F_A - B * F_B


def steady_state(F_B: float, T_R: float, F_A: float) -> dict[str, float]:
    return {"profit": profit(model.steady_state(F_B, T_R, F_A), F_A, F_B, PRICES)}
