"""Outputs that behave like an analyser or a lab result, and are not declared so."""

import time
from collections.abc import Mapping

import numpy as np

from rto_service.commissioning.checks.findings import Findings
from rto_service.commissioning.rhythm import SLOW, changes, period_of
from rto_service.config.schema import UnitConfig
from rto_service.config.tags import SPEED, clock_of, tags_of
from rto_service.errors import LinkError
from rto_service.opcua.recordings import Recall
from rto_service.supervisor.analysers.tracker import SKEW, patience
from rto_service.text import duration, duration_key

LOOKED_BACK = 36  # windows of history, in which an analyser shows its pace
LONGEST = 7 * 86400.0  # for a value that has stood for long: the lab may sample once a day
MOST = 20  # outputs whose history is read: a check should be quick


async def check_analysers(
    config: UnitConfig, present: Mapping[str, float], ages: Mapping[str, float], findings: Findings
) -> None:
    """`ages` are the seconds for which each tag has stood, by the server's time stamps. Many servers renew those at
    every scan, so the history is asked too.
    """
    speed, window = present.get(SPEED, 1.0), config.steady_state.window
    stood = {name: speed * ages.get(name, 0.0) for name in config.outputs if name in present}
    undeclared = sorted(stood.keys() - config.slow_outputs.keys(), key=lambda name: (-stood[name], name))
    periods = await _periods(config, undeclared[:MOST], LOOKED_BACK * window)
    held = [name for name in undeclared[:MOST] if stood[name] > SLOW * window and not periods.get(name)]
    periods |= await _periods(config, held, LONGEST)
    for name in undeclared:
        if period := periods.get(name):
            findings.warnings.append(
                f"outputs.{name} changes about every {duration(period)} and is held in between, like an analyser or a "
                f'lab result. Add updates_every = "{duration_key(period)}", and delay or sampled_at.'
            )
        elif stood[name] > SLOW * window:
            findings.warnings.append(
                f"outputs.{name} has not changed for {duration(stood[name])}. If it is an analyser or a lab result, "
                "add updates_every, and delay or sampled_at."
            )
    for name, spec in config.slow_outputs.items():
        if stood.get(name, 0.0) > patience(spec):
            findings.warnings.append(f"outputs.{name} has not changed for {duration(stood[name])}, so it is overdue.")
        if (ahead := speed * (present.get(clock_of(name), 0.0) - time.time())) > SKEW * window:
            findings.problems.append(
                f"outputs.{name}.sampled_at lies {duration(ahead)} in the future. Check its time zone."
            )


async def _periods(config: UnitConfig, names: list[str], seconds: float) -> dict[str, float | None]:
    if not names:
        return {}
    tags, now = [tag for tag in tags_of(config) if tag.name in names], time.time()
    try:
        _, recordings = await Recall(tags, now - seconds, now, set(), lambda share, count: None).from_any(config.link)
    except LinkError:
        return {}
    return {
        name: period_of(changes(np.array(found.times), np.array(found.values))[0], config.steady_state.window)
        for name, found in recordings.items()
    }
