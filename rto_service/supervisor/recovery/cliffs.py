"""Places where a move broke a limit. No estimator learns of them, since the move was taken back before it settled.

So the optimiser's bounds are narrowed instead. Each input of that move gets an edge at where it came from, and the
inputs take turns to creep past their edges. One that gets to where the move went is cleared. One that breaks the
limit again is the cause, and stays back. If that one is cleared after all, so are the others.
"""

import math
from collections.abc import Collection, Mapping

from pydantic import BaseModel

from rto_service.config.schema import UnitConfig
from rto_service.records import Hold, HoldKind, Level
from rto_service.supervisor.alarms import Alarms
from rto_service.supervisor.constraints.monitor import ConstraintMonitor
from rto_service.text import listing, number

CREEP = 1 / 8  # of max_step: how near to a cliff it gets, and how far over it a second fall can go
MINOR = 0.1  # of a move's largest part, in units of max_step: a smaller part is not suspected
ENOUGH = 3  # falls, after which no input creeps, whatever the disturbances
FIRST_PAUSE = 2  # observations, in a violation: one shows that the plant is back, and one what else might help
# Plants change, so a cliff is tried again: 200 observations after the second fall, and twice as many after each more.
FIRST_HOLD, LONGEST_HOLD = 100, 1600


class Edge(BaseModel):
    """One input's part in a cliff, which lies between `safe` and `unsafe`."""

    input: str
    safe: float
    unsafe: float
    creep: float  # signed, toward the cliff
    confirmed: bool = False  # creeping past `safe` has broken the limit

    @property
    def is_passed(self) -> bool:
        """Whether the plant has safely been where the move went."""
        return self.beyond(self.safe, self.unsafe) >= -MINOR

    def beyond(self, value: float, mark: float) -> float:
        """How far `value` lies past `mark`, in creeps."""
        return (value - mark) / self.creep


class Cliff(BaseModel):
    """Where moves have broken one limit."""

    rule: str  # the limit's text
    edges: list[Edge] = []
    circumstances: dict[str, float] = {}
    falls: int = 0
    age: int = 0  # observations since the last
    pause: int = 0  # observations from the last fall to the next try. None are needed in a new violation
    provisional: bool = False  # it has yet to show whether taking that move back has helped
    former: "Cliff | None" = None  # what was known before, which comes back if it has not

    def fits(self, limit: str, config: UnitConfig) -> bool:
        return config.rules.get(limit) == self.rule and all(edge.input in config.inputs for edge in self.edges)

    def edges_behind(self, setpoints: Mapping[str, float]) -> list[Edge]:
        """Those that these setpoints have crept past."""
        return [edge for edge in self.edges if edge.beyond(setpoints.get(edge.input, edge.safe), edge.safe) > MINOR]

    @property
    def hold(self) -> int:
        return int(min(FIRST_HOLD * 2 ** (min(self.falls, 10) - 1), LONGEST_HOLD))


