"""What a PU that reacts loses unseen, measured against the quiet periods.

Whatever its reaction, the PU recovers when it is left alone. So how it fares in the quiet periods
stands for what it would have had between them. The shortfall over the SU's exposure is the cost.
"""

from math import sqrt

from msgspec import Struct, field

from controller.mean import Mean

CYCLES = 100.0  # that the sums remember
FIRST_COST = 4.0  # a priori, with a standard deviation of twice that
CAUTION = 0.2  # standard errors, charged on top of the cost
MOST_REFUND = 0.2  # of a charge, for earlier ones that were too high
PROOF = 3.0  # standard errors


class Tally(Struct, gc=False):
    """Bits over tries, or tries over slots."""

    amount: float = 0.0
    base: float = 0.0


class Shortfall(Struct, gc=False):
    # The present cycle.
    exposed: Tally = field(default_factory=Tally)
    quiet: Tally = field(default_factory=Tally)
    new_exposure: float = 0.0
    new_charges: float = 0.0  # none are made while the PU is cleared
    last_quiet: Tally = field(default_factory=Tally)
    noise: Mean = field(default_factory=Mean)  # the amount's variance, for each unit of the base
    # Fading sums over the cycles.
    whole: float = 0.0
    short: float = 0.0
    spread: float = 0.0  # the variance of that, in units of the noise
    exposure: float = 0.0
    charged: float = 0.0
    # For each unit of exposure.
    cost: float = FIRST_COST
    error: float = 2 * FIRST_COST
    charge: float = FIRST_COST * (1 + 2 * CAUTION)
    is_proven: bool = False

    def count(self, amount: float, *, is_quiet: bool) -> None:
        tally = self.quiet if is_quiet else self.exposed
        tally.amount += amount
        tally.base += 1.0

    def end_cycle(
        self, *, unit: float, caution: float, unseen: float = 0.0, unrecovered: float = 0.0
    ) -> bool:
        """Say whether it fell so short that this is not the PU that we knew.

        `unit` turns an amount into this link's ACKs. The quiet periods themselves still lack
        `unseen` times the shortfall that they show, and the share `unrecovered` of the whole.
        `caution` is in standard errors.
        """
        before, after, exposed = self.last_quiet, self.quiet, self.exposed
        exposure, charges = self.new_exposure, self.new_charges
        self.last_quiet, self.quiet, self.exposed = after, Tally(), Tally()
        self.new_exposure = self.new_charges = 0.0
        if not (before.base and after.base):
            return False
        level = (before.amount + after.amount) / (before.base + after.base)
        thinness = 1 / before.base + 1 / after.base
        if not self.noise.count:
            self.noise.update((2 * level) ** 2, CYCLES)
        step = before.amount / before.base - after.amount / after.base
        self.noise.update(step**2 / thinness, CYCLES)
        short = unit * (level * exposed.base - exposed.amount)
        # A quiet period enters this cycle by half and the next by half, so it counts in full.
        spread = unit**2 * exposed.base * (1 + exposed.base * thinness / 2)
        is_strange = short - charges > (PROOF + 1) * sqrt(spread * self.noise.value)
        keep = 0.0 if is_strange else 1 - 1 / CYCLES
        self.whole = keep * self.whole + unit * level * (exposed.base + after.base)
        self.short = keep * self.short + short
        self.spread = keep**2 * self.spread + spread
        self.exposure = keep * self.exposure + exposure
        self.charged = keep * self.charged + charges
        self._estimate(self.short * (1 + unseen) + unrecovered * self.whole, caution)
        return is_strange

    def _estimate(self, short: float, caution: float) -> None:
        """The Gaussian posterior. The charge also makes up for what earlier charges missed."""
        variance, prior = self.spread * self.noise.value + 1e-9, (2 * FIRST_COST) ** -2
        precision = self.exposure**2 / variance + prior
        self.cost = max(short * self.exposure / variance + FIRST_COST * prior, 0.0) / precision
        self.error = sqrt(1 / precision)
        due = self.cost + caution * self.error
        arrears = due - self.charged / self.exposure if self.exposure else 0.0
        self.charge = due + max(arrears, -MOST_REFUND * due)
        self.is_proven = self.short > PROOF * (1 + PROOF / self.noise.count) * sqrt(variance)
