"""The bundled plants. Each folder holds unit files and a model for users to copy, and the truth in `plant.py`."""

import re
from importlib import import_module
from pathlib import Path
from typing import TYPE_CHECKING

from rto_service.errors import UsageError
from rto_service.text import suggest

if TYPE_CHECKING:
    from plant_sims.plant import Plant

GENERATED = re.compile(r"generated-(\d{1,9})")

# name: (folder, function in its plant.py, how many times faster than the wall clock it runs unless told)
PLANTS = {
    "williams-otto": ("williams_otto", "reactor", 1200.0),
    "williams-otto-equations": ("williams_otto", "with_equations", 1200.0),
    "williams-otto-profit": ("williams_otto", "measured_profit", 1200.0),
    "restless-reactor": ("williams_otto", "restless_reactor", 1200.0),
    "gateway-reactor": ("williams_otto", "behind_a_gateway", 1200.0),
    "column": ("column", "column", 3600.0),
    "column-analysers": ("column", "with_analysers", 3600.0),
    "column-lab": ("column", "with_lab_results", 3600.0),
    "wells": ("wells", "three_wells", 120.0),
    "well-field": ("wells", "field", 60.0),
    "chillers": ("chillers", "chillers", 600.0),
    "dryer": ("dryer", "dryer", 600.0),
    "task-u": ("williams_otto", "task_u", 1200.0),
    "task-c": ("williams_otto", "task_c", 1200.0),
    "quasiconvex-2": ("quasiconvex", "two_inputs", 1200.0),
    "quasiconvex-6": ("quasiconvex", "six_inputs", 1200.0),
    "cstr": ("cstr", "reactor", 36000.0),
    "cstr-mismatch": ("cstr", "mismatched", 36000.0),
    "cstr-twins": ("cstr", "twins", 36000.0),
    "observability": ("textbook", "observability", 1200.0),
    "quadratic": ("textbook", "quadratic", 1200.0),
    "wrong-curvature": ("textbook", "wrong_curvature", 1200.0),
}
WITH_TRIMS = (
    "\n[adaptation]\ntrim = true                             # small steps between the iterations keep the limits\n"
)


def bundled(name: str) -> "Plant":
    if match := GENERATED.fullmatch(name):
        from plant_sims.plants.generated.plant import generated

        return generated(int(match[1]))
    if name not in PLANTS:
        raise UsageError(f"{name} is not a bundled plant. {suggest(name, PLANTS)}")
    folder, function, _ = PLANTS[name]
    plant: Plant = getattr(import_module(f"{__name__}.{folder}.plant"), function)()
    return plant


def usual_speed(name: str) -> float:
    if name in PLANTS:
        return PLANTS[name][2]
    return 1200.0 if GENERATED.fullmatch(name) else 1.0


def _unit_files(plant: "Plant") -> dict[str, str]:
    model = plant.config.model and plant.config.model.python
    paths = {"unit.toml": plant.config.path} | ({model.path.name: model.path} if model else {})
    return {name: path.read_text(encoding="utf-8") for name, path in paths.items()}


def example_files(name: str) -> dict[str, str]:
    """For `rto init --example`, which finds this through an entry point. It has trims, or its own settings."""
    files = _unit_files(bundled(name))
    if "[adaptation]" in files["unit.toml"]:
        return files
    return files | {"unit.toml": files["unit.toml"] + WITH_TRIMS}


def copy_unit(plant: "Plant", folder: Path, url: str, standby_url: str | None = None) -> Path:
    """Put a bundled plant's unit file and model in a folder. A file that is already there is kept."""
    files = _unit_files(plant)
    files["unit.toml"] = re.sub(r'(?m)^url = ".*?"', f'url = "{url}"', files["unit.toml"])
    partner = f'standby_url = "{standby_url}"\n' if standby_url else ""
    files["unit.toml"] = re.sub(r"(?m)^standby_url = .*\n", partner, files["unit.toml"])
    folder.mkdir(parents=True, exist_ok=True)
    for name, content in files.items():
        if not (folder / name).exists():
            (folder / name).write_text(content, encoding="utf-8")
    return folder / "unit.toml"
