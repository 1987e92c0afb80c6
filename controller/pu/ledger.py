"""The PU's recent loss with its error, and the credit that is left. The unit is a usual ACK."""

from math import sqrt

from msgspec import Struct, field

from controller.mean import AGES, LONG, MEDIUM, RECENT

# Savings and debts are bounded by so many ACKs, this share of the earnings, and one error.
LEAST_DEPTH, DEPTH_SHARE = 20.0, 0.04


class Sums(Struct, gc=False):
    slots: float = 0.0
    alone: float = 0.0  # what the PU would have got without the SU
    allowed: float = 0.0
    lost: float = 0.0
    variance: float = 0.0  # of its visible part
    hidden: float = 0.0  # its other part, at the costs that were believed at the time
    rate_exposure: float = 0.0
    pause_exposure: float = 0.0


class Books(Struct, gc=False):
    """Sums over the link's whole life. An audit takes the difference of two."""

    got: float = 0.0
    visible: float = 0.0
    visible_variance: float = 0.0
    hidden: float = 0.0
    hidden_error: float = 0.0  # all charges rest on one estimate, so their errors add up


class Ledger(Struct, gc=False):
    credit: float = 0.0  # what the PU could have lost within the budget, and did not
    depth: float = LEAST_DEPTH
    earned: float = 0.0
    alone: float = 0.0  # in a usual slot
    batch: Sums = field(default_factory=Sums)
    past: Sums = field(default_factory=Sums)  # the earlier batches, fading
    total: Books = field(default_factory=Books)

    def book(
        self, *, got: float, visible: float, hidden: float, charge: float, budget: float
    ) -> None:
        """One slot. The `charge` stands in for the `hidden` loss, and is more careful."""
        alone, batch, total = got + visible + hidden, self.batch, self.total
        total.got += got
        total.visible += visible
        total.visible_variance += visible * visible
        total.hidden += hidden
        credit = self.credit + budget * alone - visible - charge
        self.credit = credit if credit < self.depth else self.depth
        batch.slots += 1.0
        batch.alone += alone
        batch.allowed += budget * alone
        batch.lost += visible + hidden
        batch.variance += visible * visible
        batch.hidden += hidden
        if batch.slots >= MEDIUM:
            self._close_batch()
        elif not self.earned:
            self.alone = batch.alone / batch.slots

    def expose(self, *, rate: float, pauses: float) -> None:
        """A transmission that the PU may react to, by its rate or by its pauses."""
        self.batch.rate_exposure += rate
        self.batch.pause_exposure += pauses

    def tighten(self, ratio: float) -> None:
        """The budget has fallen by this ratio. Savings go, and a debt stays."""
        self.credit, self.earned = min(self.credit, 0.0), self.earned * min(ratio, 1.0)
        if ratio < 1.0:  # what was lost under the old budget says nothing of the new
            self.batch, self.past = Sums(), Sums()

    def recent(self) -> Sums:
        past, batch, keep = self.past, self.batch, 1.0 - self.batch.slots / RECENT
        # Slots are not independent, so each batch's excess adds to the variance too.
        excess = batch.lost - batch.alone * past.lost / past.alone if past.alone > 0.0 else 0.0
        return Sums(
            slots=keep * past.slots + batch.slots,
            alone=keep * past.alone + batch.alone,
            allowed=keep * past.allowed + batch.allowed,
            lost=keep * past.lost + batch.lost,
            variance=keep**2 * past.variance + batch.variance + excess**2,
            hidden=keep * past.hidden + batch.hidden,
            rate_exposure=keep * past.rate_exposure + batch.rate_exposure,
            pause_exposure=keep * past.pause_exposure + batch.pause_exposure,
        )

    def _close_batch(self) -> None:
        self.earned += self.batch.allowed - self.earned * self.batch.slots / AGES
        self.alone += (self.batch.alone - self.batch.slots * self.alone) / LONG
        self.past, self.batch = self.recent(), Sums()
        self.depth = LEAST_DEPTH + DEPTH_SHARE * max(self.earned, 0.0) + sqrt(self.past.variance)
