"""The HTTP interface, `rto status`, and the figures behind them."""

import asyncio
import json
import re
import socket
import time
from contextlib import ExitStack, closing
from pathlib import Path

import aiohttp
import numpy as np
import pytest
from prometheus_client.parser import text_string_to_metric_families
from rigs.processes import daemon, eventually, point_at, rto
from rigs.small_unit import CLOSED, HANDSHAKE, setting, using, write_unit

from plant_sims.dcs.server import serving
from plant_sims.plants import bundled
from plant_sims.study.trial import Experimenter
from rto_service import ConfigError, load_config
from rto_service.config.settings import Web
from rto_service.journal.reader import Reader
from rto_service.journal.totals import Span
from rto_service.journal.writer import Journal
from rto_service.monitoring.performance import performance
from rto_service.monitoring.trends import history
from rto_service.monitoring.web.access import Access
from rto_service.optimizer.benefit import AccountedOptimizer

WEB = '\n[web]\nlisten = "127.0.0.1:0"\n'


@pytest.mark.slow
async def test_the_routes_status_and_clients_that_never_finish(tmp_path):
    unit, dcs, _ = setting(tmp_path, using("gaussian-process"), extra=HANDSHAKE + WEB)
    async with serving(dcs) as url:
        point_at(unit, url)
        async with daemon(unit, *CLOSED) as service, aiohttp.ClientSession(address := await service.page()) as http:
            with ExitStack() as stack:
                for _ in range(150):
                    idler = stack.enter_context(socket.create_connection(("127.0.0.1", int(address[17:-1]))))
                    idler.send(b"GET /api/history HTTP/1.1\r\nHost: local")
                await service.says("No move is worth making")
                dcs.process.setpoints["x"] -= 1
                await eventually(lambda: "x was moved" in service.log)
                for _ in range(600):  # until that move is in the journal, and it is back at the limit
                    status = await (await http.get("/api/status")).json()
                    if status["performance"]["interventions"] and status["constraints"][0]["shadow_price"]:
                        break
                    await asyncio.sleep(0.1)
            assert (status["mode"], status["running"], status["link"]) == ("closed-loop", True, True)
            assert status["performance"]["interventions"] == 1 and 0 < status["performance"]["service_factor"] < 1
            assert 0 < status["performance"]["effective_service_factor"] <= status["performance"]["service_factor"]
            assert status["inputs"][0]["use"] == pytest.approx(1)
            assert status["constraints"][0]["shadow_price"] == pytest.approx(0.8, abs=0.2)
            assert status["benefit"]["baseline"] == pytest.approx(63.75, abs=0.1)

            past = await (await http.get("/api/history?signal=x&seconds=3600")).json()
            assert past["trends"]["signals"]["x"][0] == 2 and past["moves"] and past["steady"]

            exported = {
                s.name
                for family in text_string_to_metric_families(await (await http.get("/metrics")).text())
                for s in family.samples
            }
            assert (
                set(re.findall(r"rto_\w+", (Path(__file__).parents[2] / "deploy/alerts.yml").read_text())) <= exported
            )
            for method, path, headers, code in (
                ("GET", "/healthz", {}, 200),
                ("GET", "/", {"Host": "other.example"}, 403),
                ("POST", "/api/status", {}, 405),
                ("GET", "/api/history?seconds=nan", {}, 400),
                ("GET", "/static/..%2Fserver.py", {}, 404),
            ):
                async with http.request(method, path, headers=headers) as response:
                    assert response.status == code, path
            running = await asyncio.to_thread(rto, "status", "--state-dir", service.state)
    assert (
        running.returncode == 0 and "test unit: closed-loop" in running.stdout and "Measured benefit" in running.stdout
    )
    stopped = rto("status", "--state-dir", service.state, "--json")
    assert (stopped.returncode, json.loads(stopped.stdout)["inputs"][0]["value"]) == (1, None)


