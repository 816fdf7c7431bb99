"""A unit that trips and restarts."""

import asyncio
import json

import pytest
from rigs.lock_step import Rig, rig, spoil, wishing
from rigs.processes import daemon, eventually, point_at, rto
from rigs.small_unit import CLOSED, HANDSHAKE, HOUR, START, plant_for, setting, steady, under, using, write_unit

from plant_sims.dcs.control import Dcs
from plant_sims.dcs.server import serving
from plant_sims.plants import bundled
from plant_sims.process import Cliff
from plant_sims.truth import Truth
from rto_service.config.tags import ACCEPT, STATUS
from rto_service.journal.reader import Reader
from rto_service.monitoring.summary import summary
from rto_service.records import Mode

BY_FEED = '[conditions]\nrunning = "feed >= 0.5"\n'
BY_SIGNAL = '[signals.burner]\nnode = "nsu=urn:test;s=BURNER"\n[conditions]\nfiring = "burner == 2"\n'
WAIT = 200


def activity(subject):
    return len(subject.moves), len(subject.observations)


def trip(subject, seconds):
    """Returns the moves and observations made while it stood, and for one wait afterwards."""
    before = activity(subject)
    subject.dcs.process.running = False
    subject.run(seconds)
    subject.dcs.process.running = True
    subject.run(WAIT)
    return tuple(now - then for now, then in zip(activity(subject), before, strict=True))


@pytest.mark.parametrize("estimator", ["dual", "extremum-seeking"])
@pytest.mark.parametrize("conditions", [BY_FEED, BY_SIGNAL])
@pytest.mark.mostly_slow
def test_while_a_condition_fails_and_for_one_wait_nothing_is_moved_or_learnt(tmp_path, estimator, conditions):
    subject = rig(tmp_path, using(estimator), under("outputs.load", "valid_min = 1"), extra=HANDSHAKE + conditions)
    subject.run(1000)
    assert trip(subject, HOUR) == (0, 0)
    assert subject.dcs.values[STATUS] == 2 and subject.texts("shed") == subject.texts("violation") == ""
    subject.run(2 * HOUR)
    assert steady(subject.dcs.process.setpoints)["profit"] > steady(START)["profit"] + 10
    assert [event.text[:22] for event in subject.events if event.kind == "stopped"] == [
        "The unit is not runnin",
        "The unit is running ag",
        "The unit has run for o",
    ]


def test_readings_that_hover_about_zero_in_a_stop_raise_no_flood_of_warnings(tmp_path):
    subject = rig(tmp_path, under("outputs.load", "valid_min = 0.0"), extra=BY_FEED)
    subject.run(1000)
    trip(subject, HOUR)
    assert [event.kind for event in subject.events].count("bad-tag") <= 2


def test_a_short_trip_during_the_solve_drops_the_move(tmp_path):
    subject = rig(tmp_path, extra=BY_SIGNAL)
    subject.paused = True
    subject.run(HOUR, until=lambda: subject.pending)
    trip(subject, 10)
    subject.run(300)
    subject.paused = False
    subject.run(20)
    assert subject.moves == [] and "the unit stopped meanwhile" in subject.texts("move-dropped")


def test_the_wait_after_a_stop_outlasts_a_restart_of_the_service(tmp_path):
    subject = rig(tmp_path, using("extremum-seeking"), extra=BY_SIGNAL)
    subject.dcs.process.running = False
    subject.run(100)
    subject.restart()
    assert trip(subject, 0) == (0, 0)
    subject.run(100)
    assert subject.moves


def test_a_condition_that_cannot_be_read_does_not_hold(tmp_path):
    subject = rig(tmp_path, extra=BY_SIGNAL, mode=Mode.ADVISORY)
    spoil(subject, "burner", status="BadNoCommunication")
    subject.run(HOUR)
    assert subject.observations == [] and "firing cannot be judged, as burner has" in subject.supervisor.status
    spoil(subject, None)
    subject.run(500)
    assert subject.observations


NO_FEED = ('[disturbances.feed]\nnode = "nsu=urn:test;s=FEED"\nnominal = 1.0', "[parameters.feed]\nvalue = 1.0")
ONLY_PROFIT = (
    NO_FEED,
    ('[outputs.load]\nnode = "nsu=urn:test;s=LOAD"\nnoise = 0.002', ""),
    ('capacity = "load <= limit"', ""),
)


def alarm(subject, kind):
    return " ".join(e.text for e in subject.supervisor.alarms.active.values() if (e.kind, e.level) == (kind, "alarm"))


