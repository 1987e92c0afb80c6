"""What a learner makes of a coming slot, and what it is told of that slot afterwards."""

from collections.abc import Sequence
from typing import Literal

from msgspec import Struct

from controller.chain.graph import Packet
from controller.chain.outcome import Outcome
from controller.decision import CdState
from controller.pu.records import Try

# A policy's answer: the rate at which to send, or the reason not to.
Wish = float | Literal["policy", "policy_failed", "no_policy"]


class Bid(Struct, gc=False, omit_defaults=True):
    chance: float = 0.0  # with which it would like to send
    gain: float = 0.0  # the bits to expect, as a multiple of the usual
    log_worth: float = 0.0  # of that gain, against the price of the slot
    state: Literal["known", "tied", "untied"] = "untied"
    age: int = 0  # of the SU's latest SNR, in octaves
    clear: float = 0.0  # the capacity that it gave, with P cancelled
    covered: float = 0.0  # and under P
    pu_readable: bool = False
    wish: Wish | None = None  # of a user's policy, which then takes the place of `chance`


class Observation(Struct, frozen=True, gc=False):
    """How the SU fared in a slot."""

    tried: Try
    bid: Bid
    packet: Packet | None = None  # that the SU sent
    state: CdState = "unknown"  # when the slot began
    outcome: Outcome | None = None
    snr: float | None = None  # γs, linear
    pu_snr: float | None = None  # γps, linear
    decoded: Sequence[Packet] = ()  # thanks to this slot
