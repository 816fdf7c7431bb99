"""The pipeline. Each sample passes through the stages in `sampled`, and each stage keeps its own state."""

from collections.abc import Mapping
from dataclasses import replace

from rto_service.config.identities import Identities
from rto_service.config.registers import NumberType
from rto_service.config.schema import UnitConfig
from rto_service.config.tags import HEARTBEAT
from rto_service.optimizer.line_up.question import LineUpPlan
from rto_service.records import Hold, Level, Mode, Move, MoveKind, Proposal, Sample
from rto_service.supervisor.actions import Action, QuietWrite, Signal, Solve, Verified, Wait, Write
from rto_service.supervisor.alarms import Alarms
from rto_service.supervisor.constraints.monitor import ConstraintMonitor
from rto_service.supervisor.cycle.advice import Advice, Adviser
from rto_service.supervisor.cycle.front_end import FrontEnd
from rto_service.supervisor.cycle.iteration import Sequencer
from rto_service.supervisor.cycle.mover import Mover
from rto_service.supervisor.cycle.observations import ObservationBuilder
from rto_service.supervisor.cycle.phases import DOING, Phase, Trigger
from rto_service.supervisor.cycle.scheduler import scheduler_of
from rto_service.supervisor.cycle.stall import StallMonitor
from rto_service.supervisor.cycle.switching import Switching
from rto_service.supervisor.cycle.validity import ValidityMonitor
from rto_service.supervisor.edits import restated
from rto_service.supervisor.grades.arrival import Arrival
from rto_service.supervisor.holds import EffectiveLimits
from rto_service.supervisor.line_up.manager import LineUpManager
from rto_service.supervisor.modes.handshake import Authority
from rto_service.supervisor.modes.health import HealthMonitor
from rto_service.supervisor.modes.loops import LoopMonitor
from rto_service.supervisor.modes.manager import ModeManager
from rto_service.supervisor.recovery.recovery import Recovery
from rto_service.supervisor.state import SupervisorState
from rto_service.supervisor.trial.runner import TrialRunner
from rto_service.supervisor.trims.trimmer import Trimmer
from rto_service.supervisor.validation.running import Cause
from rto_service.supervisor.validation.scan import ValidatedScan
from rto_service.supervisor.writing.delivery import Delivery
from rto_service.supervisor.writing.writer import SetpointWriter


