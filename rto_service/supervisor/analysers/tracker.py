"""Outputs from analysers and the lab. A held value is one result, and belongs to the time of its sample."""

import math
from collections.abc import Collection

from rto_service.config.schema import UnitConfig
from rto_service.config.tags import SPEED, clock_of
from rto_service.config.variables import Output
from rto_service.records import Held, Result, Sample
from rto_service.supervisor.actions import Wait
from rto_service.supervisor.analysers.state import AnalyserState, Track
from rto_service.supervisor.analysers.tail import still_creeping
from rto_service.supervisor.dynamics.clock import ServiceClock
from rto_service.supervisor.dynamics.history import LONG_AGO, InputHistory
from rto_service.supervisor.dynamics.settling import Settling
from rto_service.text import duration

# Periods without a result. A tag that tells no time of sampling gets one more: two equal results look like one.
OVERDUE_WITH_CLOCK, OVERDUE_WITHOUT = 1.5, 2.5
UNUSED = 4.0  # periods for which results may come and none be usable
CORRECTION = 1 / 3  # of a period: without a time of sampling, a change that comes sooner corrects the last result
SKEW = 0.25  # of a window: by so much the clock of the DCS may be ahead
SHOWN = 0.3  # of a window: how long the constraint monitor takes to go by a new value
COURSE = 30  # results, from which their noise is told
LONGEST_TAIL = 3.0  # times min_wait + window: a longer wait would be a stall
SAMPLES = 8  # earlier ones of each output that can still be corrected
WAITING = 100  # results, for an observation to take them