class ExclusionBounds:
    """The cliffs of all limits, as bounds on the inputs. A cliff goes with its limit's text, and with its inputs."""

    def __init__(
        self, config: UnitConfig, constraints: ConstraintMonitor, alarms: Alarms, known: Mapping[str, Cliff]
    ) -> None:
        self._config, self._constraints, self._alarms = config, constraints, alarms
        self.by_limit = {name: cliff.model_copy(deep=True) for name, cliff in known.items() if cliff.fits(name, config)}
        self._creeping: Edge | None = None
        self._observed_at: Mapping[str, float] = {}
        self._turn = 0

    def fell(self, limit: str, before: Mapping[str, float], after: Mapping[str, float]) -> None:
        """A move between these setpoints has broken the limit. If it is not the first, every part is suspected."""
        self.confirm(limit)
        former = self.by_limit.get(limit)
        cliff = self.by_limit[limit] = former.model_copy(deep=True) if former else Cliff(rule=self._config.rules[limit])
        cliff.pause = cliff.pause + cliff.age if cliff.pause else FIRST_PAUSE
        cliff.falls, cliff.age, cliff.circumstances = cliff.falls + 1, 0, self._constraints.circumstances.now
        cliff.provisional, cliff.former = True, former
        crept = cliff.edges_behind(after)
        for edge in [edge for edge in cliff.edges if edge.confirmed and edge not in crept]:
            edge.confirmed, crept = False, []  # it fell short of the known cause, so nothing is sure any more
        for edge in crept:
            edge.unsafe, edge.confirmed = after[edge.input], edge.confirmed or len(crept) == 1
        fresh = self._edges_of(before, after, 0.0 if former else MINOR)
        edges = [*fresh, *cliff.edges] if crept else [*cliff.edges, *fresh]
        cliff.edges = list({(edge.input, edge.creep > 0): edge for edge in edges}.values())  # the later one stands
        self._creeping = None
        self._report()

    def confirm(self, limit: str) -> None:
        if cliff := self.by_limit.get(limit):
            cliff.provisional, cliff.former = False, None

    def withdraw(self, limit: str) -> None:
        """The last fall was none."""
        if (cliff := self.by_limit.pop(limit, None)) and cliff.former:
            self.by_limit[limit] = cliff.former
        text = f"Taking the move back did not undo the rise of {limit}, so the move was not the cause."
        self._constraints.upsets.note([limit])
        self._alarms.note(Level.INFO, "cliff", text)
        self._report()

    def settle(self, leaving: Collection[str]) -> None:
        """Where something came between a take-back and its effect, the next observation decides."""
        for name in [name for name, cliff in self.by_limit.items() if cliff.provisional and name not in leaving]:
            if name not in self._constraints.broken:
                self.confirm(name)
            elif name not in self._constraints.outdated:
                self.withdraw(name)

    def observed(self, inputs: Mapping[str, float], *, improved: bool) -> None:
        """Move the edges on to where the plant has safely been, and give the next input its turn.

        Within a violation, a place is safe if the move to it has `improved` things.
        """
        violated = self._constraints.violated
        for name, cliff in list(self.by_limit.items()):
            cliff.age, cliff.pause = cliff.age + 1, cliff.pause if violated else 0
            safe = (improved or name not in violated) and not self._is_unanswered(name)
            for edge in cliff.edges if safe else ():
                if edge.beyond(inputs[edge.input], edge.safe) > 0:
                    edge.safe = inputs[edge.input]
            cause_has_gone = any(edge.confirmed and edge.is_passed for edge in cliff.edges)
            cliff.edges = [edge for edge in cliff.edges if not edge.is_passed]
            if cause_has_gone or not cliff.edges or cliff.age > 2 * cliff.hold:
                del self.by_limit[name]
        candidates = [
            edge
            for name, cliff in self.by_limit.items()
            for edge in cliff.edges
            if (not self._holds(cliff, edge) or (violated and (self._is_due(cliff) or not edge.confirmed)))
            and abs(inputs[edge.input] - edge.safe) <= self._config.inputs[edge.input].step
        ]
        self._turn, self._observed_at = self._turn + 1, inputs
        self._creeping = candidates[self._turn % len(candidates)] if candidates else None
        self._report()

    def holds(self, inputs: Mapping[str, float]) -> list[Hold]:
        """An edge keeps an input from going on. It never pushes one back from where an operator has put it."""
        found = []
        for name, cliff in self.by_limit.items():
            kind = HoldKind.CLIFF if self._gives_way(name, cliff) else HoldKind.PROVEN_CLIFF
            for edge in cliff.edges:
                end, now = self._end(edge), inputs.get(edge.input, edge.safe)
                end = now if edge.beyond(now, end) > 0 else end
                ends = (None, end) if edge.creep > 0 else (end, None)
                found.append(Hold(kind, f"a move that way broke {name}", edge.input, *ends))
        return found

    def _is_unanswered(self, name: str) -> bool:
        """Whether no result shows yet that the limit is met here."""
        return self._constraints.unanswered and name in self._constraints.outdated

    def _end(self, edge: Edge) -> float:
        """How far its input may go. One that already stands past the edge creeps on from there.

        While a limit is broken there is no time to creep, and the way is halved instead.
        """
        if edge is not self._creeping:
            return edge.safe
        start = max(edge.safe, self._observed_at[edge.input], key=lambda value: edge.beyond(value, edge.safe))
        return start + max(edge.creep, (edge.unsafe - edge.safe) / 2 * bool(self._constraints.broken), key=abs)

    def _report(self) -> None:
        def said(cliff: Cliff, edge: Edge) -> str:
            words = ("goes above", "stays below") if edge.creep > 0 else ("goes below", "stays above")
            if self._holds(cliff, edge):
                return f"{edge.input} {words[1]} {number(edge.safe)}"
            return f"{edge.input} {words[0]} {number(edge.safe)} only in small steps"

        texts = {
            name: f"A move broke {name}, so {listing(said(cliff, edge) for edge in cliff.edges)}."
            for name, cliff in self.by_limit.items()
        }
        self._alarms.keep_only("cliff", Level.WARNING, texts, "No input is kept back from {} any more.")

    def _gives_way(self, name: str, cliff: Cliff) -> bool:
        """Always to a higher limit, to one of its own rank when it is due, and to a lower one only by creeping."""
        constraints, broken = self._config.constraints, self._constraints.broken
        lead = constraints[name].rank - min(constraints[other].rank for other in broken or [name])
        return lead > 0 or (lead == 0 and self._is_due(cliff))

    def _is_due(self, cliff: Cliff) -> bool:
        """Whether it may be tried for the sake of a broken limit: a fall costs minutes, and staying costs all the time.

        The pause is about as long as the tries have gone on, so it doubles with each that has waited for it. Falls
        under other disturbances are no reason to pause.
        """
        elsewhere = not self._constraints.circumstances.like(cliff.circumstances)
        return cliff.provisional or elsewhere or cliff.age >= max(cliff.pause, 1)

    def _holds(self, cliff: Cliff, edge: Edge) -> bool:
        sure = cliff.falls >= ENOUGH or (edge.confirmed and self._constraints.circumstances.like(cliff.circumstances))
        return sure and cliff.age < cliff.hold

    def _edges_of(self, before: Mapping[str, float], after: Mapping[str, float], minor: float) -> list[Edge]:
        specs = self._config.inputs
        gaps = {name: after[name] - start for name, start in before.items() if name in specs}
        largest = max((abs(gap) / specs[name].step for name, gap in gaps.items()), default=0.0)
        return [
            Edge(
                input=name,
                safe=before[name],
                unsafe=after[name],
                creep=math.copysign(min(CREEP * specs[name].step, abs(gap) / 2), gap),
            )
            for name, gap in gaps.items()
            if abs(gap) > max(minor * largest * specs[name].step, specs[name].deadband)
        ]
