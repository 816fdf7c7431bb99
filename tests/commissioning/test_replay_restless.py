"""`rto replay` on signals that are never still: its verdicts, its errors and its suggestions."""

from pathlib import Path

import numpy as np
import pytest
from rigs.processes import rto
from scipy.signal import lfilter

from plant_sims.hand_run import write_history
from plant_sims.plants import bundled
from rto_service.commissioning.exports.options import Options
from rto_service.commissioning.exports.time.stamps import read_stamp, read_stamps
from rto_service.commissioning.replay.replay import replay
from rto_service.supervisor.cycle.front_end import FrontEnd
from rto_service.unit_file import validate

ROWS = np.arange(1800)
STEP = 10


def white(seed=0):
    return np.random.default_rng(seed).normal(size=len(ROWS))


def lagged(values, samples):
    keep = np.exp(-1 / samples)
    return lfilter([1 - keep], [1, -keep], values - values[0]) + values[0]


SIGNALS = {
    "filtered": 150 + lagged(lagged(white(), 5), 5),
    "quiet drift": 128 + ROWS / 6000 + 0.001 * white(),
    "plateaus": np.repeat([50.0, 52, 49, 53, 51, 48], 300) + 0.2 * white(),
    "limit cycle": 20 + 4 * np.sin(2 * np.pi * ROWS / 170) + 0.01 * white(),
    "slow decay": np.where(ROWS < 900, 3 + 0.03 * white(), 4 + np.exp(-(ROWS - 900) / 1200) + 0.001 * white()),
    "hidden ramp": np.interp(ROWS, [600, 1400], [7.8, 7.2]) + 0.25 * white(),
}


def replayed(folder, columns, timing=None, specs=None, times=STEP * ROWS, **tables):
    export = folder / "export.csv"
    np.savetxt(
        export,
        np.column_stack([times, *columns.values()]),
        "%.9g",
        ",",
        header=",".join(["t", *columns]),
        comments="",
    )
    unit = {"name": "x", "objective": {"maximize": "y"}, "inputs": {"u": {"min": 0, "max": 1}}, **tables}
    unit |= {"outputs": {"y": specs or {}}, "steady_state": {"window": 600.0} | (timing or {})}
    return replay(validate(unit, Path("unit.toml")), export, Options())


def pasted(result):
    found = result["suggestions"]
    timing = {key: found[key] for key in ("window", "min_wait") if found[key]}
    return timing, {key: found[key]["y"] for key in ("noise", "tolerance") if found[key]}


@pytest.mark.parametrize(
    ("name", "least", "most"),
    [("filtered", 0.9, 1), ("quiet drift", 0.9, 1), ("plateaus", 0.7, 1), ("limit cycle", 0, 0)],
)
@pytest.mark.slow
def test_the_steady_share_is_right_before_and_after_pasting(tmp_path, name, least, most):
    first = replayed(tmp_path, {"y": SIGNALS[name]})
    second = replayed(tmp_path, {"y": SIGNALS[name]}, *pasted(first))
    assert least <= first["steady_share"] <= most and least <= second["steady_share"] <= most
    assert name != "plateaus" or len(first["periods"]) == len(second["periods"]) == 6


@pytest.mark.parametrize("name", SIGNALS)
@pytest.mark.parametrize("window", [120.0, 600.0])
@pytest.mark.slow
def test_suggestions_stay_the_same_when_pasted_and_do_no_harm(tmp_path, name, window):
    first = replayed(tmp_path, {"y": SIGNALS[name]}, {"window": window})
    second = replayed(tmp_path, {"y": SIGNALS[name]}, *pasted(first))
    assert second["suggestions"] == first["suggestions"]
    assert second["usable_share"] >= first["usable_share"] - 0.04


