"""Dead readings: outputs that stay identical across a move that should have changed them.

A stopped PLC or a hung analyser keeps its Good quality, and may never have shown the noise that the screen goes by.
"""

import math
from collections.abc import Collection, Mapping
from dataclasses import dataclass

from rto_service.config.schema import UnitConfig
from rto_service.records import Proposal
from rto_service.supervisor.validation.screening import CHANGES_TO_KNOW, TagScreen

TELLING = 0.05  # of an input's range. Near an optimum, a smaller move may truly change nothing that a live tag shows
# A change must have been due that is this many times the tag's resolution. A tag that has changed before is given
# more credit, since the model may be wrong by far more than its few steps.
NEVER_CHANGED, HAS_CHANGED = 4.0, 30.0
BEYOND_NOISE = 5.0  # times the unit file's `noise`
UNMODELLED = 0.2  # of its size: what an output is taken to change by over a whole range, if no model tells
COARSEST, FINEST = 0.1, 0.001  # of its size: the bounds of a resolution that is guessed from a reading's digits
ARRIVED = 0.02  # of a range: within this of a proposal, the model's forecast for it applies


def guessed_resolution(value: float) -> float:
    """The largest round step of which the value is a multiple: 0.25 for 63.75."""
    size = abs(value)
    decade = 10.0 ** math.floor(math.log10(size))
    steps = (decade * step for step in (1, 0.5, 0.25, 0.2, 0.1, 0.05, 0.025, 0.02, 0.01, 0.005, 0.002))
    step = next((step for step in steps if abs(math.remainder(size, step)) < 1e-6 * size), 0.0)
    return min(max(step, FINEST * size), COARSEST * size)


@dataclass
class _Mark:
    """An output at the first observation since it last changed."""

    changes: int  # as counted by the screen
    means: Mapping[str, float]  # of all tags
    model: float | None = None


class DeadTagDetector:
    """Finds outputs that have not responded to a move."""

    def __init__(self, config: UnitConfig, screen: TagScreen) -> None:
        self.config, self._screen = config, screen
        self._marks: dict[str, _Mark] = {}
        self._unmodelled: list[str] = []  # marks that await the next proposal
        self._proposal: Proposal | None = None

    def observed(self, means: Mapping[str, float]) -> None:
        self._unmodelled = [name for name in self.config.outputs if name in means and not self._unchanged(name)]
        self._marks |= {name: _Mark(self._screen.changes(name), means) for name in self._unmodelled}

    def proposed(self, proposal: Proposal) -> None:
        for name in self._unmodelled:
            self._marks[name].model = proposal.model_outputs.get(name)
        self._unmodelled, self._proposal = [], proposal

    def dead(self, means: Mapping[str, float], saturating: Collection[str]) -> list[str]:
        """Of the outputs that are needed. The loops of the `saturating` inputs are known not always to follow."""
        config = self.config
        if not config.inputs:  # an export that is replayed without them shows no move
            return []
        still = [name for name in config.needed_outputs if config.outputs[name].frozen_check and self._unchanged(name)]
        everything = bool(still) and all(map(self._unchanged, config.outputs.keys() & means.keys()))
        return [name for name in still if name in means and self._is_dead(name, means, everything, saturating)]

    def _unchanged(self, name: str) -> bool:
        return name in self._marks and self._marks[name].changes == self._screen.changes(name)

    def _is_dead(self, name: str, means: Mapping[str, float], everything: bool, saturating: Collection[str]) -> bool:
        config, mark, value = self.config, self._marks[name], means[name]
        # Where the inputs were is told by their loops, unless those readings have stopped with all the others.
        loops = {key: tag for key, tag in config.followers.items() if tag in means and tag in mark.means}
        if everything and all(means[tag] == mark.means[tag] for tag in loops.values()):
            loops = {key: tag for key, tag in loops.items() if key in saturating}
        now = {key: means[loops.get(key, key)] for key in config.inputs}
        travels = [abs(now[key] - mark.means[loops.get(key, key)]) / spec.span for key, spec in config.inputs.items()]
        if max(travels) < TELLING and self._screen.changes(name):
            return False
        if value == 0 and not everything:  # a flare or a bypass rightly stays at zero
            return False
        due = self._modelled_change(name, now)
        if due is None:  # one output among live ones may depend on just the input that has moved least
            due = UNMODELLED * abs(value) * (max(travels) if everything else min(travels))
        return due > self._least_visible(name, value)

    def _modelled_change(self, name: str, inputs: Mapping[str, float]) -> float | None:
        before, proposal = self._marks[name].model, self._proposal
        if before is None or proposal is None or name not in proposal.model_forecast:
            return None
        specs = self.config.inputs
        arrived = all(abs(value - proposal.inputs[key]) <= ARRIVED * specs[key].span for key, value in inputs.items())
        return abs(proposal.model_forecast[name] - before) if arrived else None

    def _least_visible(self, name: str, value: float) -> float:
        guessed = guessed_resolution(value) if value else 0.0
        if changes := self._screen.changes(name):  # a few changes may all have been large ones
            finest = self._screen.finest(name)
            by_resolution = HAS_CHANGED * (finest if changes >= CHANGES_TO_KNOW else min(finest, guessed or finest))
        else:
            by_resolution = NEVER_CHANGED * guessed
        return max(by_resolution, BEYOND_NOISE * (self.config.outputs[name].noise or 0.0))