@pytest.mark.parametrize("after", [100, 430, 2000])
@pytest.mark.parametrize("edits", [(), (NO_FEED,), ONLY_PROFIT], ids=["feed", "outputs", "one output"])
@pytest.mark.mostly_slow
def test_without_a_condition_a_collapse_holds_alarms_and_passes(tmp_path, edits, after):
    subject = rig(tmp_path, using("gaussian-process"), *edits, extra=HANDSHAKE)
    subject.run(after)
    before, subject.dcs.process.running = activity(subject), False
    subject.run(HOUR / 2)
    subject.restart()
    subject.run(HOUR / 2)
    assert activity(subject) == before
    assert "profit" in alarm(subject, "stopped") and "rto accept" in alarm(subject, "stopped")
    assert trip(subject, 0) == (0, 0)
    subject.run(2 * HOUR)
    assert steady(subject.dcs.process.setpoints)["profit"] > 99 and subject.supervisor.alarms.active == {}


@pytest.mark.parametrize(("left", "is_a_stop"), [(0.0, True), (0.18, False)])
def test_a_noisy_output_that_settles_low_is_a_stop_only_if_its_mean_is_zero(tmp_path, left, is_a_stop):
    plant = {"steady": lambda values: {"profit": 10.0}, "noise": {"profit": 0.15}}
    subject = rig(tmp_path, *ONLY_PROFIT, plant=plant, solve=wishing())
    subject.run(1000)
    subject.dcs.process.upsets["profit"] = 10 * (left - 1)
    subject.run(HOUR / 2)
    assert "profit fell toward zero" in subject.texts("stopped")
    before = len(subject.observations)
    subject.run(HOUR / 4)
    assert bool(alarm(subject, "stopped")) == is_a_stop == (len(subject.observations) == before)


def test_a_lost_feed_is_a_stop_though_the_analysers_keep_their_values_and_at_the_start_too(tmp_path):
    subject = rig(tmp_path)
    subject.dcs.hung, subject.dcs.leak = {"profit", "load"}, 0.02
    assert trip(subject, HOUR) == (0, 0) and "feed fell toward zero" in subject.texts("stopped")


@pytest.mark.slow
@pytest.mark.parametrize("how", ["command", "tag"])
def test_an_operator_accepts_a_lasting_new_state_once(tmp_path, how):
    subject = rig(tmp_path, using("gaussian-process"), extra=HANDSHAKE + 'accept = "nsu=urn:test;s=ACCEPT"')
    subject.run(1000)
    for feed in (0.0, 1.0, 0.0):
        subject.dcs.process.disturbances["feed"] = feed
        subject.run(1000)
        if alarm(subject, "stopped"):
            subject.perform(subject.supervisor.accept()) if how == "command" else subject.dcs.write(ACCEPT, 1)
        subject.run(2 * HOUR)
        assert subject.dcs.process.setpoints["x"] == pytest.approx(6 * feed, abs=0.7)
    assert subject.texts("accepted").count("accepted") == 1
    subject.dcs.process.running = False
    subject.run(HOUR)
    assert "profit, load fell" in alarm(subject, "stopped")


@pytest.mark.parametrize("name", ["spike", "cost to zero", "limits at zero", "winter"])
@pytest.mark.slow
def test_a_running_plant_is_not_taken_for_a_stopped_one(tmp_path, name):
    edits, outputs = {
        "cost to zero": ((*ONLY_PROFIT, ("maximize", "minimize")), lambda x: {"profit": 5 * (x - 4) ** 2}),
        "limits at zero": ((NO_FEED, ("14.0", "0.0")), lambda x: {"profit": -5 * (x - 4) ** 2, "load": x - 4}),
    }.get(name, ((), lambda x: {"profit": 90 + x, "load": 8.0}))
    subject = rig(tmp_path, *edits, plant={"steady": lambda values: outputs(values["x"])}, solve=wishing(x=4.0))
    for sample in range(1500):
        if name == "winter":
            subject.dcs.process.disturbances["feed"] = 1 - sample // 50 / 20
        subject.dcs.spoil = lambda tag, value, zero=name == "spike" and sample % 100 == 50: (
            value * (tag in START or not zero),
            "Good",
        )
        subject.step()
    assert subject.texts("stopped") == "" and len(subject.observations) > 25


@pytest.mark.slow
def test_a_catalyst_that_loses_a_third_is_relearnt_unaided():
    subject = Rig(plant := bundled("williams-otto"))
    subject.run(10 * HOUR)
    subject.dcs.process.disturbances["activity"] = 0.7
    subject.run(20 * HOUR)
    assert subject.texts("stopped") == "" and Truth(plant, {"activity": 0.7}).loss(subject.dcs.process.setpoints) < 1.5


