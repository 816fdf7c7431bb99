"""The pipeline. Each sample passes through the stages in `sampled`, and each stage keeps its own state."""

import math
from collections.abc import Mapping

from rto_service.config.registers import NumberType
from rto_service.config.schema import UnitConfig
from rto_service.config.tags import HEARTBEAT
from rto_service.records import Errand, Level, Mode, Move, Proposal, Sample
from rto_service.supervisor.actions import Action, QuietWrite, Solve, Wait, Write
from rto_service.supervisor.alarms import Alarms
from rto_service.supervisor.constraints.monitor import LimitWatch
from rto_service.supervisor.cycle.courier import Courier
from rto_service.supervisor.cycle.front_end import Watch
from rto_service.supervisor.cycle.iteration import Course
from rto_service.supervisor.cycle.mover import Mover
from rto_service.supervisor.cycle.observations import Observer
from rto_service.supervisor.cycle.phases import DOING, Phase, Trigger
from rto_service.supervisor.cycle.scheduler import pace_of
from rto_service.supervisor.cycle.stall import Stall
from rto_service.supervisor.modes.handshake import Authority
from rto_service.supervisor.modes.health import Health
from rto_service.supervisor.modes.input_limits import Freedom
from rto_service.supervisor.modes.loops import Loops
from rto_service.supervisor.modes.manager import Control
from rto_service.supervisor.recovery.recovery import Recovery
from rto_service.supervisor.state import Standing
from rto_service.supervisor.validation.running import Cause
from rto_service.supervisor.validation.scan import Scene
from rto_service.supervisor.writing.writer import Door


