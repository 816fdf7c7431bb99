"""One soak: set the site up, deal out the faults, watch, and report."""

import json
import tempfile
from bisect import bisect
from collections import defaultdict
from contextlib import suppress
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

import numpy as np
import psutil
import tomli_w
from rich.console import Console
from rich.progress import Progress

from plant_sims.dcs.control import SPEED_TAG, Dcs
from plant_sims.plant import Plant
from plant_sims.soak.cable import Cable
from plant_sims.soak.faults import KILLS, faults_for
from plant_sims.soak.site import Site
from plant_sims.tables import print_table
from plant_sims.truth import Truth
from rto_service.config.reading import read_tables
from rto_service.config.tags import STATUS
from rto_service.errors import RtoError, UsageError
from rto_service.lifetime import stop_request, until_first
from rto_service.text import duration, number
from rto_service.unit_file import load_online

KILLS_UNTIL, WARM_FROM = 0.5, 0.6  # shares of the run: memory is followed in processes that then live on
MAX_GROWTH, GROWTH_DAYS = 0.05, 10.0  # a shorter run has no warm-up to speak of
MAX_RECOVERY = 12  # times min_wait + window without a fault, in which an iteration must come
SHOWN = 20  # violations; the report file has them all
LINK_KEYS = ("sample_period", "max_nodes_per_request", "stale_after", "read_back_within")


@dataclass
class Record:
    faults: list[tuple[str, float]] = field(default_factory=list)  # each with the time at which it ended
    closed_loop: list[bool] = field(default_factory=list)
    losses: list[float] = field(default_factory=list)
    resources: list[tuple[float, int]] = field(default_factory=list)  # MB and open files, once warm


def _unit_for_soak(plant: Plant, path: Path, port: int, speed: float) -> Plant:
    """The user's file, pointed at the simulator and at nothing else."""
    tables, link = read_tables(plant.config.path), plant.config.link
    own = {"url": f"opc.tcp://127.0.0.1:{port}", "security": "none", "timeout": 1.0, "speed": SPEED_TAG}
    tables["opcua"] = {key: value for key, value in tables["opcua"].items() if key in LINK_KEYS} | own
    tables["opcua"]["stale_after"] = max(link.max_age, 0.2 * speed)
    tables.pop("web", None)
    if model := plant.config.model:
        tables["model"] |= model.absolute_paths
    path.write_text(tomli_w.dumps(tables), encoding="utf-8")
    return replace(plant, config=load_online(path))


async def _deal(site: Site, record: Record, length: float, count: int, seed: int) -> None:
    """Every kind comes up before any comes again. The last stretch is left quiet, to see the service recover."""
    rng, faults, deck = np.random.default_rng([seed, 7]), faults_for(site), list[str]()
    cycle = site.config.steady_state.cycle
    await site.answered()
    for position, due in enumerate(np.sort(rng.uniform(min(0.1 * length, 3 * cycle), 0.95 * length, count))):
        await site.wait(max(due - site.clock.now(), 0.2 * cycle))
        allowed = [name for name in faults if name not in KILLS or position < KILLS_UNTIL * count]
        deck = [name for name in deck if name in allowed] or [*map(str, rng.permutation(allowed))]
        await faults[name := deck.pop()](site, np.random.default_rng([seed, 8, position]))
        record.faults.append((name, site.clock.now()))
    await site.wait(length - site.clock.now())
    last = record.faults[-1][1] if record.faults else length - MAX_RECOVERY * cycle

    def recovered() -> bool:
        armed = STATUS not in site.dcs.tags or site.dcs.values[STATUS] == 2
        return armed and bisect(site.iteration_times, last) < len(site.iteration_times)

    await site.wait(MAX_RECOVERY * cycle, recovered)
    if not recovered():
        site.judge.violated("the service did not come back to closed loop after the last fault")


async def _watch(site: Site, record: Record, length: float, count: int) -> None:
    dcs, truths, console = site.dcs, dict[tuple[float, ...], Truth](), Console(stderr=True)
    with Progress(console=console, transient=True, disable=not console.is_terminal) as progress:
        bar, told, shown = progress.add_task("", total=length), 0, 0
        while True:
            await site.wait(site.config.steady_state.cycle / 8)
            conditions = dcs.process.disturbances
            truth = truths.setdefault(tuple(conditions.values()), Truth(dcs.plant, conditions))
            record.losses.append(truth.loss(dcs.process.setpoints))
            record.closed_loop.append(dcs.values[STATUS] == 2)
            with suppress(psutil.Error):
                warm = site.clock.now() > WARM_FROM * length and len(record.faults) >= WARM_FROM * count
                if warm and len(family := site.family) >= 2:
                    size = sum(process.memory_info().rss for process in family) / 2**20
                    record.resources.append((size, sum(process.num_fds() for process in family)))
            day, violations = site.clock.now() / 86400, len(site.judge.violations)
            for violation in site.judge.violations[shown:SHOWN]:
                console.print(f"Violation on {violation}", markup=False, highlight=False)
            shown = violations
            text = f"Day {day:.1f}: {len(record.faults)} faults, {violations} violations"
            progress.update(bar, completed=site.clock.now(), description=text)
            if not console.is_terminal and (tenth := int(10 * site.clock.now() / length)) > told:
                told = tenth
                console.print(text)


