"""Which setpoints have moved, and whether the service moved them."""

from collections.abc import Collection, Mapping
from typing import NamedTuple

from rto_service.config.schema import Input
from rto_service.records import Sample


class Step(NamedTuple):
    old: float | None  # None in the first sample
    new: float
    foreign: bool  # made by someone else


class Setpoints:
    def __init__(self, inputs: Mapping[str, Input]) -> None:
        self.inputs = inputs
        self._anchors: dict[str, float] = {}
        self._awaited: Collection[str] = ()

    def sent(self, names: Collection[str]) -> None:
        """Until `arrived`, a change of these is the service's own."""
        self._awaited = names

    def arrived(self, sample: Sample) -> None:
        self._anchors |= {name: sample.values[name] for name in self._awaited if name in sample.values}
        self._awaited = ()

    def steps(self, sample: Sample) -> dict[str, Step]:
        steps = {}
        for name, spec in self.inputs.items():
            value, anchor = sample.values.get(name), self._anchors.get(name)
            if value is not None and (anchor is None or abs(value - anchor) > spec.deadband):
                steps[name] = Step(anchor, value, foreign=anchor is not None and name not in self._awaited)
                self._anchors[name] = value
        return steps
