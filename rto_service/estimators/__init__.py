"""The estimators, by the word that selects each. To add one, write its file and add its row."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from rto_service.estimators.base import Estimator

ESTIMATORS = {
    "constraint-adaptation": "constraint_adaptation:ConstraintAdaptation",
    "finite-difference": "finite_difference:FiniteDifference",
    "dual": "dual:Dual",
}


def estimator_class(name: str) -> "type[Estimator[Any, Any]]":
    module, _, attribute = ESTIMATORS[name].partition(":")
    found: type[Estimator[Any, Any]] = getattr(import_module(f"{__name__}.{module}"), attribute)
    return found
