"""The closed loop, browsing and history against node-opcua. `make test-interop` installs it."""

import asyncio
import json
import os
import shutil
import socket
from contextlib import asynccontextmanager
from pathlib import Path

import pytest
from rigs.processes import daemon, eventually, point_at
from rigs.small_unit import CLOSED, HANDSHAKE, steady, under, using, write_unit
from rigs.stored_history import SPAN, STORED, assert_as_from_an_export
from rigs.stored_history import unit as stored_unit

from rto_service.commissioning.exports.options import ExportError, Options
from rto_service.commissioning.replay.replay import replay
from rto_service.config.settings import OpcUa
from rto_service.config.values import parse_node
from rto_service.opcua import browse, certificates, history
from rto_service.opcua.server import connect

pytestmark = pytest.mark.interop

ENVIRONMENT = os.environ | {"TEST_PASSWORD": "open sesame"}
SECURITY = """security = "Basic256Sha256"
certificate = "client.der"
private_key = "client.key"
server_certificate = "pki/own/certs/certificate.pem"
user = "rto"
password = "env:TEST_PASSWORD"
"""


@asynccontextmanager
async def node_server(folder, port, *others, script="server.js"):
    """Gives the list of what the server reports."""
    arguments = Path(__file__).parents[1] / "interop" / script, str(port), folder / "pki", *map(str, others)
    process = await asyncio.create_subprocess_exec("node", *arguments, stdout=asyncio.subprocess.PIPE, env=ENVIRONMENT)
    said = []

    async def listen():
        async for line in process.stdout:
            said.extend([json.loads(line[1:])] if line.startswith(b"@") else [])

    listener = asyncio.create_task(listen())
    try:
        await eventually(lambda: any("port" in entry for entry in said))
        yield said
    finally:
        process.kill()
        await asyncio.gather(process.wait(), listener)


def free_port():
    with socket.create_server(("127.0.0.1", 0)) as holder:
        return holder.getsockname()[1]


@pytest.mark.parametrize("security", ["open", "secure"])
async def test_closed_loop_across_a_restart_and_channel_renewals(tmp_path, security):
    edits = [using("gaussian-process"), under("opcua", 'channel_lifetime = "3s"')]
    unit = write_unit(tmp_path, *edits, *[('security = "none"', SECURITY)] * (security == "secure"), extra=HANDSHAKE)
    point_at(unit, f"opc.tcp://127.0.0.1:{(port := free_port())}")
    certificates.create(tmp_path, "client")
    (trusted := tmp_path / "pki/trusted/certs").mkdir(parents=True)
    shutil.copy(tmp_path / "client.der", trusted)

    def at_optimum(said):
        return any(steady(entry)["profit"] > 99.6 and steady(entry)["load"] < 14.01 for entry in said if "x" in entry)

    def renewals(said):
        return sum("renewed" in entry for entry in said)

    async with node_server(tmp_path, port, 0, security):
        pass  # it makes its certificate
    async with daemon(unit, *CLOSED, env=ENVIRONMENT) as service:
        for spare in (0, 2):
            async with node_server(tmp_path, port, spare, security) as said:
                await eventually(lambda: at_optimum(said) and renewals(said) >= 3, lambda: service.log)
                assert sum("session" in entry for entry in said) == 1, service.log
    results = [found for row in service.iterations for write in row["writes"] for found in write["results"].values()]
    assert sum(found["result"] == "applied" for found in results) >= 8


async def test_browse_follows_continuation_points(tmp_path, monkeypatch):
    monkeypatch.setattr(browse, "PAGE", 2)
    async with node_server(tmp_path, port := free_port(), 0, "open"):
        async with connect(OpcUa(url=f"opc.tcp://127.0.0.1:{port}", security="none")) as session:
            found = {tag.node: tag async for tag in browse.Browser(session, 10_000).tags(parse_node("i=85"))}
    assert sum(node.startswith("nsu=urn:test;") for node in found) == 9
    assert (found["nsu=urn:test;s=STATUS"].type, found["nsu=urn:test;s=STATUS"].access) == ("Byte", "rw")


async def test_replay_from_history_in_pages(tmp_path, monkeypatch):
    monkeypatch.setattr(history, "PAGE", 40)
    stored = {tag: rows and [(1000 * time, *rest) for time, *rest in rows] for tag, rows in STORED.items()}
    (tmp_path / "stored.json").write_text(json.dumps(stored))
    async with node_server(tmp_path, port := free_port(), tmp_path / "stored.json", script="historian.js") as said:
        result = await asyncio.to_thread(replay, config := stored_unit(tmp_path, port), SPAN, Options())
        lacking = stored_unit(tmp_path, port, ("s=PROFIT", "s=ABSENT"))
        with pytest.raises(ExportError, match=r"(?s)profit .* is not on the server.*feed .* has no history \(Bad"):
            await asyncio.to_thread(replay, lacking, SPAN, Options())
        await eventually(lambda: any(entry.get("released") for entry in said))  # of the look back for a setpoint
    assert_as_from_an_export(result, config, tmp_path)
    requests = [entry for entry in said if "most" in entry]
    assert all(0 < entry["most"] <= 40 for entry in requests) and sum(entry["continued"] for entry in requests) >= 6
