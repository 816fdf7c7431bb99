"""Where the iteration stands: its phase, the observation in hand, and what it is waiting for."""

from rto_service.records import Level, Observation
from rto_service.supervisor.actions import Wait
from rto_service.supervisor.alarms import Alarms
from rto_service.supervisor.cycle.attempt import Attempt
from rto_service.supervisor.cycle.phases import DOING, Phase, Trigger, advance
from rto_service.supervisor.cycle.stall import Stall


class Course:
    def __init__(self, phase: Phase, alarms: Alarms, stall: Stall) -> None:
        self.phase = phase
        self.wait = Wait("Starting: loading the model and connecting to the plant.")
        self.attempt: Attempt | None = None
        self.stall = stall
        self._alarms = alarms

    @property
    def idle(self) -> bool:
        """Whether neither a solve nor a move is under way."""
        return self.phase is Phase.WATCHING and not (self.attempt and self.attempt.proposal is None)

    def go(self, trigger: Trigger) -> None:
        self.phase = advance(self.phase, trigger)
        self.wait = DOING.get(self.phase, self.wait)

    def begin(self, observation: Observation, spoilt: str | None) -> None:
        self.attempt = Attempt(observation, spoilt)
        self.go(Trigger.OBSERVED)

    def spoil(self, reason: str | None) -> None:
        """The observation in hand may no longer lead to a move."""
        if self.attempt and reason:
            self.attempt.spoilt = reason

    def drop(self, obstacle: str | None) -> None:
        """End the iteration without a move. An `obstacle` is why one that was wanted is not made."""
        if obstacle:
            dropped = Wait(f"The move was not made: {obstacle}.", None, "Remove that cause, or lengthen min_wait")
            self._alarms.note(Level.WARNING, "move-dropped", dropped.text)
            self.stall.set_back(dropped)
        if self.phase is not Phase.WATCHING:
            self.go(Trigger.DROPPED)
            self.wait = Wait("No move is made.")
