"""What a learner makes of a coming slot, and what it is told of that slot afterwards."""

from typing import Final, Literal

from controller.core.chain.outcome import Outcome
from controller.core.chain.packets import Packet
from controller.core.decision import CdState
from controller.core.guard.records import NO_TRY, Try

# A policy's answer: the rate at which to send, or the reason not to.
Wish = float | Literal["policy", "policy_failed", "no_policy"]


class Bid:
    def __init__(
        self,
        *,
        chance: float = 0.0,
        gain: float = 0.0,
        age: int = 0,
        clear: float = 0.0,
        covered: float = 0.0,
        pu_readable: bool = False,
    ) -> None:
        self.chance = chance  # with which it would like to send
        self.gain = gain  # the bits to expect, as a multiple of the usual
        self.log_worth = 0.0  # of that gain, against the price of the slot
        self.state: Literal["known", "tied", "untied"] = "untied"
        self.age = age  # of the SU's latest SNR, in octaves
        self.clear = clear  # the capacity that it gave, with P cancelled
        self.covered = covered  # and under P
        self.pu_readable = pu_readable
        self.wish: Wish | None = None  # of a user's policy, which takes the place of `chance`


_NO_BID: Final = Bid()


class Observation:
    """How the SU fared in a slot."""

    def __init__(
        self,
        *,
        tried: Try = NO_TRY,
        bid: Bid = _NO_BID,
        packet: Packet | None = None,
        state: CdState = "unknown",
        outcome: Outcome | None = None,
        snr: float | None = None,
        pu_snr: float | None = None,
        decoded: list[Packet] | None = None,
    ) -> None:
        self.tried = tried
        self.bid = bid
        self.packet = packet  # that the SU sent
        self.state = state  # when the slot began
        self.outcome = outcome
        self.snr = snr  # γs, linear
        self.pu_snr = pu_snr  # γps, linear
        self.decoded = [] if decoded is None else decoded  # thanks to this slot
