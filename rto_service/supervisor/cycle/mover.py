"""The moving half of an iteration: from a proposal, or a reason to turn back, to the read-back."""

from collections.abc import Collection, Mapping, Sequence

from rto_service.records import Hold, Mode, MoveKind, Proposal
from rto_service.supervisor.actions import MoveRequest, QuietWrite, Wait, Write
from rto_service.supervisor.cycle.front_end import FrontEnd
from rto_service.supervisor.cycle.iteration import Sequencer
from rto_service.supervisor.cycle.phases import Phase, Trigger
from rto_service.supervisor.holds import bar
from rto_service.supervisor.modes.loops import LoopMonitor
from rto_service.supervisor.recovery.recovery import Recovery
from rto_service.supervisor.trims.trimmer import Trimmer
from rto_service.supervisor.validation.scan import ValidatedScan
from rto_service.supervisor.writing.delivery import Delivery
from rto_service.supervisor.writing.guard import Refusal
from rto_service.supervisor.writing.ramp import ramp_time
from rto_service.supervisor.writing.read_back import SentMove
from rto_service.supervisor.writing.writer import SetpointWriter
from rto_service.text import assignments, duration, listing


class Mover:
    """Chooses what is written, and keeps the phase, the wait and the record of the move in step with its delivery."""

    def __init__(
        self,
        sequencer: Sequencer,
        front_end: FrontEnd,
        loops: LoopMonitor,
        recovery: Recovery,
        writer: SetpointWriter,
        delivery: Delivery,
        trimmer: Trimmer,
    ) -> None:
        self._trimmer = trimmer
        self._sequencer, self._front_end, self._loops = sequencer, front_end, loops
        self.recovery, self._writer, self._delivery = recovery, writer, delivery

    @property
    def wait(self) -> Wait | None:
        """A trim is no news, and the status goes on saying what it did."""
        if self._front_end.setpoints.trim:
            return self._sequencer.wait
        if ramp := self._delivery.ramp:
            return Wait(f"Ramping to {assignments(ramp.move.setpoints)}: {duration(ramp.time_left)} to go.")
        return None

    def take_back(self, scan: ValidatedScan) -> Write | None:
        """This waits for nothing but the read-back of the move before."""
        if self._sequencer.phase in (Phase.RAMPING, Phase.VERIFYING) or self._writer.why_shut(scan, MoveKind.TAKE_BACK):
            return None
        request = self.recovery.take_back(scan, self._loops.input_limits)
        return self._write(request, scan, scan.time) if request else None

    def fall_back(self, scan: ValidatedScan) -> Write | None:
        """For a broken limit, when no observation has come in time."""
        if not (self._sequencer.idle and self.recovery.fallback.is_overdue(scan)):
            return None
        request = self.in_the_place_of(None, scan)
        return self._write(request, scan, scan.time) if request else None

    def in_the_place_of(self, proposal: Proposal | None, scan: ValidatedScan) -> MoveRequest | None:
        scheduler = self._front_end.scheduler
        share = scheduler.step_share(scheduler.config.link.sample_period)
        return self.recovery.instead_of(proposal, scan, self._holds(scan), share)

    def trim(self, scan: ValidatedScan, further: Sequence[Hold]) -> Write | None:
        if not (self._trimmer.is_trimming and self._sequencer.idle) or scan.hindrance or not self._trimmer.is_due:
            return None
        holds = [*self.holds(scan), *further]
        request = None if bar(holds, MoveKind.TRIM) else self._trimmer.request(scan, holds, self._writer.rounding)
        return self.write(request, scan) if request else None

    def write(self, request: MoveRequest, scan: ValidatedScan) -> Write | None:
        """A move that rests on this sample alone."""
        waiting, write = self._sequencer.wait, self._write(request, scan, scan.time)
        if request.errand is MoveKind.TRIM:
            self._sequencer.wait = waiting
        return write

    def holds(self, scan: ValidatedScan) -> list[Hold]:
        """All that there are on such a move."""
        return [*self._holds(scan), *self.recovery.holds(scan.values)]

    def _holds(self, scan: ValidatedScan) -> list[Hold]:
        """Those on a move that rests on no observation."""
        pace = self._trimmer.pace.holds(scan.values, scan.clock)
        return [*self._writer.holds(scan), *self._loops.holds, *self._loops.not_following(scan), *pace]

    def release(self, scan: ValidatedScan, time: float, mode: Mode) -> Write | None:
        """Turn the proposal into a move, if the plant is still as it was observed."""
        sequencer, scheduler, pending = self._sequencer, self._front_end.scheduler, self._sequencer.pending
        assert pending is not None and pending.proposal is not None
        if mode is Mode.CLOSED_LOOP and (all_held := self._loops.all_held):
            sequencer.drop(None)
            sequencer.wait = all_held
        elif mode is Mode.CLOSED_LOOP and pending.instead and pending.instead.setpoints:
            if obstacle := pending.spoilt or self._writer.why_shut(scan, pending.instead.errand):
                sequencer.drop(obstacle)
            else:
                return self._write(pending.instead, scan, time)
        elif mode is not Mode.CLOSED_LOOP or pending.instead or not pending.wishes:
            sequencer.stall.progressed()
            sequencer.drop(None)
            if mode is Mode.CLOSED_LOOP and not (pending.instead or pending.spoilt):
                self._trimmer.go_by(pending.proposal, scan, moves=False)
        elif obstacle := pending.obstacle(scheduler.config, scan) or scheduler.change_since_taken(scan.time):
            scheduler.dropped()
            sequencer.drop(obstacle)
        else:
            share = scheduler.step_share(pending.observation.elapsed)
            setpoints = self._loops.unwinding(pending.wishes, scan, share) or pending.wishes
            self._trimmer.go_by(pending.proposal, scan, moves=True)
            return self._write(
                MoveRequest(setpoints=setpoints, reason=pending.proposal.reason, step_share=share), scan, time
            )
        return None

    def _write(self, wish: MoveRequest, scan: ValidatedScan, time: float) -> Write | None:
        sequencer = self._sequencer
        try:
            move = self._writer.approve(wish, scan, time)
        except Refusal as refusal:
            self._trimmer.stop()
            sequencer.drop(f"the guard refused it, as {refusal}")
            return None
        if wish.errand is MoveKind.PROPOSAL:
            sequencer.stall.progressed()
        elif wish.errand.turns_back:
            sequencer.stall.set_back(Wait(wish.reason, None, "Look at the events for why it keeps turning back"))
        if not move.setpoints:  # rounded to their tags, they are where they were
            sequencer.drop(None)
            return None
        self.recovery.turn_back.intends(move, scan)
        sequencer.go(Trigger.APPROVED)
        sequencer.wait = Wait(f"Writing {assignments(move.setpoints)}.")
        return Write(move, {} if ramp_time(self._writer.config, move) else move.setpoints)

    def sent(self, statuses: Mapping[str, str], time: float, clock: float) -> None:
        """`clock` is the last sample's time on the `ServiceClock`."""
        move = self._delivery.sent(statuses, time, self._loops.input_limits)
        self._front_end.setpoints.sent(move.setpoints, move if move.errand is MoveKind.TRIM else None)
        self._trimmer.sent(move, clock + ramp_time(self._writer.config, move))
        self._begin_the_wait(move.errand, time)
        self._go(Trigger.BEGUN if self._delivery.ramp else Trigger.SENT)

    def follow(self, scan: ValidatedScan) -> SentMove | None:
        """Take the ramp a step on, or end it. Returns what became of the last move, if this sample shows it."""
        delivery = self._delivery
        delivery.step = {}
        self._writer.refresh.see(scan.sample)
        if ramp := delivery.ramp:
            if delivery.advance(ramp, scan, self._writer.why_shut(scan, ramp.move.errand) or self._danger(scan)):
                self.recovery.turn_back.overrule()
            self._keep_up_with_the_ramp()
        if (sent := self._writer.read_back(scan)) is None:
            return None
        if self._sequencer.phase is Phase.VERIFYING:
            self._front_end.setpoints.arrived(scan.sample)
            self._sequencer.go(Trigger.VERIFIED)
        self.recovery.turn_back.read_back(sent, scan)
        self._trimmer.read_back(sent)
        return sent

    def quiet_write(self, scan: ValidatedScan, moving: Collection[str]) -> QuietWrite | None:
        """The ramp's step, and the refreshes. `moving` are about to be written anyway."""
        refreshes = {name: value for name, value in self._writer.refreshes(scan).items() if name not in moving}
        return QuietWrite(setpoints) if (setpoints := refreshes | self._delivery.step) else None

    def wrote(self, write: QuietWrite, statuses: Mapping[str, str], time: float) -> dict[str, str]:
        """Returns the statuses of those that were refreshes."""
        refreshes = self._delivery.wrote(write.setpoints, statuses, time)
        self._keep_up_with_the_ramp()
        return refreshes

    def stop_ramp(self, why: str) -> None:
        self._delivery.stop(why)
        self._keep_up_with_the_ramp()

    def _danger(self, scan: ValidatedScan) -> str | None:
        if news := scan.lineup.news():
            return news
        broken = self.recovery.turn_back.blames(scan, self._loops.input_limits)
        return f"{listing(broken)} is broken" if broken else None

    def _keep_up_with_the_ramp(self) -> None:
        """Each step begins the wait anew, and the read-back follows the ramp's end."""
        delivery, sequencer = self._delivery, self._sequencer
        if delivery.stepped:
            (kind, time), delivery.stepped = delivery.stepped, None
            self._begin_the_wait(kind, time)
            if kind is MoveKind.PROPOSAL:
                sequencer.stall.excuse("The service is working again.")
        if sequencer.phase is Phase.RAMPING and delivery.ramp is None:
            self._go(Trigger.SENT)

    def _go(self, trigger: Trigger) -> None:
        (self._sequencer.go_quietly if self._front_end.setpoints.trim else self._sequencer.go)(trigger)

    def _begin_the_wait(self, kind: MoveKind, time: float) -> None:
        if kind in (MoveKind.TRIM, MoveKind.COMMAND):
            return
        self.recovery.fallback.wait_anew()
        if kind is MoveKind.TAKE_BACK:
            self._front_end.scheduler.turned_back(time)
        else:
            self._front_end.scheduler.moved(time)
