"""Schedules of demands, prices and grades, and the studies that follow them."""

import json

import pytest
from rigs import grades, switching
from rigs.forking import command

from plant_sims.plants import bundled
from plant_sims.schedule import read_schedule
from rto_service.errors import UsageError

SCHEDULE = "hours,demand,tariff\n0,1000,0.1\n6,2200.5,0.2\n12,1000,0.2\n"
BOILERS = """
def plant(s1, s2, s3):
    return {f"f{n}": idle + s + 0.004 * s**2 for n, idle, s in ((1, 12, s1), (2, 12, s2), (3, 20, s3))}
"""
GRADED = """
def plant(x, z, feed, grade):
    return {"profit": 100 - (x - (2.0 if grade == 2 else 6.5)) ** 2 - 0.01 * (z - 160) ** 2, "load": x + 0.05 * z}
"""


def read(folder, data):
    (path := folder / "schedule.csv").write_bytes(data)
    return read_schedule(path, bundled("chillers").config)


@pytest.mark.parametrize(
    "data",
    [
        SCHEDULE.encode(),
        SCHEDULE.replace("\n", "\r\n").encode("utf-8-sig") + b",,\r\n",
        SCHEDULE.replace(",", ";").replace(".", ",").encode(),
        SCHEDULE.replace(",", "\t").encode("utf-16"),
    ],
    ids=["plain", "excel", "decimal comma", "unicode text"],
)
def test_a_disturbance_ramps_and_a_price_steps_and_both_begin_again(tmp_path, data):
    schedule = read(tmp_path, data)
    assert schedule.ramps_at(3 * 3600) == schedule.ramps_at(15 * 3600) == {"demand": pytest.approx(1600.25)}
    assert [schedule.steps_at(hour * 3600)["tariff"] for hour in (5.9, 6, 11.9, 12)] == [0.1, 0.2, 0.2, 0.1]


@pytest.mark.parametrize(
    ("text", "complaint"),
    [
        ("", "is no schedule"),
        (SCHEDULE.replace("hours", "time"), "Give it a heading such as hours,"),
        (SCHEDULE.replace("tariff", "tarif"), "Did you mean tariff?"),
        (SCHEDULE.replace("tariff", "demand"), "two columns for demand"),
        (SCHEDULE.replace("2200.5", "nan"), "needs 3 numbers"),
        (SCHEDULE.replace(",0.1", ""), "needs 3 numbers"),
        (SCHEDULE.replace("12,", "5,"), "must begin at 0 and grow"),
    ],
)
def test_a_bad_schedule_is_explained(tmp_path, text, complaint):
    with pytest.raises(UsageError) as caught:
        read(tmp_path, text.encode())
    assert complaint in str(caught.value)


def study(folder, function, schedule, days):
    (folder / "plant.py").write_text(function)
    (folder / "schedule.csv").write_text(schedule)
    own = folder / "unit.toml", "--plant-function", f"{folder}/plant.py:plant", "--schedule", folder / "schedule.csv"
    result = command("plant_sims", "study", *own, "--days", days, "--calm", "--seeds", 1, "--out", folder / "out")
    assert result.returncode == 0, result.stderr
    assert (folder / "out/time.png").read_bytes().startswith(b"\x89PNG")
    return json.loads((folder / "out/study.json").read_text())["rivals"]


@pytest.mark.slow
@pytest.mark.parametrize("commanded", [True, False], ids=["commanded", "advised"])
def test_a_study_of_a_users_machines_has_a_sequencer_for_a_rival(tmp_path, commanded):
    switching.plant(tmp_path, commanded=commanded)
    rivals = study(tmp_path, BOILERS, "hours,demand\n0,150\n2,110\n4,150\n6,150\n", 0.25)
    ours = rivals["this service"]
    assert 0.7 < ours["share_taken"] <= 1.02 and ours["too_short"] == 0
    assert rivals["left alone"]["share_taken"] == 0 and "usual sequencer" in rivals


@pytest.mark.slow
def test_a_study_of_a_users_grades_is_against_their_recipes(tmp_path):
    grades.plant(tmp_path)
    rivals = study(tmp_path, GRADED, "hours,grade\n0,1\n2,2\n4,2\n", 0.5)
    assert 0.7 < rivals["this service"]["share_taken"] <= 1.02 and "usual sequencer" not in rivals
