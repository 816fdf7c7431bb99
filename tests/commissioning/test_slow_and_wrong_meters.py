"""What `rto replay` and `rto check` say of analysers and of meters that the balances contradict."""

import asyncio
import json
import time
from datetime import UTC, datetime

import numpy as np
import pytest
from rigs.processes import point_at, rto
from rigs.small_unit import setting, under, using, write_unit

from plant_sims.dcs.server import serving
from rto_service import load_config
from rto_service.commissioning.exports.options import Options
from rto_service.commissioning.replay.analysers import _delay
from rto_service.commissioning.replay.replay import replay
from rto_service.commissioning.rhythm import changes, period_of
from rto_service.config.places import Place
from rto_service.config.tags import Tag, Unusable
from rto_service.config.values import parse_node
from rto_service.opcua.values import number_in

GP = using("gaussian-process")
SLOW = under("outputs.load", 'updates_every = "10min"', 'delay = "5min"')
TIMES = np.arange(0, 40_000, 10.0)


def written(folder, **columns):
    rows = np.column_stack([TIMES, *columns.values()])
    np.savetxt(folder / "export.csv", rows, delimiter=",", header=",".join(["seconds", *columns]), comments="")
    return folder / "export.csv"


def with_an_analyser(folder):
    """A sample every 10 min, whose result comes 5 min later. The operator moves x every 4,430 s."""
    rng = np.random.default_rng(0)

    def x_at(times):
        return 2.0 + np.maximum(times, 0) // 4430 % 3

    result = ((TIMES - 300) // 600).astype(int)
    load = x_at(600 * result) + 6 + 0.002 * rng.normal(size=99)[result]
    profit = 84 - (x_at(TIMES) - 6.5) ** 2 + 0.05 * rng.normal(size=len(TIMES))
    return written(folder, x=x_at(TIMES), z=120 + 0 * TIMES, feed=1 + 0 * TIMES, profit=profit, load=load)


@pytest.mark.slow
def test_replay_recognises_an_analyser_and_learns_from_it_once_it_is_declared(tmp_path):
    export = with_an_analyser(tmp_path)
    suggested = replay(load_config(write_unit(tmp_path, GP)), export, Options())["suggestions"]
    assert suggested["updates_every"] == {"load": 600} and 300 <= suggested["delay"]["load"] <= 400
    assert "load" not in suggested["noise"]
    result = rto("replay", write_unit(tmp_path, GP, SLOW), export, "--state-dir", tmp_path / "state")
    assert 'updates_every = "10min"' in result.stdout and "The last advice: Move" in result.stdout


@pytest.mark.parametrize(
    ("held", "period"),
    [
        (lambda rng: rng.normal(size=99)[(TIMES // 1200).astype(int)], 1200),
        (lambda rng: rng.integers(4, size=99)[((TIMES + 40 * np.sin(TIMES / 999)) // 1200).astype(int)], 1200),
        (lambda rng: rng.normal(size=len(TIMES)), None),
        (lambda rng: np.cumsum(rng.random(len(TIMES)) < 0.01) % 2, None),
    ],
    ids=["analyser", "coarse and late", "live", "flickering"],
)
def test_only_a_regular_pace_is_taken_for_an_analyser(held, period):
    assert period_of(changes(TIMES, held(np.random.default_rng(0)).astype(float))[0], 600.0) == period


async def test_check_points_out_an_output_that_is_held(tmp_path):
    unit, dcs, _ = setting(tmp_path, GP, under("outputs.load", 'updates_every = "30d"'))
    async with serving(dcs) as url:
        point_at(write_unit(tmp_path, GP), url)
        result = await asyncio.to_thread(rto, "check", unit)
    assert "outputs.load has not changed for" in result.stdout and "add updates_every" in result.stdout
    assert "outputs.profit has not" not in result.stdout and result.returncode == 0


@pytest.mark.parametrize(
    "form",
    [lambda t: t, lambda t: datetime.fromtimestamp(t, UTC), lambda t: datetime.fromtimestamp(t, UTC).isoformat()],
)
def test_a_time_of_sampling_is_read_in_each_usual_form(form):
    tag, now = Tag("load.sampled_at", "", place := Place(parse_node("i=1")), moment=True), round(time.time())
    assert number_in(tag, place, form(now)) == now
    for doubtful in ("2026-03-01 10:00", 46000.5, 1000.0 * now):
        with pytest.raises(Unusable, match="which is no time"):
            number_in(tag, place, doubtful)


@pytest.mark.slow
def test_replay_reconciles_each_period_and_names_the_meter(tmp_path):
    meters = "".join(f"[outputs.{name}]\naccuracy = 0.5\n" for name in "abcd")
    balances = '[balances]\nsplit = "a = b + c"\npipe = "b = d"\nloss = "leak = a / 100"\n'
    (unit := tmp_path / "unit.toml").write_text(
        'name = "n"\n[inputs.u]\nmin = 0.0\nmax = 1.0\n[objective]\nmaximize = "a"\n' + meters + balances
    )
    noise = 0.05 * np.random.default_rng(0).normal(size=(4, len(TIMES)))
    true = np.array([100.0, 60.0, 40.0, 60.0])[:, None] + noise
    export = written(tmp_path, **dict(zip("abcd", true + np.outer([0, 5, 0, 0], TIMES > 20_000), strict=True)))
    first, *_, last = json.loads(rto("replay", unit, export, "--json").stdout)["periods"]
    assert (first["suspects"], last["suspects"], last["outputs"]["b"]) == ([], ["b"], pytest.approx(65, abs=0.02))
    assert last["reconciled"] == pytest.approx({"a": 100, "b": 60, "c": 40, "d": 60, "leak": 1}, abs=0.02)
    assert "The meter b reads 5 too high." in rto("replay", unit, export).stdout


def test_a_second_move_just_before_a_result_does_not_shorten_the_suggested_delay():
    times, first_moves = np.arange(0.0, 40_000, 300), np.array([5_000.0, 15_000, 25_000])
    values = (times[:, None] - 600 >= first_moves).sum(axis=1) + 0.01 * np.random.default_rng(0).normal(size=len(times))
    assert 600 <= _delay(times, values, np.sort([*first_moves, 15_580]), cycle=1500) <= 900