def _report(site: Site, record: Record, length: float) -> dict[str, Any]:
    recoveries = defaultdict(list)
    for name, ended in record.faults:
        if (following := bisect(site.iteration_times, ended)) < len(site.iteration_times):
            recoveries[name].append(site.iteration_times[following] - ended)
    report: dict[str, Any] = {
        "plant_days": site.clock.now() / 86400,
        "faults": len(record.faults),
        "iterations": max(site.logged, default=0),
        "setpoints_written": len(site.judge.writes),
        "service_factor": float(np.mean(record.closed_loop or [False])) if STATUS in site.dcs.tags else None,
        "mean_loss": float(np.mean(record.losses or [0])),
        "regret": sum(record.losses) / 8,
        "recovery_seconds": dict(sorted(recoveries.items())),
    }
    if len(record.resources) >= 10:
        first, *_, last = (np.median(part, axis=0) for part in np.array_split(record.resources, 8))
        report |= {"memory_mb": [first[0], last[0]], "open_files": [first[1], last[1]]}
        if length >= GROWTH_DAYS * 86400 and (last[0] > (1 + MAX_GROWTH) * first[0] or last[1] > first[1] + 2):
            site.judge.violated("memory or open files grew after warm-up")
    return report | {"violations": site.judge.violations}


def _print(report: dict[str, Any]) -> None:
    times = report["recovery_seconds"]
    rows = [(name, str(len(found)), duration(np.median(found)), duration(max(found))) for name, found in times.items()]
    print_table(("Fault", "Times", "To the next iteration, median", "Longest"), rows)
    print(
        f"\n{report['plant_days']:.1f} plant days, {report['faults']} faults, {report['iterations']} iterations, ",
        end="",
    )
    print(f"{report['setpoints_written']} setpoints written.")
    if report["service_factor"] is not None:
        print(f"Service factor {report['service_factor']:.1%}.")
    print(f"Regret {number(report['regret'])}, a mean loss of {number(report['mean_loss'], 3)}.")
    if "memory_mb" in report:
        (first, last), files = report["memory_mb"], report["open_files"]
        print(
            f"After warm-up, daemon and worker: memory {first:.0f} to {last:.0f} MB ({last / first - 1:+.1%}), ", end=""
        )
        print(f"open files {files[0]:.0f} to {files[1]:.0f}.")
    print(f"{len(report['violations'])} violations.", *report["violations"][:SHOWN], sep="\n  ")


async def soak(
    plant: Plant, days: float, count: int, speed: float | None, seed: int, out: Path | None, *, break_guard: bool
) -> None:
    if out and out.exists() and any(out.iterdir()):
        raise UsageError(f"{out} is not empty. Give --out a new folder.")
    stop, length, record = stop_request(), days * 86400, Record()
    speed = speed or max(100 * plant.config.link.sample_period, 1.0)
    with tempfile.TemporaryDirectory(prefix="rto-soak-") as scratch:
        (folder := out or Path(scratch)).mkdir(parents=True, exist_ok=True)
        cable = Cable()
        async with cable.listening() as port:
            plant = _unit_for_soak(plant, folder / "unit.toml", port, speed)
            dcs = Dcs(plant, seed=seed, speed=speed, rearm=False)
            site = Site(dcs, cable, folder, "plant_sims.soak.broken" if break_guard else "rto_service")
            jobs = site.run_daemon(plant.config.path), site.run_operator(), _watch(site, record, length, count)
            await until_first(
                until_first(_deal(site, record, length, count, seed), stop.wait(), *jobs), site.run_server()
            )
        if (folder / "state" / "journal.sqlite").exists():
            site.judge.audit(folder / "state", site.logged)
        _print(report := _report(site, record, length))
        (folder / "report.json").write_text(json.dumps(report, indent=1), encoding="utf-8")
    if report["violations"] or stop.is_set():
        raise RtoError("The soak test failed." if report["violations"] else "The soak test was interrupted.")
