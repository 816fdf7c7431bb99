"""The soak's judge passes the service as it is, and fails it when any one safeguard is taken away."""

import pytest
from support import COMPANIONS, HANDSHAKE, plant_for, using, write_unit

from plant_sims.soak.run import Soak, in_lock_step
from rto_service.supervisor import stall
from rto_service.supervisor.recovery import Recovery
from rto_service.supervisor.running import Running

PLAN = Soak(days=1.5, count=300, lock_step=True)


@pytest.fixture
def soak(tmp_path):
    plant = plant_for(write_unit(tmp_path, using("gaussian-process"), COMPANIONS, extra=HANDSHAKE))
    (folder := tmp_path / "soak").mkdir()
    return lambda: in_lock_step(plant, PLAN, folder)


def test_the_service_comes_through_every_kind_of_event_unharmed(soak):
    report = soak()
    assert report["violations"] == [] and report["faults"] == PLAN.count and report["setpoints_written"] > 100
    assert {"trip and restart", "loop in manual", "cliff", "PLC stopped"} <= report["recovery_seconds"].keys()


@pytest.mark.slow
@pytest.mark.parametrize(
    ("owner", "name", "stand_in", "finding"),
    [
        (Running, "stopped", lambda *_: None, "while the plant was shut down"),
        (Recovery, "take_back", lambda *_: None, "was not taken back in time"),
        (stall, "CYCLES", float("inf"), "there was no alarm"),
    ],
)
def test_the_judge_notices_a_missing_safeguard(soak, monkeypatch, owner, name, stand_in, finding):
    monkeypatch.setattr(owner, name, stand_in)
    assert any(finding in violation for violation in soak()["violations"])


@pytest.mark.slow
def test_one_seed_gives_one_result(soak):
    assert soak() == soak()
