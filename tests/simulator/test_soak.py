"""The soak's judge passes the service as it is, and fails it when any one safeguard is taken away."""

from functools import partial
from pathlib import Path
from tempfile import mkdtemp

import pytest
from rigs import switching
from rigs.small_unit import COMPANIONS, HANDSHAKE, plant_for, under, using, write_unit

from plant_sims.dcs.control import Dcs
from plant_sims.plants import bundled
from plant_sims.soak import changeovers, dealer, events, upsets
from plant_sims.soak.judge import Judge
from plant_sims.soak.run import Soak, in_lock_step
from rto_service.supervisor.cycle import stall
from rto_service.supervisor.line_up.manager import LineUpManager
from rto_service.supervisor.line_up.timers import MachineTimers
from rto_service.supervisor.recovery import effect
from rto_service.supervisor.recovery.cliffs import ExclusionBounds
from rto_service.supervisor.recovery.fallback import Fallback
from rto_service.supervisor.recovery.recovery import Recovery
from rto_service.supervisor.validation.running import RunDetector


@pytest.fixture
def soak(tmp_path):
    edits = using("gaussian-process"), COMPANIONS, under("outputs.profit", "critical = false")
    plant = plant_for(write_unit(tmp_path, *edits, extra=HANDSHAKE))
    return lambda days, count: in_lock_step(plant, Soak(days, count, lock_step=True), Path(mkdtemp(dir=tmp_path)))


@pytest.mark.slow
def test_the_service_comes_through_every_kind_of_event_unharmed(soak):
    report = soak(days=1, count=140)
    assert report["violations"] == [] and report["faults"] == 140 and report["setpoints_written"] > 100
    assert {"trip and restart", "loop in manual", "cliff", "PLC stopped"} <= report["recovery_seconds"].keys()


@pytest.mark.slow
@pytest.mark.parametrize("seed", [0, 3, 38])
def test_the_reactor_comes_through_a_short_dense_soak(tmp_path, seed):
    """These have an upset late in a wait, or a cliff at the far end of a move, where the loop gets only late."""
    assert in_lock_step(bundled("williams-otto"), Soak(1.5, 36, seed, lock_step=True), tmp_path)["violations"] == []


@pytest.mark.slow
@pytest.mark.parametrize(
    ("name", "kinds"), [("chillers", {"failed start", "trip at peak load"}), ("dryer", {"grade change during a move"})]
)
def test_machines_and_grades_come_through_a_soak(tmp_path, name, kinds):
    report = in_lock_step(bundled(name), Soak(1.5, 70, lock_step=True), tmp_path)
    assert report["violations"] == [] and kinds <= report["recovery_seconds"].keys()


@pytest.mark.slow
@pytest.mark.parametrize(
    ("event", "safeguard", "finding"),
    [
        (changeovers.trip_at_peak_load, (LineUpManager, "next_change", lambda *_: None), "the demand has been unmet"),
        (changeovers.switched_by_hand, (MachineTimers, "free_in", lambda *_, **__: 0.0), "cut a r"),
    ],
    ids=["a start after a trip", "least times"],
)
def test_the_judge_notices_a_missing_rule_for_machines(tmp_path, monkeypatch, event, safeguard, finding):
    def violations():
        plant = switching.plant(tmp_path, keys=switching.TIMES.replace("10min", "1h"), extra=HANDSHAKE)
        return in_lock_step(plant, Soak(0.3, 4, lock_step=True), Path(mkdtemp(dir=tmp_path)))["violations"]

    monkeypatch.setattr(dealer, "faults_for", lambda site: {"that event": event})
    monkeypatch.setattr(dealer, "events_for", lambda site: {})
    assert violations() == []
    monkeypatch.setattr(*safeguard)
    assert any(finding in violation for violation in violations())


async def restless_operator(site, rng):
    for turn in range(12):
        site.dcs.process.setpoints["z"] = 120.0 + turn % 2
        await site.wait(0.6 * site.config.steady_state.cycle)


async def upset_without_a_solve(site, rng):
    await upsets.cycles(site, 4)
    site.readings["profit"] = lambda value: (0.0, "BadSensorFailure")
    await upsets.upset(site, rng)
    del site.readings["profit"]


async def upset_after_the_way_back_from(x, site, rng):
    await upsets.cycles(site, 3)
    site.dcs.process.setpoints["x"] = x
    await upsets.next_move(site, rng)
    await site.wait(site.config.steady_state.wait / 2)
    upsets.break_limit(site, site.harm.limits[0], 0.25)
    await upsets.cycles(site, 8)
    site.dcs.process.upsets.clear()


upset_on_the_way_down = partial(upset_after_the_way_back_from, 6.8)
upset_on_the_way_up = partial(upset_after_the_way_back_from, 4.0)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("event", "safeguard", "finding"),
    [
        (events.trip, (RunDetector, "stopped", lambda *_: None), "while the plant was shut down"),
        (events.cliff, (Recovery, "take_back", lambda *_: None), "was not taken back in time"),
        (restless_operator, (stall, "CYCLES", float("inf")), "there was no alarm"),
        (upset_without_a_solve, (Fallback, "request", lambda *_: None), "would have ended that"),
        (upset_on_the_way_down, (effect, "can_explain", lambda *_: True), "worse than staying would have"),
        (upset_on_the_way_up, (ExclusionBounds, "withdraw", lambda *_: None), "has outlived its cause"),
    ],
    ids=["stop", "take-back", "stall alarm", "relief", "blame", "withdrawal"],
)
def test_the_judge_notices_a_missing_safeguard(soak, monkeypatch, event, safeguard, finding):
    monkeypatch.setattr(dealer, "faults_for", lambda site: {"that event": event})
    monkeypatch.setattr(dealer, "events_for", lambda site: {})
    assert soak(days=0.5, count=8)["violations"] == []
    monkeypatch.setattr(*safeguard)
    assert any(finding in violation for violation in soak(days=0.5, count=8)["violations"])


@pytest.mark.slow
def test_one_seed_gives_one_result(soak):
    assert soak(days=0.3, count=50) == soak(days=0.3, count=50)


@pytest.mark.parametrize(("in_manual", "findings"), [(True, 0), (False, 1)])
def test_what_a_setpoint_tracked_just_before_its_loop_left_manual_is_no_move(tmp_path, in_manual, findings):
    dcs = Dcs(plant_for(write_unit(tmp_path)))
    judge = Judge(dcs, delivery=0.0)
    for z in (120.0, 120.5):
        dcs.set_manual("z", in_manual and z == 120.0)
        for tag, value in (dcs.values | {"x": 2.0, "z": z}).items():
            judge.served(tag, value, "Good")
        dcs.time += 1000 * (z == 120.0)
    judge.received("x", 2.5)
    assert len(judge.violations) == findings and all("before the plant had settled" in one for one in judge.violations)
