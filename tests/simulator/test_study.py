import json

import numpy as np
import pytest
from rigs.forking import command
from rigs.processes import daemon
from rigs.small_unit import plant_for, write_unit

from plant_sims.dcs.control import Dcs
from plant_sims.dcs.server import serving
from plant_sims.plants import PLANTS, bundled, copy_unit, usual_speed
from plant_sims.restless.traits import Traits
from plant_sims.restless.weather import Weather
from plant_sims.study.rivals import model_alone
from plant_sims.study.score import Yardstick
from plant_sims.truth import Truth
from rto_service import load_config

PLANT = """
def plant(x, z, feed):
    return {"profit": 100 - (x - 6.5) ** 2 - 0.01 * (z - 160) ** 2, "load": x + 0.05 * z}
"""


def study(folder, *arguments):
    (folder / "plant.py").write_text(PLANT)
    own = write_unit(folder), "--plant-function", f"{folder}/plant.py:plant"
    return command("plant_sims", "study", *own, "--seeds", 2, "--experiments", 12, *arguments)


@pytest.mark.slow
def test_a_study_of_a_users_plant_is_reproducible(tmp_path):
    documents = []
    for jobs in (1, 2):
        chosen = "--estimator", "two-step", "--estimator", "finite-difference", "--set", "input_filter=0.8"
        result = study(tmp_path, *chosen, "--start", "x=2", "--jobs", jobs, "--out", tmp_path / "out")
        assert result.returncode == 0, result.stderr
        documents.append(json.loads((tmp_path / "out/study.json").read_text()))
    first, second = (document["estimators"]["finite-difference"] for document in documents)
    assert first["trials"] == second["trials"] and first["trials"][0] != first["trials"][1]
    assert documents[0]["optimum"]["objective"] == pytest.approx(99.8)
    assert first["trials"][0]["loss"][0] == pytest.approx(99.8 - 78.75)
    assert "| two-step" in result.stdout
    assert (tmp_path / "out/trajectories.png").read_bytes().startswith(b"\x89PNG")


@pytest.mark.parametrize(
    ("arguments", "text"), [(("--estimator", "duel"), "Did you mean dual?"), (("--start", "x=99"), "out of range")]
)
def test_a_bad_study_is_explained(tmp_path, arguments, text):
    result = study(tmp_path, *arguments)
    assert (result.returncode, text in result.stderr) == (2, True)


@pytest.mark.parametrize("name", PLANTS)
def test_each_bundled_unit_file_can_be_copied_and_served(tmp_path, name):
    plant = bundled(name)
    assert load_config(copy_unit(plant, tmp_path, "opc.tcp://127.0.0.1:5")).link.url.endswith(":5")
    dcs = Dcs(plant)
    dcs.advance(plant.config.steady_state.cycle)
    expected = plant.steady({**plant.start, **plant.nominal})
    assert all(abs(dcs.read(key)[0] - expected[key]) <= 50 * plant.noise[key] + 1e-4 for key in plant.config.outputs)


@pytest.mark.parametrize("name", PLANTS)
@pytest.mark.slow
async def test_each_bundled_plant_runs_in_the_daemon(tmp_path, name):
    plant = bundled(name)
    async with serving(dcs := Dcs(plant, speed=2 * usual_speed(name))) as url:
        count = 300 if "cstr" in name else 30 if "lab" in name else 5  # nothing moves before the first lab result
        async with daemon(copy_unit(plant, tmp_path, url), "--mode", "closed-loop", "--iterations", count) as service:
            assert await service.exit_status() == 0, service.log
    assert len(service.iterations) == count
    assert dcs.process.setpoints != pytest.approx(plant.start, abs=1e-3)


@pytest.mark.slow
def test_the_model_alone_takes_what_its_model_is_worth(tmp_path):
    plant = plant_for(write_unit(tmp_path), traits=Traits(daily=0.01))
    truth, run = Truth(plant), model_alone(Yardstick(plant, 0, 40 * 400), 0)
    start, best = truth.objective(plant.start), truth.optimum().objective
    by_the_model = (truth.objective({"x": 5.0, "z": 150.0}) - start) / (best - start)
    assert run.gain[-1] / run.possible_gain[-1] == pytest.approx(by_the_model, abs=0.02)


def test_the_weekly_trait_lowers_a_disturbance_for_two_days_in_seven(tmp_path):
    weather = Weather(plant_for(write_unit(tmp_path), traits=Traits(weekly=0.3)), 0)
    feeds = np.array([weather.disturbances({"feed": 1.0}, 3600.0 * hour)["feed"] for hour in range(2 * 168)])
    assert feeds[:168] == pytest.approx(feeds[168:]) and feeds.mean() == pytest.approx(1.0)
    assert np.ptp(feeds) == pytest.approx(0.3, abs=0.02) and (feeds < 0.94).mean() == pytest.approx(2 / 7, abs=0.02)


def test_a_running_mean_shows_a_step_as_a_ramp(tmp_path):
    dcs, shown = Dcs(plant_for(write_unit(tmp_path), traits=Traits(running_mean=2.0))), []
    for time in range(10, 1010, 10):
        dcs.process.disturbances["feed"] = 1.0 + (time > 500)
        dcs.advance(time)
        shown.append(dcs.values["feed"])
    assert shown[49::20] == pytest.approx([1.0, 1.5, 2.0])
