"""`Service` as a user's program drives it."""

import json
import math
import re
import runpy
from pathlib import Path

import numpy as np
import pytest
from rigs.lock_step import Rig
from rigs.processes import iterations_in, rto
from rigs.small_unit import COMPANIONS, HANDSHAKE, HOUR, START, UNIT, plant_for, steady, under, using, write_unit

from plant_sims.dcs.control import Dcs
from rto_service import ConfigError, Service, load_config
from rto_service.errors import RtoError
from rto_service.unit_file import load_online

GP = using("gaussian-process")
BARE = re.sub(r"\[opcua\][^\[]*|node = .*\n", "", UNIT)


def bare(folder, *edits):
    return load_config(write_unit(folder, GP, *edits, text=BARE))


def drive(service, times, values):
    """A plant without lag. Returns the writes."""
    rng, writes = np.random.default_rng(0), []
    for time in times:
        values |= {name: y + 0.005 * rng.normal() for name, y in steady(values).items()}
        values |= (written := service.step(time, values))
        writes += [written] * bool(written)
    return writes


@pytest.mark.slow
def test_the_twin_of_the_manual_runs_and_its_journal_can_be_read(tmp_path, monkeypatch, capsys):
    page = (Path(__file__).parents[2] / "docs/service.md").read_text(encoding="utf-8")
    (tmp_path / "twin.py").write_text(code := re.search(r"```python\n(.*?)```", page, re.S)[1])
    assert len(code.splitlines()) <= 10 and rto("init", tmp_path, "--example", "task-u").returncode == 0
    monkeypatch.chdir(tmp_path)
    twin = runpy.run_path("twin.py")
    assert twin["values"]["profit"] > 189 and len(capsys.readouterr().out.splitlines()) == 1
    state = "--state-dir", tmp_path / "state"
    rows = json.loads(rto("export", *state, "--format", "json").stdout)
    assert len(rows) > 20 and rows[-1]["time"].startswith("1970-01-01T2") and rows[-1]["benefit"]["value"] > 80
    assert json.loads(rto("status", *state, "--json").stdout)["performance"]["service_factor"] > 0.99
    assert rto("report", *state).returncode == 0 and "Move " in (tmp_path / "report.html").read_text()


def test_it_moves_a_plant_as_the_lock_step_of_the_soak_does(tmp_path):
    plant = plant_for(write_unit(tmp_path, GP, COMPANIONS, extra=HANDSHAKE))
    (subject := Rig(plant)).run(HOUR / 2)
    dcs = Dcs(plant)
    with Service(plant.config, "closed-loop") as service:
        for time in range(10, HOUR // 2 + 1, 10):
            dcs.advance(time)
            for name, value in service.step(time, {name: dcs.read(name)[0] for name in dcs.tags}).items():
                dcs.write(name, value)
        assert service.status == subject.supervisor.status
        assert service.close() == {"handshake.status": 0.0}
    assert len(subject.moves) > 2 and dcs.process.setpoints == pytest.approx(subject.dcs.process.setpoints, rel=1e-4)


PACES = {
    "fast": range(0, HOUR, 2),
    "slow": range(0, HOUR, 45),
    "slower later": [*range(0, 100, 2), *range(100, HOUR, 30)],
    "by turns": np.cumsum([15, 25] * 90),
    "uneven": np.cumsum(np.random.default_rng(0).uniform(5, 15, 360)),
}


@pytest.mark.mostly_slow
@pytest.mark.parametrize("pace", PACES)
def test_a_file_without_nodes_follows_the_callers_pace_and_keeps_nothing(tmp_path, pace):
    values = START | {"feed": 1.0, "unused": "text"}
    with Service(bare(tmp_path), "closed-loop") as service:
        drive(service, PACES[pace], values)
    assert values["profit"] > 99 and values["load"] < 14.02
    assert not list(tmp_path.rglob("*.sqlite"))


def test_a_file_may_give_its_sample_period_without_a_server(tmp_path):
    config = bare(tmp_path, ("[inputs.x]", '[opcua]\nsample_period = "20s"\n[inputs.x]'))
    with Service(config, "closed-loop") as service:
        assert drive(service, range(0, 500, 20), START | {"feed": 1.0})
    with pytest.raises(ConfigError, match=r"opcua\.url is missing"):
        load_online(config.path)


def test_advisory_is_the_default(tmp_path):
    with Service(bare(tmp_path)) as service:
        assert drive(service, range(0, 1000, 10), START | {"feed": 1.0}) == []


def test_a_fixed_price_that_is_given_is_a_tag_from_then_on(tmp_path):
    values = START | {"feed": 1.0, "limit": 10.0}
    with Service(bare(tmp_path), "closed-loop") as service:
        drive(service, range(0, HOUR, 10), values)
        assert 9.8 < values["load"] < 10.02
        del values["limit"]
        drive(service, [HOUR], values)
        assert "limit has no value" in service.status


@pytest.mark.parametrize(
    ("given", "fault"),
    [(None, "has no value"), (math.nan, "reads nan"), (math.inf, "reads inf"), ("1", "holds str"), ([1], "holds list")],
)
def test_what_is_no_number_is_a_bad_tag(tmp_path, given, fault):
    with Service(bare(tmp_path), "closed-loop") as service:
        assert drive(service, [0], values := START | {"feed": 1.0}) == []
        assert service.step(10, values | {"feed": given}) == {}
        assert service.status.startswith(f"Waiting for good data: feed {fault}")


@pytest.mark.parametrize(("word", "moved"), [(64, True), (True, True), (1, False), (False, False)])
def test_a_mode_word_goes_by_the_files_list(tmp_path, word, moved):
    config = bare(tmp_path, under("inputs.x", 'remote = "ns=2;s=MODE"', "remote_when = [64]"))
    with Service(config, "closed-loop") as service:
        writes = drive(service, range(0, 500, 10), START | {"feed": 1.0, "x.remote": word})
    assert ("x" in writes[0]) is moved


def test_a_restart_goes_on_and_time_must_grow(tmp_path):
    config, state, values = bare(tmp_path), tmp_path / "state", START | {"feed": 1.0}
    with Service(config, "closed-loop", state) as service:
        drive(service, range(0, 1500, 10), values)
        assert len(iterations_in(state)) == 3 and rto("status", "--state-dir", state).returncode == 0
        with pytest.raises(RtoError, match="is using"):
            Service(config, state_dir=state)
        with pytest.raises(ValueError, match="gone back"):
            service.step(5, values)
    with pytest.raises(RtoError, match="is closed"):
        service.step(1500, values)
    with Service(config, "closed-loop", str(state)) as service:
        with pytest.raises(ValueError, match=r"gone back from 1490\.0 to 0"):
            service.step(0, values)
        drive(service, range(1500, 2000, 10), values)
    assert iterations_in(state)[-1]["benefit"]["start"] == START


def test_bad_arguments_name_the_remedy(tmp_path):
    with pytest.raises(ValueError, match="Did you mean closed-loop"):
        Service(bare(tmp_path), "closed_loop")
    with pytest.raises(TypeError, match="load_config"):
        Service(tmp_path / "unit.toml")
    with Service(bare(tmp_path)) as service, pytest.raises(ValueError, match="in seconds"):
        service.step(math.nan, {})


async def test_it_works_inside_an_event_loop(tmp_path):
    with Service(bare(tmp_path), "closed-loop", tmp_path / "state") as service:
        assert drive(service, range(0, 500, 10), START | {"feed": 1.0})