class Supervisor:
    """Decides what the service does. Each public method reports one thing that happened, and returns the actions."""

    def __init__(
        self, config: UnitConfig, ceiling: Mode, *, state: SupervisorState | None = None, unverified: Move | None = None
    ) -> None:
        known = state or SupervisorState()
        self.config, self._identities = config, Identities.of(config)
        self.alarms = Alarms()
        self.authority = Authority(config.handshake, ceiling, known.shed, known.last_request)
        self.stall = StallMonitor(config, self.alarms)
        self.sequencer = Sequencer(Phase.VERIFYING if unverified else Phase.WATCHING, self.alarms, self.stall)
        self.scan: ValidatedScan | None = None  # the latest; None while there is no link
        self.pausing = False  # set to keep a new iteration from starting
        self.front_end = FrontEnd(config, config.link.sample_period, scheduler_of(config), known.watch)
        self._health = HealthMonitor(config, self.alarms)
        self._modes = ModeManager(config, self.authority, self.alarms)
        self._loops = LoopMonitor(config, self.alarms)
        self.constraints = ConstraintMonitor(
            config, self.alarms, known.extents, known.corrections, known.planes, known.widenings
        )
        self._adviser = Adviser(config, self.constraints, known.advice)
        self.validity = ValidityMonitor(known.validity)
        self._writer = SetpointWriter(config, self._modes, self.alarms, unverified)
        self._delivery = Delivery(self._writer, self.alarms)
        self._grade_seen_at = known.watch.casebook.time  # when the last grade was last sure to be made
        self._build_on(known, in_flight=unverified is not None)

    def _build_on(self, known: SupervisorState, *, in_flight: bool) -> None:
        """The stages that a reload makes anew from their state, as a restart does."""
        front_end, loops, constraints = self.front_end, self._loops, self.constraints
        self._grade, self._other_grades = known.watch.grade.name, known.grades
        config = self.config.for_grade(self._grade)
        self.trial = TrialRunner(config, self.alarms, known.trial)
        self._arrival = Arrival(config, self.alarms, known.arrival)
        recovery = Recovery(config, constraints, self.alarms, known.good_point, known.lessons, in_flight=in_flight)
        self._recovery = recovery
        responses = front_end.scheduler.window.responses
        self.trimmer = trimmer = Trimmer(config, responses, front_end.forecast, constraints, self.alarms, known.trims)
        self._observer = ObservationBuilder(front_end, loops, constraints, recovery, trimmer, self.alarms)
        self._mover = Mover(self.sequencer, front_end, loops, recovery, self._writer, self._delivery, trimmer)
        self._switching = Switching(
            config, self.sequencer, self._mover, trimmer, loops, constraints, self.alarms, known.line_up
        )

    @property
    def mode(self) -> Mode:
        return self.authority.mode

    @property
    def phase(self) -> Phase:
        return self.sequencer.phase

    @property
    def status(self) -> str:
        text = " ".join(filter(None, (self.sequencer.wait.text, self._switching.remark, self.trial.remark)))
        if self.scan and self.broken:
            pace = self.trimmer.pace.holds(self.scan.values, self.scan.clock)
            holds = [*self._writer.holds(self.scan), *self._loops.holds, *pace]
            return f"{self._recovery.status(self.scan, holds, trimming=self.trimmer.is_trimming)} {text}"
        return text

    @property
    def broken(self) -> list[str]:
        """The limits that are broken now."""
        return self.constraints.broken if self.scan else []

    @property
    def holds(self) -> list[Hold]:
        """On a move that is made now."""
        return self._mover.holds(self.scan) if self.scan else []

    @property
    def advice(self) -> Advice | None:
        return self._adviser.advice

    @property
    def line_up(self) -> LineUpManager:
        return self._switching.line_up

    @property
    def sample(self) -> Sample | None:
        return self.scan.sample if self.scan else None

    @property
    def idle(self) -> bool:
        return self.sequencer.idle

    @property
    def stopped(self) -> bool:
        """Whether the unit has stopped, and has not run for one wait since."""
        return self.front_end.stopped

    @property
    def is_intruder(self) -> bool:
        """Whether another service was counting the heartbeat before this one had written anything."""
        return self._modes.heartbeat.heard_another

    @property
    def input_limits(self) -> dict[str, EffectiveLimits]:
        return self._loops.input_limits

    @property
    def state(self) -> SupervisorState:
        return SupervisorState(
            shed=self.authority.shed,
            last_request=self.authority.last_request,
            good_point=self._recovery.good_point.setpoints,
            watch=self.front_end.state,
            extents=self.constraints.extents,
            corrections=self.constraints.corrections,
            planes=self.constraints.slopes.planes,
            widenings=self.constraints.crossings.widenings,
            advice=self.advice,
            validity=self.validity.state,
            lessons=self._recovery.state,
            trims=self.trimmer.state,
            line_up=self._switching.state,
            arrival=self._arrival.state,
            grades=self._other_grades,
            trial=self.trial.state,
            identities=self._identities,
        )

    def reconfigure(self, config: UnitConfig) -> list[Action]:
        """Take new prices, limits and tuning at once. What was worked out with the old ones is not written."""
        self.sequencer.obsolete("the unit file was reloaded meanwhile")
        self._mover.stop_ramp("the unit file was reloaded")
        self._lapse("the unit file was reloaded")
        self.validity.doubt("the unit file was reloaded")
        known, self._identities = restated(self.state.model_dump(), config), Identities.of(config)
        self.config = self._modes.config = self._loops.config = self.stall.config = self._adviser.config = config
        self._writer.reconfigure(config)
        self.front_end.reconfigure(config, known.watch)
        self._health.reconfigure(config)
        self.constraints.reconfigure(config)
        self._build_on(known, in_flight=self._recovery.turn_back.in_flight)
        self.alarms.clear("reload", "", "The unit file is in order again.")
        return self._with_events()

    def reload_rejected(self, text: str) -> list[Action]:
        self.alarms.set("reload", "", Level.WARNING, text, again=True)
        return self._with_events()

    def may_judge(self, time: float) -> bool:
        """Whether a sample at this time may have a window judged, or a relief move or a trim worked out."""
        pressing = self.phase is Phase.CHECKING or bool(self.constraints.broken)
        return pressing or self.front_end.scheduler.may_judge(time) or self.trimmer.has_work(time)

    def sampled(self, sample: Sample, types: Mapping[str, NumberType]) -> list[Action]:
        """`types` are those of the tags that can be written."""
        self.alarms.clear("link", "", "The link to the plant is up.")
        scan = self.scan = self.front_end.take(sample, self.line_up.timers.ready_at)
        if scan.grade.changed and scan.grade.name:
            self._change_the_grade(scan.grade.name)
        if scan.grade.is_changing or not scan.grade.halt:
            self._grade_seen_at = scan.clock
        self.validity.check(scan, self.config)
        self._health.note_halt(scan.halt)
        self._health.note_lineup(scan.lineup)
        self._health.note_results(self.front_end.analysers)
        signals = self._modes.read(scan.sample, types, self._health.lost_tag(scan))
        self._loops.read(scan, self.mode, types)
        self._observer.stretches.add(scan)
        block = self.trial.add(scan, in_charge=self.mode is Mode.CLOSED_LOOP)
        self.constraints.add(scan)
        self.constraints.audit(scan.time, in_charge=self.mode is Mode.CLOSED_LOOP and not self.stopped)
        self.trimmer.add(scan, self.front_end.analysers.arrivals, in_charge=self.mode is Mode.CLOSED_LOOP)
        if self.sequencer.pending:
            self.sequencer.pending.witness(scan)
        if (sent := self._mover.follow(scan)) is None:
            self._loops.note_operator_moves(scan)
        self._switching.add(scan, self.mode, types, sent)
        self._arrival.add(scan, sent, in_charge=self.mode is Mode.CLOSED_LOOP)
        self._recovery.add(scan, barred=self._writer.why_shut(scan, MoveKind.RELIEF) is not None)
        action = self._mover.take_back(scan) or self._change_over(scan) or self._go_on(scan)
        if isinstance(action, Solve):
            action = replace(action, at_baseline=self.trial.is_at_baseline)
        quiet = self._mover.quiet_write(scan, action.now if isinstance(action, Write) else ())
        self.stall.sampled(scan, self.sequencer.wait, self.mode)
        accepted = self.accept() if self._modes.accepts(scan.sample) else []
        verified = Verified(sent.results) if sent else None
        return [*accepted, *self._with_events(*signals, block, verified, quiet, *self._advise(), action)]

    def proposed(self, proposal: Proposal, time: float) -> list[Action]:
        scan, sequencer, pending = self.scan, self.sequencer, self.sequencer.pending
        assert pending is not None
        pending.proposal = proposal
        if pending.obsolete:
            if sequencer.phase is Phase.SOLVING:
                self._drop(pending.spoilt)
            return self._with_events()
        self.front_end.validator.dead_tags.proposed(proposal)
        if not proposal.outcome.failed:
            self.front_end.analysers.taken()
            self._health.note_meters(proposal.reconciliation)
            self.constraints.proposed(proposal, pending.observation.setpoints, scan.lineup.ignored if scan else ())
        if scan and sequencer.phase is Phase.SOLVING and not (scan.halt or pending.spoilt or scan.blocking):
            pending.instead = self._mover.in_the_place_of(proposal, scan)
        self._adviser.proposed(pending)
        self.trial.proposed(proposal)
        self._modes.solved(proposal, time, good_data=not (scan and scan.blocking), needed=pending.instead is not None)
        write = None
        if sequencer.phase is not Phase.SOLVING:
            self._adviser.lapse("another move was made meanwhile")
        elif proposal.outcome.failed and not pending.instead:
            self.stall.set_back(Wait(proposal.reason, None, "Try the model with `rto check`"))
            self._drop(None)
        elif scan is None or scan.halt:
            self._drop(pending.spoilt)
        else:
            sequencer.go(Trigger.PROPOSED)
            if not (self.front_end.scheduler.looks_again and self.mode is Mode.CLOSED_LOOP):
                write = self._mover.release(scan, time, self.mode)
        return self._with_events(*self._advise(), write)

    def replanned(self, proposal: Proposal, line_up: LineUpPlan | None = None) -> list[Action]:
        """The answer to a solve that learns nothing."""
        pending = self.sequencer.pending
        assert pending is not None and pending.request is not None
        pending.proposal = proposal
        if was_awaited := self.phase is Phase.SOLVING:
            self.sequencer.go_quietly(Trigger.DROPPED)
        if (scan := self.scan) is None or pending.obsolete:
            return self._with_events()
        if pending.request.arrives and scan.grade.name:
            self._arrival.answered(proposal, scan.grade.name)
            return self._with_events(self._arrive(scan) if self.idle and not self.pausing else None)
        if line_up and list(scan.lineup.out_of_service) == pending.observation.out_of_service:
            self.line_up.planned(line_up, scan)
        elif pending.request.line_up is None and was_awaited and not pending.spoilt:
            self.trimmer.replanned(proposal, scan)
        return self._with_events()

    def authorise(self, time: float, obstacle: str | None = None) -> str | None:
        """The last word before setpoints are sent. Returns why they may not be, having dropped the move."""
        if obstacle := obstacle or self._writer.objection(self.scan, time):
            self._recovery.turn_back.withheld()
            self._switching.withheld()
            self.trimmer.stop()
            self._drop(obstacle)
        return obstacle

    def sent(self, statuses: Mapping[str, str], time: float) -> None:
        """A setpoint without a status may or may not have arrived."""
        self._mover.sent(statuses, time, self.front_end.clock.now)

    def fresh(self, time: float) -> bool:
        """The last word before a `QuietWrite` is sent."""
        return self.scan is not None and not self._writer.staleness(self.scan.sample, time)

    def wrote(self, write: QuietWrite, statuses: Mapping[str, str]) -> list[Action]:
        assert self.scan
        return self.signalled(self._mover.wrote(write, statuses, self.scan.time))

    def stop_ramp(self, why: str) -> list[Action]:
        self._mover.stop_ramp(why)
        return self._with_events()

    def signalled(self, statuses: Mapping[str, str]) -> list[Action]:
        self._modes.signalled(statuses)
        self._adviser.resend([tag for tag, status in statuses.items() if not status.startswith("Good")])
        return self._with_events()

    def link_lost(self, time: float, reason: str) -> list[Action]:
        self.scan = None
        self.front_end.interrupt(time)
        self._health.interrupt()
        self.trimmer.forget()
        self._lapse("the link was lost")
        self.validity.doubt("the link was lost")
        self._adviser.resend()
        self._recovery.fallback.wait_anew()
        self._mover.stop_ramp("the link was lost")
        self._writer.refresh.interrupt()
        self.authority.out_of_touch()
        self.sequencer.spoil("the link was lost")
        if self.phase is Phase.CHECKING:
            self.sequencer.drop("the link was lost")
        self.alarms.set("link", "", Level.ALARM, f"No link to the plant: {reason}", again=reason not in self.status)
        self.sequencer.wait = Wait(f"Waiting for the server: {reason}", None, "Check the server and the network")
        self.stall.waiting(self.sequencer.wait, time)
        return self._with_events()

    def inhibit(self, reason: str | None) -> list[Action]:
        """Stop moves while the journal cannot record them, or allow them again."""
        self._writer.inhibit(reason)
        self.sequencer.spoil(reason)
        return self._with_events()

    def accept(self) -> list[Action]:
        """An operator says that the unit is running, though its measurements have collapsed."""
        if self.scan and self.scan.halt and self.scan.halt.cause is Cause.COLLAPSE:
            self.front_end.accept()
            self.alarms.note(Level.INFO, "accepted", "An operator has accepted the present state as running.")
        return self._with_events()

    def withdraw_advice(self) -> dict[str, float]:
        """The service is ending. Returns the last values for the advice tags."""
        self._lapse("the service has stopped")
        return self._adviser.signals(self.scan, self._modes.types) if self.scan else {}

    def warned(self, kind: str, warnings: Mapping[str, str | None]) -> list[Action]:
        """What the daemon has found amiss, by subject. Those of this kind that are not named have passed."""
        self.alarms.keep_only(kind, Level.WARNING, warnings, "{} is in order again.")
        return self._with_events()

    def _lapse(self, cause: str) -> None:
        self._adviser.lapse(cause)
        self.line_up.lapse(cause)

    def _change_the_grade(self, new: str) -> None:
        """The stages are made anew from what is known of the new grade, as at a reload."""
        old, cause = self._grade, "the grade has changed"
        self.sequencer.obsolete(f"{cause} meanwhile")
        self._lapse(cause)
        known = self.state.regraded(old, new)
        self.constraints.take_grade(known.extents, known.planes, known.widenings)
        self._build_on(known, in_flight=self._recovery.turn_back.in_flight)
        self.alarms.forget("cliff")
        self.alarms.forget("given-up")
        self.alarms.note(
            Level.INFO, "grade", f"The grade has changed from {old} to {new}." if old else f"The grade is {new}."
        )
        if old:
            self._arrival.owe(self._grade_seen_at)

    def _change_over(self, scan: ValidatedScan) -> Write | Solve | None:
        """To another grade or line-up. Neither waits for a steady state."""
        if self.pausing:
            return None
        return (self._arrive(scan) if self.idle else None) or self._switching.act(scan)

    def _arrive(self, scan: ValidatedScan) -> Write | Solve | None:
        if not self._arrival.is_due(scan) or self._writer.why_shut(scan, MoveKind.GRADE):
            return None
        holds = [*self._loops.holds, *self._recovery.cliffs.holds({})]
        if question := self._arrival.question(scan, holds):
            return self.sequencer.ask(question, None)
        request = self._arrival.request(scan, holds)
        return self._mover.write(request, scan) if request else None

    def _go_on(self, scan: ValidatedScan) -> Write | Solve | None:
        """Take the iteration one step further."""
        if self.phase is Phase.CHECKING:
            return self._mover.release(scan, scan.time, self.mode)
        wanted, in_charge = self.idle and not self.pausing, self.mode is Mode.CLOSED_LOOP
        step = self._hindrance(scan) or self._observer.observe(scan, wanted=wanted, in_charge=in_charge)
        if isinstance(step, Wait):
            self.sequencer.wait = step
            if self.pausing:
                return None
            return self._mover.fall_back(scan) or self._between_iterations(scan) or self._switching.trim(scan)
        if isinstance(step, Solve):
            step = self._switching.with_unloading(step, scan)
            step = replace(step, advised=None if in_charge else self._adviser.waiting)
            self._writer.observed()
            self._adviser.observed(scan)
            self.validity.observed(scan)
            self.trial.observed()
            self.sequencer.begin(step.observation, spoilt=self._writer.barred)
        return step

    def _between_iterations(self, scan: ValidatedScan) -> Solve | None:
        """A review of the line-up, or a replan for the trims."""
        if not self.idle or scan.hindrance or self.mode is Mode.OFF:
            return None
        request = self._switching.review(scan)
        if request is None and not self.constraints.broken and self.trimmer.is_outdated(scan):
            request = self._observer.as_things_stand(scan)
        return self.sequencer.ask(request, self._writer.barred) if request else None

    def _advise(self) -> list[Signal]:
        """Bring the advice and its tags up to date."""
        pending = self.sequencer.pending
        if pending and pending.dropped:
            self._adviser.lapse(pending.dropped)
        if self.scan is None or self._modes.listening:
            return []
        if self.front_end.setpoints.trim:
            self._adviser.lapse("trims have taken the setpoints on from there")
        self._adviser.check(self.scan, self.mode, self.input_limits)
        return [Signal(values)] if (values := self._adviser.signals(self.scan, self._modes.types)) else []

    def _hindrance(self, scan: ValidatedScan) -> Wait | None:
        """Why no iteration can begin."""
        if self.phase is not Phase.WATCHING:
            return self._mover.wait or scan.hindrance or DOING[self.phase]
        if self.mode is Mode.OFF:
            return Wait(f"Off: {self.authority.why}.")
        if self._modes.listening and not scan.hindrance:
            return Wait(f"Checking that nothing else writes {HEARTBEAT}.", HEARTBEAT)
        return scan.hindrance

    def _drop(self, obstacle: str | None) -> None:
        """Without a link, the status goes on saying so."""
        waiting = self.sequencer.wait
        self.sequencer.drop(obstacle)
        if self.scan is None:
            self.sequencer.wait = waiting

    def _with_events(self, *actions: Action | None) -> list[Action]:
        self._modes.announce(linked=self.scan is not None)
        return [*self.alarms.drain(), *(action for action in actions if action is not None)]