async def test_a_password_or_token_guards_every_route(tmp_path):
    (tmp_path / "secret").write_text("sésame\n")
    (tmp_path / "token").write_text("abc123")
    unit = write_unit(tmp_path, extra=WEB + 'password = "file:secret"\ntoken = "file:token"')
    async with daemon(unit) as service, aiohttp.ClientSession(await service.page()) as http:
        for header, code in (
            ("", 401),
            ("Bearer wrong", 401),
            ("Basic !", 401),
            ("Bearer abc123", 200),
            ("Basic eDpzw6lzYW1l", 200),
        ):
            for path in ("/", "/api/status", "/metrics", "/healthz"):
                async with http.get(path, headers={"Authorization": header}) as response:
                    assert response.status == code and "abc123" not in await response.text()


def test_any_other_address_needs_a_secret_and_host_names_are_checked(tmp_path):
    with pytest.raises(ConfigError, match=r"web\.listen is open to the network"):
        load_config(write_unit(tmp_path, extra='[web]\nlisten = "0.0.0.0:8080"'))
    local, public = (Access(Web(listen=listen, hosts=["rto.example"])) for listen in ("127.0.0.1:1", "0.0.0.0:1"))
    hosts = "localhost:1", "[::1]:1", "RTO.example", "192.0.2.7:1", "localhost.other.example", ""
    assert [local.knows_host(host) for host in hosts] == [True, True, True, False, False, False]
    assert [public.knows_host(host) for host in hosts] == [True, True, True, True, False, False]


def test_a_busy_port_is_explained(tmp_path):
    with socket.create_server(("127.0.0.1", 0)) as holder:
        result = rto("run", write_unit(tmp_path, extra=WEB.replace(":0", f":{holder.getsockname()[1]}")))
    assert (result.returncode, "Change web.listen" in result.stderr, "Traceback" in result.stderr) == (1, True, False)


def test_a_year_is_thinned_and_downtime_counts_against_the_service_factor(tmp_path):
    now, year = time.time() // 3600 * 3600, 365 * 86400
    with closing(Journal(tmp_path)) as journal:
        journal.add_samples(["x"], [(moment, [moment]) for moment in np.linspace(now - year, now, 50_000)], keep=10**6)
        journal.set_state("begun", now - 4 * 3600)
        journal.add_totals([Span(now - 3 * 3600, now - 2 * 3600, {"running": 3600, "closed-loop": 3600, "use:x": 900})])
    with Reader(tmp_path) as reader:
        trend = history(reader, now - year, now, ["x"])["trends"]
        figures = performance(reader, until=now)
    assert len(trend["time"]) == 600 and trend["signals"]["x"] == trend["time"] and trend["time"][-1] == now
    assert (figures["service_factor"], figures["input_use"]) == (0.25, {"x": 0.25})


@pytest.mark.parametrize("estimator", ["gaussian-process", "finite-difference"])
@pytest.mark.slow
def test_the_benefit_matches_the_truth_across_a_price_and_a_feed_change(estimator):
    plant = bundled("williams-otto").using(estimator)
    bench, optimizer, inputs = (
        Experimenter(plant, 0, in_time=False),
        AccountedOptimizer(plant.config),
        dict(plant.start),
    )
    misses, errors = [], []
    for number in range(60):
        bench.change({20: {"price_P": 1300.0}, 40: {"F_A": 2.2}}.get(number, {}))
        known = {"disturbances": {"F_A": bench.conditions["F_A"]}, "prices": {"price_P": bench.conditions["price_P"]}}
        optimizer.observe(inputs, bench.noisy(bench.truth.outputs(inputs)), **known)
        proposal, benefit = optimizer.propose(), optimizer.benefit()
        misses.append(abs(benefit.value - (bench.truth.objective(inputs) - bench.truth.objective(plant.start))))
        errors.append(benefit.uncertainty)
        inputs = proposal.inputs
        if number == 30:
            snapshot, optimizer = json.dumps(optimizer.snapshot()), AccountedOptimizer(plant.config)
            optimizer.restore(json.loads(snapshot))
    assert np.mean(np.array(misses) <= 2 * np.array(errors)) >= 0.9
    assert max(errors[:40]) < 1 < errors[-1] < benefit.value / 5 and benefit.value > 80
