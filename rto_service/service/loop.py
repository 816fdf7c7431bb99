"""The service's loop: it reports to the supervisor, and carries out the actions that come back.

Its methods are coroutines, since the daemon's link and threads take time. It knows no event loop of its own.
"""

import math
from collections.abc import Callable, Mapping, Sequence
from functools import partial

from rto_service.config.schema import UnitConfig
from rto_service.config.tags import STATUS
from rto_service.errors import LinkError
from rto_service.journal.reader import Row
from rto_service.monitoring.limits import in_force, present_values
from rto_service.monitoring.live import Live
from rto_service.records import Event, Iteration, Level, Mode, Move, MoveKind, Observation, Proposal, Sample, TrialBlock
from rto_service.service.ports import Clock, Link, Listener, Runner, When
from rto_service.service.recorder import Recorder
from rto_service.service.solver import Answer
from rto_service.supervisor.actions import Action, QuietWrite, Signal, Solve, Verified, Write
from rto_service.supervisor.holds import binding, bounds
from rto_service.supervisor.supervisor import Supervisor

QUIET_TIME = 2.0  # seconds between a continuous estimator's iterations that are logged, and stored with the state


class Loop:
    """Carries out the supervisor's actions. The host feeds it samples, and answers each solve that it asks for."""

    def __init__(
        self, config: UnitConfig, ceiling: Mode, recorder: Recorder, clock: Clock, run: Runner, listener: Listener
    ) -> None:
        known = recorder.take_up(config)
        self.supervisor = Supervisor(config, ceiling, state=known.state, unverified=known.unverified)
        self.first_snapshot = known.snapshot  # for the host's optimiser
        self.recorder, self._clock, self._run, self._listener = recorder, clock, run, listener
        self.link: Link | None = None
        self.on_solve: Callable[[Solve], None] = lambda request: None  # the host starts it, and later calls `solved`
        self.stopping = False  # only the way back from a move is still written
        self._observed: tuple[UnitConfig, Solve, When] | None = None  # the solve in hand
        self._quiet, self._loud_at = False, -math.inf
        self._unsaid = list(known.events)  # until the first sample gives them a time

    @property
    def _now(self) -> float:
        return self._clock.when().plant

    async def sample(self, sample: Sample) -> None:
        assert self.link
        supervisor = self.supervisor
        self.say_what_was_carried_over()
        await self._check_journal()
        if self.stopping:
            await self.stop_ramp("the service is stopping")
        decide = partial(supervisor.sampled, sample, self.link.types)
        await self.perform(await self._run(decide) if supervisor.may_judge(sample.time) else decide())
        assert supervisor.scan
        self.recorder.sample(supervisor.config, supervisor.scan, stopped=supervisor.stopped)

    async def solved(self, answer: Answer) -> None:
        assert self._observed
        (config, request, when), self._observed = self._observed, None
        if not request.learns:
            await self.perform(self.supervisor.replanned(answer.proposal, answer.line_up))
            return
        observation = request.observation
        iteration = _iteration(config, self.supervisor.mode, observation, answer, when)
        self._quiet = observation.elapsed is not None and self._clock.uptime() - self._loud_at < QUIET_TIME
        cycle, on_trial = config.steady_state.cycle, self.supervisor.trial.measures_the_optimum
        under = None if self._quiet else _limits_of(config, request, answer.proposal)
        row = await self.recorder.iteration(iteration, answer.snapshot, under, when, cycle, on_trial=on_trial)
        self.supervisor.validity.solved(has_benefit=answer.benefit is not None)
        self._listener.iterated(iteration, row, quiet=self._quiet)
        await self._check_journal()
        decide = partial(self.supervisor.proposed, answer.proposal, self._now)
        actions = await self._run(decide) if self.supervisor.may_judge(self._now) else decide()
        if not self._quiet:
            await self.store_state()
            self._loud_at = self._clock.uptime()
        await self.perform(actions)

    async def link_lost(self, reason: str) -> None:
        await self.perform(self.supervisor.link_lost(self._now, reason))

    async def stop_ramp(self, why: str) -> None:
        await self.perform(self.supervisor.stop_ramp(why))

    async def accept(self) -> None:
        await self.perform(self.supervisor.accept())

    async def warn(self, kind: str, warnings: Mapping[str, str | None]) -> None:
        await self.perform(self.supervisor.warned(kind, warnings))

    def say_what_was_carried_over(self) -> None:
        while self._unsaid:
            self.note(**dict(self._unsaid.pop(0)))

    async def reload(self, config: UnitConfig) -> None:
        """The unit file has been edited."""
        await self.store_state()
        self._unsaid += (await self.recorder.reloaded(config)).events
        await self.reconfigure(config)
        self.say_what_was_carried_over()

    async def reconfigure(self, config: UnitConfig) -> None:
        await self.perform(self.supervisor.reconfigure(config))

    async def reload_rejected(self, text: str) -> None:
        await self.perform(self.supervisor.reload_rejected(text))

    async def sign_off(self) -> None:
        """Tell the DCS that the service has gone. A status that another service may be writing is left to that one."""
        if self.link and not self.supervisor.is_intruder:
            status = {STATUS: Mode.OFF.code} if STATUS in self.link.types else {}
            if values := self.supervisor.withdraw_advice() | status:
                await self.link.write(values)

    def note(self, level: Level, *, kind: str, text: str) -> None:
        """An event of the host's own."""
        self.recorder.event(event := Event(level=level, kind=kind, text=text))
        self._listener.acted(event)

    def publish(self) -> None:
        self.recorder.publish(Live.of(self.supervisor, self._clock.when().wall))

    async def store_state(self) -> None:
        await self.recorder.state(self.supervisor.state.model_dump())

    async def perform(self, actions: Sequence[Action]) -> None:
        """Every action is carried out, since the supervisor counts on that, before a link's failure is raised."""
        failure = None
        if any(isinstance(action, Event | TrialBlock) for action in actions):  # a shed or a stop must outlast a kill
            await self.store_state()
        for action in actions:
            try:
                if await self._do(action):
                    self._listener.acted(action)
            except LinkError as error:
                failure, self.link = error, None
        if failure:
            raise failure

    async def _do(self, action: Action) -> bool:
        """Returns whether it could be done."""
        match action:
            case Event():
                self.recorder.event(action)
            case Signal(values) if self.link:
                await self.perform(self.supervisor.signalled(await self.link.write(values)))
            case Solve():
                self._observed = self.supervisor.config, action, self._clock.when()
                self.on_solve(action)
            case Write():
                return await self._write(action)
            case QuietWrite() if self.link and self.supervisor.fresh(self._now):
                await self._write_quietly(self.link, action)
            case TrialBlock():
                await self.recorder.trial_block(action)
            case Verified(results):
                await self.recorder.results(results)
                if not self._quiet:
                    await self.store_state()
            case _:
                return False
        return True

    async def _write(self, write: Write) -> bool:
        if not self._quiet and write.move.errand is not MoveKind.TRIM:
            await self.store_state()
        await self.recorder.intent(write.move, self._limits_now(write.move))
        await self._check_journal()
        obstacle = None if self.link else "the link was lost"
        if self.stopping and write.move.errand is not MoveKind.TAKE_BACK:
            obstacle = "the service is stopping"
        if refusal := self.supervisor.authorise(self._now, obstacle):
            await self.recorder.withheld(refusal)
            return False
        assert self.link
        statuses: dict[str, str] = {}
        try:
            statuses = await self.link.write(write.now)
        finally:
            self.supervisor.sent(statuses, self._now)
            self.recorder.sent(write.move)
        return True

    def _limits_now(self, move: Move) -> Row | None:
        """A proposal has those of its iteration, and trims are too many."""
        if (scan := self.supervisor.scan) is None or move.errand in (MoveKind.PROPOSAL, MoveKind.TRIM):
            return None
        config, holds = self.supervisor.config.for_grade(scan.grade.name), self.supervisor.holds
        firm = binding(holds, move.errand)
        ends = {name: bounds(name, spec, scan.values.get(name, math.nan), firm) for name, spec in config.inputs.items()}
        ranges = {name: (free.low, free.high) for name, free in ends.items()}
        values = present_values(config, scan)
        ignored = [*scan.lineup.switched_off, *config.dormant(scan.lineup.out_of_service)]
        setpoints = {name: None if name in scan.lineup.idle else values.get(name) for name in config.inputs}
        return in_force(config, values, ignored, firm, ranges) | {"setpoints": setpoints}

    async def _write_quietly(self, link: Link, write: QuietWrite) -> None:
        statuses: dict[str, str] = {}
        try:
            statuses = await link.write(write.setpoints)
        finally:
            news = self.supervisor.wrote(write, statuses)
        await self.perform(news)

    async def _check_journal(self) -> None:
        await self.perform(self.supervisor.inhibit(self.recorder.failure))


