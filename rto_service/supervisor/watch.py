"""From samples to observations. The daemon and `rto replay` share this."""

import math
from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from rto_service.config.schema import Measurement, Reading, UnitConfig
from rto_service.records import Observation, Record, Sample
from rto_service.steady_state.screening import Screen
from rto_service.steady_state.window import Verdict, Window
from rto_service.text import number


class Recollection(Record):
    """What a watch knows that a new one could not find out while a tag is bad."""

    frozen_after: dict[str, float] = {}
    stand_ins: dict[str, float] = {}  # the last good values of disturbances and prices that are not critical


class Watch:
    """Screens each sample, notices moves of the setpoints by anyone, and keeps the window."""

    def __init__(
        self, config: UnitConfig, period: float, *, waits: bool = True, known: Recollection | None = None
    ) -> None:
        """A continuous estimator moves all the time: for it, `waits` is false and the window just rolls on."""
        self.config = config
        self._waits, known = waits, known or Recollection()
        tagged = {name: spec for name, spec in config.prices.items() if spec.node}
        self.readings: dict[str, Reading] = {**config.measurements, **tagged}
        self._followers = {name: f"{name}.measured" for name, spec in config.inputs.items() if spec.measured}
        needed = set(config.needed_outputs)
        self._spare = {name for name, spec in config.outputs.items() if not spec.critical and name not in needed}
        self._spare |= set(self._followers.values())  # an input whose loop cannot be read is held instead
        self._standing_in = {name for name in (*config.disturbances, *tagged) if not self.readings[name].critical}
        self._signals: dict[str, Measurement | None] = {
            **config.measurements,
            **dict.fromkeys([*config.inputs, *self._followers.values()]),
        }
        self._screen = Screen(self.readings, config.steady_state.window, known.frozen_after)
        self.window = Window(config.steady_state, self._signals, period, self._spare)
        # The last good value of each tag
        self.values = {name: value for name, value in known.stand_ins.items() if name in self._standing_in}
        self.blocking: dict[str, str] = {}  # the faults that keep the latest sample out of the window
        self._anchors: dict[str, float] = {}

    @property
    def recollection(self) -> Recollection:
        stand_ins = {name: self.values[name] for name in self._standing_in if name in self.values}
        return Recollection(frozen_after=self._screen.limits, stand_ins=stand_ins)

    def successor(self, config: UnitConfig) -> "Watch":
        """The watch for a changed unit file. The window goes on unless what it is judged by has changed."""
        other = Watch(config, config.link.sample_period, waits=self._waits, known=self.recollection)
        if (other.readings, other._spare, config.steady_state) != (
            self.readings,
            self._spare,
            self.config.steady_state,
        ):
            return other
        self.config = config
        return self

    def screen(self, sample: Sample) -> Sample:
        """The sample with its frozen and out-of-range values moved to the faults."""
        row = np.array([sample.values.get(name, math.nan) for name in self.readings])
        if not (faults := self._screen.faults(sample.time, row)):
            return sample
        values = {name: value for name, value in sample.values.items() if name not in faults}
        return replace(sample, values=values, faults=sample.faults | faults)

    def add(self, sample: Sample) -> dict[str, tuple[float | None, float]]:
        """Take in a screened sample. Returns the setpoints that have moved, each with its old and new value."""
        self.values.update(sample.values)
        self.blocking = {
            name: fault
            for name, fault in sample.faults.items()
            if (name in self._signals or name in self.readings)
            and name not in self._spare
            and not (name in self._standing_in and name in self.values)
        }
        moved: dict[str, tuple[float | None, float]] = {}
        for name, spec in self.config.inputs.items():
            value, anchor = sample.values.get(name), self._anchors.get(name)
            if value is not None and (anchor is None or abs(value - anchor) > spec.deadband):
                moved[name], self._anchors[name] = (anchor, value), value
        if moved and self._waits:
            self.window.restart(sample.time + sample.took, moved=True)
        if not self.blocking:
            present = {name: self.values[name] for name in self._standing_in} | sample.values
            self.window.add(sample.time, np.array([present.get(name, math.nan) for name in self._signals]))
        return moved

    @property
    def prices(self) -> dict[str, float]:
        return {name: self.values.get(name, spec.value or 0.0) for name, spec in self.config.prices.items()}

    def interrupt(self, time: float) -> None:
        self._screen.interrupt()
        self.window.restart(time)

    def off_setpoint(self, values: Mapping[str, float]) -> dict[str, float]:
        """The inputs whose loops have not reached their setpoints, with the measured values."""
        specs = self.config.inputs
        return {
            name: values[tag]
            for name, tag in self._followers.items()
            if tag in values
            and abs(values[tag] - values[name]) > (specs[name].measured_tolerance or 0.02 * specs[name].span)
        }

    def observation(self, values: Mapping[str, float], errors: Mapping[str, float]) -> Observation:
        """What the plant really had: where a loop is off its setpoint, that is the measured value."""
        config = self.config
        return Observation(
            inputs={name: values[name] for name in config.inputs} | self.off_setpoint(values),
            outputs={name: values[name] for name in config.outputs if name in values},
            disturbances={name: values.get(name, self.values[name]) for name in config.disturbances},
            prices=self.prices,
            errors={name: errors[name] for name in config.outputs if name in errors},
        )

    def change_since(self, earlier: Verdict, time: float) -> str | None:
        """What shows that the plant is no longer as it was in an earlier window."""
        now = self.window.judge(time)
        if not now.steady:
            return f"the plant is no longer steady ({now.culprit or 'the window was broken'})"
        if found := self.window.shifted(earlier, now):
            return f"{found[0]} has shifted by {number(found[1], 2)} since it was observed"
        return None
