"""What passes between the link, the guard and the learner about one slot."""

from collections.abc import Sequence
from typing import Literal

from msgspec import Struct

from controller.chain.graph import Packet
from controller.chain.outcome import Outcome
from controller.decision import CdState
from controller.report import Feedback

# What was known of the PU before a slot: nothing, as it has no grants; or what its grant said.
Notice = Literal["untold", "granted", "free", "missed"]
Period = Literal["open", "recovery", "measured"]  # the last two make a quiet period
# A policy's answer: the rate at which to send, or the reason not to.
Wish = float | Literal["policy", "policy_failed", "no_policy"]


class Outlook(Struct, gc=False, omit_defaults=True):
    """What the guard made of a coming slot. It waits in the lane until that slot is reported."""

    notice: Notice = "untold"
    is_repeat: bool = False
    context: int = 0  # of the PU's latest feedback
    alone: float = 1.0  # the chance of an ACK beside an idle SU, 1 − ρ0
    collision: float = 1.0  # what a collision takes from that, ρ1 − ρ0
    unsure: float = 0.0  # the share of idle slots that this estimate still needs
    pause: int = 0  # the context of the PU's activity
    activity: float = 1.0  # the chance that it sends
    cost: float = 0.0  # the ACKs that a transmission will be charged, hidden loss included
    reacts: bool = False  # it is suspected to
    markup: float = 1.0  # of the charges for that, on a usual harm
    rate_exposure: float = 0.0
    pause_exposure: float = 0.0
    # What the guard allows.
    period: Period = "open"
    is_our_turn: bool = True
    hold: str | None = None  # the reason to stay idle, whatever the learner bids
    listening: float = 0.0  # the least chance of staying idle
    affordable: float = 1.0  # the share of the rest that the ledger covers
    chance: float = 0.0  # with which a coin then chose to send


class Bid(Struct, gc=False, omit_defaults=True):
    """What the learner made of it."""

    chance: float = 0.0  # with which it would like to send
    gain: float = 0.0  # the bits to expect, as a multiple of the usual
    log_worth: float = 0.0
    state: Literal["known", "tied", "untied"] = "untied"
    age: int = 0  # of the SU's latest SNR, in octaves
    clear: float = 0.0  # the capacity that it gave, with P cancelled
    covered: float = 0.0  # and under P
    pu_readable: bool = False
    wish: Wish | None = None  # of a user's policy, which then takes the place of `chance`


class Try(Struct, frozen=True, gc=False):
    """How the PU fared in it. With grants, that comes out some slots later."""

    feedback: Feedback
    sent: bool  # by the SU
    outlook: Outlook
    pu_rate: float | None = None
    # `blind`: nothing will ever tell how it went. `missed`: its grant or its report was lost.
    sight: Literal["seen", "blind", "missed"] = "seen"


class Observation(Struct, frozen=True, gc=False):
    """How the SU fared in it."""

    tried: Try
    bid: Bid
    packet: Packet | None = None  # that the SU sent
    state: CdState = "unknown"  # when the slot began
    outcome: Outcome | None = None
    snr: float | None = None  # γs, linear
    pu_snr: float | None = None  # γps, linear
    decoded: Sequence[Packet] = ()  # thanks to this slot
