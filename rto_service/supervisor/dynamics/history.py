"""How the plant stood in the past, for matching a late result with the time of its sample."""

import bisect
import math
from collections.abc import Collection
from typing import NamedTuple

from pydantic import BaseModel

from rto_service.config.schema import UnitConfig

ENTRIES = 300  # at an even pace, besides those for moves. They are stored with every iteration
SPACING = 0.25  # of a window, at least: the disturbances are smoothed over more than that
LATEST_CORRECTION = 3.0  # periods after its sampling, beyond the delay: a result that is later is not matched
# A sample that was taken before the plant had settled is used only if the inputs had this little of their ranges
# still to make themselves felt. Its error is then a small part of a small effect.
UNSETTLED = 0.02
LONG_AGO = -1e12  # the plant is taken to have been at rest before it was first seen
UNSEEN_CHANGE = 0.05  # of a disturbance's size: after more, nothing is known of the time without samples


class Entry(BaseModel):
    """How the plant stood at one time. It holds until the next entry."""

    time: float
    moved: float  # when the inputs last changed
    inputs: dict[str, float]
    felt: dict[str, float]  # the inputs and disturbances, through the plant's lag
    running: bool
    idle: list[str] = []
    grade: str | None = None


class OperatingPoint(NamedTuple):
    """The inputs and disturbances that a sample answers to."""

    inputs: dict[str, float]
    disturbances: dict[str, float]
    moved: float
    idle: list[str]
    grade: str | None


class InputHistory:
    """The inputs and disturbances over the time within which a result can still come."""

    def __init__(self, config: UnitConfig, known: list[Entry]) -> None:
        self.config = config
        names = {*config.inputs, *config.disturbances}
        self.entries = [  # a disturbance of then may be an input now
            entry.model_copy(update={"inputs": {name: (entry.felt | entry.inputs)[name] for name in config.inputs}})
            for entry in known
            if entry.felt.keys() >= names
        ]
        self._now = self.entries[-1] if self.entries else None

    @property
    def moved(self) -> float:
        return self._now.moved if self._now else math.inf

    @property
    def _reach(self) -> float:
        slow = self.config.slow_outputs.values()
        return max((spec.delay or 0.0) + LATEST_CORRECTION * (spec.updates_every or 0.0) for spec in slow)

    def add(
        self,
        time: float,
        values: dict[str, float],
        lag: float,
        *,
        running: bool,
        idle: list[str],
        tracking: Collection[str],
        trimmed: bool,
        grade: str | None,
    ) -> None:
        """`values` has every input and disturbance. A change of `trimmed` inputs is no move."""
        config, last = self.config, self._now
        inputs = {name: self._delivered(name, values, tracks=name in tracking) for name in config.inputs}
        present = inputs | {name: values[name] for name in config.disturbances}
        if last is None:
            now = Entry(time=time, moved=LONG_AGO, inputs=inputs, felt=present, running=running, idle=idle, grade=grade)
        else:
            changed = any(abs(inputs[name] - last.inputs[name]) > spec.deadband for name, spec in config.inputs.items())
            moved = changed and not trimmed
            if time - last.time > config.steady_state.window and (moved or self._shifted(last, present)):
                self.entries.append(last.model_copy(update={"time": math.nextafter(last.time, time), "running": False}))
            kept = math.exp((last.time - time) / lag) if lag and time > last.time else float(time <= last.time)
            felt = {name: value + kept * (last.felt[name] - value) for name, value in present.items()}
            since = time if moved or idle != last.idle or grade != (last.grade or grade) else last.moved
            now = Entry(
                time=time,
                moved=since,
                inputs=inputs if changed else last.inputs,
                felt=felt,
                running=running,
                idle=idle,
                grade=grade,
            )
        self._now = now
        self._keep(now)

    def _entry(self, time: float) -> Entry | None:
        position = bisect.bisect_right(self.entries, time, key=lambda entry: entry.time)
        return self.entries[position - 1] if position else None

    def was_stopped(self, time: float) -> bool:
        return (entry := self._entry(time)) is not None and not entry.running

    def at(self, time: float, wait: float) -> OperatingPoint | None:
        """None if the unit was not running, had not settled, or was not watched."""
        if (entry := self._entry(time)) is None:
            return None
        specs = self.config.inputs
        settled = time - entry.moved >= wait
        inputs = {name: entry.inputs[name] if settled else entry.felt[name] for name in specs}
        to_come = (
            max(abs(inputs[name] - entry.inputs[name]) / spec.span for name, spec in specs.items()) if specs else 0
        )
        if not entry.running or to_come > UNSETTLED:
            return None
        disturbances = {name: entry.felt[name] for name in self.config.disturbances}
        return OperatingPoint(inputs, disturbances, entry.moved, entry.idle, entry.grade)

    def is_near(self, then: OperatingPoint | None) -> bool:
        """Whether the present setpoints are so close to those that a result from then answers for them."""
        if then is None or self._now is None or then.idle != self._now.idle:
            return False
        now = self._now.inputs
        return all(
            abs(now[name] - then.inputs[name]) <= UNSETTLED * spec.span for name, spec in self.config.inputs.items()
        )

    def _delivered(self, name: str, values: dict[str, float], *, tracks: bool) -> float:
        """The measured value of a loop that is far from its setpoint, in steps that its noise does not cross.

        The setpoint of a loop in manual `tracks` that value, and is as noisy.
        """
        spec, measured = self.config.inputs[name], values.get(self.config.followers.get(name, name), values[name])
        if abs(measured - values[name]) <= spec.following and not tracks:
            return values[name]
        before = self._now.inputs[name] if self._now else math.inf
        return before if abs(measured - before) <= spec.following / 2 else measured

    def _shifted(self, last: Entry, present: dict[str, float]) -> bool:
        return any(
            abs(present[name] - last.felt[name]) > UNSEEN_CHANGE * max(abs(present[name]), abs(spec.nominal))
            for name, spec in self.config.disturbances.items()
        )

    def _keep(self, now: Entry) -> None:
        """Of a ramp only the first and the latest step are kept, and nothing that was sampled between them is used."""
        entries, spacing = self.entries, max(SPACING * self.config.steady_state.window, self._reach / ENTRIES)
        last = entries[-1] if entries else None
        if last and (now.running, now.moved) == (last.running, last.moved) and now.time - last.time < spacing:
            return
        if last and now.moved == now.time and last.moved == last.time and now.time - last.time < spacing:
            last.running = False
            if len(entries) > 1 and not entries[-2].running:
                entries.pop()
        entries.append(now.model_copy())
        while len(entries) > 2 * ENTRIES or (len(entries) > 1 and now.time - entries[1].time > self._reach):
            del entries[0]
