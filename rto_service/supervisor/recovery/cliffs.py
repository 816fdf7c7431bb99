"""Places where a move broke a limit. No estimator learns of them, since the move was taken back before it settled.

So the optimiser's bounds are narrowed instead. Each input of that move gets an edge at where it came from, and the
inputs take turns to creep past their edges. One that gets to where the move went is cleared. One that breaks the
limit again is the cause, and stays back.
"""

import math
from collections.abc import Mapping

from pydantic import BaseModel

from rto_service.config.schema import UnitConfig
from rto_service.records import Hold, HoldKind
from rto_service.supervisor.constraints.circumstances import Circumstances
from rto_service.supervisor.recovery.trail import OwnMove
from rto_service.text import listing, number

CREEP = 1 / 8  # of max_step: how near to a cliff it gets, and how far over it a second fall can go
MINOR = 0.1  # of a move's largest part, in units of max_step: a smaller part is not suspected
ENOUGH = 3  # falls, after which no input creeps, whatever the disturbances
# Plants change, so a cliff is tried again: 200 observations after the second fall, and twice as many after each more.
FIRST_HOLD, LONGEST_HOLD = 100, 1600


class Edge(BaseModel):
    input: str
    safe: float
    unsafe: float
    creep: float  # signed, toward the cliff
    confirmed: bool = False  # creeping past `safe` has broken the limit

    def beyond(self, value: float, mark: float) -> float:
        """How far `value` lies past `mark`, in creeps."""
        return (value - mark) / self.creep


class Cliff(BaseModel):
    rule: str  # the limit's text
    edges: list[Edge] = []
    circumstances: dict[str, float] = {}
    falls: int = 0
    age: int = 0  # observations since the last

    @property
    def hold(self) -> int:
        return int(min(FIRST_HOLD * 2 ** (min(self.falls, 10) - 1), LONGEST_HOLD))


class ExclusionBounds:
    def __init__(self, config: UnitConfig, circumstances: Circumstances, known: Mapping[str, Cliff]) -> None:
        self._circumstances = circumstances
        self.by_limit = {name: cliff.model_copy(deep=True) for name, cliff in known.items()}
        self._creeping: Edge | None = None
        self._turn = 0
        self.reconfigure(config)

    def reconfigure(self, config: UnitConfig) -> None:
        """A cliff goes with its limit, or with one of its inputs."""
        self._config = config
        rules = {name: rule.text for name, rule in config.constraints.items()}
        self.by_limit = {
            name: cliff
            for name, cliff in self.by_limit.items()
            if rules.get(name) == cliff.rule and all(edge.input in config.inputs for edge in cliff.edges)
        }

    def fell(self, limit: str, move: OwnMove) -> None:
        cliff = self.by_limit.setdefault(limit, Cliff(rule=self._config.constraints[limit].text))
        cliff.falls, cliff.age, cliff.circumstances = cliff.falls + 1, 0, self._circumstances.now
        crept = [edge for edge in cliff.edges if edge.beyond(move.after.get(edge.input, edge.safe), edge.safe) > MINOR]
        for edge in crept:
            edge.unsafe, edge.confirmed = move.after[edge.input], True
        if not crept:
            fresh = self._edges_of(move)
            sides = {(edge.input, edge.creep > 0) for edge in fresh}
            cliff.edges = fresh + [edge for edge in cliff.edges if (edge.input, edge.creep > 0) not in sides]
        self._creeping = None

    def observed(self, inputs: Mapping[str, float], violated: list[str]) -> None:
        """Move the edges on to where the plant has safely been, and give the next input its turn."""
        for name, cliff in list(self.by_limit.items()):
            cliff.age += 1
            for edge in cliff.edges if name not in violated else ():
                if edge.beyond(inputs[edge.input], edge.safe) > 0:
                    edge.safe = inputs[edge.input]
            cliff.edges = [edge for edge in cliff.edges if edge.beyond(edge.safe, edge.unsafe) < -MINOR]
            if not cliff.edges or cliff.age > 2 * cliff.hold:
                del self.by_limit[name]
        candidates = [
            edge
            for cliff in self.by_limit.values()
            for edge in cliff.edges
            if (violated or not self._holds(cliff, edge))  # no edge may keep the plant over a limit
            and abs(inputs[edge.input] - edge.safe) <= self._config.inputs[edge.input].step
        ]
        self._turn += 1
        self._creeping = candidates[self._turn % len(candidates)] if candidates else None

    def holds(self, inputs: Mapping[str, float]) -> list[Hold]:
        """An edge keeps an input from going on. It never pushes one back from where an operator has put it."""
        found = []
        for name, cliff in self.by_limit.items():
            for edge in cliff.edges:
                end, now = edge.safe + edge.creep * (edge is self._creeping), inputs[edge.input]
                end = now if edge.beyond(now, end) > 0 else end
                ends = (None, end) if edge.creep > 0 else (end, None)
                found.append(Hold(HoldKind.CLIFF, f"a move that way broke {name}", edge.input, *ends))
        return found

    def texts(self) -> dict[str, str]:
        def said(cliff: Cliff, edge: Edge) -> str:
            words = ("goes above", "stays below") if edge.creep > 0 else ("goes below", "stays above")
            if self._holds(cliff, edge):
                return f"{edge.input} {words[1]} {number(edge.safe)}"
            return f"{edge.input} {words[0]} {number(edge.safe)} only in small steps"

        return {
            name: f"A move broke {name}, so {listing(said(cliff, edge) for edge in cliff.edges)}."
            for name, cliff in self.by_limit.items()
        }

    def _holds(self, cliff: Cliff, edge: Edge) -> bool:
        sure = cliff.falls >= ENOUGH or (edge.confirmed and self._circumstances.like(cliff.circumstances))
        return sure and cliff.age < cliff.hold

    def _edges_of(self, move: OwnMove) -> list[Edge]:
        specs = self._config.inputs
        gaps = {name: move.after[name] - start for name, start in move.before.items() if name in specs}
        largest = max((abs(gap) / specs[name].step for name, gap in gaps.items()), default=0.0)
        return [
            Edge(
                input=name,
                safe=move.before[name],
                unsafe=move.after[name],
                creep=math.copysign(min(CREEP * specs[name].step, abs(gap) / 2), gap),
            )
            for name, gap in gaps.items()
            if abs(gap) > max(MINOR * largest * specs[name].step, specs[name].deadband)
        ]
