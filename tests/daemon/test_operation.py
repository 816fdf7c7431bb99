"""The daemon as systemd and a bad day treat it."""

import json
import os
import re
import resource
import shutil
import signal
import socket
import subprocess
from contextlib import suppress
from itertools import pairwise
from pathlib import Path

import aiohttp
import pytest
from rigs.forking import command
from rigs.processes import daemon, eventually, point_at
from rigs.small_unit import CLOSED, HANDSHAKE, START, setting, using

from plant_sims.dcs.server import serving
from plant_sims.processes import child
from rto_service.config.tags import SPEED, STATUS
from rto_service.daemon.clock import PlantClock

DEPLOY = Path(__file__).parents[2] / "deploy"


@pytest.mark.slow
async def test_systemd_hears_ready_status_watchdog_and_stopping_without_a_dcs(tmp_path):
    unit, heard = setting(tmp_path)[0], []
    with socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM) as notify:
        notify.bind(f"\0rto-test-{os.getpid()}")
        notify.setblocking(False)

        def listen():
            with suppress(BlockingIOError):
                while True:
                    heard.append(notify.recv(4096).decode())
            return heard

        systemd = {"NOTIFY_SOCKET": f"@rto-test-{os.getpid()}", "WATCHDOG_USEC": "1000000"}
        async with daemon(unit, env=os.environ | systemd) as service:
            await eventually(lambda: listen().count("WATCHDOG=1") >= 4 and "refuses" in "".join(heard), lambda: heard)
            service.process.terminate()
            assert await service.exit_status() == 0
        assert "READY=1" in listen() and heard[-1] == "STOPPING=1"


@pytest.mark.slow
async def test_sighup_reloads_and_a_bad_file_leaves_the_running_one(tmp_path):
    unit, dcs, _ = setting(tmp_path, using("gaussian-process"))
    async with serving(dcs) as url:
        point_at(unit, url)
        good, model = unit.read_text(), (tmp_path / "model.py").read_text()
        async with daemon(unit, *CLOSED) as service:
            await service.says("No move is worth making")
            for text, source, complaint in (
                (good.replace("max = 10.0", "max = -1"), model, "is above max"),
                (good.replace("s=LOAD", "s=OTHER"), model, "Changing the tags needs a restart"),
                (good, "def steady_state(**values): return {}", "A trial solve failed"),
                (good.replace("14.0", "12.0"), model, "is reloaded"),
            ):
                unit.write_text(text)
                (tmp_path / "model.py").write_text(source)
                service.process.send_signal(signal.SIGHUP)
                await service.says(complaint)
            await eventually(lambda: abs(dcs.process.outputs["load"] - 12) < 0.05, lambda: service.log)


@pytest.mark.slow
async def test_no_move_begins_while_a_new_unit_file_is_tried(tmp_path):
    """The trial lasts for several cycles, in which the running file would take x far above the new max."""
    unit, dcs, _ = setting(tmp_path, using("gaussian-process"))
    setpoints, cycle = dcs.process.setpoints, dcs.config.steady_state.cycle
    async with serving(dcs) as url:
        point_at(unit, url)
        async with daemon(unit, *CLOSED) as service:
            await eventually(lambda: setpoints["x"] > 5, lambda: service.log)
            unit.write_text(unit.read_text().replace("max = 10.0", "max = 2.0"))
            with (tmp_path / "model.py").open("a") as model:
                model.write(f"import os, time\nopen({str(trial := tmp_path / 'trial')!r}, 'w').close()\n")
                model.write(f"while not os.path.exists({str(go := tmp_path / 'go')!r}):\n    time.sleep(0.1)\n")
            service.process.send_signal(signal.SIGHUP)
            await eventually(trial.exists, lambda: service.log)
            setpoints["x"], began = 1.0, dcs.time
            await eventually(lambda: dcs.time > began + 4 * cycle, lambda: service.log)
            assert setpoints["x"] == 1.0
            go.touch()
            await eventually(lambda: setpoints["x"] > 1.0, lambda: service.log)
            assert setpoints["x"] <= 2.0


