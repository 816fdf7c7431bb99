"""init, browse, check and the tutorial."""

import asyncio
import json
import os
import re
import runpy
import signal
import socket
import subprocess
import sys
import tomllib
from contextlib import suppress
from pathlib import Path

import jsonschema
import pytest
from asyncua import Server, ua
from rigs.processes import point_at, rto
from rigs.small_unit import HANDSHAKE, MODEL, UNIT, setting, under, write_unit

from plant_sims.dcs.server import serving
from plant_sims.plants import example_files
from rto_service.config.settings import OpcUa
from rto_service.config.values import parse_node
from rto_service.opcua.browse import Browser
from rto_service.opcua.server import connect
from rto_service.unit_file import json_schema

ROOT = Path(__file__).parents[2]


@pytest.mark.parametrize("example", [(), ("--example", "williams-otto")])
def test_init_writes_files_that_pass_and_never_overwrites(tmp_path, example):
    assert rto("init", tmp_path / "new", *example).returncode == 0
    result = rto("check", tmp_path / "new/unit.toml", "--offline")
    assert (result.returncode, "own optimum" in result.stdout) == (0, True), result.stderr
    (tmp_path / "new/model.py").write_text("mine")
    assert rto("init", tmp_path / "new", *example).returncode == 1
    assert (tmp_path / "new/model.py").read_text() == "mine"


def test_the_schema_takes_every_bundled_file_and_rejects_mistakes():
    validator = jsonschema.Draft202012Validator(json_schema())
    validator.check_schema(validator.schema)
    for path in [*ROOT.glob("plant_sims/plants/*/*.toml"), ROOT / "rto_service/commissioning/templates/unit.toml"]:
        validator.validate(tomllib.loads(path.read_text(encoding="utf-8")))
    assert validator.is_valid(tomllib.loads(UNIT + 'excitation = "variance"' + HANDSHAKE))
    for text in (UNIT + "caution = 1", UNIT.replace("max_step", "maxstep"), UNIT.replace('"dual"', '"duel"')):
        assert not validator.is_valid(tomllib.loads(text))


async def test_check_reports_every_problem_at_once_and_writes_nothing(tmp_path):
    unit, dcs, _ = setting(tmp_path, under("inputs.x", 'enabled = "nsu=urn:test;s=ON"'), extra=HANDSHAKE)
    written, dcs.process.setpoints["z"] = [], 300.0
    dcs.on_write = lambda *write: written.append(write)
    model = MODEL.replace("    load =", "    assert x < 9\n    z = 150\n    load =")
    async with serving(dcs) as url:
        point_at(unit, url)
        good = await asyncio.to_thread(rto, "check", unit)
        edits = ("s=X.SP", "s=FEED"), ('s=FEED"\nnominal', 's=ON"\nnominal'), ("s=LOAD", "s=GONE")
        point_at(write_unit(tmp_path, *edits, model=model, extra=HANDSHAKE), url)
        dcs.spoil = lambda name, value: (value, "BadSensorFailure" if name == "profit" else "Good")
        result = await asyncio.to_thread(rto, "check", unit)
    assert re.search(r"Output +Plant +Model +Gap\n +profit", good.stdout) and "1 problem found" in good.stdout
    assert (
        result.returncode == 1
        and written == []
        and {path.name for path in tmp_path.iterdir()} == {"unit.toml", "model.py"}
    )
    for text in (
        "inputs.x.node is read-only",
        "inputs.z.node reads 300, outside its bounds",
        "outputs.load.node is not on the server",
        "outputs.profit.node has quality BadSensorFailure",
        "disturbances.feed.node is a Boolean",
        "The model fails at",
        "z has no effect",
        "ms a call",
    ):
        assert text in result.stdout + result.stderr


@pytest.mark.slow
async def test_browse_lists_and_searches(tmp_path):
    async with serving(setting(tmp_path, under("inputs.x", 'unit = "kg/s"'))[1]) as url:
        found = await asyncio.to_thread(rto, "browse", url, "--search", "x.s?")
        limited = await asyncio.to_thread(rto, "browse", url, "--json", "--limit", 3)
    assert re.fullmatch(r"nsu=urn:test;s=X.SP +Float +rw +2 +kg/s +0 to 10 +Area1/X.SP", found.stdout.splitlines()[1])
    assert len(found.stdout.splitlines()) == 2
    assert len(json.loads(limited.stdout)) == 3 and "There are more" in limited.stderr


