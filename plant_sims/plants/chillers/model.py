"""The chillers by their data sheets: one part-load curve for all, scaled to each one's size."""

SIZES = 1500.0, 1500.0, 1000.0, 600.0  # kW of cooling
COP = 5.5  # at full load
CURVE = 0.18, 0.47, 0.35  # power over that at full load: a constant, and factors on the part load and its square


def power(load: float, size: float, cop: float, curve: tuple[float, float, float]) -> float:
    part = load / size
    return size / cop * (curve[0] + curve[1] * part + curve[2] * part**2)


def steady_state(**values: float) -> dict[str, float]:
    """From the loads q1 to q4 to the electric powers e1 to e4, all in kW."""
    return {f"e{n}": power(values[f"q{n}"], size, COP, CURVE) for n, size in enumerate(SIZES, 1)}
