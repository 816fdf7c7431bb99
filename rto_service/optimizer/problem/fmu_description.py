"""Reading an FMU's description, and checking that it can be used as the unit file says."""

import io
import zipfile
from collections.abc import Mapping
from typing import Any

from rto_service.config.schema import UnitConfig
from rto_service.errors import ModelError
from rto_service.text import listing, suggest


def read_description(archive: bytes) -> tuple[Any, str | None]:
    """With what the standard's rules have against it. Many exporters break some that do not matter to a run."""
    import fmpy

    try:
        return fmpy.read_model_description(io.BytesIO(archive)), None
    except Exception as error:  # FMPy has no common type for them
        flaw = " ".join(str(error).split())[:300].rstrip(".")
    return fmpy.read_model_description(io.BytesIO(archive), validate=False, validate_model_structure=False), flaw


def check_platform(archive: bytes) -> None:
    import fmpy

    with zipfile.ZipFile(io.BytesIO(archive)) as files:
        folders = {
            name.split("/")[1] for name in files.namelist() if name.startswith("binaries/") and name.count("/") > 1
        }
    if folders.isdisjoint([fmpy.platform, fmpy.platform_tuple]):
        has = f"has binaries for {listing(sorted(folders))} only" if folders else "has no binaries"
        raise ModelError(f"{has}. Export it again for {fmpy.platform}")


def check_variables(description: Any, config: UnitConfig, names: Mapping[str, str]) -> None:
    """`names` are the FMU's, by ours. FMPy would drop a value that it cannot set, without a word."""
    known = {variable.name: variable for variable in description.modelVariables}
    for ours, name in names.items():
        if name not in known:
            raise ModelError(f"has no variable {name}. {suggest(name, known)} Map other names under [model.fmu_names]")
        if ours not in config.outputs and (why := _why_not_settable(known[name])):
            others = [
                one.name for one in known.values() if not _why_not_settable(one) and one.name not in names.values()
            ]
            remedy = (
                f"Map it to one of {listing(others, 8)} under [model.fmu_names]" if others else "Export it as an input"
            )
            raise ModelError(f"has {name} as {why}, so it cannot be set. {remedy}")


def _why_not_settable(variable: Any) -> str | None:
    """The start value of a state can be set too, but the run then takes it elsewhere."""
    if variable.variability == "constant":
        return "a constant"
    if (
        variable.type not in ("Real", "Float32", "Float64", "Integer", "Boolean", "Enumeration")
        and "Int" not in variable.type
    ):
        return f"a {variable.type}"
    is_given = variable.variability in ("fixed", "tunable", "parameter") and variable.start is not None
    if variable.causality in ("input", "parameter") or (is_given and variable.initial in ("exact", None)):
        return None
    return "an output" if variable.causality == "output" else "a value that it works out itself"
