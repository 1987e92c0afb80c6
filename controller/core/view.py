"""What a user's policy is shown."""

from dataclasses import dataclass

from controller.core.decision import CdState
from controller.core.report import SlotReport


@dataclass(slots=True)
class View:
    """What a policy knows of the coming slot. To change it changes nothing in the link."""

    report: SlotReport  # the last one
    delivered: float  # bit/s/Hz, in the packets that it brought
    state: CdState
    waiting: int
    is_repeat: bool  # the PU will repeat a packet
    # What `adaptive` makes of the slot.
    rate: float
    gain: float  # the bits to expect, as a multiple of the usual
    harm: float  # what a transmission will be charged, in usual packets of the PU's
    chance: float  # with which it would like to send; 0 where the guard forbids it
    credit: float  # such packets that the budget has saved; negative in debt
    attempt: int = 1  # which try of its packet the PU will make, counted from 1
