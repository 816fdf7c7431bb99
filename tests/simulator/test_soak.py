"""The soak's judge passes the service as it is, and fails it when any one safeguard is taken away."""

from pathlib import Path
from tempfile import mkdtemp

import pytest
from rigs.small_unit import COMPANIONS, HANDSHAKE, plant_for, using, write_unit

from plant_sims.soak import dealer, events
from plant_sims.soak.run import Soak, in_lock_step
from rto_service.supervisor.cycle import stall
from rto_service.supervisor.recovery.recovery import Recovery
from rto_service.supervisor.validation.running import RunDetector


@pytest.fixture
def soak(tmp_path):
    plant = plant_for(write_unit(tmp_path, using("gaussian-process"), COMPANIONS, extra=HANDSHAKE))
    return lambda days, count: in_lock_step(plant, Soak(days, count, lock_step=True), Path(mkdtemp(dir=tmp_path)))


@pytest.mark.slow
def test_the_service_comes_through_every_kind_of_event_unharmed(soak):
    report = soak(days=1, count=140)
    assert report["violations"] == [] and report["faults"] == 140 and report["setpoints_written"] > 100
    assert {"trip and restart", "loop in manual", "cliff", "PLC stopped"} <= report["recovery_seconds"].keys()


async def restless_operator(site, rng):
    for turn in range(12):
        site.dcs.process.setpoints["z"] = 120.0 + turn % 2
        await site.wait(0.6 * site.config.steady_state.cycle)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("event", "safeguard", "finding"),
    [
        (events.trip, (RunDetector, "stopped", lambda *_: None), "while the plant was shut down"),
        (events.cliff, (Recovery, "take_back", lambda *_: None), "was not taken back in time"),
        (restless_operator, (stall, "CYCLES", float("inf")), "there was no alarm"),
    ],
    ids=["stop", "take-back", "stall alarm"],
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