@pytest.mark.slow
async def test_the_daemon_counts_no_benefit_in_a_stop_and_takes_rto_accept(tmp_path):
    unit, dcs, writes = setting(tmp_path, using("gaussian-process"))
    async with serving(dcs) as url:
        point_at(unit, url)
        async with daemon(unit, *CLOSED) as service:
            await service.says("Iteration 3")
            early = await asyncio.to_thread(rto, "accept", "--state-dir", service.state)
            dcs.process.disturbances["feed"] = 0.0
            await service.says("feed fell toward zero")
            writes.clear()
            with Reader(service.state) as reader:
                await eventually(lambda: "rto accept" in str(reader.state("live")["alarms"]))
                shown = summary(reader.state("live"), reader)
            assert (shown["unit_stopped"], shown["benefit"], writes) == (True, None, [])
            accepted = await asyncio.to_thread(rto, "accept", "--state-dir", service.state)
            await eventually(lambda: writes, lambda: service.log)
    assert (early.returncode, "no collapse" in early.stderr, accepted.returncode) == (1, True, 0)


def export_with_a_stop(folder, *columns):
    """The unit stands from 2,000 s to 4,000 s."""
    dcs = Dcs(plant_for(write_unit(folder, extra=BY_SIGNAL)))
    lines = [",".join(["seconds", *columns])]
    for time in range(0, 6000, 10):
        dcs.process.running = not 2000 <= time < 4000
        dcs.advance(time)
        lines.append(",".join(map(str, [time, *(dcs.read(name)[0] for name in columns)])))
    (folder / "export.csv").write_text("\n".join(lines))
    return folder / "export.csv", "--time-column", "seconds", "--time-unit", "s"


@pytest.mark.mostly_slow
@pytest.mark.parametrize(("conditions", "skipped"), [(BY_SIGNAL, "a condition failed"), ("", "fallen toward zero")])
def test_replay_leaves_out_a_stop_and_the_wait_after_it(tmp_path, conditions, skipped):
    export = export_with_a_stop(tmp_path, "x", "z", "profit", "load", "feed", "burner")
    found = json.loads(rto("replay", write_unit(tmp_path, extra=conditions), *export, "--json").stdout)
    before, after = found["periods"]
    assert before["end_seconds"] < 2000 and after["start_seconds"] >= 4000 + WAIT
    assert any(skipped in text and count >= 198 for text, count in found["skipped"].items())


@pytest.mark.slow
def test_replay_seeds_nothing_from_an_export_that_cannot_show_a_condition(tmp_path):
    export = export_with_a_stop(tmp_path, "x", "z", "profit", "load", "feed")
    assert "no column for burner" in rto("replay", tmp_path / "unit.toml", *export).stdout
    result = rto("replay", tmp_path / "unit.toml", *export, "--state-dir", tmp_path / "state")
    assert (result.returncode, "the condition firing" in result.stderr, (tmp_path / "state").exists()) == (
        1,
        True,
        False,
    )


@pytest.mark.parametrize("wild", [["feed"], ["profit", "load"]], ids=["feed", "outputs"])
def test_readings_that_come_back_from_far_too_high_are_no_stop_and_a_trip_after_them_is(tmp_path, wild):
    subject = rig(tmp_path, ("14.0", "1e6"), solve=wishing())
    subject.run(1000)
    subject.dcs.biases = dict.fromkeys(wild, lambda true: 49 * true)
    subject.run(HOUR)
    subject.restart()
    subject.dcs.biases = {}
    subject.run(1000)
    assert subject.texts("stopped") == "" and trip(subject, 1000) == (0, 0) and subject.texts("stopped")


@pytest.mark.parametrize("blind", [False, True])
def test_a_gap_in_a_conditions_tag_delays_a_take_back_only_if_the_outputs_were_not_seen_either(tmp_path, blind):
    subject = rig(tmp_path, extra=BY_FEED, solve=wishing(x=4.0))
    subject.dcs.process.cliff = Cliff("x", 3.0, 1, "load", 20.0)
    subject.run(HOUR, until=lambda: subject.results)
    bad = {"feed", *subject.config.outputs} if blind else {"feed"}
    subject.dcs.marks = dict.fromkeys(bad, "BadSensorFailure")
    subject.run(100)
    assert len(subject.moves) == 1
    subject.dcs.marks = {}
    subject.run(WAIT / 2)
    assert [move.errand for move in subject.moves[1:]] == ["take-back"] * (not blind)
