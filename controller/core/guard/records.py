"""What the guard tells of a coming slot, and what it is told of that slot afterwards.

None of these changes once it is made.
"""

from typing import Final, Literal

from controller.core.report import Feedback

# What is known of the PU before a slot: nothing, as it has no grants; or what its grant said.
# Only a quote says `vacant`: the PU has left, or its frame leaves the slot empty.
Notice = Literal["untold", "granted", "free", "missed", "vacant"]
# The parts of a switchback cycle. The last two make a quiet period.
Block = Literal["open", "washout", "control"]
Reaction = Literal["echo", "adapts", "defers", "pauses"]
# `assumed`: the cell hides its failures, so the feedback is the worst case for the SU.
# `blind`: nothing will ever tell how it went. `missed`: its grant or its report was lost.
Sight = Literal["seen", "assumed", "blind", "missed"]

# The keys of the ACK model's two tables: see `AckModel.predict`.
AckContext = tuple[bool, bool, bool, int, bool]
PauseContext = tuple[Notice, int]


class Prediction:
    """Of the PU in one slot."""

    def __init__(
        self,
        *,
        activity: float = 1.0,
        alone: float = 1.0,
        harm: float = 1.0,
        persistence: float = 0.0,
        ack_context: AckContext = (True, True, False, 0, False),
        pause_context: PauseContext | None = None,
    ) -> None:
        self.activity = activity  # the chance that it sends
        self.alone = alone  # the chance of an ACK if it does and the SU is idle, 1 − ρ0
        self.harm = harm  # what a collision takes from that, ρ1 − ρ0
        self.persistence = persistence  # how much the past tells: from 0, to 1 where fades last
        self.ack_context = ack_context
        self.pause_context = pause_context  # of a PU that has ever paused


_WORST_CASE: Final = Prediction()


class Quote:
    """The terms for one slot. Amounts are in usual packets of the PU's."""

    def __init__(
        self,
        *,
        notice: Notice = "untold",
        attempt: int = 1,
        prediction: Prediction = _WORST_CASE,
        block: Block | None = None,
        slots_left: int = 0,
        is_our_turn: bool = True,
        is_free: bool = False,
        veto: str | None = None,
        highest_chance: float = 1.0,
        lean: float = 0.0,
        exposure: float = 0.0,
        idle_exposure: float = 0.0,
        toll: float = 0.0,
        cost: float = 0.0,
        allowance: float = 0.0,
        credit: float = 0.0,
        packet: float = 1.0,
        payer: int | None = None,
        throughput_error: float = 0.0,
        drop_share_error: float = 0.0,
    ) -> None:
        self.notice = notice
        self.attempt = attempt  # which try the PU would make; at most this, if one was missed
        self.prediction = prediction
        self.block = block  # None while no quiet periods are kept
        self.slots_left = slots_left  # in this part of the cycle
        self.is_our_turn = is_our_turn
        self.is_free = is_free  # it may be used in debt, and in a quiet period
        self.veto = veto  # the reason to stay idle, whatever is wished
        self.highest_chance = highest_chance  # with which the coin may say to send
        self.lean = lean  # of the coin that makes gaps, or 0 while there are none: see echo.py
        self.exposure = exposure  # how much a collision would give the PU to react to
        self.idle_exposure = idle_exposure  # and a transmission while the PU is idle
        self.toll = toll  # what that is charged instead, if the slot is free
        self.cost = cost  # what it should expect to be charged
        self.allowance = allowance  # what can be spent in such a slot, on average
        self.credit = credit  # what is in the bucket; negative in debt
        self.packet = packet  # the usual packet, in bit/s/Hz
        self.payer = payer  # the phone that these terms are for; None for the PU as a whole
        # By which the guard sizes its headroom before the floor, and before the limit on drops.
        self.throughput_error = throughput_error
        self.drop_share_error = drop_share_error

    @property
    def expects_no_pu(self) -> bool:
        return self.notice == "free" or self.notice == "vacant"


NO_QUOTE: Final = Quote()  # of a slot that was never decided


class Permit:
    def __init__(self, *, chance: float = 0.0, reason: str = "policy") -> None:
        self.chance = chance  # the coin's propensity to send
        self.reason = reason  # to give if the SU stays idle


class Try:
    """How the PU fared in a slot. With grants, that comes out some slots later."""

    def __init__(
        self,
        *,
        feedback: Feedback = "unknown",
        sent: bool = False,
        quote: Quote = NO_QUOTE,
        notice: Notice = "untold",
        attempt: int = 1,
        chance: float = 0.0,
        was_ordered: bool = False,
        number: int = 0,
        pu_rate: float | None = None,
        sight: Sight = "seen",
        pu_id: int | None = None,
        own_number: int = 0,
    ) -> None:
        self.feedback = feedback
        self.sent = sent  # by the SU
        self.quote = quote
        # As they are known once the slot has passed, even if no quote was made for it.
        self.notice = notice
        self.attempt = attempt
        self.chance = chance  # of the coin that was flipped for the slot
        self.was_ordered = was_ordered  # how that coin fell
        self.number = number  # of the tries that came before it on air
        self.pu_rate = pu_rate
        self.sight = sight
        self.pu_id = pu_id
        self.own_number = own_number  # as `number`, among that phone's tries

    def judged(self, feedback: Feedback, sight: Sight) -> "Try":
        """The same try, once more is known of its fate."""
        return Try(
            feedback=feedback,
            sent=self.sent,
            quote=self.quote,
            notice=self.notice,
            attempt=self.attempt,
            chance=self.chance,
            was_ordered=self.was_ordered,
            number=self.number,
            pu_rate=self.pu_rate,
            sight=sight,
            pu_id=self.pu_id,
            own_number=self.own_number,
        )


NO_TRY: Final = Try()


class Entry:
    """What one slot adds to the books. Amounts are in bit/s/Hz."""

    def __init__(self) -> None:
        self.is_seen_try = False  # of this link's turns
        self.got = 0.0
        self.direct = 0.0
        self.surprise = 0.0
        self.exposure = 0.0
        self.lasting = 0.0  # the charge for that
