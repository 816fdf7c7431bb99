"""Loading a unit file: the schema, the checks across keys, and the chosen estimator's demands."""

import os
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from pydantic import ValidationError

from rto_service.config.consistency import Tables, inconsistencies, table
from rto_service.config.explain import explain
from rto_service.config.reading import read_tables
from rto_service.config.schema import Adaptation, UnitConfig
from rto_service.errors import ConfigError, Mistake
from rto_service.estimators import ESTIMATORS, estimator_class
from rto_service.estimators.base import refusal
from rto_service.text import suggest


def load_config(path: str | os.PathLike[str]) -> UnitConfig:
    """Read and check a unit file. A `ConfigError` lists everything that is wrong with it."""
    return validate(read_tables(Path(path)), Path(path))


def load_online(path: Path) -> UnitConfig:
    """As `load_config`, and also require what is needed to talk to a plant."""
    return validate(read_tables(path), path, online=True)


def validate(raw: dict[str, Any], path: Path, *, online: bool = False) -> UnitConfig:
    mistakes = [*inconsistencies(raw, online=online), *_estimator_mistakes(table(raw, "adaptation"))]
    try:
        config = UnitConfig.model_validate(raw, context={"folder": path.parent}).located(path)
    except ValidationError as error:
        raise ConfigError(path, [*explain(error, UnitConfig), *mistakes]) from None
    if mistakes := mistakes or list(_objections(config)):
        raise ConfigError(path, mistakes)
    return config


def _objections(config: UnitConfig) -> Iterator[Mistake]:
    estimator = estimator_class(config.adaptation.estimator)
    yield from estimator.objections(config)
    if config.twins and not estimator.twins:
        yield refusal(config, "drives one unit, and this file has twins. Use multi-unit, or remove them.")


def _estimator_mistakes(adaptation: Tables) -> Iterator[Mistake]:
    name = adaptation.get("estimator", Adaptation().estimator)
    if not isinstance(name, str):
        return
    if name not in ESTIMATORS:
        yield Mistake("adaptation.estimator", f"({name!r}) is not a known estimator. {suggest(name, ESTIMATORS)}")
        return
    schema = estimator_class(name).Settings
    known = [*Adaptation.model_fields, *schema.model_fields]
    for key in adaptation:
        if key not in known:
            yield Mistake(f"adaptation.{key}", f"is not a known key for the {name} estimator. {suggest(key, known)}")
    try:
        schema.model_validate({key: value for key, value in adaptation.items() if key in schema.model_fields})
    except ValidationError as error:
        yield from explain(error, schema, ["adaptation"])
