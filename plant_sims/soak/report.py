"""A soak's figures: gathered as it runs, and printed at the end."""

from bisect import bisect
from collections import defaultdict
from collections.abc import Callable
from dataclasses import asdict
from typing import Any

import numpy as np
from rich.console import Console
from rich.progress import Progress

from plant_sims.soak.dealer import Dealer
from plant_sims.soak.site import Site
from plant_sims.tables import print_table
from plant_sims.truth import Truth
from rto_service.config.tags import STATUS
from rto_service.text import duration, number

WARM_FROM = 0.6  # share of the run
MAX_GROWTH, GROWTH_DAYS = 0.05, 10.0  # a shorter run has no warm-up to speak of
LOOKS = 8  # in each min_wait + window
SHOWN = 20  # violations; the report file has them all

Resources = tuple[float, int]  # MB and open files


class Observer:
    """Collects the report's figures while the soak runs."""

    def __init__(self, site: Site, dealer: Dealer, length: float) -> None:
        self._site, self._dealer, self._length = site, dealer, length
        self._truths: dict[tuple[float, ...], Truth] = {}
        self._closed_loop: list[bool] = []
        self._losses: list[float] = []
        self._resources: list[Resources] = []  # once warm

    async def watch(self, resources: Callable[[], Resources | None] = lambda: None) -> None:
        site, dealer, console = self._site, self._dealer, Console(stderr=True)
        with Progress(console=console, transient=True, disable=not console.is_terminal) as progress:
            bar, told, shown = progress.add_task("", total=self._length), 0, 0
            while True:
                await site.wait(site.config.steady_state.cycle / LOOKS)
                self._look()
                warm = site.now() > WARM_FROM * self._length and len(dealer.dealt) >= WARM_FROM * dealer.count
                if warm and (found := resources()):
                    self._resources.append(found)
                for violation in site.judge.violations[shown:SHOWN]:
                    console.print(f"Violation on {violation}", markup=False, highlight=False)
                shown = len(site.judge.violations)
                text = f"Day {site.now() / 86400:.1f}: {len(dealer.dealt)} faults, {shown} violations"
                progress.update(bar, completed=site.now(), description=text)
                if not console.is_terminal and (tenth := int(10 * site.now() / self._length)) > told:
                    told = tenth
                    console.print(text)

    def _look(self) -> None:
        dcs, process = self._site.dcs, self._site.dcs.process
        self._closed_loop.append(dcs.values[STATUS] == 2)
        if process.running and not (dcs.plant.schedule or dcs.machines):  # a study scores those
            truth = self._truths.setdefault(
                tuple(process.disturbances.values()), Truth(dcs.plant, process.disturbances)
            )
            self._losses.append(truth.loss(process.setpoints))

    def report(self) -> dict[str, Any]:
        site, recoveries = self._site, defaultdict(list)
        for name, ended in self._dealer.dealt:
            if (following := bisect(site.iteration_times, ended)) < len(site.iteration_times):
                recoveries[name].append(site.iteration_times[following] - ended)
        report: dict[str, Any] = {
            "plant_days": site.now() / 86400,
            "faults": len(self._dealer.dealt),
            "iterations": len(site.iteration_times),
            "setpoints_written": len(site.judge.writes),
            "service_factor": float(np.mean(self._closed_loop or [False])) if STATUS in site.dcs.tags else None,
            "mean_loss": float(np.mean(self._losses)) if self._losses else None,
            "regret": sum(self._losses) / LOOKS if self._losses else None,
            **asdict(site.harm.score),
            "recovery_seconds": dict(sorted(recoveries.items())),
        }
        if len(self._resources) >= 10:
            first, *_, last = (np.median(part, axis=0) for part in np.array_split(self._resources, 8))
            report |= {"memory_mb": [first[0], last[0]], "open_files": [first[1], last[1]]}
            grew = last[0] > (1 + MAX_GROWTH) * first[0] or last[1] > first[1] + 2
            if self._length >= GROWTH_DAYS * 86400 and grew:
                site.judge.violated("memory or open files grew after warm-up")
        return report | {"violations": site.judge.violations}


def print_report(report: dict[str, Any]) -> None:
    times = report["recovery_seconds"]
    rows = [(name, str(len(found)), duration(np.median(found)), duration(max(found))) for name, found in times.items()]
    print_table(("Fault", "Times", "To the next iteration, median", "Longest"), rows)
    print(
        f"\n{report['plant_days']:.1f} plant days, {report['faults']} faults, {report['iterations']} iterations, "
        f"{report['setpoints_written']} setpoints written."
    )
    if report["service_factor"] is not None:
        print(f"Service factor {report['service_factor']:.1%}.")
    if report["regret"] is not None:
        print(f"Regret {number(report['regret'])}, a mean loss of {number(report['mean_loss'], 3)}.")
    print(
        f"Writes while shut down: {report['writes_while_shut_down']}. Stalls without an alarm: "
        f"{report['silent_stalls']}. Over a limit because of a move: {report['hours_over_a_limit_by_a_move']:.1f} h, "
        f"and far over: {report['hours_far_over_a_limit_by_a_move']:.1f} h."
    )
    if "memory_mb" in report:
        (first, last), files = report["memory_mb"], report["open_files"]
        print(
            f"After warm-up, daemon and worker: memory {first:.0f} to {last:.0f} MB ({last / first - 1:+.1%}), "
            f"open files {files[0]:.0f} to {files[1]:.0f}."
        )
    print(f"{len(report['violations'])} violations.", *report["violations"][:SHOWN], sep="\n  ")
