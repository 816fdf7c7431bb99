"""The pipeline. Each sample passes through the stages in `sampled`, and each stage keeps its own state."""

import math
from collections.abc import Iterable, Mapping

from rto_service.config.schema import UnitConfig
from rto_service.config.tags import HEARTBEAT, NumberType
from rto_service.records import Errand, Level, Mode, Move, Proposal, Record, Sample
from rto_service.supervisor.alarms import Alarms
from rto_service.supervisor.attempt import Attempt
from rto_service.supervisor.control import Control
from rto_service.supervisor.door import Door
from rto_service.supervisor.guard import Freedom, Refusal
from rto_service.supervisor.handshake import Authority
from rto_service.supervisor.health import Health
from rto_service.supervisor.intake import Recollection
from rto_service.supervisor.limit_watch import Extents, LimitWatch
from rto_service.supervisor.loops import Loops
from rto_service.supervisor.messages import Action, Solve, Verified, Wait, Wish, Write
from rto_service.supervisor.pace import pace_of
from rto_service.supervisor.phases import DOING, Phase, Trigger, advance
from rto_service.supervisor.recovery import Lessons, Recovery
from rto_service.supervisor.running import Cause
from rto_service.supervisor.stall import Stall
from rto_service.supervisor.watch import Scene, Watch
from rto_service.text import assignments

UNSTEADY_REMEDY = "Calm that signal or, if it is as steady as it gets, give it a tolerance: `rto replay` suggests one"


class Standing(Record):
    """What the supervisor must still know after a restart."""

    shed: str | None = None
    last_request: Mode | None = None
    good_point: dict[str, float] | None = None
    watch: Recollection = Recollection()
    extents: Extents = {}
    lessons: Lessons = Lessons()


