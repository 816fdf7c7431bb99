"""A steady-state model of a binary column of 41 stages. Its relative volatility is too high."""

from scipy.optimize import brentq

STAGES, FEED_STAGE = 41, 21  # counted upward from the reboiler. The last is a total condenser


def profile(share: float, V: float, F: float, z: float, volatility: float) -> list[float]:
    """The light component's mole fraction on each stage. `share` of the feed leaves at the top."""
    D = share * F
    L, B = V - D, F - D

    def climb(bottom: float) -> list[float]:
        x = [bottom]
        for stage in range(1, STAGES):
            rising = V * volatility * x[-1] / (1 + (volatility - 1) * x[-1])
            above = (rising + B * bottom) / (L + F) if stage < FEED_STAGE else (rising + B * bottom - F * z) / L
            x.append(min(max(above, -0.5), 1.5))  # a poor guess must not run away
        return x

    return climb(brentq(lambda bottom: D * climb(bottom)[-1] + B * bottom - F * z, 0.0, z, xtol=1e-15))


def steady_state(share: float, V: float, F: float) -> dict[str, float]:
    x = profile(share, V, F, z=0.5, volatility=1.6)
    return {"x_D": x[-1], "x_B": x[0]}
