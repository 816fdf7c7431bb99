"""What gives the numbers in a snapshot their meaning."""

from collections.abc import Mapping
from typing import Any

from rto_service.config.identities import Renaming
from rto_service.config.schema import UnitConfig
from rto_service.optimizer.estimators import estimator_class

Stored = Mapping[str, Any]


def layout_of(config: UnitConfig) -> dict[str, Any]:
    return {
        "estimator": config.adaptation.estimator,
        "steady": not estimator_class(config.adaptation.estimator).continuous,
        "inputs": [[name, spec.min, spec.max] for name, spec in config.inputs.items()],
        "outputs": list(config.outputs),
        "needed": config.needed_outputs,
        "disturbances": list(config.disturbances),
        "parameters": list(config.parameters),
        "constraints": list(config.constraints),
        "sign": config.objective.sign,
    }


def variables_in(layout: Stored) -> list[str]:
    return [*inputs_in(layout), *layout["disturbances"], *layout["outputs"]]


def inputs_in(layout: Stored) -> list[str]:
    return [name for name, _, _ in layout["inputs"]]


def is_only_renamed(layout: Stored, renaming: Renaming, config: UnitConfig) -> bool:
    """Whether every number that was stored under this layout still means the same."""
    renamed = {group: list(map(renaming.variables, layout[group])) for group in ("outputs", "needed", "disturbances")}
    renamed["constraints"] = list(map(renaming.constraints, layout["constraints"]))
    inputs = [[renaming.variables(name), *ends] for name, *ends in layout["inputs"]]
    is_rescaled = any(map(renaming.is_rescaled, variables_in(layout)))
    return not is_rescaled and {**layout, **renamed, "inputs": inputs} == layout_of(config)
