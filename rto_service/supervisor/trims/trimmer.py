"""When trims are made, and by which local model."""

import math
from collections.abc import Sequence

import numpy as np

from rto_service.config.schema import UnitConfig
from rto_service.optimizer.problem.scaling import Scaling
from rto_service.records import Hold, Level, LocalModel, Move, MoveKind, Proposal, Purpose, Record, Result, Trimming
from rto_service.supervisor.actions import MoveRequest, Wait
from rto_service.supervisor.alarms import Alarms
from rto_service.supervisor.constraints.monitor import ConstraintMonitor
from rto_service.supervisor.dynamics.forecast import DisturbanceForecast
from rto_service.supervisor.dynamics.responses import ResponseModels
from rto_service.supervisor.dynamics.settling import LONGEST
from rto_service.supervisor.steady_state.signal_set import NOTHING_FOLLOWS, Following
from rto_service.supervisor.trims.damping import Damping
from rto_service.supervisor.trims.law import Standing, TrimLaw
from rto_service.supervisor.trims.misses import Misses
from rto_service.supervisor.trims.pace import Change, Pace
from rto_service.supervisor.trims.plane import Plane, fits
from rto_service.supervisor.trims.prediction import Predictor
from rto_service.supervisor.trims.step import TrimStep
from rto_service.supervisor.trims.watch import TrimWatch
from rto_service.supervisor.validation.scan import ValidatedScan
from rto_service.supervisor.writing.read_back import SentMove
from rto_service.supervisor.writing.rounding import Rounding
from rto_service.text import duration

LASTS = 6.0  # cycles, besides the time that a lab takes: how long a local model serves with no check
REPLAN_AFTER = 2.0  # blocks from one local model to the next, at least, so that a slow solve leaves time for trims
FIRST_PAUSE, MOST_DOUBLINGS = 2.0, 6  # cycles after trims that did harm. In two, the estimator learns from that
FORGIVEN = 30.0  # cycles of trims without harm, after which the next pause is a first one again


class TrimState(Record):
    """What a restart must not forget. The local model comes again with the next iteration."""

    changes: list[Change] = []
    stops: int = 0  # for harm
    resumes: float | None = None  # after the last of those, on the `ServiceClock`


