"""What may be written: a proposal, a step of a retreat, or a move that is taken back. All leave by the one door."""

from rto_service.records import Mode, MoveKind
from rto_service.supervisor.actions import MoveRequest, Wait, Write
from rto_service.supervisor.cycle.front_end import FrontEnd
from rto_service.supervisor.cycle.iteration import Sequencer
from rto_service.supervisor.cycle.phases import Phase, Trigger
from rto_service.supervisor.modes.loops import LoopMonitor
from rto_service.supervisor.recovery.recovery import Recovery
from rto_service.supervisor.validation.scan import ValidatedScan
from rto_service.supervisor.writing.guard import Refusal
from rto_service.supervisor.writing.ramp import ramp_time
from rto_service.supervisor.writing.writer import SetpointWriter
from rto_service.text import assignments


class Mover:
    def __init__(
        self, sequencer: Sequencer, front_end: FrontEnd, loops: LoopMonitor, recovery: Recovery, writer: SetpointWriter
    ) -> None:
        self._sequencer, self._front_end, self._loops, self._recovery, self._writer = (
            sequencer,
            front_end,
            loops,
            recovery,
            writer,
        )

    def take_back(self, scan: ValidatedScan) -> Write | None:
        """This waits for nothing but the read-back of the move before."""
        if self._sequencer.phase in (Phase.RAMPING, Phase.VERIFYING) or self._writer.why_shut(scan):
            return None
        wish = self._recovery.take_back(scan, self._loops.input_limits)
        return self._write(wish, scan, scan.time) if wish else None

    def retreat(self, scan: ValidatedScan) -> Write | None:
        """One step from a lasting violation, once the step before has had its time."""
        scheduler = self._front_end.scheduler
        if self._writer.why_shut(scan) or not scheduler.ready(scan.time):
            return None
        wish = self._recovery.next_step(
            scan, self._loops.input_limits, scheduler.step_share(scheduler.config.link.sample_period)
        )
        return self._write(wish, scan, scan.time) if wish else None

    def release(self, scan: ValidatedScan, time: float, mode: Mode) -> Write | None:
        """Turn the proposal into a move, if the plant is still as it was observed."""
        sequencer, scheduler, pending = self._sequencer, self._front_end.scheduler, self._sequencer.pending
        assert pending is not None and pending.proposal is not None
        if mode is Mode.CLOSED_LOOP and (all_held := self._loops.all_held):
            sequencer.drop(None)
            sequencer.wait = all_held
        elif mode is not Mode.CLOSED_LOOP or not pending.wishes:
            sequencer.stall.progressed()
            sequencer.drop(None)
        elif obstacle := pending.obstacle(scheduler.config, scan) or scheduler.change_since_taken(scan.time):
            scheduler.dropped()
            sequencer.drop(obstacle)
        else:
            share = scheduler.step_share(pending.observation.elapsed)
            setpoints = self._loops.unwinding(pending.wishes, scan, share) or pending.wishes
            return self._write(
                MoveRequest(setpoints=setpoints, reason=pending.proposal.reason, step_share=share), scan, time
            )
        return None

    def _write(self, wish: MoveRequest, scan: ValidatedScan, time: float) -> Write | None:
        sequencer = self._sequencer
        try:
            move = self._writer.approve(wish, scan, time)
        except Refusal as refusal:
            sequencer.drop(f"the guard refused it, as {refusal}")
            return None
        if wish.errand is MoveKind.PROPOSAL:
            sequencer.stall.progressed()
        else:
            sequencer.stall.set_back(Wait(wish.reason, None, "Look at the events for why it keeps turning back"))
        if not move.setpoints:  # rounded to their tags, they are where they were
            sequencer.drop(None)
            return None
        sequencer.go(Trigger.APPROVED)
        sequencer.wait = Wait(f"Writing {assignments(move.setpoints)}.")
        return Write(move, {} if ramp_time(self._writer.config, move) else move.setpoints)
