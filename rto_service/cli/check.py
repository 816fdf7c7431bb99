"""`rto check`."""

import asyncio
from pathlib import Path

import numpy as np

from rto_service.config.schema import UnitConfig
from rto_service.config.tags import tags_of
from rto_service.errors import ConfigError, Mistake, ModelError, RtoError
from rto_service.opcua.link import Link
from rto_service.opcua.session import connect
from rto_service.problem.problem import Problem
from rto_service.unit_file import load_config, load_online


def check_unit(path: Path, *, offline: bool) -> None:
    config = load_config(path) if offline else load_online(path)
    problem = Problem(config)
    if not problem.model.absent:
        try:
            problem.model.outputs(np.full(len(config.inputs), 0.5), problem.nominal_disturbances)
        except ModelError as error:
            raise ConfigError(path, [Mistake("model", f"{error}. Correct the model.")]) from None
    if not offline and (faults := asyncio.run(_tag_faults(config))):
        raise RtoError("\n".join(faults))
    print(f"{path} is in order.")


async def _tag_faults(config: UnitConfig) -> list[str]:
    async with connect(config.link) as session:
        link = Link(session, tags := tags_of(config))
        await link.resolve()
        faults = link.unwritable | (await link.read())[1]
    return [f"{config.path}: {tag.key} {faults[tag.name]}." for tag in tags if tag.name in faults]
