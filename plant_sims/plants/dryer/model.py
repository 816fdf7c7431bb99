"""A steady-state model of a belt dryer. The moisture falls exponentially, at a rate that each grade has its own of."""

import math

AMBIENT = 20.0  # °C
HEAT_CAPACITY = 1.02  # of the air, in kJ/(kg K)
FAN = 0.055  # kW, for the cube of the air flow in kg/s


def steady_state(air_temperature: float, air_flow: float, feed_moisture: float, drying_rate: float) -> dict[str, float]:
    transfer = drying_rate * (air_temperature - 45) / 75 * (air_flow / 10) ** 0.6
    return {
        "moisture": feed_moisture * math.exp(-transfer),
        "heat": HEAT_CAPACITY * air_flow * (air_temperature - AMBIENT),
        "fan": FAN * air_flow**3,
    }
