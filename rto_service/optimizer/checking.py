"""What a caller passes to `Optimizer.observe`, checked before any of it is taken in."""

import math
from collections.abc import Collection, Iterable, Mapping
from typing import Any

from rto_service.config.schema import UnitConfig
from rto_service.records import Observation, Result
from rto_service.text import listing, suggest


def checked_observation(
    config: UnitConfig,
    *,
    inputs: Mapping[str, float],
    outputs: Mapping[str, float],
    disturbances: Mapping[str, float],
    errors: Mapping[str, float],
    prices: Mapping[str, float],
    elapsed: float | None,
    switched_off: Collection[str],
    out_of_service: Collection[str],
    results: Iterable[Mapping[str, Any]],
    **accounts: Any,
) -> Observation:
    """The inputs and outputs of machines that are out of service are zero. `accounts` are the supervisor's own."""
    _check_names("constraint", switched_off, config.constraints)
    _check_names("machine", out_of_service, config.machines)
    _check_names("grade", [accounts["grade"]] if accounts["grade"] is not None else [], config.grades)
    _check_names("output", accounts["upset"], config.outputs)
    idle, live = (
        config.members_of(out_of_service),
        [name for name in config.needed_outputs if not config.outputs[name].updates_every],
    )
    inputs = {**inputs, **dict.fromkeys(idle & config.inputs.keys(), 0.0)}
    outputs = {**outputs, **dict.fromkeys(idle & config.outputs.keys(), 0.0)}
    if elapsed is not None and not 0 < elapsed < math.inf:
        raise ValueError(f"elapsed is {elapsed}. Give a positive number of seconds, or leave it out.")
    return Observation(
        inputs=_checked("input", inputs, config.inputs, config.inputs),
        outputs=_checked("output", outputs, config.outputs, live),
        errors=_checked("error of output", errors, config.outputs),
        disturbances=_checked("disturbance", disturbances, config.disturbances),
        prices=_checked("price", prices, config.prices, config.prices),
        elapsed=elapsed,
        switched_off=list(switched_off),
        out_of_service=list(out_of_service),
        results=[_checked_result(config, Result.model_validate(result), disturbances) for result in results],
        **accounts,
    )


def _checked_result(config: UnitConfig, result: Result, disturbances: Mapping[str, float]) -> Result:
    _checked("output with updates_every", {result.output: result.value}, config.slow_outputs)
    _checked("time of a result", {"sampled": result.sampled, "age": result.age}, ("sampled", "age"))
    _checked("input", result.inputs, config.inputs, config.inputs)
    then = _checked("disturbance", {**disturbances, **result.disturbances}, config.disturbances)
    return result.model_copy(update={"disturbances": then})


def _check_names(kind: str, names: Collection[str], known: Collection[str]) -> None:
    for name in names:
        if name not in known:
            raise ValueError(f"The {kind} {name} is not in the unit file. {suggest(str(name), known)}")


def _checked(
    kind: str, values: Mapping[str, float], known: Collection[str], required: Collection[str] = ()
) -> dict[str, float]:
    _check_names(kind, values, known)
    found = {}
    for name, value in values.items():
        try:
            found[name] = float(value)
        except (TypeError, ValueError):
            found[name] = math.nan
        if not math.isfinite(found[name]):
            raise ValueError(f"The {kind} {name} is {value!r}. Give a finite number, or leave this observation out.")
    if missing := [name for name in required if name not in found]:
        raise ValueError(f"No value is given for the {kind} {listing(missing)}. Add it to the observation.")
    return found
