"""What a replay makes of tags that are stored on change, pegged, dead, or dated by a tag of their own."""

from datetime import UTC, datetime, timedelta
from pathlib import Path

import numpy as np
import pytest

from rto_service.commissioning.exports.options import Options
from rto_service.commissioning.replay.periods import find_periods, wanted_columns
from rto_service.commissioning.replay.replay import read_export, replay
from rto_service.errors import UsageError
from rto_service.unit_file import validate

TIMES = [datetime(2024, 6, 3, tzinfo=UTC) + timedelta(minutes=k) for k in range(600)]
NOISE = np.random.default_rng(0).normal(0, 0.2, (3, 600)).round(2)


def unit(**tables):
    usual = {"name": "x", "objective": {"maximize": "y"}, "steady_state": {"window": "30min", "min_wait": "10min"}}
    return validate(usual | {"inputs": {"u": {"min": 0, "max": 9}}} | tables, Path("unit.toml"))


def export(folder, **columns):
    rows = zip([f"{moment:%d/%m/%Y %H:%M}" for moment in TIMES], *columns.values(), strict=True)
    (folder / "x.csv").write_text("\n".join(",".join(map(str, row)) for row in [("Time", *columns), *rows]))
    return folder / "x.csv"


def replayed(config, path, **options):
    return replay(config, path, Options(date_order="dmy", **options))


@pytest.mark.slow
def test_a_tag_that_is_stored_on_change_is_read_with_the_flag_that_is_advised(tmp_path):
    ramp = [40 + k / 6 if k <= 60 else "" for k in range(600)]
    config, path = unit(outputs={"y": {}, "z": {}}), export(tmp_path, y=ramp, z=80 + NOISE[0])
    assert any("add --on-change y." in note for note in replayed(config, path)["notes"])
    found = replayed(config, path, on_change=("y",))
    assert found["steady_share"] > 0.8 and found["periods"][-1]["outputs"]["y"] == pytest.approx(50, abs=0.2)
    with pytest.raises(UsageError, match="is no output or disturbance"):
        replayed(config, path, on_change=("flow",))


def test_a_pegged_measurement_is_named_and_the_remedy_keeps_it_out(tmp_path):
    path = export(tmp_path, y=np.minimum(np.linspace(90, 130, 600) + NOISE[0], 100).round(2), z=80 + NOISE[1])
    outputs = {"y": {"frozen_check": False}, "z": {}}
    notes = replayed(unit(outputs=outputs), path)["notes"]
    assert [note[:19] for note in notes if "pegged" in note] == ["y is pegged at 100 "]
    found = replayed(unit(outputs=outputs | {"y": {"valid_max": 99.99}}), path)
    assert all(period["outputs"]["y"] < 100 for period in found["periods"])


@pytest.mark.mostly_slow
@pytest.mark.parametrize(("feed_stops", "words"), [(False, "y, z read about zero"), (True, "as in a stop")])
def test_dead_analysers_beside_a_feed_that_goes_on_are_not_called_a_stop(tmp_path, feed_stops, words):
    alive = np.arange(600) < 300
    y, z, feed = (50 + NOISE) * [alive, alive, alive | (not feed_stops)]
    config = unit(outputs={"y": {}, "z": {}}, disturbances={"feed": {"nominal": 50}})
    skipped = replayed(config, export(tmp_path, y=y, z=z, feed=feed))["skipped"]
    assert [words in text for text, count in skipped.items() if count > 290] == [True]


@pytest.mark.mostly_slow
@pytest.mark.parametrize("form", ["{:%d/%m/%Y %H:%M}".format, datetime.timestamp])
def test_a_result_belongs_to_the_setpoints_at_its_time_of_sampling(tmp_path, form):
    """The setpoint steps at minute 300, and each result comes 150 min after its sample."""
    sampled = [max((k - 150) // 100 * 100 + 50, 0) for k in range(600)]
    columns = {"u": [2 + 3 * (k >= 300) for k in range(600)], "y": 50 + NOISE[0], "lab": [7 + k / 100 for k in sampled]}
    path = export(tmp_path, **columns, **{"LAB.T": [form(TIMES[k]) for k in sampled]})
    config = unit(outputs={"y": {}, "lab": {"updates_every": "100min", "sampled_at": "ns=2;s=LAB.T"}})
    table = read_export(path, wanted_columns(config), Options(date_order="dmy"), 1800, lambda share: None)
    periods = find_periods(config, table, lambda share: None).usable
    results = {one.value: one.inputs["u"] for period in periods for seen in period.observations for one in seen.results}
    assert results.items() >= {9.5: 2, 10.5: 5}.items()
    assert any("matched by their delay" in note for note in replayed(config, export(tmp_path, **columns))["notes"])
