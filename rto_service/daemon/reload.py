"""Reading the unit file again while the daemon runs."""

import asyncio
from typing import NamedTuple

from rto_service.config.schema import UnitConfig
from rto_service.config.tags import tags_of
from rto_service.daemon.worker.client import Worker
from rto_service.errors import RtoError
from rto_service.optimizer.estimators import estimator_class
from rto_service.optimizer.problem.sources import Sources
from rto_service.records import Observation
from rto_service.supervisor.actions import Solve
from rto_service.text import listing
from rto_service.unit_file import load_online


class Reloaded(NamedTuple):
    config: UnitConfig
    sources: Sources  # the model's files, as they were tried


def _fixed(config: UnitConfig) -> dict[str, object]:
    """What only a restart can change."""
    return {
        "[opcua]": config.opcua,
        "[web]": config.web,
        "the tags": tags_of(config),
        "a continuous estimator for a steady-state one": estimator_class(config.adaptation.estimator).continuous,
    }


def _for_trial(last: Observation, config: UnitConfig, prices: dict[str, float]) -> Observation:
    """The trial knows no earlier result, so the values that slow outputs hold must serve."""
    return Observation(
        inputs=last.inputs,
        outputs={name: value for name, value in last.values.items() if name in config.outputs},
        disturbances=last.disturbances,
        prices=prices,
        errors=last.errors,
        elapsed=last.elapsed,
        unrest=last.unrest,
        switched_off=[name for name in last.switched_off if name in config.constraints],
        out_of_service=[name for name in last.out_of_service if name in config.machines],
        grade=last.grade if last.grade in config.grades else None,
    )


async def load_again(running: UnitConfig, last: Observation | None) -> Reloaded:
    """The new file, once a worker of its own has loaded the model and solved with it. Raises `RtoError` if not."""
    config = await asyncio.to_thread(load_online, running.path)
    before = _fixed(running)
    if changed := [what for what, value in _fixed(config).items() if value != before[what]]:
        raise RtoError(f"Changing {listing(changed)} needs a restart.")
    trial = Worker(config, None)
    try:
        await trial.start()
        if last and last.outputs.keys() | config.slow_outputs.keys() >= set(config.needed_outputs):
            prices = {
                name: value for name, value in last.prices.items() if name in config.prices and config.prices[name].node
            }
            proposal = (await trial.solve(Solve(_for_trial(last, config, prices), {}))).proposal
            if proposal.outcome.failed:
                raise RtoError(f"A trial solve failed. {proposal.reason}")
    finally:
        await trial.stop()
    return Reloaded(config, trial.sources)