class AnalyserTracker:
    """Finds each new result of a slow output, dates it, and says when one is overdue or worth waiting for."""

    def __init__(self, config: UnitConfig, settling: Settling, clock: ServiceClock, known: AnalyserState) -> None:
        self.config, self._settling, known = config, settling, known.model_copy(deep=True)
        self._clock = clock
        self._history = InputHistory(config, known.entries)
        self._tracks = {name: track for name, track in known.tracks.items() if name in config.slow_outputs}
        self._excused = known.excused
        self._waiting = [found for result in known.waiting if (found := _in_terms_of(config, result))]
        self._handed_over: list[Result] = []
        self.arrivals: list[Result] = []  # with the latest sample, settled or not. They name no inputs
        self._idle: Collection[str] = ()
        self._ready: float | None = None  # since when an observation has waited for samples
        self.misdated: dict[str, str] = {}  # the outputs whose last result had an impossible time of sampling

    @property
    def casebook(self) -> AnalyserState:
        return AnalyserState(
            time=self._now,
            wall=self._clock.wall,
            entries=self._history.entries,
            tracks=self._tracks,
            excused=self._excused,
            waiting=self._waiting,
        )

    @property
    def _now(self) -> float:
        return self._clock.now

    def reconfigure(self, config: UnitConfig) -> None:
        self.config = self._history.config = config

    def add(
        self,
        sample: Sample,
        values: dict[str, float],
        *,
        running: bool,
        down: bool,
        idle: Collection[str],
        tracking: Collection[str],
        trimmed: bool,
        grade: str | None,
    ) -> None:
        """`values` have their stand-ins. No result is due from a unit that is `down`, or from an `idle` machine."""
        config, self._idle, self.arrivals = self.config, idle, []
        if not config.slow_outputs:
            return
        if values.keys() >= {*config.inputs, *config.disturbances}:
            self._history.add(
                self._now,
                values,
                self._settling.lag,
                running=running,
                idle=sorted(idle),
                tracking=tracking,
                trimmed=trimmed,
                grade=grade,
            )
        for name, spec in config.slow_outputs.items():
            if down or name in idle:
                self._excused[name] = self._now
            if name in sample.values and (clock_of(name) in sample.values or clock_of(name) not in sample.faults):
                self._read(name, spec, sample)

    def _read(self, name: str, spec: Output, sample: Sample) -> None:
        value, clock, now = sample.values[name], sample.values.get(clock_of(name)), self._now
        if (track := self._tracks.get(name)) is None:  # nothing tells how the plant stood for the value that it shows
            self._tracks[name] = Track(value=value, clock=clock, seen=now, arrived=now)
            return
        if clock is not None and clock != track.clock:
            self._amend_the_last(name, track, value, clock)
            ago = ((sample.wall or clock) - clock) * sample.values.get(SPEED, 1.0)
            self._arrive(name, track, value, self._dated(name, track, clock, now - ago))
        elif value != track.value and (clock is not None or now < track.correctable) and track.sampled is not None:
            track.earlier = now, track.value
            self._match(name, track, value, track.sampled)
        elif value != track.value and clock is None:
            self._arrive(name, track, value, self._by_delay(spec, track.seen))
        track.value, track.clock, track.seen = value, clock, now

    def _amend_the_last(self, name: str, track: Track, value: float, clock: float) -> None:
        """A new time has come with an old value.

        If that value was entered a moment ago, it has passed for a correction of the last result, and was none.
        Otherwise, soon after the last result, this corrects its time.
        """
        if track.sampled is None or value != track.value:
            return
        if track.earlier and self._now - track.earlier[0] <= self.config.steady_state.window:
            self._match(name, track, track.earlier[1], track.sampled)
        elif self._now < track.correctable and all(clock != stated for stated, _ in track.samples):
            self._match(name, track, value, track.sampled, withdrawn=True)
            track.used = track.used_before if track.used == track.sampled else track.used
            track.course = [pair for pair in track.course if pair[0] != track.sampled]

    def _dated(self, name: str, track: Track, clock: float, sampled: float) -> float | None:
        """A time that was stated before is the same sample, though the clocks now put it a little differently."""
        window, entries = self.config.steady_state.window, self._history.entries
        self.misdated.pop(name, None)
        if sampled > self._now + SKEW * window:
            self.misdated[name] = f"{duration(sampled - self._now)} in the future"
            return None
        if entries and self._clock.started < entries[0].time and sampled < entries[0].time:
            self.misdated[name] = f"{duration(self._now - sampled)} ago, which is longer than is remembered"
        sampled = next((known for stated, known in track.samples if stated == clock), min(sampled, self._now))
        track.samples = [*(pair for pair in track.samples if pair[0] != clock), (clock, sampled)][-SAMPLES:]
        return sampled

    def _by_delay(self, spec: Output, last_seen: float) -> float | None:
        """After a gap, the result came at some time in it. That will do if nothing was moved meanwhile."""
        earliest, latest = (time - (spec.delay or 0.0) for time in (last_seen, self._now))
        if latest - earliest <= SKEW * self.config.steady_state.window:
            return latest
        first, last = (self._history.at(time, self._settling.wait) for time in (earliest, latest))
        return (earliest + latest) / 2 if first and last and first.moved == last.moved else None

    def _arrive(self, name: str, track: Track, value: float, sampled: float | None) -> None:
        spec, moved = self.config.outputs[name], self._history.moved
        track.arrived, track.sampled, track.earlier = self._now, sampled, None
        track.correctable = track.seen + CORRECTION * _period(spec)  # after a gap, it may have come at the gap's start
        if sampled is None:
            return
        track.course = [*track.course, (sampled, value)][-COURSE:]
        if self._is_prompt(spec) and track.settled != moved and sampled >= moved + self._settling.wait:
            # Until the tail is over, each result takes the place of the one before.
            self._waiting = [old for old in self._waiting if old.output != name or old.sampled < moved]
            too_long = sampled - moved > LONGEST_TAIL * self.config.steady_state.cycle
            track.settled = moved if too_long or not still_creeping(track.course, moved, spec.noise or 0.0) else None
        self._match(name, track, value, sampled)

    def _is_prompt(self, spec: Output) -> bool:
        """Whether its results come often and soon enough for every move to be answered."""
        return _period(spec) + (spec.delay or 0.0) <= self.config.steady_state.cycle

    def _match(self, name: str, track: Track, value: float, sampled: float, *, withdrawn: bool = False) -> None:
        if not (withdrawn or self._history.was_stopped(sampled)):
            self.arrivals.append(Result(output=name, value=value, sampled=sampled, age=0.0, inputs={}, disturbances={}))
        if (then := self._history.at(sampled, self._settling.wait)) is None or name in then.idle:
            return
        if track.used is None or sampled > track.used:
            track.used_before, track.used = track.used, sampled
        result = Result(
            output=name,
            value=value,
            sampled=sampled,
            age=0.0,
            inputs=then.inputs,
            disturbances=then.disturbances,
            withdrawn=withdrawn,
            grade=then.grade,
        )
        others = [old for old in self._waiting if (old.output, old.sampled) != (name, sampled)]
        self._waiting = [*others, result][-WAITING:]

    def hand_over(self) -> tuple[list[Result], dict[str, Held]]:
        """For an observation. The results come again with the next, until they are `taken`."""
        self._handed_over, overdue, self._ready = list(self._waiting), self.overdue, None
        held = {}
        for name in (name for name in self.config.slow_outputs if name not in self._idle):
            track = self._tracks.get(name)
            age = None if track is None or track.used is None else self._now - track.used
            current = track is not None and track.seen == self._now
            held[name] = Held(value=track.value if track and current else None, age=age, overdue=name in overdue)
        return [result.model_copy(update={"age": self._now - result.sampled}) for result in self._waiting], held

    def taken(self) -> None:
        self._waiting = [result for result in self._waiting if result not in self._handed_over]

    @property
    def overdue(self) -> dict[str, str]:
        """With what is wrong."""
        found, cycle = {}, self.config.steady_state.cycle
        for name, spec in self.config.slow_outputs.items():
            track, period = self._tracks.get(name), _period(spec)
            expected = self._now - self._excused.get(name, LONG_AGO)
            silent = min(self._now - (track.arrived if track else self._clock.started), expected)
            unused = min(
                self._now - (track.used if track and track.used is not None else self._clock.started), expected
            )
            if name in self._idle:
                continue
            if silent > patience(spec):
                found[name] = f"none has come for {duration(silent)}"
            elif unused > UNUSED * period + (spec.delay or 0.0) + LONGEST_TAIL * cycle:
                found[name] = f"none could be matched with the setpoints for {duration(unused)}"
        return found

    @property
    def outdated(self) -> frozenset[str]:
        """The outputs whose values are from before the last move or from a stop, and so say nothing of it."""
        return frozenset(name for name, sampled in self._shown().items() if sampled < self._history.moved)

    @property
    def elsewhere(self) -> frozenset[str]:
        """Those of them that were not even sampled near the present setpoints."""
        history, wait = self._history, self._settling.wait
        outdated = {name: sampled for name, sampled in self._shown().items() if sampled < history.moved}
        return frozenset(name for name, sampled in outdated.items() if not history.is_near(history.at(sampled, wait)))

    def sampled_before(self, time: float) -> frozenset[str]:
        """The outputs whose values were sampled before this time, or may have been."""
        return frozenset(name for name in self._tracks if name not in self._idle and self._latest_sampling(name) < time)

    @property
    def sampling_times(self) -> dict[str, float]:
        """Of each output's last result. Nothing is known of the value that a tag showed when it was first read."""
        return {
            name: self._latest_sampling(name) for name, track in self._tracks.items() if track.correctable > LONG_AGO
        }

    def _latest_sampling(self, name: str) -> float:
        track = self._tracks[name]
        return track.arrived - (self.config.outputs[name].delay or 0.0) if track.sampled is None else track.sampled

    def _shown(self) -> dict[str, float]:
        """When the values that the constraint monitor goes by were sampled.

        Minus infinity if it is not known, or if the unit was not running then.
        """
        found = {name: -math.inf for name in self.config.slow_outputs if name not in self._idle}
        shown_after = SHOWN * self.config.steady_state.window
        for name in found.keys() & self._tracks.keys():
            track = self._tracks[name]
            if track.sampled is None:
                found[name] = LONG_AGO
            elif track.arrived <= self._now - shown_after and not self._history.was_stopped(track.sampled):
                found[name] = track.sampled
        return found

    def worth_waiting_for(self, needed: Collection[str], *, hurried: bool) -> Wait | None:
        """A result that will soon come for the settled plant, or a sample that a move now would spoil.

        When `hurried`, the first result after a move will do, though later ones might still creep.
        """
        overdue, self._ready = self.overdue, self._now if self._ready is None else self._ready
        for name, spec in self.config.slow_outputs.items():
            track, period = self._tracks.get(name), _period(spec)
            if name not in needed or name in overdue or name in self._idle or track is None:
                continue
            if self._is_prompt(spec):
                answered = track.used is not None and track.used > self._history.moved
                if track.settled != self._history.moved and not (hurried and answered):
                    return Wait(f"Waiting for a result of {name} from the settled plant.", name, "Check the analyser")
            elif track.sampled is not None:
                to_go = (track.sampled - self._now) % period
                if self._is_worth_keeping_still(self._now + to_go, period, self._ready):
                    return Wait(f"Waiting for the sample of {name} to be taken: about {duration(to_go)} to go.", name)
        return None

    def _is_worth_keeping_still(self, due: float, period: float, ready: float) -> bool:
        """Analysers that sample in turn could fill all the time. So one whose turn comes later than one wait after
        the observation was `ready` is waited for only if its last sample was spoilt too.
        """
        wait, last = self._settling.wait, due - period
        if period <= self.config.steady_state.cycle:
            return last < self._history.moved + wait
        return due < self._now + wait and (due < ready + wait or self._history.at(last, wait) is None)


def patience(spec: Output) -> float:
    """The seconds after a result at which the next is overdue."""
    return _period(spec) * (OVERDUE_WITH_CLOCK if spec.sampled_at else OVERDUE_WITHOUT)


def _in_terms_of(config: UnitConfig, result: Result) -> Result | None:
    """A stored result, if it still applies after an edit of the unit file."""
    then = result.inputs | result.disturbances
    if result.output not in config.slow_outputs or then.keys() != {*config.inputs, *config.disturbances}:
        return None
    groups = {group: {name: then[name] for name in getattr(config, group)} for group in ("inputs", "disturbances")}
    return result.model_copy(update=groups)


def _period(spec: Output) -> float:
    assert spec.updates_every
    return spec.updates_every
