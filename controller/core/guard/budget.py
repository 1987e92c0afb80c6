"""The budget as a two-rate token bucket: one keeps the average, and one spreads out the savings.

Both earn the budget's share of what the PU would have got alone. A loss is paid at once, and
earnings are added at a review every few slots. Amounts are in bit/s/Hz.
"""

from dataclasses import dataclass, field
from typing import Final

from controller.core.guard.account import Books
from controller.core.guard.bucket import Bucket
from controller.core.guard.direct_loss import MOST_CHANCE, highest_chance
from controller.core.maths.mean import LONG, RECENT, Mean

REVIEW_SLOTS: Final = 23  # a prime, so that reviews fall in step with no pattern of the PU's

# These are shares of the recent allowance, which is what the last 20,000 tries have earned.
TOLERANCE: Final = 0.1  # the direct loss's standard error
RESERVE: Final = 0.04  # what a learner is told to keep, so that noise seldom stops it
DEPTH: Final = 0.25  # the most that can be saved, besides what a quiet period earns
BURST: Final = 0.05  # the most that can be spent at once
HORIZON: Final = 0.125  # savings of so much double what a learner is told to spend
HASTE: Final = 1.25  # but without quiet periods, it is told to spend at most so many times as much

PEAK: Final = 2.0  # the fastest spending, as a multiple of the usual
LEAST_BURST: Final = 5.0  # packets


@dataclass(slots=True)
class Budget:
    average: Bucket = field(default_factory=Bucket)
    peak: Bucket = field(default_factory=Bucket)
    # Sums over the recent tries. Beyond 20,000 of them, the older ones fade.
    tries: float = 0.0
    alone: float = 0.0  # the bits that they would have brought
    surprise: float = 0.0  # see `highest_chance`
    activity: Mean = field(default_factory=lambda: Mean(1.0))  # their share of the link's slots
    # The terms that the last review set.
    bits_per_slot: float = 0.0  # that the PU would get alone
    highest_chance: float = 0.5
    allowance: float = 0.0  # that a learner can spend in a slot

    @property
    def is_spent(self) -> bool:
        return self.average.level < 0.0 or self.peak.level < 0.0

    @property
    def bits_per_try(self) -> float:
        """That the PU would get alone."""
        return self.alone / self.tries if self.tries else 0.0

    def pay(self, loss: float, *, share: float, was_sent: bool) -> None:
        """What the PU lost is part of what it would have got, and so earns its share too."""
        self.average.level -= (1.0 - share) * loss
        if was_sent:  # the coin's corrections would only shake so small a bucket
            self.peak.level -= max(1.0 - PEAK * share, 0.0) * loss

    def review(
        self, books: Books, *, share: float, packet: float, links: int, quiet: float
    ) -> None:
        """Take the books since the last one. `quiet` is this link's slots in a quiet period."""
        earned = share * books.got
        keep = min((RECENT - books.tries) / self.tries, 1.0) if self.tries else 0.0
        self.tries = keep * self.tries + books.tries
        self.alone = max(keep * self.alone + books.got + books.direct, 0.0)
        self.surprise = keep * self.surprise + books.surprise
        self.activity.update(links * books.tries / books.slots, LONG / REVIEW_SLOTS)
        if not self.tries:  # there is no PU to measure
            self.highest_chance = MOST_CHANCE
            return
        self.bits_per_slot = self.bits_per_try * self.activity.value
        recent = share * self.alone
        self.average.add(earned, depth=DEPTH * recent + share * self.bits_per_slot * quiet + packet)
        at_peak = PEAK * earned * (2.0 if quiet else 1.0)  # only half of a cycle is open
        self.peak.add(at_peak, depth=BURST * recent + LEAST_BURST * packet + at_peak)
        # A fading sum has the variance of a plain one over twice its memory. One packet on either
        # side makes a new link begin at even odds.
        self.highest_chance = highest_chance(
            tolerance=TOLERANCE * recent + packet, surprise=self.surprise / 2.0 + packet * packet
        )

    def set_allowance(self, share: float, open_slots: float | None) -> None:
        """With quiet periods, so many `open_slots` are left before the next."""
        earning = share * self.bits_per_slot
        if not earning:
            self.allowance = 0.0
            return
        recent = share * self.alone
        spare = self.average.level - RESERVE * recent
        if open_slots is None:
            factor = min(1.0 + spare / (HORIZON * recent), HASTE)
        else:  # the quiet half's earnings are spread over the open half
            put_by = open_slots * earning
            factor = 2.0 * (1.0 + (spare - put_by) / (HORIZON * recent + put_by))
        self.allowance = earning * max(factor, 0.0)