@pytest.mark.mostly_slow
@pytest.mark.parametrize(
    ("name", "truth"),
    [
        ("slow decay", np.where(ROWS < 900, 3, 4 + np.exp(-(ROWS - 900) / 1200))),
        ("hidden ramp", np.interp(ROWS, [600, 1400], [7.8, 7.2])),
    ],
)
@pytest.mark.parametrize("specs", [{}, {"tolerance": 1.0}])
def test_a_periods_error_covers_a_ramp_inside_it(tmp_path, name, truth, specs):
    periods = replayed(tmp_path, {"y": SIGNALS[name]}, specs=specs)["periods"]
    assert periods
    for period in periods:
        inside = truth[int(period["start"]) // STEP : int(period["end"]) // STEP + 1]
        assert np.abs(inside - period["outputs"]["y"]).max() <= 2.5 * period["errors"]["y"] + 0.02


@pytest.mark.slow
def test_it_names_the_failed_test_and_what_the_service_would_have_done(tmp_path):
    result = replayed(tmp_path, {"y": SIGNALS["limit cycle"]})
    worst = result["obstacles"][0]
    assert (worst["signal"], worst["test"], worst["action"]) == ("y", "swings", "averaged for 28 min")
    assert worst["size"] > worst["limit"] and result["usable_share"] > 0.7 and not result["suggestions"]["noise"]
    unit = 'name = "x"\ninputs.u = { min = 0, max = 1 }\noutputs.y = {}\nobjective.maximize = "y"'
    (tmp_path / "unit.toml").write_text(unit)
    text = rto("replay", tmp_path / "unit.toml", tmp_path / "export.csv").stdout
    assert "y swings by" in text and "averaged for 28 min" in text and "# No noise or tolerance: it takes 3" in text


@pytest.mark.slow
def test_min_wait_comes_from_the_moves_or_is_said_to_be_unsupported(tmp_path):
    u = np.repeat([0.2, 0.8, 0.4, 0.9, 0.1, 0.6], 300)
    columns = {"u": u, "y": 20 + 10 * lagged(u, 30) + 0.05 * white()}
    first = replayed(tmp_path, columns)
    assert 2.5 * 300 <= first["suggestions"]["min_wait"] <= 4 * 300  # three time constants leave 5 %
    assert replayed(tmp_path, columns, *pasted(first))["suggestions"] == first["suggestions"]
    slow = replayed(tmp_path, columns | {"y": 20 + 10 * lagged(u, 3000) + 0.05 * white()})["suggestions"]
    assert slow["min_wait"] is None and "No min_wait: of 5 changes" in slow["unsupported"][0]


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(4))
def test_taking_uneventful_rows_at_once_changes_nothing(tmp_path, monkeypatch, seed):
    rng = np.random.default_rng(seed)
    u, feed = np.repeat(rng.random(4), 450), 5 + 0.01 * white(seed + 10)
    y = 20 + lagged(u, 10) + 0.1 * white(seed)
    trip, frozen, bad, wild = rng.permutation([200, 700, 1100, 1500]) + rng.integers(60, size=4)
    feed[trip : trip + 40], y[frozen : frozen + 50], y[bad : bad + 3], y[wild] = 0, y[frozen], np.nan, -9999
    tables = {"disturbances": {"feed": {"nominal": 5.0}}, "conditions": {"on": "feed > 1"}}
    glides, glide = [], FrontEnd.glide
    monkeypatch.setattr(FrontEnd, "glide", lambda *arguments: glides.append(glide(*arguments)) or glides[-1])
    quick = replayed(tmp_path, {"u": u, "y": y, "feed": feed}, specs={"valid_min": 0.0}, **tables)
    monkeypatch.setattr(FrontEnd, "glide", lambda *arguments: False)
    plain = replayed(tmp_path, {"u": u, "y": y, "feed": feed}, specs={"valid_min": 0.0}, **tables)
    assert quick["periods"] == plain["periods"] and quick["skipped"] == plain["skipped"] and len(plain["skipped"]) >= 4
    assert np.mean(glides) > 0.5


def test_plain_iso_times_are_read_like_any_others():
    for cells in (["2024-02-29 23:59:59", "1999-12-31T00:00:00"], ["2024-04-31 10:00:00", "2024-04-30 10:00:00"]):
        np.testing.assert_array_equal(read_stamps(cells), [read_stamp(cell) for cell in cells])


@pytest.mark.slow
def test_the_history_of_a_restless_plant_gives_advice(tmp_path):
    plant = bundled("restless-reactor")
    with (export := tmp_path / "history.csv").open("w") as file:
        write_history(plant, 4, 0, file)
    result = replay(plant.config, export, Options())
    last = max([*result["periods"], *result["swinging_periods"]], key=lambda period: period["end_seconds"])
    assert result["usable_share"] > 0.5 and last["advice"]["inputs"]["T_R"] > last["inputs"]["T_R"]


@pytest.mark.slow
def test_bad_cells_and_gaps_at_the_moves_do_not_lengthen_min_wait(tmp_path):
    u = np.repeat([0.2, 0.8, 0.4, 0.9, 0.1, 0.6, 0.3, 0.7], 225)
    y = 20 + 10 * lagged(u, 10) + 0.05 * white()
    clean = replayed(tmp_path, {"u": u, "y": y})["suggestions"]["min_wait"]
    holed = replayed(tmp_path, {"u": np.where(np.isin(ROWS, [450, 1124]), np.nan, u), "y": y})
    gapped = replayed(tmp_path, {"u": u, "y": y}, times=STEP * ROWS + 20_000 * ((ROWS >= 450) * 1 + (ROWS >= 900)))
    assert holed["suggestions"]["min_wait"] == gapped["suggestions"]["min_wait"] == clean <= 600
