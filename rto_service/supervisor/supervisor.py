"""One iteration after another: watch, solve, check, write, verify."""

from collections.abc import Iterable, Mapping

from rto_service.config.schema import UnitConfig
from rto_service.config.tags import HEARTBEAT, STATUS, NumberType
from rto_service.records import Level, Mode, Move, Observation, Proposal, Record, Sample
from rto_service.steady_state.window import Verdict
from rto_service.supervisor import guard
from rto_service.supervisor.alarms import Alarms
from rto_service.supervisor.handshake import Authority, Heartbeat
from rto_service.supervisor.health import Health
from rto_service.supervisor.messages import Action, Signal, Solve, Verified, Write
from rto_service.supervisor.phases import Phase, Trigger, advance
from rto_service.supervisor.read_back import SentMove
from rto_service.supervisor.setbacks import Setbacks
from rto_service.supervisor.violations import Violations
from rto_service.supervisor.watch import Recollection, Watch
from rto_service.text import assignments, listing, number

DOING = {Phase.SOLVING: "Working out the next move.", Phase.VERIFYING: "Reading the setpoints back."}


class Standing(Record):
    """What the supervisor must still know after a restart."""

    shed: str | None = None
    good_point: dict[str, float] | None = None
    watch: Recollection = Recollection()