@pytest.mark.parametrize(
    ("fate", "results"), [("applied", ["applied"]), ("partial", ["refused", "applied"]), ("late", [None])]
)
@pytest.mark.slow
async def test_sigterm_just_after_a_write_reads_it_back_and_sets_the_status_off(tmp_path, fate, results):
    """From the write on, the plant runs so slowly that the next sample would come only after the stop."""
    unit, dcs, _ = setting(tmp_path, using("gaussian-process"), extra=HANDSHAKE)
    clock, signalled, iterations = PlantClock(dcs.speed), [], [0]

    def on_write(name, value):
        if name == "x" and not signalled:
            signalled.append(service.process.terminate())
            return {"partial": "BadUserAccessDenied", "late": "Good"}.get(fate)
        return "Good" if name == "z" and fate == "late" else None

    def on_read(tag, value):
        if tag == SPEED:  # the write follows the first read after an iteration, unless the move is dropped
            iterations.append(service.log.count('"kind": "iteration"'))
            clock.set_speed(value := 0.5 if signalled or iterations[-1] > iterations[-2] else value)
        return value, "Good"

    async with serving(dcs, clock=clock.now) as url:
        point_at(unit, url)
        async with daemon(unit, *CLOSED) as service:
            dcs.on_write, dcs.spoil = on_write, on_read
            assert await service.exit_status() == 0
    writes = [write for row in service.iterations for write in row["writes"] if not write["withheld"]]
    assert [next((found["result"] for found in write["results"].values()), None) for write in writes] == results
    assert dcs.values[STATUS] == 0 and (dcs.process.setpoints == START) == (fate != "applied")


async def test_a_full_disk_stops_moves_and_says_so(tmp_path):
    unit, dcs, writes = setting(tmp_path, extra=HANDSHAKE)
    async with serving(dcs) as url:
        point_at(unit, url)
        async with daemon(unit, *CLOSED) as service:
            await eventually(lambda: writes)
            resource.prlimit(service.process.pid, resource.RLIMIT_FSIZE, (1, resource.RLIM_INFINITY))
            await service.says("Moves are stopped: the journal")
            writes.clear()
            await eventually(lambda: service.log.count("(not journalled yet)") >= 3, lambda: service.log)
            assert writes == []
            resource.prlimit(service.process.pid, resource.RLIMIT_FSIZE, (resource.RLIM_INFINITY,) * 2)
            await eventually(lambda: writes, lambda: service.log)
    assert "The journal can be written again" in service.log
    assert len(service.iterations) == service.log.count('"kind": "iteration"')


@pytest.mark.slow
async def test_a_deleted_journal_stops_moves_and_the_page_says_so(tmp_path):
    unit, dcs, writes = setting(tmp_path, extra='[web]\nlisten = "127.0.0.1:0"')
    async with serving(dcs) as url:
        point_at(unit, url)
        async with daemon(unit, *CLOSED) as service, aiohttp.ClientSession(await service.page()) as http:
            await eventually(lambda: writes)
            (service.state / "journal.sqlite").unlink()
            await service.says("journal.sqlite was deleted")
            writes.clear()
            await eventually(lambda: service.log.count("(not journalled yet)") >= 3, lambda: service.log)
            status = await (await http.get("/api/status")).json()
    assert writes == [] and "journal" in [alarm["kind"] for alarm in status["alarms"]]
    assert service.process.returncode == 0 and list(service.state.glob("rescued-*.sqlite"))


@pytest.mark.slow
async def test_a_second_service_on_the_same_heartbeat_is_refused(tmp_path):
    unit, dcs, _ = setting(tmp_path, ('sample_period = "10s"', 'sample_period = "50s"'), extra=HANDSHAKE)
    async with serving(dcs) as url:
        point_at(unit, url)
        shutil.copytree(tmp_path, other := tmp_path / "other")
        async with daemon(unit) as first:
            await first.says("Iteration 1")
            async with daemon(other / "unit.toml", *CLOSED) as second:
                assert await second.exit_status() == 1
            assert first.process.returncode is None and dcs.values[STATUS] == 1
    assert "Something else is writing handshake.heartbeat" in second.log


@pytest.mark.slow
async def test_steps_of_the_wall_clock_change_nothing(tmp_path):
    unit, dcs, _ = setting(tmp_path, using("finite-difference"))
    (tmp_path / "sitecustomize.py").write_text(
        "import random, time\nreal = time.time\ntime.time = lambda: real() + random.choice([-4e7, 0, 4e7])\n"
    )
    times, dcs.speed = [], 250.0  # so slowly that a busy machine seldom leaves a gap in a window
    dcs.on_write = lambda name, value: times.append(dcs.time) if name == "x" else None
    async with serving(dcs) as url:
        point_at(unit, url)
        async with daemon(unit, *CLOSED, env=os.environ | {"PYTHONPATH": str(tmp_path)}) as service:
            await eventually(lambda: len(service.purposes) >= 6, lambda: service.log)
            service.process.send_signal(signal.SIGTERM)
            assert await service.exit_status() == 0, service.log
    assert service.purposes[:6] == "llpllp"
    assert min(later - earlier for earlier, later in pairwise(times)) >= 390


@pytest.mark.slow
def test_the_soak_fails_when_the_guard_is_broken():
    result = command("plant_sims", "soak", "--days", 0.1, "--faults", 0, "--break-guard")
    assert result.returncode == 1
    assert "is more than max_step" in result.stdout


