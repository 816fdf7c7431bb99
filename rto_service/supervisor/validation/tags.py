"""What was read: which values can be trusted, and what stands in for those that cannot."""

import math
from collections.abc import Collection, Mapping
from dataclasses import replace

import numpy as np

from rto_service.config.schema import UnitConfig
from rto_service.config.variables import Reading
from rto_service.records import Record, Sample
from rto_service.supervisor.validation.block import SampleBlock
from rto_service.supervisor.validation.dead_tags import DeadTagDetector
from rto_service.supervisor.validation.screening import TagScreen


class TagState(Record):
    """What is known of the tags, and could not be found out again while one is bad."""

    frozen_after: dict[str, float] = {}
    dead: dict[str, float] = {}  # tags that did not respond to a move, with their values
    stand_ins: dict[str, float] = {}  # the last good values of disturbances and prices that are not critical


def readings_of(config: UnitConfig) -> dict[str, Reading]:
    """The measurements, and the prices that come from tags. A slow output is rightly constant between its results."""
    slow = {name: spec.model_copy(update={"frozen_check": False}) for name, spec in config.slow_outputs.items()}
    return {**config.measurements, **slow, **{name: spec for name, spec in config.prices.items() if spec.node}}


def spare_tags(config: UnitConfig) -> set[str]:
    """Those that an observation can do without. An input whose loop cannot be read is held instead."""
    needed = set(config.needed_outputs)
    unused = {name for name, spec in config.outputs.items() if not spec.critical and name not in needed}
    return unused | set(config.followers.values()) | config.slow_outputs.keys()


def absent_at_times(config: UnitConfig) -> set[str]:
    """Those that a window can do without: the spare ones, and the readings of machines that may be idle."""
    return spare_tags(config) | (config.members_of(config.machines) & config.measurements.keys())


class TagValidator:
    """Screens each sample, and puts stand-ins in the place of bad values that can do without a reading."""

    def __init__(self, config: UnitConfig, known: TagState) -> None:
        self._readings = readings_of(config)
        self._screen = TagScreen(self._readings, config.steady_state.window, known.frozen_after)
        self._screen.dead = dict(known.dead)
        self.dead_tags = DeadTagDetector(config, self._screen)
        self._required = {*config.inputs, *self._readings} - spare_tags(config)
        self._replaceable = {
            name for name, spec in self._readings.items() if not spec.critical and name not in config.outputs
        }
        usual = {name: spec.nominal for name, spec in config.disturbances.items()}
        usual |= {name: spec.value for name, spec in config.prices.items() if spec.value is not None}
        self._usual = {name: value for name, value in usual.items() if name in self._replaceable}  # until one is read
        self._last_good = {name: value for name, value in known.stand_ins.items() if name in self._replaceable}

    @property
    def state(self) -> TagState:
        return TagState(frozen_after=self._screen.limits, dead=self._screen.dead, stand_ins=self._last_good)

    def interrupt(self) -> None:
        self._screen.interrupt()

    def screen(self, sample: Sample, *, down: bool) -> Sample:
        """The sample with its frozen and out-of-range values moved to the faults."""
        if down:  # the tags of a unit that stands still may rightly be constant
            self._screen.excuse()
        row = np.array([sample.values.get(name, math.nan) for name in self._readings])
        if not (faults := self._screen.faults(sample.time, row)):
            return sample
        values = {name: value for name, value in sample.values.items() if name not in faults}
        return replace(sample, values=values, faults=sample.faults | faults)

    def passes(self, block: SampleBlock) -> bool:
        return self._screen.passes(block.times, block.of(self._readings))

    def finds_dead(self, means: Mapping[str, float], saturating: Collection[str]) -> bool:
        """Whether a steady window holds dead readings. They are bad data from the next sample on."""
        self._screen.condemn(dead := self.dead_tags.dead(means, saturating))
        return bool(dead)

    def complete(self, screened: Sample) -> tuple[dict[str, float], dict[str, str]]:
        """The values with stand-ins for the bad ones, and the faults for which nothing can stand in."""
        self._last_good |= {name: screened.values[name] for name in self._replaceable & screened.values.keys()}
        values = self._usual | self._last_good | screened.values
        faults = screened.faults.items()
        return values, {name: fault for name, fault in faults if name in self._required and name not in values}