class Supervisor:
    """Each public method reports one thing that happened, and returns what to do about it, in order."""

    def __init__(
        self,
        config: UnitConfig,
        ceiling: Mode,
        *,
        continuous: bool = False,
        standing: Standing | None = None,
        unverified: Move | None = None,
    ) -> None:
        standing = standing or Standing()
        self.config = config
        self.alarms = Alarms()
        self.authority = Authority(config.handshake, ceiling, standing.shed)
        self.phase = Phase.VERIFYING if unverified else Phase.WATCHING
        self.status = "Starting: loading the model and connecting to the plant."
        self.culprit: str | None = None  # the tag that holds things up
        self.sample: Sample | None = None  # the latest, screened; None while there is no link
        self.freedoms: dict[str, guard.Freedom] = {}
        self.pausing = False  # set to keep a new iteration from starting
        self._continuous = continuous
        self._watch = Watch(config, config.link.sample_period, waits=not continuous, known=standing.watch)
        self._health = Health(config, self._watch.readings, self.alarms)
        self._violations = Violations(config, standing.good_point, continuous=continuous)
        self._heartbeat = Heartbeat()
        self._types: Mapping[str, NumberType] = {}
        self._announced: Mode | None = None
        self._inhibit: str | None = None
        self._setbacks = Setbacks()
        self._time = 0.0
        self._sent = SentMove(config, unverified, {}) if unverified else None
        self._observed_at: float | None = None
        self._observation: Observation | None = None
        self._verdict = Verdict()
        self._proposal: Proposal | None = None
        self._spoilt: str | None = None  # why the iteration in hand may not lead to a move
        self._move: Move | None = None

    @property
    def mode(self) -> Mode:
        return self.authority.mode

    @property
    def standing(self) -> Standing:
        return Standing(
            shed=self.authority.shed, good_point=self._violations.good_point, watch=self._watch.recollection
        )

    def reconfigure(self, config: UnitConfig) -> None:
        """Take new prices, limits and tuning, between iterations. The tags must be the same."""
        assert self.phase is Phase.WATCHING
        self.config, self._watch = config, self._watch.successor(config)
        self._health = Health(config, self._watch.readings, self.alarms)
        self._violations.configure(config)

    def warned(self, kind: str, warnings: Mapping[str, str | None]) -> list[Action]:
        """Conditions that the daemon has found, by subject. Those of this kind that are not named have passed."""
        for subject in {*warnings, *self.alarms.subjects(kind)}:
            if text := warnings.get(subject):
                self.alarms.set(kind, subject, Level.WARNING, text)
            else:
                self.alarms.clear(kind, subject, f"{subject} is in order again.")
        return self._with_events([])

    def link_lost(self, time: float, reason: str) -> list[Action]:
        self.sample, self._spoilt, self._observed_at = None, "the link was lost", None
        self._watch.interrupt(time)
        self._health.interrupt()
        self.alarms.set("link", "", Level.ALARM, f"No link to the plant: {reason}", again=reason not in self.status)
        self._say(f"Waiting for the server: {reason}")
        if self.phase is Phase.CHECKING:
            self._drop("the link was lost")
        return self._with_events([])

    def sampled(self, sample: Sample, types: Mapping[str, NumberType]) -> list[Action]:
        """`types` are those of the tags that can be written."""
        self.alarms.clear("link", "", "The link to the plant is up.")
        sample = self.sample = self._watch.screen(sample)
        self._types, self._time = types, sample.time
        if self.authority.read(sample):
            self.alarms.note(Level.INFO, "operator-request", "The request for closed loop was withdrawn.")
        if lost := self._health.lost_tag(sample):
            self._shed(lost)
        self.freedoms = self._health.freedoms(sample, self.mode, types)
        beat = self._heartbeat.beat(sample, types)
        signals, moved = self._signals(sample, beat), self._watch.add(sample)
        self._police(sample, moved=bool(moved))
        actions = self._follow_setpoints(sample, moved)
        if self.phase is Phase.CHECKING:
            actions += self._release(sample, sample.time)
        elif self.phase is Phase.WATCHING:
            actions += self._look(sample)
        elif not self._wait_for_data():
            self._say(DOING[self.phase])
        return self._with_events([*signals, *actions])

    def proposed(self, proposal: Proposal, time: float) -> list[Action]:
        self._proposal = proposal
        if proposal.outcome.failed:
            self.alarms.set("solve", "", Level.WARNING, proposal.reason)
            self._count("solve", failed=True)
            self._go(Trigger.DROPPED)
            return self._with_events([])
        self.alarms.clear("solve", "", "The solve works again.")
        self._count("solve", failed=False)
        if not self._watch.blocking and self._setbacks.passed(time):
            self.authority.recovered()
        advice = {tag: value for name, value in proposal.inputs.items() if (tag := f"{name}.advice") in self._types}
        actions: list[Action] = [Signal(advice)] if advice and self.sample and self.mode is not Mode.OFF else []
        self._go(Trigger.PROPOSED)
        if self.sample is None:
            self._drop("the link was lost")
        elif self._continuous or self.mode is not Mode.CLOSED_LOOP:
            actions += self._release(self.sample, time)
        return self._with_events(actions)

    def authorise(self, time: float, obstacle: str | None = None) -> str | None:
        """The last word before setpoints are sent. Returns why they may not be, having dropped the move."""
        try:
            if obstacle or self._inhibit or self.sample is None:
                raise guard.Refusal(obstacle or self._inhibit or "the link was lost")
            guard.check_fresh(self.config, self.sample, time, self.mode)
        except guard.Refusal as refusal:
            self._drop(str(refusal))
            return str(refusal)
        return None

    def sent(self, statuses: Mapping[str, str], time: float) -> None:
        """A setpoint without a status may or may not have arrived."""
        assert self._move is not None
        self._sent = SentMove(self.config, self._move, statuses)
        self._go(Trigger.SENT)
        self._say(DOING[self.phase])
        if not self._continuous:
            self._watch.window.restart(time, moved=True)

    def signalled(self, statuses: Mapping[str, str]) -> list[Action]:
        for tag, status in statuses.items():
            if status.startswith("Good"):
                self.alarms.clear("signal", tag, f"{tag} can be written again.")
            else:
                self.alarms.set("signal", tag, Level.WARNING, f"{tag} cannot be written: {status}.")
            if tag in (HEARTBEAT, STATUS):
                self._count(f"write of {tag}", failed=not status.startswith("Good"))
        return self._with_events([])

    def inhibit(self, reason: str | None) -> list[Action]:
        """Stop moves while the journal cannot record them, or allow them again."""
        self._inhibit = reason
        if reason:
            self._spoilt = reason
            self.alarms.set("journal", "", Level.ALARM, f"Moves are stopped: {reason}.")
        else:
            self.alarms.clear("journal", "", "The journal can be written again.")
        return self._with_events([])

    def _signals(self, sample: Sample, beat: dict[str, float]) -> list[Action]:
        """The DCS must hear of the service, so a handshake tag that cannot be written counts as a failure."""
        handshake = self.config.handshake
        for tag, node in ((HEARTBEAT, handshake.heartbeat), (STATUS, handshake.status)):
            if node and tag not in self._types:
                self._count(f"write of {tag}", failed=True)
        if STATUS in self._types and not self._listening:
            if sample.values.get(STATUS) == self.mode.code:
                self._count(f"write of {STATUS}", failed=False)
            else:
                beat[STATUS] = self.mode.code
        return [Signal(beat)] if beat else []

    @property
    def _listening(self) -> bool:
        return HEARTBEAT in self._types and self._heartbeat.listening

    def _follow_setpoints(self, sample: Sample, moved: Mapping[str, tuple[float | None, float]]) -> list[Action]:
        """Read back the service's own move, and notice anyone else's."""
        sent = self._sent
        if moved and self.phase in (Phase.SOLVING, Phase.CHECKING):
            self._spoilt = f"{listing(moved)} was moved meanwhile"
        if sent and self.phase is Phase.VERIFYING:
            if not sent.verify(sample):
                return []
            self._go(Trigger.VERIFIED)
        elif not (sent and moved and sent.reverted(sample)):
            for name, (old, new) in moved.items():
                if old is not None and (not self._continuous or abs(new - old) > 2 * self.config.inputs[name].deadband):
                    self.alarms.note(Level.INFO, "operator-move", f"{name} was moved from {old:.5g} to {new:.5g}.")
            return []
        if sent.failed:
            self.alarms.note(Level.WARNING, "write", f"A move did not arrive as sent: {sent}.")
            self._count("write", failed=True)
            self._sent = None
        return [Verified(sent.results)]

    def _wait_for_data(self) -> bool:
        for name, fault in self._watch.blocking.items():
            self._say(f"Waiting for good data: {name} {fault}.", name)
            return True
        return False

    def _look(self, sample: Sample) -> list[Action]:
        if self.mode is Mode.OFF:
            return self._wait(f"Off: {self.authority.why}.")
        if self._wait_for_data():
            return []
        if self._listening:
            return self._wait(f"Checking that nothing else writes {HEARTBEAT}.", HEARTBEAT)
        window = self._watch.window
        judged = window.due(sample.time)
        verdict = window.verdict(sample.time)
        if (judged or self._continuous) and (retreat := self._retreat(sample)):
            return retreat
        if self._continuous:
            verdict = Verdict(means=sample.values)
        if verdict.waiting_for:
            return self._wait(verdict.waiting_for, verdict.culprit)
        for name, measured in self._watch.off_setpoint(verdict.means).items():
            saturated = any(sample.values.get(f"{name}.windup_{side}") for side in ("low", "high"))
            if not (self.freedoms[name].held or saturated):
                return self._wait(f"Waiting for {name} to reach its setpoint: it reads {number(measured)}.", name)
        return [] if self.pausing else self._observe(sample, verdict)

    def _observe(self, sample: Sample, verdict: Verdict) -> list[Action]:
        observation = self._watch.observation(verdict.means, verdict.errors)
        limits = {
            name: self.freedoms[name].limits(spec, sample.values[name], observation.inputs[name])
            for name, spec in self.config.inputs.items()
        }
        if self._continuous:
            link = self.config.link
            gap = link.sample_period if self._observed_at is None else sample.time - self._observed_at
            observation = observation.model_copy(update={"elapsed": min(max(gap, 1e-9), link.max_age)})
        elif self._observed_at is not None and verdict.start <= self._observed_at:
            return self._wait("The plant is steady. Collecting a fresh window.")
        else:
            self._violations.judge(sample.time, observation.values, observation.errors, steady=True)
        if self._sent:
            self._count("write", failed=False)
        self._observed_at, self._observation, self._verdict = sample.time, observation, verdict
        self._sent, self._spoilt = None, self._inhibit
        self._go(Trigger.OBSERVED)
        self._say(DOING[self.phase])
        return [Solve(observation, limits)]

    def _police(self, sample: Sample, *, moved: bool) -> None:
        self._violations.sampled(sample, self._watch.prices, moved=moved)
        for name in {*self._violations.persistent, *self.alarms.subjects("violation")}:
            if excess := self._violations.persistent.get(name):
                self.alarms.set("violation", name, Level.ALARM, f"{name} stays violated, by {number(excess, 3)}.")
            else:
                self.alarms.clear("violation", name, f"{name} is met again.")

    def _retreat(self, sample: Sample) -> list[Action]:
        share = self._step_share(self.config.link.sample_period)
        wishes = self._violations.retreat(sample.values, self.freedoms, share)
        if not wishes or self.mode is not Mode.CLOSED_LOOP or self._inhibit:
            return []
        reason = f"Retreat toward the last good point: {listing(self._violations.persistent)} stays violated."
        return self._write(wishes, reason, sample, sample.time, share)

    def _release(self, sample: Sample, time: float) -> list[Action]:
        """Turn the proposal into a move, if the plant is still as it was observed."""
        assert self._proposal is not None and self._observation is not None
        observed = self._observation.inputs
        wishes = {name: value for name, value in self._proposal.inputs.items() if value != observed.get(name)}
        if not wishes or self.mode is not Mode.CLOSED_LOOP:
            return self._drop(None)
        bad = next((f"{name} {fault}" for name, fault in self._watch.blocking.items()), None)
        obstacle = self._inhibit or self._spoilt or bad or self._tightened(self._observation, self._proposal)
        if obstacle or (not self._continuous and (obstacle := self._watch.change_since(self._verdict, sample.time))):
            self._observed_at = self._observed_at if self._continuous else None
            return self._drop(obstacle)
        return self._write(wishes, self._proposal.reason, sample, time, self._step_share(self._observation.elapsed))

    def _tightened(self, observation: Observation, proposal: Proposal) -> str | None:
        """A limit from a tag that has come closer since the observation, by more than the proposal left to spare."""
        then, now = observation.values, observation.values | self._watch.prices
        for name, rule in self.config.constraints.items():
            spare = max(proposal.constraints[name].margin, 0.0) if name in proposal.constraints else 0.0
            if self.config.evaluate(rule, now) - self.config.evaluate(rule, then) > spare:
                return f"the limit of {name} was tightened meanwhile"
        return None

    def _step_share(self, elapsed: float | None) -> float:
        return self.config.step_share(elapsed) if self._continuous and elapsed else 1.0

    def _write(self, wishes: dict[str, float], reason: str, sample: Sample, time: float, share: float) -> list[Action]:
        try:
            move = guard.approve(
                self.config,
                wishes,
                reason,
                sample=sample,
                time=time,
                mode=self.mode,
                types=self._types,
                step_share=share,
            )
        except guard.Refusal as refusal:
            self._count("write", failed=True)
            return self._drop(f"the guard refused it, as {refusal}")
        if not move.setpoints:
            return self._drop(None)
        self._move = move
        self._go(Trigger.APPROVED)
        self._say(f"Writing {assignments(move.setpoints)}.")
        return [Write(move)]

    def _drop(self, obstacle: str | None) -> list[Action]:
        if obstacle:
            self.alarms.note(Level.WARNING, "move-dropped", f"The move was not made: {obstacle}.")
        if self.phase is not Phase.WATCHING:
            self._go(Trigger.DROPPED)
        return []

    def _count(self, what: str, *, failed: bool) -> None:
        if reason := self._setbacks.count(self.config, what, self._time, failed=failed):
            self._shed(reason)

    def _shed(self, reason: str) -> None:
        if self.authority.give_up(reason):
            self._spoilt = reason

    def _go(self, trigger: Trigger) -> None:
        self.phase = advance(self.phase, trigger)

    def _say(self, status: str, culprit: str | None = None) -> None:
        self.status, self.culprit = status, culprit

    def _wait(self, status: str, culprit: str | None = None) -> list[Action]:
        self._say(status, culprit)
        return []

    def _with_events(self, actions: Iterable[Action]) -> list[Action]:
        if self.authority.shed:
            self.alarms.set("shed", "", Level.ALARM, f"Closed loop is given up: {self.authority.why}.")
        else:
            self.alarms.clear("shed", "", "Closed loop is available again.")
        if self.sample and self.mode is not self._announced:
            self._announced = self.mode
            self.alarms.note(Level.INFO, "mode", f"The mode is {self.mode}: {self.authority.why}.")
        return [*self.alarms.drain(), *actions]