class Supervisor:
    """Each public method reports one thing that happened, and returns what to do about it, in order."""

    def __init__(
        self, config: UnitConfig, ceiling: Mode, *, standing: Standing | None = None, unverified: Move | None = None
    ) -> None:
        known = standing or Standing()
        self.config = config
        self.alarms = Alarms()
        self.authority = Authority(config.handshake, ceiling, known.shed, known.last_request)
        self.phase = Phase.VERIFYING if unverified else Phase.WATCHING
        self.wait = Wait("Starting: loading the model and connecting to the plant.")
        self.scene: Scene | None = None  # the latest; None while there is no link
        self.pausing = False  # set to keep a new iteration from starting
        self._attempt: Attempt | None = None
        self._watch = Watch(config, config.link.sample_period, pace_of(config), known.watch)
        self._health = Health(config, self.alarms)
        self._control = Control(config, self.authority, self.alarms)
        self._loops = Loops(config, self.alarms)
        self._limits = LimitWatch(config, self.alarms, known.extents)
        self._recovery = Recovery(config, self._limits, self.alarms, known.good_point, known.lessons)
        self._door = Door(config, self._control, self.alarms, unverified)
        self.stall = Stall(config, self.alarms)
        if unverified:
            self._recovery.sent(unverified, -math.inf)

    @property
    def mode(self) -> Mode:
        return self.authority.mode

    @property
    def status(self) -> str:
        return self.wait.text

    @property
    def sample(self) -> Sample | None:
        return self.scene.sample if self.scene else None

    @property
    def idle(self) -> bool:
        """Whether neither a solve nor a move is under way."""
        return self.phase is Phase.WATCHING and not (self._attempt and self._attempt.proposal is None)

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
            lessons=self._recovery.lessons,
        )

    def reconfigure(self, config: UnitConfig) -> None:
        """Take new prices, limits and tuning, between iterations. The tags must be the same."""
        assert self.idle
        self.config = self._control.config = self._loops.config = self._door.config = self.stall.config = config
        self._watch = self._watch.successor(config)
        self._health = Health(config, self.alarms)
        self._limits.reconfigure(config)
        self._recovery.reconfigure(config)

    def sampled(self, sample: Sample, types: Mapping[str, NumberType]) -> list[Action]:
        """`types` are those of the tags that can be written."""
        self.alarms.clear("link", "", "The link to the plant is up.")
        scene = self.scene = self._watch.take(sample)
        self._health.note_halt(scene.halt)
        signals = self._control.read(scene.sample, types, self._health.lost_tag(scene))
        self._loops.read(scene, self.mode, types)
        self._limits.add(scene)
        self._recovery.add(scene)
        if self._attempt:
            self._attempt.witness(scene)
        results = self._read_back(scene)
        actions = self._take_back(scene) or self._go_on(scene)
        self._watch_for_a_stall(scene)
        accepted = self.accept() if self._control.accepts(scene.sample) else []
        return [*accepted, *self._with_events([*signals, *results, *actions])]

    def proposed(self, proposal: Proposal, time: float) -> list[Action]:
        assert self._attempt is not None
        scene, self._attempt.proposal = self.scene, proposal
        self._watch.intake.responses.proposed(proposal)
        self._control.solved(proposal, time, good_data=not (scene and scene.blocking))
        if self.phase is not Phase.SOLVING:  # a move was taken back meanwhile
            return self._with_events([])
        if proposal.outcome.failed:
            self.stall.set_back(Wait(proposal.reason, None, "Try the model with `rto check`"))
        if proposal.outcome.failed or scene is None or scene.halt:
            return self._with_events(self._drop(None if proposal.outcome.failed else self._attempt.spoilt))
        self._go(Trigger.PROPOSED)
        later = self._watch.pace.looks_again and self.mode is Mode.CLOSED_LOOP
        return self._with_events([*self._control.advice(proposal), *([] if later else self._release(scene, time))])

    def authorise(self, time: float, obstacle: str | None = None) -> str | None:
        """The last word before setpoints are sent. Returns why they may not be, having dropped the move."""
        if obstacle := obstacle or self._door.objection(self.scene, time):
            self._drop(obstacle)
        return obstacle

    def sent(self, statuses: Mapping[str, str], time: float) -> None:
        """A setpoint without a status may or may not have arrived."""
        move, pace = self._door.sent(statuses), self._watch.pace
        self._watch.setpoints.sent(move.setpoints)
        self._recovery.sent(move, time)
        (pace.turned_back if move.errand is Errand.TAKE_BACK else pace.moved)(time)
        self._go(Trigger.SENT)

    def signalled(self, statuses: Mapping[str, str]) -> list[Action]:
        self._control.signalled(statuses)
        return self._with_events([])

    def link_lost(self, time: float, reason: str) -> list[Action]:
        self.scene = None
        self._watch.interrupt(time)
        self._health.interrupt()
        self.authority.out_of_touch()
        self._spoil("the link was lost")
        self.alarms.set("link", "", Level.ALARM, f"No link to the plant: {reason}", again=reason not in self.status)
        self.wait = Wait(f"Waiting for the server: {reason}", None, "Check the server and the network")
        self.stall.waiting(self.wait, time)
        return self._with_events(self._drop("the link was lost") if self.phase is Phase.CHECKING else [])

    def inhibit(self, reason: str | None) -> list[Action]:
        """Stop moves while the journal cannot record them, or allow them again."""
        self._door.bar(reason)
        self._spoil(reason)
        return self._with_events([])

    def accept(self) -> list[Action]:
        """An operator says that the unit is running, though its measurements have collapsed."""
        if self.scene and self.scene.halt and self.scene.halt.cause is Cause.COLLAPSE:
            self._watch.accept()
            self.alarms.note(Level.INFO, "accepted", "An operator has accepted the present state as running.")
        return self._with_events([])

    def warned(self, kind: str, warnings: Mapping[str, str | None]) -> list[Action]:
        """What the daemon has found amiss, by subject. Those of this kind that are not named have passed."""
        self.alarms.keep_only(kind, Level.WARNING, warnings, "{} is in order again.")
        return self._with_events([])

    def _read_back(self, scene: Scene) -> list[Action]:
        """Find out what became of the service's own move, and notice anyone else's."""
        if (sent := self._door.read_back(scene)) is None:
            self._loops.note_operator_moves(scene)
            return []
        if self.phase is Phase.VERIFYING:
            self._watch.setpoints.arrived(scene.sample)
            self._go(Trigger.VERIFIED)
        self._recovery.read_back(sent)
        return [Verified(sent.results)]

    def _take_back(self, scene: Scene) -> list[Action]:
        """This waits for nothing but the read-back of the move before."""
        if self.phase is Phase.VERIFYING or not self._door.open(scene):
            return []
        wish = self._recovery.take_back(scene, self.freedoms)
        return self._write(wish, scene, scene.time) if wish else []

    def _go_on(self, scene: Scene) -> list[Action]:
        """Take the iteration one step further."""
        if self.phase is Phase.CHECKING:
            return self._release(scene, scene.time)
        if self.phase is not Phase.WATCHING:
            return self._hold(scene.hindrance or DOING[self.phase])
        if self.mode is Mode.OFF:
            return self._hold(Wait(f"Off: {self.authority.why}."))
        if scene.hindrance:
            return self._hold(scene.hindrance)
        if self._control.listening:
            return self._hold(Wait(f"Checking that nothing else writes {HEARTBEAT}.", HEARTBEAT))
        return self._retreat(scene) or self._observe(scene)

    def _retreat(self, scene: Scene) -> list[Action]:
        pace = self._watch.pace
        if not (self._door.open(scene) and pace.ready(scene.time)):
            return []
        wish = self._recovery.next_step(scene, self.freedoms, pace.step_share(self.config.link.sample_period))
        return self._write(wish, scene, scene.time) if wish else []

    def _observe(self, scene: Scene) -> list[Action]:
        verdict = self._watch.pace.verdict(scene.sample)
        if verdict.waiting_for:
            return self._hold(Wait(verdict.waiting_for, verdict.culprit, UNSTEADY_REMEDY * bool(verdict.culprit)))
        if self._watch.intake.finds_dead(verdict.means, self._loops.saturating):
            self._watch.pace.interrupt(scene.time)
            return []
        if isinstance(delivered := self._loops.delivered(scene, verdict), Wait):
            return self._hold(delivered)
        if self.pausing or not self.idle:
            return []
        elapsed, landmark = self._watch.pace.take(verdict, scene.time)
        observation = self._watch.observation(scene, verdict, delivered).model_copy(update={"elapsed": elapsed})
        if landmark:
            self._watch.believe(landmark)
            self._limits.settled()
            self._recovery.observed({name: landmark.means[name] for name in self.config.inputs} | delivered)
        self._door.observed()
        self._attempt = Attempt(observation, spoilt=self._door.barred)
        self._go(Trigger.OBSERVED)
        return [
            Solve(
                observation, self._recovery.cliffs.narrowed(self._loops.limits(scene, observation), observation.inputs)
            )
        ]

    def _release(self, scene: Scene, time: float) -> list[Action]:
        """Turn the proposal into a move, if the plant is still as it was observed."""
        attempt, pace = self._attempt, self._watch.pace
        assert attempt is not None and attempt.proposal is not None
        if self.mode is Mode.CLOSED_LOOP and (all_held := self._loops.all_held):
            return self._drop(None) + self._hold(all_held)
        if not attempt.wishes or self.mode is not Mode.CLOSED_LOOP:
            self.stall.progressed()
            return self._drop(None)
        if obstacle := attempt.obstacle(self.config, scene) or pace.change_since_taken(scene.time):
            pace.dropped()
            return self._drop(obstacle)
        share = pace.step_share(attempt.observation.elapsed)
        setpoints = self._loops.unwinding(attempt.wishes, scene, share) or attempt.wishes
        return self._write(Wish(setpoints=setpoints, reason=attempt.proposal.reason, step_share=share), scene, time)

    def _write(self, wish: Wish, scene: Scene, time: float) -> list[Action]:
        try:
            move = self._door.approve(wish, scene, time)
        except Refusal as refusal:
            return self._drop(f"the guard refused it, as {refusal}")
        if wish.errand is not Errand.TAKE_BACK:
            self.stall.progressed()
        if not move.setpoints:
            return self._drop(None)
        self._go(Trigger.APPROVED)
        self.wait = Wait(f"Writing {assignments(move.setpoints)}.")
        return [Write(move)]

    def _watch_for_a_stall(self, scene: Scene) -> None:
        for name in (name for name, step in scene.steps.items() if step.foreign):
            remedy = "Find what else writes it, or raise its tolerance if the changes do not matter"
            self.stall.set_back(Wait(f"Each change of {name} begins the wait anew.", name, remedy))
        if self.mode is Mode.OFF:
            self.stall.excuse("The service is off, and waits for nothing.")
        else:
            self.stall.waiting(self.wait, scene.time)

    def _spoil(self, reason: str | None) -> None:
        if self._attempt and reason:
            self._attempt.spoilt = reason

    def _drop(self, obstacle: str | None) -> list[Action]:
        if obstacle:
            dropped = Wait(f"The move was not made: {obstacle}.", None, "Remove that cause, or lengthen min_wait")
            self.alarms.note(Level.WARNING, "move-dropped", dropped.text)
            self.stall.set_back(dropped)
        if self.phase is not Phase.WATCHING:
            self._go(Trigger.DROPPED)
            self.wait = Wait("No move is made.") if self.scene else self.wait
        return []

    def _hold(self, wait: Wait) -> list[Action]:
        self.wait = wait
        return []

    def _go(self, trigger: Trigger) -> None:
        self.phase = advance(self.phase, trigger)
        self.wait = DOING.get(self.phase, self.wait)

    def _with_events(self, actions: Iterable[Action]) -> list[Action]:
        self._control.announce(linked=self.scene is not None)
        return [*self.alarms.drain(), *actions]
