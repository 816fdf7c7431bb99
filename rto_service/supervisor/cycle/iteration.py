"""Where the iteration stands: its phase, the observation in hand, and what it is waiting for."""

from dataclasses import dataclass

from rto_service.config.schema import UnitConfig
from rto_service.records import Level, Observation, Proposal
from rto_service.supervisor.actions import MoveRequest, Solve, Wait
from rto_service.supervisor.alarms import Alarms
from rto_service.supervisor.cycle.phases import DOING, Phase, Trigger, advance
from rto_service.supervisor.cycle.stall import StallMonitor
from rto_service.supervisor.validation.scan import ValidatedScan
from rto_service.text import listing


@dataclass
class PendingIteration:
    """The observation in hand, with its proposal and anything that has made it obsolete."""

    observation: Observation
    spoilt: str | None = None  # why it may not lead to a move
    obsolete: bool = False  # it is solved with a unit file that is no longer in force
    proposal: Proposal | None = None
    dropped: str | None = None  # why the move that it wanted was not made
    instead: MoveRequest | None = None  # what is done in its place, for the sake of a limit
    request: Solve | None = None  # of a solve that learns nothing

    @property
    def wishes(self) -> dict[str, float]:
        assert self.proposal is not None
        observed = self.observation.setpoints
        return {name: value for name, value in self.proposal.inputs.items() if value != observed.get(name)}

    def witness(self, scan: ValidatedScan) -> None:
        """Each sample after the observation may show that it no longer describes the plant."""
        if scan.halt and scan.halt is scan.grade.halt:
            self.spoilt = "the grade changed meanwhile, or may have"
        elif scan.halt:
            self.spoilt = "the unit stopped meanwhile, or may have"
        elif scan.steps:
            self.spoilt = f"{listing(scan.steps)} was moved meanwhile"
        elif news := scan.lineup.news(self.observation.switched_off):
            self.spoilt = f"{news} meanwhile"

    def obstacle(self, config: UnitConfig, scan: ValidatedScan) -> str | None:
        bad_data = next((f"{name} {fault}" for name, fault in scan.blocking.items()), None)
        return self.spoilt or bad_data or self._tightened(config, scan)

    def _tightened(self, config: UnitConfig, scan: ValidatedScan) -> str | None:
        """A limit from a tag that has come closer since the observation, by more than the proposal left to spare."""
        assert self.proposal is not None
        then = self.observation.values | config.running(self.observation.out_of_service)
        forecasts = self.proposal.constraints
        now = then | {name: scan.values[name] for name in config.prices if name in scan.values}
        for name, rule in config.limits.items():
            spare = max(forecasts[name].margin, 0.0) if name in forecasts else 0.0
            if name not in scan.lineup.ignored and config.evaluate(rule, now) - config.evaluate(rule, then) > spare:
                return f"the limit of {name} was tightened meanwhile"
        return None


class Sequencer:
    """Holds the phase of the iteration, the observation in hand, and what is being waited for."""

    def __init__(self, phase: Phase, alarms: Alarms, stall: StallMonitor) -> None:
        self.phase = phase
        self.wait = Wait("Starting: loading the model and connecting to the plant.")
        self.pending: PendingIteration | None = None
        self.stall = stall
        self._alarms = alarms

    @property
    def idle(self) -> bool:
        """Whether neither a solve nor a move is under way."""
        return self.phase is Phase.WATCHING and not (self.pending and self.pending.proposal is None)

    def go(self, trigger: Trigger) -> None:
        self.phase = advance(self.phase, trigger)
        self.wait = DOING.get(self.phase, self.wait)

    def go_quietly(self, trigger: Trigger) -> None:
        """For work that is no news, so that the status goes on saying what it did."""
        self.phase = advance(self.phase, trigger)

    def begin(self, observation: Observation, spoilt: str | None) -> None:
        self.pending = PendingIteration(observation, spoilt)
        self.go(Trigger.OBSERVED)

    def ask(self, request: Solve, spoilt: str | None) -> Solve:
        """A solve between the iterations is no news, and the status goes on saying what it did."""
        self.pending = PendingIteration(request.observation, spoilt, request=request)
        self.go_quietly(Trigger.OBSERVED)
        return request

    def spoil(self, reason: str | None) -> None:
        """The observation in hand may no longer lead to a move."""
        if self.pending and reason:
            self.pending.spoilt = reason

    def obsolete(self, reason: str) -> None:
        if self.pending:
            self.pending.spoilt, self.pending.obsolete = reason, True

    def drop(self, obstacle: str | None) -> None:
        """End the iteration without a move. An `obstacle` is why one that was wanted is not made."""
        if obstacle:
            dropped = Wait(f"The move was not made: {obstacle}.", None, "Remove that cause, or lengthen min_wait")
            self._alarms.note(Level.WARNING, "move-dropped", dropped.text)
            self.stall.set_back(dropped)
            if self.pending:
                self.pending.dropped = obstacle
        if self.phase is not Phase.WATCHING:
            self.go(Trigger.DROPPED)
            self.wait = Wait("No move is made.")