def _values(config: UnitConfig, observation: Observation, proposal: Proposal) -> dict[str, float]:
    reconciled = proposal.reconciliation.values if proposal.reconciliation else {}
    return observation.values | reconciled | observation.inputs | config.running(observation.out_of_service)


def _limits_of(config: UnitConfig, request: Solve, proposal: Proposal) -> Row:
    seen, config = request.observation, config.for_grade(request.observation.grade)
    ignored = [*seen.switched_off, *config.dormant(seen.out_of_service)]
    ranges = {name: (spec.min, spec.max) for name, spec in config.inputs.items()} | request.limits
    return in_force(config, _values(config, seen, proposal), ignored, [*request.holds, *proposal.holds], ranges)


def _iteration(config: UnitConfig, mode: Mode, observation: Observation, answer: Answer, when: When) -> Iteration:
    proposal, config = answer.proposal, config.for_grade(observation.grade)
    values = _values(config, observation, proposal)
    return Iteration(
        time=when.wall,
        window=0.0 if observation.elapsed else config.steady_state.window / when.speed,
        mode=mode,
        objective=config.value_at(config.objective.expression, values),
        margins={name: config.margin(rule, values) for name, rule in config.constraints.items()},
        observation=observation.as_judged(proposal),
        proposal=proposal,
        benefit=answer.benefit,
    )
