"""Whether a steady PU remembers collisions, by a sequential score test on random gaps.

A receiver that runs go-back-N, or loses its synchronisation, goes on failing after a collision,
though the PU neither pauses nor changes its rate. So a second coin holds back whole blocks of
slots. A PU with no memory gets no more in those gaps than it gets, or loses directly, elsewhere.
"""

from dataclasses import dataclass, field
from math import sqrt
from random import Random
from typing import Final

from controller.core.guard.account import Estimate
from controller.core.maths.mean import LONG, SHORT, Mean

BLOCK_SLOTS: Final = 97  # a prime. A memory that is much longer shows only in part.
# The chance that a block is a gap. It goes by how large an echo might still be.
AT_EASE: Final = 1.0 / 64.0  # less than half the budget
IN_DOUBT: Final = 1.0 / 8.0
ON_ALERT: Final = 1.0 / 3.0  # more than the budget
HEARD_AT: Final = 3.5  # standard errors
GRAVE_HEARD_AT: Final = 2.5  # if it seems larger than the budget
FEWEST_GAPS: Final = 8.0  # before their error is believed
FIRST_HOLD_SLOTS: Final = 200_000  # for which an echo is believed. Each new one doubles that.


@dataclass(slots=True)
class Echo:
    slots: int = 0
    lean: float = 0.0  # of this block's coin: 1 in a gap and else 0, less its chance
    usual: Mean = field(default_factory=lambda: Mean(1.0))  # share of tries that would arrive alone
    # Of this block's tries.
    block_tries: int = 0
    block_arrivals: float = 0.0
    block_score: float = 0.0
    # Sums over the blocks, in which the older ones fade.
    tries: float = 0.0
    weight: float = 0.0
    score: float = 0.0
    variance: float = 0.0
    # An echo that was heard.
    slots_left: int = 0
    hold_slots: int = FIRST_HOLD_SLOTS

    def on_try(self, *, lean: float, arrivals: float) -> None:
        """`arrivals` is 1 for an ACK, plus the direct loss in packets."""
        self.block_tries += 1
        self.block_arrivals += arrivals
        self.block_score += lean * (arrivals - self.usual.value)
        self.weight += lean * lean

    def on_slot(self, budget: float) -> Estimate | None:
        """At the moment when an echo is heard, return the packets that it has cost so far."""
        self.slots += 1
        if self.slots_left:
            self.slots_left -= 1
        if self.slots % BLOCK_SLOTS:
            return None
        self._end_block()
        chance = IN_DOUBT
        if self.weight >= FEWEST_GAPS * BLOCK_SLOTS:
            loss = Estimate(self.score / self.weight, sqrt(self.variance) / self.weight)
            allowed = budget * self.usual.value
            if loss.value > (GRAVE_HEARD_AT if loss.value > allowed else HEARD_AT) * loss.error:
                return self._hear(loss)
            upper = loss.value + 2.0 * loss.error
            if upper < allowed / 2.0:
                chance = AT_EASE
            elif upper > allowed:
                chance = ON_ALERT
        is_gap = Random(self.slots).random() < chance  # so there is no generator to store
        self.lean = 1.0 - chance if is_gap else -chance
        return None

    def _end_block(self) -> None:
        if not self.block_tries:
            return
        keep = 1.0 - 1.0 / LONG
        self.tries = keep * self.tries + self.block_tries
        self.weight *= keep
        self.score = keep * self.score + self.block_score
        self.variance = keep * keep * self.variance + self.block_score * self.block_score
        self.usual.update(self.block_arrivals / self.block_tries, SHORT)
        self.block_tries = 0
        self.block_arrivals = 0.0
        self.block_score = 0.0

    def _hear(self, loss: Estimate) -> Estimate:
        """An echo spills into the gaps, so one error is added. After the hold, all begins anew."""
        lost = Estimate((loss.value + loss.error) * self.tries, loss.error * self.tries)
        self.slots_left = self.hold_slots
        self.hold_slots *= 2
        self.lean = 0.0
        self.tries = 0.0
        self.weight = 0.0
        self.score = 0.0
        self.variance = 0.0
        return lost
