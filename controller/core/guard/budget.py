"""The budget as a two-rate token bucket: one keeps the average, and one spreads out the savings.

Both earn the budget's share of what the PU would have got alone. A loss is paid at once, and
earnings are added at a review every few slots. Amounts are in bit/s/Hz.

The promise rests only on `is_spent`. The allowance is advice, which lets a learner spend evenly.
"""

from dataclasses import dataclass, field
from typing import Final

from controller.core.guard.account import Books
from controller.core.guard.bucket import Bucket
from controller.core.guard.direct_loss import MOST_CHANCE, highest_chance
from controller.core.maths.mean import LONG, RECENT, Mean

REVIEW_SLOTS: Final = 23  # a prime, so that reviews fall in step with no pattern of the PU's

# These are numbers of tries. Each stands for what so many earn, once the link has seen RECENT.
TOLERANCE: Final = 2000.0  # the standard error that the coin may leave in the recent direct loss
RESERVE: Final = 800.0  # what a learner is told to keep, so that noise seldom stops it
DEPTH: Final = 5000.0  # the most that can be saved, besides what a quiet period earns
BURST: Final = 1000.0  # the most that can be spent at once
HORIZON: Final = 2500.0  # over which a learner is told to spend its savings

# These are multiples of the pace at which the budget is earned.
PEAK: Final = 2.0  # the fastest spending that is allowed
HASTE: Final = 1.25  # and that is advised, since haste buys poor slots

LEAST_BURST: Final = 5.0  # packets, so that a small budget still allows a chain
OPEN_SHARE: Final = 0.5  # of a cycle with a quiet period


@dataclass(slots=True)
class Budget:
    average: Bucket = field(default_factory=Bucket)
    peak: Bucket = field(default_factory=Bucket)
    # Sums over the recent tries. Beyond RECENT of them, the older ones fade.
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
        self._remember(books, links)
        if not self.tries:  # there is no PU to measure
            self.highest_chance = MOST_CHANCE
            return
        self.bits_per_slot = self.bits_per_try * self.activity.value
        earned = share * books.got
        quiet_earnings = share * self.bits_per_slot * quiet
        self.average.add(earned, depth=self._earnings(DEPTH, share) + quiet_earnings + packet)
        at_peak = PEAK * earned / OPEN_SHARE if quiet else PEAK * earned
        self.peak.add(at_peak, depth=self._earnings(BURST, share) + LEAST_BURST * packet + at_peak)
        # A fading sum has half the variance of a plain one over its memory. One packet on either
        # side makes a new link begin at even odds.
        self.highest_chance = highest_chance(
            tolerance=self._earnings(TOLERANCE, share) + packet,
            surprise=self.surprise / 2.0 + packet * packet,
        )

    def set_allowance(self, share: float, open_slots: float | None) -> None:
        """Proportional control: spend what is earned, and the spare savings over the horizon.

        With quiet periods, a whole cycle's earnings are spent in its open part, of which so many
        `open_slots` are left. Each then takes one slot's earnings out of the savings, so that
        much is not spare.

        >>> budget = Budget(tries=20_000, alone=20_000, bits_per_slot=1.0)
        >>> budget.average.level = 80.0 + 25.0  # the reserve, and 25 to spend over 2,500 slots
        >>> budget.set_allowance(0.1, None)
        >>> round(budget.allowance, 3)
        0.11
        """
        earning = share * self.bits_per_slot
        if earning <= 0.0:
            self.allowance = 0.0
            return
        spare = self.average.level - self._earnings(RESERVE, share)
        horizon = self._earnings(HORIZON, share) / earning  # in slots
        if open_slots is None:
            pace = min(earning + spare / horizon, HASTE * earning)
        else:
            spare -= open_slots * earning
            pace = (earning + spare / (horizon + open_slots)) / OPEN_SHARE
        self.allowance = max(pace, 0.0)

    def _earnings(self, tries: float, share: float) -> float:
        """Of so many tries. A young link has seen fewer, and gets as much less."""
        return share * self.alone * tries / RECENT

    def _remember(self, books: Books, links: int) -> None:
        """The old sums shrink just enough to make room for the new tries."""
        kept = min((RECENT - books.tries) / self.tries, 1.0) if self.tries else 0.0
        self.tries = kept * self.tries + books.tries
        self.alone = max(kept * self.alone + books.got + books.direct, 0.0)
        self.surprise = kept * self.surprise + books.surprise
        self.activity.update(links * books.tries / books.slots, LONG / REVIEW_SLOTS)
