"""What the service would have advised, and a state directory that starts from it."""

import time
from collections.abc import Iterator
from contextlib import closing
from pathlib import Path
from typing import Any

from rto_service.commissioning.exports.export import Export
from rto_service.commissioning.exports.layout.sources import Progress
from rto_service.commissioning.replay.periods import Period, Scan
from rto_service.config.schema import UnitConfig
from rto_service.errors import RtoError
from rto_service.journal.writer import Journal
from rto_service.optimizer import Optimizer
from rto_service.optimizer.estimators import estimator_class
from rto_service.records import Event, Level, Observation, Proposal
from rto_service.supervisor.state import SupervisorState
from rto_service.text import listing

ADVISED = 30  # the latest periods. Earlier ones are learnt from without a solve each
WINDOWS = 12  # of a long period, averaged into one observation


def obstacle(config: UnitConfig, export: Export) -> str | None:
    """Why there can be no advice."""
    prices = [name for name, spec in config.prices.items() if spec.value is None]
    if absent := [name for name in (*config.inputs, *config.disturbances, *prices) if name not in export.columns]:
        return f"the export has no column for {listing(absent)}"
    if estimator_class(config.adaptation.estimator).continuous:
        return f"{config.adaptation.estimator} does not learn from steady periods"
    return None


def _observations(period: Period) -> Iterator[Observation]:
    """Where anything moves by itself, each window stays an observation, from which the wander can be learnt.

    So it does where results come with the windows.
    """
    for start in range(0, len(period.observations), WINDOWS):
        windows = period.observations[start : start + WINDOWS]
        if any(window.results or (window.unrest and (window.unrest.noise or window.unrest.felt)) for window in windows):
            yield from windows
        else:
            yield period.mean(slice(start, start + WINDOWS))


def advise(
    config: UnitConfig, periods: list[Period], progress: Progress
) -> tuple[list[Proposal | None], dict[str, Any]]:
    """The proposal at the end of each period, and all that was learnt."""
    optimizer, proposals = Optimizer(config), list[Proposal | None]()
    for number, period in enumerate(periods):
        for observation in _observations(period):
            optimizer.observe(**observation.model_dump())
        proposals.append(optimizer.propose() if (left := len(periods) - number) <= ADVISED else None)
        progress(max(0.0, 1 - left / min(ADVISED, len(periods))))
    return proposals, optimizer.snapshot()


def seed(state_dir: Path, snapshot: dict[str, Any], scan: Scan) -> None:
    with closing(Journal(state_dir)) as journal:
        if journal.state("optimizer"):
            raise RtoError(
                f"{state_dir} already holds what a daemon has learnt, and was left as it is. Seed a new directory."
            )
        journal.set_state("optimizer", snapshot)
        state = SupervisorState.model_validate(journal.state("supervisor") or {})
        watch = state.watch.model_copy(update={"experience": scan.dynamics})
        journal.set_state("supervisor", state.model_copy(update={"watch": watch}).model_dump())
        text = f"Seeded with {len(scan.usable)} steady periods from a historian export."
        journal.add_events([(time.time(), Event(level=Level.INFO, kind="seed", text=text))])
