"""Servers that change, stall, limit their sessions, and come in pairs."""

import asyncio
from contextlib import AsyncExitStack, asynccontextmanager
from itertools import pairwise
from types import SimpleNamespace

import pytest
from asyncua import ua
from rigs.processes import daemon, eventually, point_at, rto
from rigs.small_unit import CLOSED, HANDSHAKE, setting, under, using

from plant_sims.dcs.habits import Habits
from plant_sims.dcs.server import plant_clock, serving
from plant_sims.soak.cable import Cable
from rto_service import load_config
from rto_service.config.tags import tags_of
from rto_service.errors import LinkError
from rto_service.opcua.client import CarefulClient
from rto_service.opcua.pair import Pair
from rto_service.opcua.server import Server
from rto_service.opcua.session import request_for


@asynccontextmanager
async def linked(folder, habits, *edits):
    unit, dcs, _ = setting(folder, *edits)
    async with serving(dcs, habits=habits) as url:
        point_at(unit, url)
        config = load_config(unit)
        async with Pair(config.link, tags_of(config)).link() as link:
            yield link, dcs


async def test_a_server_that_is_out_of_service_is_no_link_and_a_reloaded_one_is_followed_at_once(tmp_path):
    async with linked(tmp_path, habits := Habits()) as (link, dcs):
        await link.read()
        habits.reload.set()
        await eventually(lambda: not habits.reload.is_set())
        values, faults = await link.read()
        assert faults == {} and values["x"] == 2 and await link.write({"x": 3.0}) == {"x": "Good"}
        for habits.service_level, text in ((0, "is under maintenance"), (1, "has no data")):
            with pytest.raises(LinkError, match=text):
                await link.read()
    assert dcs.process.setpoints["x"] == 3


async def test_a_server_that_states_no_service_level_is_used_but_is_not_taken_for_the_best(tmp_path, monkeypatch):
    monkeypatch.setattr("rto_service.opcua.session._LEVEL", request_for(ua.NodeId("nowhere", 9)))
    async with linked(tmp_path, Habits()) as (link, _):
        assert (await link.read())[1] == {} and link.session.level == 200


@pytest.mark.slow
async def test_a_dead_device_is_named_and_left_out_until_it_answers(tmp_path):
    async with linked(tmp_path, habits := Habits(slow={"feed": 2.2})) as (link, _):
        values, faults = await link.read_thoroughly()
        assert list(faults) == ["feed"] and "is on a device that does not answer" in faults["feed"]
        assert values.keys() >= {"x", "z", "profit", "load"} and await link.write({"x": 3.0}) == {"x": "Good"}
        habits.slow.clear()
        async with asyncio.timeout(60):
            while "feed" not in (await link.read())[0]:
                await asyncio.sleep(0.1)


@pytest.mark.slow
async def test_a_short_session_outlasts_a_long_sample_period(tmp_path):
    async with linked(tmp_path, Habits(session_timeout=3.0), ('timeout = "2s"', 'timeout = "60s"')) as (link, _):
        await asyncio.sleep(7)
        assert (await link.read())[1] == {}


async def test_resets_do_not_fill_the_server(tmp_path):
    (unit, dcs, _), cable = setting(tmp_path), Cable()
    async with serving(dcs, habits=(habits := Habits(max_sessions=5))) as url, cable.listening() as port:
        cable.server_port = int(url.rpartition(":")[2])
        point_at(unit, f"opc.tcp://127.0.0.1:{port}")
        server = Server(load_config(unit).link)
        for habits.max_sessions in (5,) * 7:
            with pytest.raises(LinkError):
                async with server.connect() as session:
                    cable.reset()
                    await session.read_running([])
        assert habits.most_sessions == 2
        habits.max_sessions = 1
        with pytest.raises(LinkError, match="BadTooManySessions"):
            async with server.connect():
                pass
        async with server.connect() as session:
            assert await session.read_running([]) == []


async def test_sessions_that_cannot_be_closed_count_for_as_long_as_the_server_keeps_them(tmp_path, monkeypatch):
    async def refused(client, ticket):
        raise LinkError("The session belongs to another channel.")

    monkeypatch.setattr(CarefulClient, "take_over", refused)
    (unit, dcs, _), cable = setting(tmp_path), Cable()
    async with serving(dcs, habits=(habits := Habits(session_timeout=600))) as url, cable.listening() as port:
        cable.server_port = int(url.rpartition(":")[2])
        point_at(unit, f"opc.tcp://127.0.0.1:{port}")
        server = Server(load_config(unit).link)
        for _ in range(5):
            with pytest.raises(LinkError) as failure:
                async with server.connect() as session:
                    cable.reset()
                    await session.read_running([])
            server._orphans = [orphan._replace(since=orphan.since - 60) for orphan in server._orphans]
    assert habits.most_sessions == 3 and "waits for them to time out" in str(failure.value)


