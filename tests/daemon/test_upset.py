"""The real daemon in closed loop, when an unmeasured upset follows a move that lowered the constrained value."""

from dataclasses import replace

import pytest
from rigs.processes import daemon, eventually
from rigs.small_unit import CLOSED

from plant_sims.dcs.control import Dcs
from plant_sims.dcs.server import serving
from plant_sims.plants import bundled, copy_unit

UPSET = 0.08  # in X_G: from 0.08 to 0.16, against a limit of 0.14


@pytest.mark.slow
async def test_the_reactor_is_back_inside_within_three_cycles(tmp_path):
    plant = replace(bundled("williams-otto"), start={"F_B": 3.0, "T_R": 82.0})
    dcs, cycle = Dcs(plant, speed=400.0), plant.config.steady_state.cycle
    process = dcs.process
    async with serving(dcs) as url, daemon(copy_unit(plant, tmp_path, url), *CLOSED) as service:
        await eventually(lambda: process.outputs["X_G"] < 0.10, lambda: service.log)
        process.upsets["X_G"], upset_at = UPSET, dcs.time
        await eventually(lambda: "waste stays violated" in service.log, lambda: service.log)
        await eventually(lambda: process.outputs["X_G"] < 0.14, lambda: service.log)
        assert dcs.time - upset_at < 3 * cycle
    assert {"take-back", "cliff"}.isdisjoint(entry["kind"] for entry in service.entries)
