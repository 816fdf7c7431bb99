"""Replay from asyncua's history. That server cuts its answers short without a continuation point."""

import asyncio
import socket
from datetime import UTC, datetime

import pytest
import pytest_asyncio
from asyncua import Server, ua
from rigs.small_unit import under
from rigs.stored_history import SPAN, STORED, assert_as_from_an_export, unit
from typer.testing import CliRunner

from rto_service.cli import app
from rto_service.commissioning.exports import table
from rto_service.commissioning.exports.options import ExportError, Options
from rto_service.commissioning.exports.server import Span
from rto_service.commissioning.replay.replay import replay
from rto_service.errors import UsageError
from rto_service.opcua import history

on_the_servers_loop = pytest.mark.asyncio(loop_scope="module")


@pytest_asyncio.fixture(scope="module", loop_scope="module")
async def server():
    await (server := Server()).init()
    server.set_endpoint("opc.tcp://127.0.0.1:0")
    server.set_security_policy([ua.SecurityPolicyType.NoSecurity])
    space, storage = await server.register_namespace("urn:test"), server.iserver.history_manager.storage
    for name, rows in STORED.items():
        node = await server.nodes.objects.add_variable(ua.NodeId(name, space), name, 0.0)
        if rows:
            await storage.new_historized_node(node.nodeid, None)
        for time, value, status in rows or ():
            code, moment = ua.StatusCode(getattr(ua.StatusCodes, status)), datetime.fromtimestamp(time, UTC)
            stored = ua.DataValue(ua.Variant(value, ua.VariantType.Double), code, SourceTimestamp=moment)
            await storage.save_node_value(node.nodeid, stored)
    async with server:
        yield server


def replayed(config, span=SPAN):
    return asyncio.to_thread(replay, config, span, Options())


@pytest.mark.mostly_slow
@on_the_servers_loop
@pytest.mark.parametrize("fits", [40, 15], ids=["short answers", "small messages"])
async def test_history_gives_the_same_result_as_an_export(server, tmp_path, monkeypatch, fits):
    storage = server.iserver.history_manager.storage
    read = storage.read_node_history

    async def limited(node, start, end, count):
        assert 0 < count <= 40
        if count > fits:
            raise ua.UaStatusCodeError(ua.StatusCodes.BadResponseTooLarge)
        return await read(node, start, end, count)

    monkeypatch.setattr(history, "PAGE", 40)
    monkeypatch.setattr(storage, "read_node_history", limited)
    config = unit(tmp_path, server.bserver.port)
    assert_as_from_an_export(await replayed(config), config, tmp_path)


@on_the_servers_loop
async def test_a_server_that_repeats_its_first_page_is_not_asked_for_ever(server, tmp_path, monkeypatch):
    storage, start = server.iserver.history_manager.storage, datetime.fromtimestamp(SPAN.start, UTC)
    read = storage.read_node_history
    monkeypatch.setattr(history, "PAGE", 40)
    monkeypatch.setattr(storage, "read_node_history", lambda node, _, end, count: read(node, start, end, count))
    with pytest.raises(ExportError, match="only the first page"):
        await replayed(unit(tmp_path, server.bserver.port))


@on_the_servers_loop
async def test_the_partner_serves_when_the_first_server_is_down(server, tmp_path):
    partner = f"opc.tcp://127.0.0.1:{server.bserver.port}"
    with socket.socket() as closed:
        closed.bind(("127.0.0.1", 0))
        result = await replayed(unit(tmp_path, closed.getsockname()[1], under("opcua", f'standby_url = "{partner}"')))
    assert partner in result["notes"][0]


@on_the_servers_loop
async def test_outputs_without_history_are_all_named(server, tmp_path):
    with pytest.raises(ExportError, match=r"(?s)profit \(.*\) has no history in this period.*load .*keep history"):
        await replayed(unit(tmp_path, server.bserver.port), Span(SPAN.start - 900, SPAN.start - 600))
    with pytest.raises(ExportError, match=r"load \(.*\) has no good value: it has no element 7"):
        await replayed(unit(tmp_path, server.bserver.port, ("index = 1", "index = 7")))


@on_the_servers_loop
async def test_too_long_a_period_is_stopped_while_it_is_read(server, tmp_path, monkeypatch):
    monkeypatch.setattr(table, "MAX_VALUES", 100)
    with pytest.raises(ExportError, match=r"has over 100 values\. Take a shorter period"):
        await replayed(unit(tmp_path, server.bserver.port))


@on_the_servers_loop
async def test_the_command_takes_a_period(server, tmp_path):
    unit(tmp_path, server.bserver.port)
    period = "--from", "2024-07-03T11:46:40+02:00", "--until", "2024-07-03T09:50"
    result = await asyncio.to_thread(CliRunner().invoke, app, ["replay", str(tmp_path / "unit.toml"), *period])
    assert result.stdout.startswith("21 samples, 10 s apart, from 2024-07-03 09:46:40 to 2024-07-03 09:50:00.")


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ("", "Say what to replay"),
        ("x.csv --from 1d", "not both"),
        ("--from 1h --until 2h", "is empty"),
        ("--from yesterday", "not a time"),
        ("--from 1d --decimal comma", "describe a file"),
        ("x.csv --sample-period 0", "above zero"),
    ],
)
def test_flags_that_do_not_go_together(arguments, message):
    error = CliRunner().invoke(app, ["replay", "unit.toml", *arguments.split()]).exception
    assert isinstance(error, UsageError) and message in str(error)
