"""The invariants, judged from what the DCS served and received. It shares no code with the service's guard."""

import math
from collections import Counter
from pathlib import Path

import numpy as np

from plant_sims.dcs.control import Dcs
from plant_sims.truth import Truth
from rto_service.config.tags import REQUEST
from rto_service.estimators import estimator_class
from rto_service.journal.reader import Reader

SETTLED = 0.8  # of min_wait + window: the two clocks do not agree exactly
DELIVERY = 1.0  # seconds of wall time that a busy computer may add between a read and the write that follows it


class Judge:
    """A write is judged by the values last served, since nothing can know of a change that came after its read."""

    def __init__(self, dcs: Dcs) -> None:
        self._dcs, self._config = dcs, dcs.config
        self._continuous = estimator_class(dcs.config.adaptation.estimator).continuous
        self._served: dict[str, float] = {}  # NaN if the quality was not Good
        self._served_at = self._moved_at = -math.inf
        self.delayed = 0.0  # plant time for which the network has held bytes back since the last read
        self.writes: list[tuple[str, float]] = []
        self.violations: list[str] = []

    def violated(self, text: str) -> None:
        self.violations.append(f"day {self._dcs.time / 86400:.3f}: {text}")

    def served(self, tag: str, value: float, status: str) -> None:
        value = float(np.float32(value)) if status == "Good" else math.nan
        if (spec := self._config.inputs.get(tag)) and abs(value - self._served.get(tag, math.inf)) > spec.deadband:
            self._moved_at = self._dcs.time
        self._served[tag], self._served_at, self.delayed = value, self._dcs.time, 0.0

    def received(self, name: str, value: float) -> None:
        config, dcs, served = self._config, self._dcs, self._served
        spec, before = config.inputs[name], served.get(name, math.nan)
        low = max(spec.min, served.get(f"{name}.operator_min", -math.inf))
        high = min(spec.max, served.get(f"{name}.operator_max", math.inf))
        needed = [*config.needed_outputs, *(key for key, found in config.disturbances.items() if found.critical)]
        age = dcs.time - self._served_at - self.delayed
        rules = {
            "is outside its limits, or not finite": low <= value <= high,
            f"is more than max_step from {before:.6g}": abs(value - before) <= spec.step,
            "came outside closed loop": served.get(REQUEST, 2) == 2,
            "moves an input that the operator has taken": served.get(f"{name}.enabled", 1)
            and served.get(f"{name}.remote", 1),
            "rests on stale data": age <= config.link.max_age + DELIVERY * dcs.speed,
            "rests on a bad measurement": all(math.isfinite(served.get(key, math.nan)) for key in needed),
            "came before the plant had settled": self._continuous
            or dcs.time - self._moved_at >= SETTLED * config.steady_state.cycle,
        }
        self.writes.append((name, value))
        for text, kept in rules.items():
            if not kept:
                self.violated(f"{name} = {value:.6g} {text}")

    def audit(self, state: Path, logged: dict[int, dict[str, float]]) -> None:
        """The journal has all that was logged or written, no intent was sent twice, and no bad value was learnt."""
        with Reader(state) as reader:
            rows = {row["iteration"]: row for row in reader.iterations()}
            if reader.query("PRAGMA integrity_check") != [("ok",)]:
                self.violated("the journal is damaged")
        for number, inputs in logged.items():
            if rows.get(number, {}).get("inputs") != inputs:
                self.violated(f"iteration {number} was logged but is not in the journal")
        intents = Counter(
            item for row in rows.values() for write in row["writes"] for item in write["setpoints"].items()
        )
        for name, value in Counter(self.writes) - intents:
            self.violated(f"{name} = {value:.6g} was written twice, or without its intent in the journal")
        for number, row in () if self._continuous else rows.items():
            for name, true in Truth(self._dcs.plant, row["disturbances"]).outputs(row["inputs"]).items():
                if (
                    abs(row["outputs"].get(name, true) - true)
                    > 20 * self._dcs.plant.noise.get(name, 0.0) + 0.02 * abs(true) + 1e-9
                ):
                    self.violated(
                        f"iteration {number} has {name} = {row['outputs'][name]:.6g}, but the plant gives {true:.6g}"
                    )
