"""Real-time optimisation by modifier adaptation.

The names below are the public Python interface. They load on first use, so that `rto --help` stays quick.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from rto_service.errors import ConfigError
    from rto_service.optimizer import Optimizer
    from rto_service.records import Proposal
    from rto_service.service.service import Service
    from rto_service.unit_file import load_config

__all__ = ["ConfigError", "Optimizer", "Proposal", "Service", "load_config"]

_HOMES = {
    "ConfigError": "errors",
    "Optimizer": "optimizer",
    "Proposal": "records",
    "Service": "service.service",
    "load_config": "unit_file",
}


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(import_module(f"{__name__}.{_HOMES[name]}"), name)
