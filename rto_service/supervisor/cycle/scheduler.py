"""When to act: once for each steady window, or at every sample."""

from abc import ABC, abstractmethod
from typing import ClassVar, NamedTuple

from rto_service.config.schema import UnitConfig
from rto_service.optimizer.estimators import estimator_class
from rto_service.records import Sample
from rto_service.supervisor.steady_state.verdict import Verdict
from rto_service.supervisor.steady_state.window import Window
from rto_service.text import duration, number


class Taken(NamedTuple):
    """What goes with an observation."""

    elapsed: float | None  # as in `Observation`
    landmark: Verdict | None  # averages that show how the plant lies, about once a cycle


class Scheduler(ABC):
    """Says when to observe and how far to move."""

    looks_again: ClassVar[bool]  # whether a proposal waits for one more sample before it is written

    def __init__(self, config: UnitConfig, window: Window) -> None:
        self.config, self.window = config, window
        self._observed_at: float | None = None

    def interrupt(self, time: float) -> None:
        """Samples are missing."""
        self._observed_at = None
        self.window.restart(time)

    def may_judge(self, time: float) -> bool:
        return time >= self.window.next_due

    @abstractmethod
    def moved(self, time: float) -> None:
        """A setpoint has changed."""

    @abstractmethod
    def turned_back(self, time: float) -> None:
        """The service has taken a move back, and the plant needs a wait to recover."""

    @abstractmethod
    def ready(self, time: float) -> bool:
        """Whether the last move has had its time, steady or not."""

    @abstractmethod
    def verdict(self, sample: Sample) -> Verdict:
        """The values to observe, or what is being waited for."""

    def still_averaging(self, verdict: Verdict) -> str | None:
        """Why a steady window is not enough, if a longer mean is worth waiting for."""
        return None

    def lengthened(self, verdict: Verdict, time: float) -> Verdict:
        """With longer means in the place of its own, where those are better."""
        return verdict

    @abstractmethod
    def take(self, verdict: Verdict, time: float) -> Taken:
        """That verdict is made an observation."""

    @abstractmethod
    def change_since_taken(self, time: float) -> str | None:
        """What shows that the plant is no longer as it was observed."""

    @abstractmethod
    def dropped(self) -> None:
        """Something kept the last observation from leading to a move."""

    @abstractmethod
    def step_share(self, elapsed: float | None) -> float:
        """The share of max_step that a move may use, `elapsed` seconds after the one before."""


class WindowScheduler(Scheduler):
    """Waits after each move, and observes the means of a steady window."""

    looks_again = True
    _taken = Verdict()

    def moved(self, time: float) -> None:
        self.window.restart(time, moved=True)

    def turned_back(self, time: float) -> None:
        self.moved(time)

    def ready(self, time: float) -> bool:
        return self.window.due(time)

    def verdict(self, sample: Sample) -> Verdict:
        verdict = self.window.verdict(sample.time)
        if verdict.steady and self._observed_at is not None and verdict.start <= self._observed_at:
            return Verdict("The plant is steady. Collecting a fresh window.")
        return verdict

    def still_averaging(self, verdict: Verdict) -> str | None:
        if not (found := self.window.whole_cycle.still_to_go(verdict, self._live_outputs)):
            return None
        name, left = found
        return f"Averaging for a whole cycle, in which the noise of {name} cancels: {duration(left)} to go."

    def lengthened(self, verdict: Verdict, time: float) -> Verdict:
        return self.window.whole_cycle.instead_of(verdict, self._live_outputs, time)

    @property
    def _live_outputs(self) -> list[str]:
        return [name for name in self.config.needed_outputs if name not in self.config.slow_outputs]

    def take(self, verdict: Verdict, time: float) -> Taken:
        self._observed_at, self._taken = time, verdict
        self.window.whole_cycle.observed(time)
        return Taken(None, verdict)

    def change_since_taken(self, time: float) -> str | None:
        now = self.window.judge(time)
        if not now.steady:
            return f"the plant is no longer steady ({now.culprit or 'the window was broken'})"
        if found := self.window.shifted(self._taken, now):
            return f"{found[0]} has shifted by {number(found[1], 2)} since it was observed"
        return None

    def dropped(self) -> None:
        self._observed_at = None  # the next steady window will do, though it overlaps the last
        self.window.whole_cycle.dropped()

    def step_share(self, elapsed: float | None) -> float:
        return 1.0


class SampleScheduler(Scheduler):
    """Observes every sample and moves a little each time, while the window just rolls on."""

    looks_again = False
    _landmark_at = _resumes_at = -float("inf")

    def may_judge(self, time: float) -> bool:
        return time - self._landmark_at >= self.config.steady_state.cycle and super().may_judge(time)

    def moved(self, time: float) -> None:
        pass

    def turned_back(self, time: float) -> None:
        self.interrupt(time)
        self._resumes_at = time + self.config.steady_state.wait

    def ready(self, time: float) -> bool:
        return time >= self._resumes_at

    def verdict(self, sample: Sample) -> Verdict:
        if not self.ready(sample.time):
            return Verdict(f"Waiting for the plant to recover: {duration(self._resumes_at - sample.time)} to go.")
        return Verdict(means=sample.values)

    def take(self, verdict: Verdict, time: float) -> Taken:
        link, landmark = self.config.link, None
        gap = link.sample_period if self._observed_at is None else time - self._observed_at
        self._observed_at = time
        if time - self._landmark_at >= self.config.steady_state.cycle and self.window.due(time):
            self._landmark_at, landmark = time, self.window.average(time)
        return Taken(min(max(gap, 1e-9), link.max_age), landmark)

    def change_since_taken(self, time: float) -> str | None:
        return None

    def dropped(self) -> None:
        pass

    def step_share(self, elapsed: float | None) -> float:
        return self.config.step_share(elapsed) if elapsed else 1.0


def scheduler_of(config: UnitConfig) -> type[Scheduler]:
    return SampleScheduler if estimator_class(config.adaptation.estimator).continuous else WindowScheduler