@pytest.mark.slow
async def test_browse_is_bounded_on_cycles_and_endless_continuation():
    server = Server()
    await server.init()
    server.set_endpoint("opc.tcp://127.0.0.1:0")
    outer = await server.nodes.objects.add_folder(1, "outer")
    inner = await outer.add_folder(1, "inner")
    back = ua.ReferenceDescription(ua.NodeId(ua.ObjectIds.Organizes), True, outer.nodeid, NodeClass=ua.NodeClass.Object)
    server.iserver.aspace[inner.nodeid].references.append(back)  # asyncua would refuse to make the cycle
    for number in range(30):
        await inner.add_variable(1, f"tag{number}", 1.0)

    async def walk(session, most):
        browser = Browser(session, most)
        return len(
            [tag async for tag in browser.tags(parse_node("i=85")) if tag.path.startswith("outer")]
        ), browser.cut_short

    async with server, connect(OpcUa(url=f"opc.tcp://127.0.0.1:{server.bserver.port}", security="none")) as session:
        assert await walk(session, 1000) == (30, False)
        count, cut_short = await walk(session, 20)
        assert 0 < count < 20 and cut_short

        browse, released = session.client.uaclient.browse, []

        async def never_ending(parameters):
            results = await browse(parameters)
            results[0].ContinuationPoint = b"more"
            return results

        async def more(parameters):
            released.append(parameters.ReleaseContinuationPoints)
            return [ua.BrowseResult(ContinuationPoint=b"more")]

        session.client.uaclient.browse, session.client.uaclient.browse_next = never_ending, more
        assert (await walk(session, 50))[1] and released[-1]


def blocks(page, language):
    return re.findall(rf"```{language}\n(.*?)```", (ROOT / "docs" / page).read_text(encoding="utf-8"), re.DOTALL)


@pytest.mark.slow
def test_the_tutorial_runs_as_written(tmp_path):
    with socket.create_server(("127.0.0.1", 0)) as holder:
        port = str(holder.getsockname()[1])
    script = "".join(blocks("tutorial.md", "sh")).replace("4840", port).replace(":8080", ":0")
    environment = os.environ | {"PATH": f"{Path(sys.executable).parent}:{os.environ['PATH']}"}
    with (tmp_path / "log").open("w") as log:
        shell = subprocess.Popen(
            ["bash", "-ec", script], cwd=tmp_path, env=environment, stdout=log, stderr=log, start_new_session=True
        )
        try:
            assert shell.wait(900) == 0, (tmp_path / "log").read_text()
        finally:
            with suppress(ProcessLookupError):
                os.killpg(shell.pid, signal.SIGKILL)
    rows = json.loads(rto("export", tmp_path / "dryer/unit.toml", "--format", "json").stdout)
    assert [row["mode"] for row in rows] == ["advisory"] * 2 + ["closed-loop"] * 121
    assert (rows[0]["objective"], rows[16]["objective"]) == pytest.approx((106, 50), abs=1.5)
    log, report = (tmp_path / "log").read_text(), (tmp_path / "dryer/report.html").read_text()
    assert "Held back by air_temperature at its maximum" in log and "This extrapolates: air_temperature = " in log
    assert log.count("steam is now steam_flow") == 2 and rows[22]["inputs"]["air_temperature"] > 165
    assert rows[22]["benefit"]["start"] == {"air_temperature": 145, "air_flow": 10}
    assert "trial" in {row["proposal"]["purpose"] for row in rows[23:]} and "Cost of the trial" in report
    assert max(row["outputs"]["moisture"] for row in rows) < 8.05
    assert (tmp_path / "dryer/steady.png").exists() and "Measured benefit" in report


def test_the_optimizer_page_runs_as_written(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "unit.toml").write_text(blocks("optimizer.md", "toml")[0])
    (tmp_path / "example.py").write_text(blocks("optimizer.md", "python")[0])
    assert runpy.run_path("example.py")["inputs"]["temperature"] == pytest.approx(78, abs=0.7)


@pytest.mark.parametrize("example", ["column", "column-analysers", "column-lab"])
def test_an_example_has_trims(example):
    assert tomllib.loads(example_files(example)["unit.toml"])["adaptation"]["trim"]
