"""What the guard tells of a coming slot, and what it is told of that slot afterwards."""

from typing import Literal

from msgspec import Struct

from controller.report import Feedback

# What is known of the PU before a slot: nothing, as it has no grants; or what its grant said.
Notice = Literal["untold", "granted", "free", "missed"]
# The parts of a switchback cycle. The last two make a quiet period.
Block = Literal["open", "washout", "control"]


class AckContext(Struct, frozen=True, gc=False, array_like=True):
    """How the PU's latest try fared beside an idle SU, and its latest under a sending one."""

    acked_alone: bool = True
    acked_covered: bool = True
    is_alone_older: bool = False
    age: int = 0  # of the older one, in octaves
    is_repeat: bool = False


class PauseContext(Struct, frozen=True, gc=False, array_like=True):
    notice: Notice = "untold"
    pause: int = 0  # since the PU last sent, in octaves
    su_sent: bool = False  # in the slot before


class Prediction(Struct, frozen=True, gc=False, kw_only=True, omit_defaults=True):
    """Of the PU in one slot."""

    activity: float = 1.0  # the chance that it sends
    alone: float = 1.0  # the chance of an ACK if it does and the SU is idle, 1 − ρ0
    harm: float = 1.0  # what a collision takes from that, ρ1 − ρ0
    persistence: float = 0.0  # how much the past tells: from 0, to 1 where fades last
    ack_context: AckContext = AckContext()
    pause_context: PauseContext | None = None  # of a PU that has ever paused


class Quote(Struct, frozen=True, gc=False, kw_only=True, omit_defaults=True):
    """The terms for one slot. Amounts are in usual packets of the PU's."""

    notice: Notice = "untold"
    attempt: int = 1  # which try of its packet the PU would make; at most this, if one was missed
    prediction: Prediction = Prediction()
    block: Block | None = None  # None while no quiet periods are kept
    slots_left: int = 0  # in this half of the cycle
    is_our_turn: bool = True
    veto: str | None = None  # the reason to stay idle, whatever is wished
    highest_chance: float = 1.0  # with which the coin may say to send
    exposure: float = 0.0  # how much a transmission would give the PU to react to
    cost: float = 0.0  # what it should expect to be charged
    allowance: float = 0.0  # what can be spent in such a slot, on average
    credit: float = 0.0  # what is in the bucket; negative in debt


class Permit(Struct, frozen=True, gc=False, kw_only=True):
    chance: float  # the coin's propensity to send
    reason: str  # to give if the SU stays idle


class Try(Struct, frozen=True, gc=False, kw_only=True):
    """How the PU fared in a slot. With grants, that comes out some slots later."""

    feedback: Feedback
    sent: bool  # by the SU
    quote: Quote
    # As they are known once the slot has passed, even if no quote was made for it.
    notice: Notice = "untold"
    attempt: int = 1
    chance: float = 0.0  # of the coin that was flipped for the slot
    was_ordered: bool = False  # how that coin fell
    number: int = 0  # of the tries that came before it on air
    pu_rate: float | None = None
    # `assumed`: the cell hides its failures, so the feedback is the worst case for the SU.
    # `blind`: nothing will ever tell how it went. `missed`: its grant or its report was lost.
    sight: Literal["seen", "assumed", "blind", "missed"] = "seen"
