"""The phases of an iteration, and every transition between them."""

from enum import StrEnum

from rto_service.supervisor.actions import Wait


class Phase(StrEnum):
    """Where an iteration stands."""

    WATCHING = "watching"  # waiting for good data and steady state
    SOLVING = "solving"
    CHECKING = "checking"  # a proposal is in hand, and the plant is looked at once more
    WRITING = "writing"
    RAMPING = "ramping"
    VERIFYING = "verifying"  # reading the setpoints back


class Trigger(StrEnum):
    """What takes an iteration from one phase to the next."""

    OBSERVED = "observed"
    PROPOSED = "proposed"
    APPROVED = "approved"
    DROPPED = "dropped"
    BEGUN = "begun"
    SENT = "sent"
    VERIFIED = "verified"


DOING = {
    Phase.SOLVING: Wait("Working out the next move.", None, "Make the model faster, or lower adaptation.timeout"),
    Phase.RAMPING: Wait("Ramping the setpoints."),
    Phase.VERIFYING: Wait("Reading the setpoints back."),
}

TRANSITIONS = {
    (Phase.WATCHING, Trigger.OBSERVED): Phase.SOLVING,
    (Phase.WATCHING, Trigger.APPROVED): Phase.WRITING,  # a retreat, or a move taken back
    (Phase.SOLVING, Trigger.APPROVED): Phase.WRITING,  # taking a move back does not wait for the solve
    (Phase.SOLVING, Trigger.PROPOSED): Phase.CHECKING,
    (Phase.SOLVING, Trigger.DROPPED): Phase.WATCHING,
    (Phase.CHECKING, Trigger.APPROVED): Phase.WRITING,
    (Phase.CHECKING, Trigger.DROPPED): Phase.WATCHING,
    (Phase.WRITING, Trigger.SENT): Phase.VERIFYING,
    (Phase.WRITING, Trigger.BEGUN): Phase.RAMPING,
    (Phase.RAMPING, Trigger.SENT): Phase.VERIFYING,  # to its end, or as far as it got
    (Phase.WRITING, Trigger.DROPPED): Phase.WATCHING,
    (Phase.VERIFYING, Trigger.VERIFIED): Phase.WATCHING,
}


def advance(phase: Phase, trigger: Trigger) -> Phase:
    if (phase, trigger) not in TRANSITIONS:
        raise RuntimeError(f"'{trigger}' cannot happen while the supervisor is {phase}")
    return TRANSITIONS[phase, trigger]
