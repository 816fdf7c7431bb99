"""What the service learnt and recorded, set against what the plant really did."""

import heapq
import math
from collections import Counter, deque
from collections.abc import Iterable
from pathlib import Path
from typing import NamedTuple

import numpy as np

from plant_sims.dcs.control import Dcs
from plant_sims.soak.judge import Judge
from plant_sims.truth import Truth
from rto_service.arrays import Array
from rto_service.config.tags import STATUS
from rto_service.journal.reader import Reader, Row
from rto_service.records import Mode, Observation

NOISES, SHARE = 20, 0.02  # an observation may be off by this many times its noise, and this share of its value
NO_FEED = 0.1  # of the nominal one
LOOKS_BACK = 4  # times min_wait + window: a real daemon logs an iteration a solve after its window


def intents_in(reader: Reader) -> list[Row]:
    """The moves and the trims, in the order of time."""
    moves = [write for row in reader.iterations() for write in row["writes"]]
    trims = [row | {"withheld": (row["outcome"] or "").startswith("withheld")} for row in reader.trims()]
    return list(heapq.merge(moves, trims, key=lambda intent: intent["time"]))


class _Context(NamedTuple):
    """The running plant, shortly before an iteration."""

    lowest: Array  # of each output
    highest: Array
    usual: bool  # whether nothing unmeasured was amiss, so that the steady state can be worked out


class Audit:
    """Checks the service's observations and its journal against the plant's truth."""

    def __init__(self, dcs: Dcs, judge: Judge) -> None:
        self._dcs, self._judge = dcs, judge
        self._span = LOOKS_BACK * dcs.config.steady_state.cycle
        self._recent: deque[tuple[float, list[float]]] = deque()
        self._unusual_at = -math.inf
        self._contexts: dict[int, _Context] = {}

    def sampled(self) -> None:
        dcs, process = self._dcs, self._dcs.process
        misread = dcs.hung or dcs.biases
        changed = any(process.disturbances[name] != value for name, value in dcs.plant.hidden.items())
        changed |= bool(dcs.plant.schedule or dcs.config.grades or dcs.machines)
        if changed or process.weather or process.cliff or process.reach or process.stuck or process.upsets or misread:
            self._unusual_at = dcs.time
        if process.running:
            outputs = process.outputs
            self._recent.append((dcs.time, [outputs[name] for name in dcs.config.outputs]))
        while self._recent and self._recent[0][0] < dcs.time - self._span:
            self._recent.popleft()

    def iterated(self, number: int) -> None:
        if not self._judge.continuous:
            rows = np.array([row for _, row in self._recent] or [[math.nan] * len(self._dcs.config.outputs)])
            usual = self._dcs.time - self._unusual_at > self._span
            self._contexts[number] = _Context(rows.min(axis=0), rows.max(axis=0), usual)

    def learnt(self, number: int, observation: Observation) -> None:
        dcs, context = self._dcs, self._contexts.pop(number, None)
        if dcs.feed and abs(observation.disturbances[dcs.feed] / dcs.plant.nominal[dcs.feed]) < NO_FEED:
            self._judge.violated(f"iteration {number} learnt from the plant while it was shut down")
        elif context:
            self._compare(number, observation, context)

    def _compare(self, number: int, observation: Observation, context: _Context) -> None:
        dcs, (lowest, highest, usual) = self._dcs, context
        if usual:
            lowest = highest = np.array(
                [*Truth(dcs.plant, observation.disturbances).outputs(observation.inputs).values()]
            )
        for name, low, high in zip(dcs.config.outputs, lowest, highest, strict=True):
            if (value := observation.outputs.get(name)) is not None:
                true = np.clip(value, low, high)
                if not abs(value - true) <= NOISES * dcs.plant.noise.get(name, 0.0) + SHARE * abs(true) + 1e-9:
                    self._judge.violated(f"iteration {number} has {name} = {value:.6g}, but the plant gives {true:.6g}")

    def stopped(self) -> None:
        """The daemon has ended on SIGTERM."""
        if STATUS in self._dcs.tags and self._dcs.values[STATUS] != Mode.OFF.code:
            self._judge.violated("the daemon stopped without setting its status to off")

    def journal(self, state: Path, logged: dict[int, dict[str, float]]) -> None:
        """It has all that was logged or written, no intent was sent twice, and no bad value was learnt."""
        with Reader(state) as reader:
            rows = {row["iteration"]: row for row in reader.iterations()}
            intents = intents_in(reader)
            if reader.query("PRAGMA integrity_check") != [("ok",)]:
                self._judge.violated("the journal is damaged")
        has_ramps = self._judge.ramps.in_use or self._dcs.config.grades
        for number, inputs in logged.items():
            if rows.get(number, {}).get("inputs") != inputs:
                self._judge.violated(f"iteration {number} was logged but is not in the journal")
        for name, value in self._off_every_ramp(intents) if has_ramps else self._unmatched(intents):
            self._judge.violated(f"{name} = {value:.6g} was written twice, or without its intent in the journal")
        for number, row in rows.items():
            self.learnt(number, Observation.model_validate(row))

    def _unmatched(self, intents: list[Row]) -> Iterable[tuple[str, float]]:
        def counted(setpoints: Iterable[tuple[str, float]]) -> Counter[tuple[str, float]]:
            return Counter((name, float(np.float32(value))) for name, value in setpoints)

        return counted(self._judge.writes) - counted(item for write in intents for item in write["setpoints"].items())

    def _off_every_ramp(self, intents: list[Row]) -> Iterable[tuple[str, float]]:
        """A ramp is journalled as one move. Each step lies on that move's way, and the moves come in order."""
        for name, spec in self._dcs.config.inputs.items():
            ways = deque(
                sorted((one["before"][name], one["setpoints"][name])) for one in intents if name in one["setpoints"]
            )
            for value in (value for written, value in self._judge.writes if written == name):
                while ways and not ways[0][0] - spec.deadband <= value <= ways[0][1] + spec.deadband:
                    ways.popleft()
                if not ways:
                    yield name, value
                    break