class Trimmer:
    """Keeps the prediction in step with the plant, and asks for a trim at the end of each block in which one is due."""

    def __init__(
        self,
        config: UnitConfig,
        responses: ResponseModels,
        forecast: DisturbanceForecast,
        constraints: ConstraintMonitor,
        alarms: Alarms,
        known: TrimState,
    ) -> None:
        self._config, self._responses, self._forecast = config, responses, forecast
        self._constraints, self._alarms = constraints, alarms
        self.pace = Pace(config, known.changes)
        self._stops, self._resumes = known.stops, known.resumes
        self._predictor: Predictor | None = None
        self._law: TrimLaw | None = None  # None while no trims are made. The prediction may go on
        self._watch, self._misses = TrimWatch(config), dict[str, Misses]()
        self._damping, self._moved_at = Damping(config.steady_state.cycle), -math.inf
        self._max_step = Scaling(config.inputs).max_step
        self._iterated_at = self._taken_up = -math.inf  # and when the local model came, which may be later
        self._standings: dict[str, Standing] = {}  # at the last look, unless a move has been made since
        self._acted_on = 0  # the count of blocks at the last look
        self._answer = self._next_answer = np.zeros(len(config.inputs))  # the inputs' answer to the biases
        self._step: TrimStep | None = None  # that has been asked for
        self._has_moved = False  # to the local model's aim, since the last look

    @property
    def state(self) -> TrimState:
        return TrimState(changes=list(self.pace.changes), stops=self._stops, resumes=self._resumes)

    @property
    def is_trimming(self) -> bool:
        return self._law is not None

    @property
    def standings(self) -> dict[str, Standing]:
        return self._standings if self._law else {}

    @property
    def following(self) -> Following:
        return self._law.plane.following if self._law else NOTHING_FOLLOWS

    @property
    def is_due(self) -> bool:
        """Whether a block has ended since the last look."""
        return self._responses.record.count != self._acted_on

    def take_turn(self) -> bool:
        """As `is_due`, for someone who trims in this one's place."""
        is_due, self._acted_on = self.is_due, self._responses.record.count
        return is_due

    def has_work(self, time: float) -> bool:
        """Whether a sample at this time may have a prediction or a trim worked out."""
        owed = self.is_trimming and self.is_due
        return owed or (self._predictor is not None and self._responses.record.ends_a_block(time))

    def add(self, scan: ValidatedScan, results: Sequence[Result], *, in_charge: bool) -> None:
        """`results` have just come from analysers or the lab."""
        if scan.halt or scan.lineup.changed or any(step.foreign for step in scan.steps.values()):
            self.forget()
        elif not in_charge or self._has_gone_unchecked(scan.clock):
            self.stop()
        if self._resumes is not None and scan.clock >= self._resumes:
            self._alarms.clear("trims", "", "Trims are tried again after the next iteration.")
        if self._predictor:
            self._predictor.catch_up(self._answer, self._constraints.corrections)
            for result in results:
                self._predictor.result(result.output, self._place(scan, result), result.value, scan.values)

    def _has_gone_unchecked(self, clock: float) -> bool:
        """Seldom results correct the trims only through an iteration. Other measurements do so all the time, and the
        drift that keeps the iterations waiting is then just what trims are needed for.
        """
        config = self._config
        longest = LASTS * config.steady_state.cycle + config.longest_result_time
        return bool(config.seldom_outputs) and clock - self._iterated_at > longest

    def stop(self) -> None:
        """No trims are made until the next iteration."""
        self._law = None

    def forget(self) -> None:
        """The same, when the plant is no longer where the prediction had it."""
        self._law = self._predictor = self._step = None
        self._answer = np.zeros_like(self._answer)

    def will_follow(self, scan: ValidatedScan) -> bool:
        """Whether the next proposal may count on trims, if the service is in closed loop."""
        return self._config.adaptation.trim and (self._resumes is None or scan.clock >= self._resumes)

    def still_settling(self, scan: ValidatedScan) -> Wait | None:
        if self._predictor is None or scan.clock - self._moved_at > LONGEST * self._config.steady_state.cycle:
            return None
        name = self._predictor.unsettled(scan.clock - self._moved_at)
        return Wait(f"Waiting for {name} to settle after the move. Trims hold the limits meanwhile.") if name else None

    def account(self, scan: ValidatedScan, seconds: float, inputs: dict[str, float]) -> Trimming:
        """Of an observation over the last seconds. `inputs` are those that the plant has now."""
        disturbances = self.disturbances(scan)
        if (predictor := self._predictor) is None:
            return Trimming(present=inputs | disturbances)
        u, d = predictor.plane.scaling.scaled(inputs), np.array(list(disturbances.values()))
        found = predictor.account(seconds, u, d)
        return found.model_copy(update={"present": inputs | disturbances | found.present})

    def untrimmed(self, result: Result, scan: ValidatedScan) -> Result:
        return self._predictor.untrimmed(result, self._place(scan, result)) if self._predictor else result

    def is_outdated(self, scan: ValidatedScan) -> bool:
        """Whether a disturbance has gone so far since the local model came that the optimum may lie elsewhere."""
        if not (self._law and self.is_due and (reach := self._law.plane.model.reach)):
            return False
        gone = np.abs(np.array(list(self.disturbances(scan).values())) - self._law.plane.planned_for)
        return scan.clock - self._taken_up >= REPLAN_AFTER * self._responses.record.length and any(gone > reach)

    def replanned(self, proposal: Proposal, scan: ValidatedScan) -> None:
        """Without a new local model the trims stop, since theirs is outdated."""
        if self._law and proposal.local_model:
            self._take_up(proposal.local_model, scan, moves=False)
        else:
            self.stop()

    def go_by(self, proposal: Proposal, scan: ValidatedScan, *, moves: bool) -> None:
        """Take up the local model of a proposal that is being carried out. If it has only put a decision off, the last
        one stays.
        """
        config, model = self._config, proposal.local_model
        if model is None or not fits(model, config):
            if proposal.purpose not in (Purpose.RECHECK, Purpose.HOLD):
                self.forget()
            return
        self._iterated_at = scan.clock
        self._take_up(model, scan, moves=moves)

    def _take_up(self, model: LocalModel, scan: ValidatedScan, *, moves: bool) -> None:
        plane = Plane(self._config, model)
        if self._predictor:
            self._predictor.go_on_with(plane)
        else:
            self._predictor = Predictor(plane, self._responses, self._forecast, self._misses)
        if moves:
            self._predictor.moved()
            self._moved_at = scan.clock
        if self._law is None or moves:
            self._standings = {}
            self._watch.begin_anew(keep_relapses=self._law is not None)
        self._law, self._has_moved = TrimLaw(plane), moves
        self._taken_up = scan.clock

    def request(self, scan: ValidatedScan, holds: Sequence[Hold], rounding: Rounding) -> MoveRequest | None:
        """Call this only when one `is_due`, and could be written."""
        law, predictor, self._acted_on = self._law, self._predictor, self._responses.record.count
        if not (law and predictor):
            return None
        disturbances = self.disturbances(scan)
        given = {name: scan.values.get(name, value) for name, value in law.plane.model.prices.items()} | disturbances
        step = TrimStep(self._config, scan, holds, given, rounding)
        prediction = predictor.predict(step.u, np.array(list(disturbances.values())))
        age = (scan.clock - self._taken_up + self._responses.record.length) / self._config.steady_state.cycle
        widenings = self._constraints.crossings.factors
        target = law.target(step.u, prediction, given, step.box, scan.lineup.ignored, widenings, age)
        if target is None:
            return None
        self._standings = target.standings
        if complaint := self._watch.complaint(target.standings, scan.clock):
            self._give_up(complaint, scan.clock)
            return None
        if self._has_moved:
            self._answer, self._has_moved = target.answer(), False
        if target.cause is None or not (setpoints := step.toward(target, self._damping.share)):
            return None
        self._step, self._next_answer = step, self._answer + step.share * (target.answer() - self._answer)
        aim = "a better hill" if law.plane.model.crosses else "profit" if law.plane.model.for_profit else "the trial"
        reason = f"Trim for {target.cause or aim}."
        return MoveRequest(setpoints=setpoints, reason=reason, errand=MoveKind.TRIM)

    def sent(self, move: Move, clock: float) -> None:
        """Any move of the service's own has left, and its ramp will end at this time."""
        if move.errand is MoveKind.COMMAND:
            return
        if (self._config.adaptation.trim or self._config.commanded) and move.errand is not MoveKind.GRADE:
            self.pace.note(move, clock)
        if move.errand is MoveKind.TRIM and (step := self._step):
            self._damping.trimmed((self._next_answer - self._answer) / self._max_step, clock)
            self._answer = self._next_answer
            self._watch.pushed(step.gains)
            if self._damping.has_failed:
                self._give_up("they keep going to and fro", clock)
        elif move.errand is not MoveKind.PROPOSAL:
            self.forget()

    def read_back(self, sent: SentMove) -> None:
        if sent.failed or sent.cut:
            self.stop()

    def _give_up(self, complaint: str, clock: float) -> None:
        cycle = self._config.steady_state.cycle
        recent = self._resumes is not None and clock - self._resumes < FORGIVEN * cycle
        self._stops = self._stops * recent + 1
        pause = FIRST_PAUSE * 2 ** min(self._stops - 1, MOST_DOUBLINGS) * cycle
        self._resumes = clock + pause
        self.stop()
        text = (
            f"Trims are stopped for {duration(pause)}, since {complaint}. The iterations go on, with wider back-offs."
        )
        self._alarms.set("trims", "", Level.WARNING, text)

    def disturbances(self, scan: ValidatedScan) -> dict[str, float]:
        """As foretold for the coming block, and as the optimiser has them: corrected by the balances."""
        present, corrections = scan.values | self._forecast.present(), self._constraints.corrections
        return {name: present[name] + corrections.get(name, 0.0) for name in self._config.disturbances}

    def _place(self, scan: ValidatedScan, result: Result) -> float:
        return self._responses.record.place(scan.time - (scan.clock - result.sampled))