@pytest.mark.slow
async def test_the_daemon_changes_over_to_the_healthier_server_and_never_writes_through_both(tmp_path):
    unit, dcs, writes = setting(tmp_path, using("finite-difference"), under("opcua", "#"), extra=HANDSHAKE)
    pair, requests, clock = (Habits(), Habits()), [], plant_clock(dcs)
    for number, habits in enumerate(pair):
        habits.on_request = lambda writing, number=number: requests.append((number, writing))

    async def moves_through(number):
        await eventually(lambda: requests and requests[-1][0] == number, lambda: service.log)
        count = len(writes)
        await eventually(lambda: len(writes) > count, lambda: service.log)

    async with AsyncExitStack() as stack, AsyncExitStack() as standby:
        first = await stack.enter_async_context(serving(dcs, clock=clock, habits=pair[0]))
        second = await standby.enter_async_context(serving(dcs, clock=clock, habits=pair[1]))
        point_at(unit, first)
        unit.write_text(unit.read_text().replace("#", f'standby_url = "{second}"'))
        assert (await asyncio.to_thread(rto, "check", unit)).stdout.count("0 have a problem") == 2
        requests.clear()
        async with daemon(unit, *CLOSED) as service:
            await moves_through(0)
            pair[0].service_level = 150
            await moves_through(1)
            await standby.aclose()
            await moves_through(0)
            await service.says("There is no server to change over to")
    assert all(before[0] == after[0] for before, after in pairwise(requests) if after[1])
    assert service.log.count("Changed over") == 2 and "did not arrive" not in service.log
    sent = [write for row in service.iterations for write in row["writes"] if not write["withheld"]]
    assert len(writes) <= sum(len(write["setpoints"]) for write in sent)


@pytest.mark.slow
async def test_a_ramp_is_not_carried_over_to_the_other_server(tmp_path):
    unit, dcs, writes = setting(tmp_path, under("inputs.x", 'ramp = "24h"'), under("opcua", "#"))
    habits, clock = Habits(), plant_clock(dcs)
    async with serving(dcs, clock=clock, habits=habits) as first, serving(dcs, clock=clock) as second:
        point_at(unit, first)
        unit.write_text(unit.read_text().replace("#", f'standby_url = "{second}"'))
        async with daemon(unit, *CLOSED) as service:
            await eventually(lambda: writes, lambda: service.log)
            habits.service_level = 150
            await service.says("Changed over")
    assert "the service is changing over to the other server" in service.log.partition("Changed over")[0]


@pytest.mark.mostly_slow
@pytest.mark.parametrize("subscribe", [True, False])
async def test_a_gateway_that_scans_only_subscribed_tags_is_read_also_after_a_reload(tmp_path, subscribe):
    habits = Habits(scans_only_subscribed=True)
    async with linked(tmp_path, habits, under("opcua", f"subscribe = {subscribe}".lower())) as (link, _):
        for _ in range(2):
            values, faults = await link.read()
            assert (values.get("x"), bool(faults), link.subscription.warning) == (
                subscribe * 2 or None,
                not subscribe,
                None,
            )
            habits.reload.set()
            await eventually(lambda: not habits.reload.is_set())


async def test_the_polling_goes_on_if_a_subscription_is_refused(tmp_path):
    async with linked(tmp_path, Habits(refuses_subscriptions=True)) as (link, _):
        assert (await link.read())[1] == {} and await link.write({"x": 3.0}) == {"x": "Good"}
        assert "has refused a subscription (BadTooManySubscriptions)" in link.subscription.warning


@pytest.mark.mostly_slow
@pytest.mark.parametrize(
    ("own", "partner", "changes"), [(230, 255, False), (200, 255, False), (199, 200, True), (150, 150, False)]
)
async def test_only_a_degraded_server_is_left(tmp_path, own, partner, changes):
    unit, dcs, _ = setting(tmp_path, under("opcua", "#"))
    async with (
        serving(dcs, habits=Habits(service_level=own)) as first,
        serving(dcs, habits=Habits(service_level=partner)) as second,
    ):
        point_at(unit, first)
        unit.write_text(unit.read_text().replace("#", f'standby_url = "{second}"'))
        async with (pair := Pair((config := load_config(unit)).link, tags_of(config))).link() as link:
            await link.read()
            await eventually(lambda: pair._partner_level)
            assert pair.outdone(link.session) == changes


async def test_a_server_under_maintenance_is_left_alone_for_longer_and_longer(tmp_path, monkeypatch):
    (unit, dcs, _), habits, visits = setting(tmp_path), Habits(service_level=0), []
    monkeypatch.setattr("rto_service.opcua.server.time", clock := SimpleNamespace(monotonic=lambda: now))
    async with serving(dcs, habits=habits) as url:
        point_at(unit, url)
        server, now = Server(load_config(unit).link), 0
        while (now := clock.monotonic() + 1) < 200:
            made = habits.sessions_made
            with pytest.raises(LinkError, match="under maintenance"):
                async with server.connect() as session:
                    await session.read_running([])
            visits += [now] * (habits.sessions_made > made)
    assert [later - visit for visit, later in pairwise(visits)] == [5, 10, 20, 40, 60, 60]
