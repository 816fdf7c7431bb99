"""What systemd and its users need of the commands. `make test-systemd` runs them under the real one."""

import asyncio
import json
import os
import subprocess
import sys

import pytest
from rigs.processes import daemon, rto
from rigs.small_unit import write_unit


def logged_to_journald(unit, *arguments):
    with unit.with_name("stream").open("w") as stream:
        status = os.fstat(stream.fileno())
        environment = os.environ | {"JOURNAL_STREAM": f"{status.st_dev}:{status.st_ino}"}
        line = [sys.executable, "-m", "rto_service", "run", unit, *arguments]
        code = subprocess.run(line, stderr=stream, env=environment).returncode
    return code, [(line[:3], json.loads(line[3:])) for line in unit.with_name("stream").read_text().splitlines()]


@pytest.mark.slow
def test_lines_carry_their_priority_only_to_journald_and_the_fatal_one_is_json(tmp_path):
    code, lines = logged_to_journald(write_unit(tmp_path), "--iterations", "0")
    assert code == 0 and {(mark, entry["level"]) for mark, entry in lines} == {("<6>", "info")}
    unit = write_unit(tmp_path, ("max = 10.0", "max = -1"))
    code, [(mark, entry)] = logged_to_journald(unit)
    assert (code, mark, entry["kind"]) == (78, "<2>", "fatal") and "is above max" in entry["event"]
    inherited = rto("run", unit, env=os.environ | {"JOURNAL_STREAM": "8:1"})
    assert json.loads(inherited.stderr)["event"] == entry["event"]


@pytest.mark.slow
async def test_reload_reports_the_daemons_verdict(tmp_path):
    async with daemon(unit := write_unit(tmp_path)) as service:
        await service.says("Started")
        write_unit(tmp_path, ("s=LOAD", "s=OTHER"))
        rejected = await asyncio.to_thread(rto, "reload", "--state-dir", service.state)
        write_unit(tmp_path, ("14.0", "12.0"))
        accepted = await asyncio.to_thread(rto, "reload", "--state-dir", service.state)
        await service.says(f"{unit} is reloaded")
    assert rejected.returncode == 1 and "Changing the tags needs a restart" in rejected.stderr
    assert accepted.returncode == 0 and not list(service.state.glob("reload*"))


def test_an_installed_unit_file_stands_for_the_services_state(tmp_path):
    (folder := tmp_path / "etc/rto/reactor").mkdir(parents=True)
    rto("run", write_unit(folder), "--state-dir", tmp_path / "var/lib/rto/reactor", "--iterations", 0)
    assert "test unit" in rto("status", folder / "unit.toml").stdout
    assert "test unit" in rto("status", "unit.toml", cwd=folder).stdout
