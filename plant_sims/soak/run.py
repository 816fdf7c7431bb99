"""One soak: set the site up, run it, and report."""

import asyncio
import json
import math
import tempfile
from contextlib import AsyncExitStack, suppress
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np
import psutil
import tomli_w

from plant_sims.dcs.control import SPEED_TAG, Dcs
from plant_sims.plant import Plant
from plant_sims.soak.dealer import Dealer
from plant_sims.soak.report import Observer, Resources, print_report
from plant_sims.soak.servers import Front
from plant_sims.soak.site import Site
from plant_sims.soak.stepped import SteppedSite
from plant_sims.soak.wired import WiredSite
from rto_service.config.reading import read_tables
from rto_service.daemon.lifetime import stop_request, until_first
from rto_service.errors import RtoError, UsageError
from rto_service.optimizer.estimators import estimator_class
from rto_service.unit_file import load_online

LINK_KEYS = ("sample_period", "max_nodes_per_request", "stale_after", "read_back_within")
COARSE = 2.0  # the steps of the coarse sensor, in standard deviations of its noise: it often reads the same for long


@dataclass(frozen=True)
class Soak:
    """The settings of one soak."""

    days: float
    count: int  # of faults and events
    seed: int = 0
    speed: float | None = None
    lock_step: bool = False
    conditions: bool = True  # whether the unit file keeps its own
    module: str = "rto_service"
    python: Path | None = None
    trim: bool | None = None  # None leaves that to the unit file

    @property
    def length(self) -> float:
        return self.days * 86400


def _dcs_for(plant: Plant, plan: Soak, path: Path, ports: list[int], speed: float) -> Dcs:
    """The user's file is pointed at the simulator and at nothing else. Its last output gets a coarse sensor."""
    tables, link = read_tables(plant.config.path), plant.config.link
    own: dict[str, Any] = {"security": "none", "timeout": 1.0, "speed": SPEED_TAG}
    own |= {key: f"opc.tcp://127.0.0.1:{port}" for key, port in zip(("url", "standby_url"), ports, strict=False)}
    tables["opcua"] = {key: value for key, value in tables["opcua"].items() if key in LINK_KEYS} | own
    tables["opcua"]["stale_after"] = max(link.max_age, 0.2 * speed)
    for table in ("web", *(() if plan.conditions else ("conditions", "signals"))):
        tables.pop(table, None)
    if plan.trim is not None and estimator_class(plant.config.adaptation.estimator).trims:
        kept = {key: value for key, value in tables.get("adaptation", {}).items() if key != "trim"}
        tables["adaptation"] = kept | ({"trim": True} if plan.trim else {})  # an older daemon does not know the key
    if model := plant.config.model:
        tables["model"] |= model.absolute_paths
    path.write_text(tomli_w.dumps(tables), encoding="utf-8")
    dcs = Dcs(replace(plant, config=load_online(path)), seed=plan.seed, speed=speed, rearm=False)
    *others, last = plant.config.outputs
    if others and (noise := plant.noise.get(last)):
        dcs.resolution[last] = COARSE * noise * math.sqrt(plant.config.steady_state.window / link.sample_period)
    return dcs


def in_lock_step(plant: Plant, plan: Soak, folder: Path) -> dict[str, Any]:
    site = SteppedSite(_dcs_for(plant, plan, folder / "unit.toml", [1], 1.0), folder / "state")
    dealer = Dealer(site, plan.length, plan.count, plan.seed, {})
    observer = Observer(site, dealer, plan.length)
    site.run(dealer.deal_faults(), dealer.deal_events(), site.run_operator(), observer.watch())
    site.audit_journal(folder / "state")
    return observer.report()


async def _with_the_daemon(plant: Plant, plan: Soak, folder: Path) -> dict[str, Any]:
    stop, fronts = stop_request(), [Front() for _ in plant.config.link.servers]
    speed = plan.speed or max(100 * plant.config.link.sample_period, 1.0)

    async def backup(_: Site, rng: np.random.Generator) -> None:
        async with site.slowly():
            await site.back_up()

    def resources() -> Resources | None:
        with suppress(psutil.Error):
            if len(family := site.family) >= 2:
                return sum(one.memory_info().rss for one in family) / 2**20, sum(one.num_fds() for one in family)
        return None

    async with AsyncExitStack() as stack:
        ports = [await stack.enter_async_context(front.cable.listening()) for front in fronts]
        dcs = _dcs_for(plant, plan, folder / "unit.toml", ports, speed)
        site = WiredSite(dcs, fronts, folder, plan.module, plan.python)
        dealer = Dealer(site, plan.length, plan.count, plan.seed, {"backup": backup} | site.servers.faults())
        observer = Observer(site, dealer, plan.length)
        jobs = dealer.deal_events(), site.run_daemon(dcs.config.path), site.run_operator(), observer.watch(resources)
        await until_first(until_first(dealer.deal_faults(), stop.wait(), *jobs), site.servers.run(site.clock.now))
    if (site.state / "journal.sqlite").exists():
        site.audit_journal(site.state)
    return observer.report() | {"interrupted": stop.is_set()}


def soak(plant: Plant, plan: Soak, out: Path | None) -> None:
    if out and out.exists() and any(out.iterdir()):
        raise UsageError(f"{out} is not empty. Give --out a new folder.")
    with tempfile.TemporaryDirectory(prefix="rto-soak-") as scratch:
        (folder := out or Path(scratch)).mkdir(parents=True, exist_ok=True)
        report = (
            in_lock_step(plant, plan, folder) if plan.lock_step else asyncio.run(_with_the_daemon(plant, plan, folder))
        )
        print_report(report)
        (folder / "report.json").write_text(json.dumps(report, indent=1), encoding="utf-8")
    if report["violations"] or report.get("interrupted"):
        raise RtoError("The soak test failed." if report["violations"] else "The soak test was interrupted.")