@pytest.mark.slow
def test_a_soak_of_a_users_plant(tmp_path):
    unit = setting(tmp_path, ('speed = "nsu=urn:test;s=SPEED"', ""), extra=HANDSHAKE)[0]
    (tmp_path / "plant.py").write_text("def plant(x, z, feed):\n    return {'profit': 90 - (x - 6) ** 2, 'load': x}\n")
    own = unit, "--plant-function", f"{tmp_path}/plant.py:plant"
    result = command("plant_sims", "soak", *own, "--days", 0.05, "--faults", 4, "--out", tmp_path / "out")
    assert result.returncode == 0, result.stdout + result.stderr
    report = json.loads((tmp_path / "out/report.json").read_text())
    assert (report["faults"], report["violations"]) == (4, []) and report["setpoints_written"] > 0


@pytest.mark.skipif(not shutil.which("systemd-analyze"), reason="needs systemd-analyze")
@pytest.mark.parametrize("name", ["rto@.service", "rto-sim@.service", "rto-site.service"])
def test_the_units_verify_and_are_hardened(tmp_path, name):
    path = tmp_path / name
    path.write_text(re.sub(r"/opt/rto/bin/\S+", shutil.which("true"), (DEPLOY / name).read_text()))
    for check in (["verify", "--recursive-errors=no"], ["security", "--offline=true", "--threshold=20"]):
        result = subprocess.run(["systemd-analyze", *check, path], capture_output=True, text=True)
        assert result.returncode == 0, result.stdout + result.stderr


@pytest.mark.install
def test_the_installer_works_from_a_folder_of_wheels(tmp_path):
    subprocess.run([DEPLOY / "install.sh", "--download", tmp_path / "wheels"], check=True)
    offline = os.environ | {"PIP_NO_INDEX": "1", "PIP_FIND_LINKS": ""}
    subprocess.run([tmp_path / "wheels/install.sh", "--root", tmp_path / "root"], check=True, env=offline)
    bin_dir = tmp_path / "root/opt/rto/bin"
    installed = subprocess.run([bin_dir / "pip", "freeze"], capture_output=True, text=True).stdout.splitlines()
    pinned = [line for line in (DEPLOY / "requirements.txt").read_text().splitlines() if not line.startswith("#")]
    assert sorted(line for line in installed if not line.startswith("rto")) == sorted(pinned)
    assert (tmp_path / "root/etc/systemd/system/rto@.service").exists()
    subprocess.run(
        [tmp_path / "root/usr/local/bin/rto-sim", "demo", "--iterations", "5"], check=True, cwd=tmp_path, timeout=300
    )


@pytest.mark.slow
async def test_a_log_on_a_full_disk_does_not_end_the_daemon(tmp_path):
    unit, dcs, writes = setting(tmp_path, extra=HANDSHAKE)
    async with serving(dcs) as url:
        point_at(unit, url)
        with Path("/dev/full").open("w") as full:
            async with child("rto_service", "run", unit, *CLOSED, "--iterations", 2, stderr=full) as process:
                assert await process.wait() == 0
    assert writes and dcs.values[STATUS] == 0


@pytest.mark.parametrize("where", ["service.recorder.Recorder.sample", "service.recorder.Recorder.flush_figures"])
@pytest.mark.slow
async def test_a_daemon_that_fails_sets_the_status_off(tmp_path, where):
    unit, dcs, _ = setting(tmp_path, extra=HANDSHAKE)
    (tmp_path / "sitecustomize.py").write_text(
        f"import os, rto_service.service.recorder\nsound = rto_service.{where}\n"
        f"def faulty(*given, **named):\n    assert not os.path.exists({str(tmp_path / 'fail')!r})\n"
        f"    return sound(*given, **named)\nrto_service.{where} = faulty\n"
    )
    written = []
    dcs.on_write = lambda name, value: written.append((name, value))
    async with serving(dcs) as url:
        point_at(unit, url)
        async with daemon(unit, *CLOSED, env=os.environ | {"PYTHONPATH": str(tmp_path)}) as service:
            await eventually(lambda: (STATUS, 2) in written)
            (tmp_path / "fail").touch()
            assert await service.exit_status() == 1
    assert written[-1] == (STATUS, 0) and "The daemon failed with AssertionError" in service.log


@pytest.mark.parametrize("home", ["/home/me/.pyenv/versions/3.12.1", "/root/.local/share/uv/python/cpython-3.12"])
def test_the_installer_refuses_a_python_that_the_service_could_not_see(tmp_path, home):
    (python := tmp_path / "python").write_text(f'#!/bin/sh\n[ "$1" = -c ] || exit 9\necho {home}\n')
    python.chmod(0o755)
    line, environment = [DEPLOY / "install.sh", "--wheels", tmp_path], os.environ | {"PYTHON": str(python)}
    result = subprocess.run(line, env=environment, capture_output=True, text=True, check=False)
    assert result.returncode == 1 and f"lies in {home}, which the service may not see" in result.stderr
