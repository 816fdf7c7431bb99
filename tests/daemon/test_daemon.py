"""The real daemon as a subprocess, against the simulated DCS over a socket."""

import asyncio
import csv
import io
import json
import signal
import sqlite3
from contextlib import closing

import psutil
import pytest
from rigs.processes import daemon, eventually, point_at, rto
from rigs.small_unit import CLOSED, HANDSHAKE, MODEL, START, setting, steady, under, using, write_unit

from plant_sims.dcs.server import plant_clock, serving
from rto_service import load_config
from rto_service.config.tags import STATUS
from rto_service.daemon.reload import load_again
from rto_service.daemon.worker.client import Worker
from rto_service.errors import RtoError
from rto_service.records import Observation
from rto_service.supervisor.actions import Solve


async def test_advisory_is_the_default_and_export_works_while_it_runs(tmp_path):
    unit, dcs, writes = setting(tmp_path, extra=HANDSHAKE)
    async with serving(dcs) as url:
        point_at(unit, url)
        async with daemon(unit) as service:
            await eventually(lambda: len(service.iterations) >= 3, lambda: service.log)
            as_json = await asyncio.to_thread(rto, "export", "--state-dir", service.state, "--format", "json")
            as_csv = await asyncio.to_thread(rto, "export", "--state-dir", service.state)
            second = await asyncio.to_thread(rto, "run", unit, "--state-dir", service.state)
            assert dcs.values[STATUS] == 1
            workers = psutil.Process(service.process.pid).children()
            service.process.send_signal(signal.SIGTERM)
            assert await service.exit_status() == 0
    assert (writes, dcs.values[STATUS]) == ([], 0)
    assert workers and not any(worker.is_running() for worker in workers)
    assert (second.returncode, "Another daemon is using" in second.stderr) == (1, True)
    assert [row["iteration"] for row in json.loads(as_json.stdout)][:3] == [1, 2, 3]
    first = next(csv.DictReader(io.StringIO(as_csv.stdout)))
    assert (first["mode"], float(first["inputs.x"])) == ("advisory", 2.0)
    assert {"start", "iteration", "stop"} <= {entry["kind"] for entry in service.entries}


@pytest.mark.slow
async def test_the_intent_is_on_disk_before_a_write_and_a_restart_goes_on(tmp_path):
    unit, dcs, _ = setting(tmp_path, using("finite-difference"))
    journalled = []

    def on_write(name, value):
        with closing(sqlite3.connect(tmp_path / "state" / "journal.sqlite")) as db:
            (move,) = db.execute("SELECT move FROM writes WHERE results IS NULL").fetchone()
        journalled.append(json.loads(move)["setpoints"][name] == value)

    dcs.on_write = on_write
    async with serving(dcs) as url:
        point_at(unit, url)
        for count in (2, *[1] * 10):  # one restart will do, unless a busy machine holds a probe back
            async with daemon(unit, *CLOSED, "--iterations", count) as service:
                assert await service.exit_status() == 0, service.log
            if len(service.purposes) == 3:
                break
    assert journalled and all(journalled)
    assert service.purposes == "llp"
    writes = [write for row in service.iterations for write in row["writes"]]
    assert {found["result"] for write in writes for found in write["results"].values()} == {"applied"}


@pytest.mark.slow
async def test_it_waits_for_a_server_and_follows_shifted_namespaces(tmp_path):
    unit, dcs, writes = setting(tmp_path)
    clock = plant_clock(dcs)
    async with serving(dcs, clock=clock) as url:
        point_at(unit, url)
    port = int(url.rpartition(":")[2])
    async with daemon(unit, *CLOSED) as service:
        await service.says("refuses the connection")
        for shift in (0, 3):
            writes.clear()
            async with serving(dcs, port, clock=clock, namespace_shift=shift):
                await eventually(lambda: writes, lambda: service.log)
        dcs.spoil = lambda name, value: (value, "BadSensorFailure" if name == "load" else "Good")
        async with serving(dcs, port, clock=clock):
            await service.says("load has quality BadSensorFailure")
        assert service.process.returncode is None


@pytest.mark.slow
@pytest.mark.parametrize(
    ("trouble", "text"), [("while True: pass", "adaptation.timeout"), ("os._exit(3)", "worker process died")]
)
async def test_a_hung_or_crashed_worker_is_replaced(tmp_path, trouble, text):
    flag = tmp_path / "trouble"
    flag.touch()
    body = f"    print('thinking')\n    if os.path.exists({str(flag)!r}):\n        {trouble}\n    return"
    model = "import os\n" + MODEL.replace("    return", body)
    unit, dcs, writes = setting(tmp_path, under("adaptation", "timeout = 2"), model=model)
    async with serving(dcs) as url:
        point_at(unit, url)
        async with daemon(unit, *CLOSED) as service:
            await service.says(text)
            assert writes == []
            flag.unlink()
            await eventually(lambda: writes, lambda: service.log)
    assert "worker-output" in {entry["kind"] for entry in service.entries}


@pytest.mark.parametrize("edited", ["model.py", "beside.py", "late.py"])
@pytest.mark.mostly_slow
async def test_a_replaced_worker_runs_the_accepted_model_and_not_what_is_on_disk(tmp_path, edited):
    model = "import beside\n" + MODEL.replace("    load =", "    import late\n    load =")
    config = load_config(write_unit(tmp_path, model=model))
    for name in ("beside.py", "late.py"):
        (tmp_path / name).write_text("")
    task, worker = Solve(Observation(inputs=START, outputs=steady(START)), {}), Worker(config, None)
    try:
        before = (await worker.solve(task)).proposal
        (tmp_path / edited).write_text("raise ValueError('the edited file')")
        with pytest.raises(RtoError, match="the edited file"):
            await load_again(config, task.observation)
        await worker.stop()
        after = (await worker.solve(task)).proposal
    finally:
        await worker.stop()
    assert after.outcome == "optimal" and after.model_outputs == before.model_outputs


def test_a_model_that_cannot_be_imported_ends_the_run_with_78(tmp_path):
    result = rto("run", write_unit(tmp_path, model="import no_such_library"))
    assert (result.returncode, "Traceback" in result.stderr) == (78, False)
    assert "No module named 'no_such_library'" in result.stderr