class Supervisor:
    """Each public method reports one thing that happened, and returns what to do about it, in order."""

    def __init__(
        self, config: UnitConfig, ceiling: Mode, *, standing: Standing | None = None, unverified: Move | None = None
    ) -> None:
        known = standing or Standing()
        self.config = config
        self.alarms = Alarms()
        self.authority = Authority(config.handshake, ceiling, known.shed, known.last_request)
        self.stall = Stall(config, self.alarms)
        self.course = Course(Phase.VERIFYING if unverified else Phase.WATCHING, self.alarms, self.stall)
        self.scene: Scene | None = None  # the latest; None while there is no link
        self.pausing = False  # set to keep a new iteration from starting
        self._watch = Watch(config, config.link.sample_period, pace_of(config), known.watch)
        self._health = Health(config, self.alarms)
        self._control = Control(config, self.authority, self.alarms)
        self._loops = Loops(config, self.alarms)
        self._limits = LimitWatch(config, self.alarms, known.extents, known.corrections)
        self._recovery = Recovery(config, self._limits, self.alarms, known.good_point, known.lessons)
        self._door = Door(config, self._control, self.alarms, unverified)
        self._observer = Observer(self._watch, self._loops, self._limits, self._recovery, self.alarms)
        self._mover = Mover(self.course, self._watch, self._loops, self._recovery, self._door)
        self._courier = Courier(
            self.course, self._watch, self._loops, self._limits, self._recovery, self._door, self.alarms
        )
        if unverified and unverified.errand is Errand.PROPOSAL:  # it may yet break a limit
            self._recovery.sent(unverified, -math.inf)

    @property
    def mode(self) -> Mode:
        return self.authority.mode

    @property
    def phase(self) -> Phase:
        return self.course.phase

    @property
    def status(self) -> str:
        return self.course.wait.text

    @property
    def sample(self) -> Sample | None:
        return self.scene.sample if self.scene else None

    @property
    def idle(self) -> bool:
        return self.course.idle

    @property
    def stopped(self) -> bool:
        """Whether the unit has stopped, and has not run for one wait since."""
        return self._watch.stopped

    @property
    def freedoms(self) -> dict[str, Freedom]:
        return self._loops.freedoms

    @property
    def standing(self) -> Standing:
        return Standing(
            shed=self.authority.shed,
            last_request=self.authority.last_request,
            good_point=self._recovery.retreat.point,
            watch=self._watch.recollection,
            extents=self._limits.extents,
            corrections=self._limits.corrections,
            lessons=self._recovery.lessons,
        )

    def reconfigure(self, config: UnitConfig) -> None:
        """Take new prices, limits and tuning, between iterations. The tags must be the same."""
        assert self.idle
        self.config = self._control.config = self._loops.config = self.stall.config = config
        self._door.reconfigure(config)
        self._watch.reconfigure(config)
        self._health = Health(config, self.alarms)
        self._limits.reconfigure(config)
        self._recovery.reconfigure(config)

    def may_judge(self, time: float) -> bool:
        """Whether a sample at this time may have a window judged."""
        return self.phase is Phase.CHECKING or self._watch.pace.may_judge(time)

    def sampled(self, sample: Sample, types: Mapping[str, NumberType]) -> list[Action]:
        """`types` are those of the tags that can be written."""
        self.alarms.clear("link", "", "The link to the plant is up.")
        scene = self.scene = self._watch.take(sample)
        self._health.note_halt(scene.halt)
        self._health.note_lineup(scene.lineup)
        self._health.note_results(self._watch.analysers)
        signals = self._control.read(scene.sample, types, self._health.lost_tag(scene))
        self._loops.read(scene, self.mode, types)
        self._limits.add(scene)
        self._recovery.add(scene)
        if self.course.attempt:
            self.course.attempt.witness(scene)
        if not (verified := self._courier.follow(scene)):
            self._loops.note_operator_moves(scene)
        action = self._mover.take_back(scene) or self._go_on(scene)
        quiet = self._courier.quiet_write(scene, action.now if isinstance(action, Write) else ())
        self.stall.sampled(scene, self.course.wait, self.mode)
        accepted = self.accept() if self._control.accepts(scene.sample) else []
        return [*accepted, *self._with_events(*signals, verified, quiet, action)]

    def proposed(self, proposal: Proposal, time: float) -> list[Action]:
        scene, course, attempt = self.scene, self.course, self.course.attempt
        assert attempt is not None
        attempt.proposal = proposal
        self._watch.intake.responses.proposed(proposal)
        if not proposal.outcome.failed:
            self._watch.analysers.taken()
            self._health.note_meters(proposal.reconciliation)
            self._limits.proposed(proposal, attempt.observation.inputs, scene.lineup.ignored if scene else ())
        self._control.solved(proposal, time, good_data=not (scene and scene.blocking))
        if course.phase is not Phase.SOLVING:  # a move was taken back meanwhile
            return self._with_events()
        if proposal.outcome.failed:
            self.stall.set_back(Wait(proposal.reason, None, "Try the model with `rto check`"))
            self._drop(None)
        elif scene is None or scene.halt:
            self._drop(attempt.spoilt)
        else:
            course.go(Trigger.PROPOSED)
            later = self._watch.pace.looks_again and self.mode is Mode.CLOSED_LOOP
            advice = self._control.advice(proposal)
            return self._with_events(*advice, None if later else self._mover.release(scene, time, self.mode))
        return self._with_events()

    def authorise(self, time: float, obstacle: str | None = None) -> str | None:
        """The last word before setpoints are sent. Returns why they may not be, having dropped the move."""
        if obstacle := obstacle or self._door.objection(self.scene, time):
            self._drop(obstacle)
        return obstacle

    def sent(self, statuses: Mapping[str, str], time: float) -> None:
        """A setpoint without a status may or may not have arrived."""
        self._courier.sent(statuses, time)

    def fresh(self, time: float) -> bool:
        """The last word before a `QuietWrite` is sent."""
        return self.scene is not None and not self._door.staleness(self.scene.sample, time)

    def wrote(self, write: QuietWrite, statuses: Mapping[str, str]) -> list[Action]:
        assert self.scene
        return self.signalled(self._courier.wrote(write.setpoints, statuses, self.scene))

    def stop_ramp(self, why: str) -> list[Action]:
        self._courier.stop(why)
        return self._with_events()

    def signalled(self, statuses: Mapping[str, str]) -> list[Action]:
        self._control.signalled(statuses)
        return self._with_events()

    def link_lost(self, time: float, reason: str) -> list[Action]:
        self.scene = None
        self._watch.interrupt(time)
        self._health.interrupt()
        self._courier.stop("the link was lost")
        self._door.refresh.interrupt()
        self.authority.out_of_touch()
        self.course.spoil("the link was lost")
        if self.phase is Phase.CHECKING:
            self.course.drop("the link was lost")
        self.alarms.set("link", "", Level.ALARM, f"No link to the plant: {reason}", again=reason not in self.status)
        self.course.wait = Wait(f"Waiting for the server: {reason}", None, "Check the server and the network")
        self.stall.waiting(self.course.wait, time)
        return self._with_events()

    def inhibit(self, reason: str | None) -> list[Action]:
        """Stop moves while the journal cannot record them, or allow them again."""
        self._door.bar(reason)
        self.course.spoil(reason)
        return self._with_events()

    def accept(self) -> list[Action]:
        """An operator says that the unit is running, though its measurements have collapsed."""
        if self.scene and self.scene.halt and self.scene.halt.cause is Cause.COLLAPSE:
            self._watch.accept()
            self.alarms.note(Level.INFO, "accepted", "An operator has accepted the present state as running.")
        return self._with_events()

    def warned(self, kind: str, warnings: Mapping[str, str | None]) -> list[Action]:
        """What the daemon has found amiss, by subject. Those of this kind that are not named have passed."""
        self.alarms.keep_only(kind, Level.WARNING, warnings, "{} is in order again.")
        return self._with_events()

    def _go_on(self, scene: Scene) -> Write | Solve | None:
        """Take the iteration one step further."""
        if self.phase is Phase.CHECKING:
            return self._mover.release(scene, scene.time, self.mode)
        step = (
            self._hindrance(scene)
            or self._mover.retreat(scene)
            or self._observer.observe(scene, wanted=self.idle and not self.pausing)
        )
        if isinstance(step, Wait):
            self.course.wait = step
            return None
        if isinstance(step, Solve):
            self._door.observed()
            self.course.begin(step.observation, spoilt=self._door.barred)
        return step

    def _hindrance(self, scene: Scene) -> Wait | None:
        """Why no iteration can begin."""
        if self.phase is not Phase.WATCHING:
            return self._courier.wait or scene.hindrance or DOING[self.phase]
        if self.mode is Mode.OFF:
            return Wait(f"Off: {self.authority.why}.")
        if self._control.listening and not scene.hindrance:
            return Wait(f"Checking that nothing else writes {HEARTBEAT}.", HEARTBEAT)
        return scene.hindrance

    def _drop(self, obstacle: str | None) -> None:
        """Without a link, the status goes on saying so."""
        waiting = self.course.wait
        self.course.drop(obstacle)
        if self.scene is None:
            self.course.wait = waiting

    def _with_events(self, *actions: Action | None) -> list[Action]:
        self._control.announce(linked=self.scene is not None)
        return [*self.alarms.drain(), *(action for action in actions if action is not None)]
