"""The power of three turbines in a row by the package floris, tabulated once for each level of turbulence."""

from functools import cache

import numpy as np
from floris import FlorisModel
from scipy.ndimage import map_coordinates, spline_filter

from rto_service.arrays import Array

SPACING, WIND_SPEED = 756.0, 8.0  # m, and m/s
TRUE_TURBULENCE, MODELLED_TURBULENCE = 0.06, 0.09
ALONG_THE_ROW = 270.0
DIRECTIONS, YAWS = ALONG_THE_ROW + np.linspace(-30, 30, 61), np.linspace(-30, 30, 25)


@cache
def _spline(turbulence: float) -> Array:
    direction, first, second = (axis.ravel() for axis in np.meshgrid(DIRECTIONS, YAWS, YAWS, indexing="ij"))
    farm = FlorisModel("defaults")
    farm.set(
        layout_x=SPACING * np.arange(3),
        layout_y=np.zeros(3),
        wind_directions=direction,
        wind_speeds=np.full(len(direction), WIND_SPEED),
        turbulence_intensities=np.full(len(direction), turbulence),
        yaw_angles=np.column_stack([first, second, 0 * first]),
    )
    farm.run()
    table = farm.get_farm_power().reshape(len(DIRECTIONS), len(YAWS), len(YAWS)) / 1000
    return np.asarray(spline_filter(table, mode="nearest"))


def power(turbulence: float, direction: Array | float, yaw_1: Array | float, yaw_2: Array | float) -> Array:
    """In kW."""
    places = zip(np.broadcast_arrays(direction, yaw_1, yaw_2), (DIRECTIONS, YAWS, YAWS), strict=True)
    indexes = [np.atleast_1d((value - axis[0]) / (axis[1] - axis[0])) for value, axis in places]
    return np.asarray(map_coordinates(_spline(turbulence), indexes, mode="nearest", prefilter=False))


def model(yaw_1: float, yaw_2: float, direction: float) -> dict[str, float]:
    return {"power": float(power(MODELLED_TURBULENCE, direction, yaw_1, yaw_2)[0])}
