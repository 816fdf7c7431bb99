"""Loading a unit file: the schema, the checks across keys, and the chosen estimator's demands."""

import os
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from pydantic import ValidationError
from pydantic.json_schema import GenerateJsonSchema

from rto_service.config.consistency import Tables, inconsistencies, missing_url, security_mistakes, table
from rto_service.config.explain import explain
from rto_service.config.grades import grade_mistakes
from rto_service.config.reading import read_tables
from rto_service.config.schema import UnitConfig
from rto_service.config.settings import Adaptation, OpcUa
from rto_service.config.sizes import oversized
from rto_service.errors import ConfigError, Mistake
from rto_service.optimizer.estimators import ESTIMATORS, estimator_class
from rto_service.optimizer.estimators.base import refusal
from rto_service.text import duration, listing, suggest


def load_config(path: str | os.PathLike[str]) -> UnitConfig:
    """Read and check a unit file. A `ConfigError` lists everything that is wrong with it."""
    return validate(read_tables(Path(path)), Path(path))


def load_online(path: Path) -> UnitConfig:
    """As `load_config`, and also require what is needed to talk to a plant."""
    return validate(read_tables(path), path, online=True)


def load_link(path: Path) -> OpcUa:
    """The [opcua] table alone."""
    raw = table(read_tables(path), "opcua")
    mistakes = [*missing_url(raw), *security_mistakes(raw)]
    try:
        link = OpcUa.model_validate(raw, context={"folder": path.parent})
    except ValidationError as error:
        raise ConfigError(path, [*explain(error, OpcUa, ["opcua"]), *mistakes]) from None
    if mistakes:
        raise ConfigError(path, mistakes)
    return link


def json_schema() -> dict[str, Any]:
    """For editors. It knows each estimator's own keys, but not the checks that span several keys."""
    schema = UnitConfig.model_json_schema(schema_generator=_WithoutDefaults)
    adaptation = schema["$defs"]["Adaptation"]
    adaptation["properties"]["estimator"]["enum"] = list(ESTIMATORS)
    shared, adaptation["allOf"] = dict.fromkeys(adaptation["properties"], True), []
    for name in ESTIMATORS:
        own = estimator_class(name).Settings.model_json_schema(schema_generator=_WithoutDefaults)["properties"]
        chosen = {
            "properties": {"estimator": {"const": name}},
            "required": ["estimator"] * (name != Adaptation().estimator),
        }
        adaptation["allOf"].append({"if": chosen, "then": {"properties": shared | own, "additionalProperties": False}})
    return {"$schema": GenerateJsonSchema.schema_dialect, **schema}


class _WithoutDefaults(GenerateJsonSchema):
    """Defaults are held in parsed form, which is not how a user would write them."""

    def default_schema(self, schema: Any) -> dict[str, Any]:
        return self.generate_inner(schema["schema"])


def validate(raw: dict[str, Any], path: Path, *, online: bool = False) -> UnitConfig:
    if too_large := list(oversized(raw)):
        raise ConfigError(path, too_large)
    if not online and (link := table(raw, "opcua")) and "url" not in link:  # without a server there is no security
        raw = raw | {"opcua": {"security": "none", **link}}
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
    yield from grade_mistakes(config)
    for name in (name for name, spec in config.inputs.items() if spec.ramp and estimator.continuous):
        yield refusal(
            config, f"moves a little at every sample, so inputs.{name}.ramp cannot apply. Use safety.ramp_time."
        )
    equalities = [name for name, rule in config.constraints.items() if rule.equality]
    if equalities and not estimator.equalities:
        text = f"makes moves that would break the equality {listing(equalities)}."
        yield refusal(config, f"{text} Use gaussian-process, constraint-adaptation or two-step.")
    if config.machines and not estimator.machines:
        yield refusal(config, "cannot leave a machine out of its learning. Use gaussian-process, or remove [machines].")
    zeros = {name: config.zeroed([name]) | ({name} & config.running().keys()) for name in config.machines}
    for name in (name for name in config.machines if config.objective.expression.fails_at_zero(zeros[name])):
        yield Mistake(
            "objective",
            f"has no value while {name} is out of service, when its inputs and outputs are zero. "
            "Write it so that it has one, for instance with max(x, 0.001) as a divisor.",
        )
    if config.objective.period is None and any(spec.start_cost for spec in config.switchable.values()):
        remedy = 'Give the time over which the objective is a rate, such as per = "1h", or a unit such as "$/h".'
        yield Mistake("objective.per", f"is missing, so a start_cost cannot be weighed against a saving. {remedy}")
    if (slow := config.slow_outputs.keys() & config.needed_outputs) and not estimator.late_results:
        yield refusal(
            config, f"needs {listing(sorted(slow))} in every observation, and cannot wait for it. Use gaussian-process."
        )
    if config.balances and estimator.continuous:
        yield refusal(config, "acts on every sample, and [balances] hold only at steady state. Use gaussian-process.")
    if config.adaptation.trim and not estimator.trims:
        yield refusal(config, "learns no local model for trims to go by. Use gaussian-process, or remove trim.")
    if config.trial and not estimator.trials:
        yield refusal(
            config, "cannot keep the limits on the way to the baseline. Use gaussian-process, or remove [trial]."
        )
    if config.trial and config.trial.block < 2 * (cycle := config.steady_state.cycle):
        yield Mistake(
            "trial.block",
            f"leaves no time to measure after a move. Give it at least 2 x {duration(cycle)}, and better 20 x.",
        )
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
