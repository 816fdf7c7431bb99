"""A move's way to the plant: through the guard, out, and back as what the setpoints then read."""

from collections.abc import Mapping

from rto_service.config.schema import UnitConfig
from rto_service.records import Errand, Level, Mode, Move
from rto_service.supervisor import guard
from rto_service.supervisor.alarms import Alarms
from rto_service.supervisor.control import Control
from rto_service.supervisor.messages import Wish
from rto_service.supervisor.read_back import SentMove
from rto_service.supervisor.watch import Scene
from rto_service.text import assignments


class Door:
    def __init__(self, config: UnitConfig, control: Control, alarms: Alarms, unverified: Move | None) -> None:
        self.config = config
        self.barred: str | None = None  # why nothing may be written
        self._control, self._alarms = control, alarms
        self._approved: Move | None = None
        self._last_reason = ""
        self._uncounted_failure = False
        self._sent = SentMove(config, unverified, {}) if unverified else None

    def open(self, scene: Scene) -> bool:
        """Whether anything may be written now."""
        control = self._control
        return control.authority.mode is Mode.CLOSED_LOOP and not (self.barred or scene.halt or control.listening)

    def bar(self, reason: str | None) -> None:
        self.barred = reason
        if reason:
            self._alarms.set("journal", "", Level.ALARM, f"Moves are stopped: {reason}.")
        else:
            self._alarms.clear("journal", "", "The journal can be written again.")

    def approve(self, wish: Wish, scene: Scene, time: float) -> Move:
        """Raises `Refusal`, which counts as a failed write."""
        mode, types = self._control.authority.mode, self._control.types
        try:
            self._approved = guard.approve(self.config, wish, scene=scene, time=time, mode=mode, types=types)
        except guard.Refusal:
            self._control.count("write", failed=True)
            raise
        return self._approved

    def objection(self, scene: Scene | None, time: float) -> str | None:
        """Why the approved move may not be sent after all."""
        if self.barred or scene is None:
            return self.barred or "the link was lost"
        if scene.halt:
            return "the unit is not known to be running"
        try:
            guard.check_fresh(self.config, scene.sample, time, self._control.authority.mode)
        except guard.Refusal as refusal:
            return str(refusal)
        return None

    def sent(self, statuses: Mapping[str, str]) -> Move:
        assert self._approved is not None
        self._sent = SentMove(self.config, self._approved, statuses)
        move = self._approved
        if move.errand is not Errand.PROPOSAL and move.reason != self._last_reason:  # no iteration tells of these
            self._alarms.note(Level.WARNING, move.errand, f"{move.reason} Written: {assignments(move.setpoints)}.")
        self._last_reason = move.reason
        return self._approved

    def read_back(self, scene: Scene) -> SentMove | None:
        """The last move, if this sample shows what became of it, or that it has been reverted since."""
        sent = self._sent
        if self._uncounted_failure:
            self._control.count("write", failed=True)
            self._uncounted_failure = False
        if sent is None or not sent.follow(scene.sample):
            return None
        if sent.failed:
            self._alarms.note(Level.WARNING, "write", f"A move did not arrive as sent: {sent}.")
            # A shed must not come before the chance to take a partial move back, so that one counts a sample later.
            self._uncounted_failure = bool(sent.stranded) and sent.move.errand is not Errand.TAKE_BACK
            if not self._uncounted_failure:
                self._control.count("write", failed=True)
            self._sent = None
        return sent

    def observed(self) -> None:
        """A move that has lasted until the next observation was a success. Taking one back proves nothing."""
        if self._sent and self._sent.move.errand is not Errand.TAKE_BACK:
            self._control.count("write", failed=False)
        self._sent = None
