"""A price for each constraint: its dual variable, learned by SGD."""

from dataclasses import dataclass, field
from math import exp
from typing import Final

from controller.core.guard.limits import HEADROOM
from controller.core.guard.phones import MOST_PHONES
from controller.core.guard.records import Quote, Try
from controller.core.maths.mean import MEDIUM, Mean
from controller.core.maths.units import clip
from controller.core.settings import Settings

FIRST_LOG_PRICE: Final = 1.0  # above a usual slot's worth: a new link listens first
LOG_PRICE_RANGE: Final = (
    8.0  # either way. Beyond it a price changes nothing, and would only wind up.
)
STEP: Final = 0.001  # for each slot. A new price's is larger, and shrinks as 1 / slots.
MOST_EXCESS: Final = 30.0  # bounds what one slot can do to a price
BATCH: Final = 5  # slots to a step of the loss's price, which saves time
ALWAYS: Final = 0.99  # a mean chance at which a lower price would buy nothing
LEAST_HARM: Final = 0.1  # packets: a collision that spoils nothing may still lower the PU's rate
LEAST_COST: Final = 0.001  # keeps a slot's worth finite
# The learner aims so far inside each limit, and minds the guard's headroom, so that the veto is
# seldom needed.
DUTY_AIM: Final = 0.9
DROPS_AIM: Final = 0.85
FLOOR_AIM: Final = 1.02
# Steps, as multiples of the usual. Drops are rare, and so a noisy guide.
DROPS_STEP: Final = 0.3
FLOOR_STEP: Final = 3.0


@dataclass(slots=True)
class Price:
    log_price: float = FIRST_LOG_PRICE
    steps: int = 0

    def step(self, excess: float, slots: int = 1) -> None:
        """`excess` is by what share the constraint was overrun, or if negative, left unused."""
        self.steps += slots
        step = slots * STEP * (1.0 + MEDIUM / (self.steps + 8))
        log_price = self.log_price + step * clip(excess, -MOST_EXCESS, MOST_EXCESS)
        self.log_price = clip(log_price, -LOG_PRICE_RANGE, LOG_PRICE_RANGE)

    def start_over(self) -> None:
        self.log_price = max(self.log_price, FIRST_LOG_PRICE)
        self.steps = 0


@dataclass(slots=True)
class LossPrice(Price):
    bids: int = 0  # since the last step
    spent: float = 0.0  # what they were expected to cost
    usual_chance: Mean = field(default_factory=Mean)

    def on_bid(self, chance: float, quote: Quote, settings: Settings) -> None:
        self.spent += chance * quote.cost
        self.usual_chance.update(chance, MEDIUM)  # of every bid, since a frame may repeat in step
        self.bids += 1
        if self.bids < BATCH:
            return
        if quote.allowance > 0.0 and settings.keeps_budget:
            excess = self.spent / BATCH / quote.allowance - 1.0
            if excess > 0.0 or self.usual_chance.value < ALWAYS:
                self.step(excess, BATCH)
        self.spent = 0.0
        self.bids = 0


_FIRST_PRICE: Final = LossPrice()


@dataclass(slots=True)
class Prices:
    loss: LossPrice = field(default_factory=LossPrice)
    phones: dict[int, LossPrice] = field(default_factory=dict)  # the oldest first
    floor: Price = field(default_factory=Price)
    drops: Price = field(default_factory=lambda: Price(log_price=3.0))
    duty: Price = field(default_factory=lambda: Price(log_price=0.0))
    failures: Mean = field(default_factory=lambda: Mean(0.3, count=10.0))  # of repeats left alone

    def of_slot(self, quote: Quote, settings: Settings) -> float:
        """The gain at which a transmission in it breaks even."""
        prediction = quote.prediction
        least = LEAST_HARM * prediction.activity + LEAST_COST
        total = 0.0
        if settings.keeps_budget and not quote.is_free:
            loss = self.loss if quote.payer is None else self.phones.get(quote.payer, _FIRST_PRICE)
            total = exp(loss.log_price) * (quote.cost + least)
        if not settings.has_window_limits:
            return total or LEAST_COST
        if settings.pu_floor is not None:
            total += exp(self.floor.log_price) * (quote.cost + least)
        if settings.max_pu_drops is not None and settings.arq_deadline is not None:
            # The packet is dropped if this try is spoilt, and all that are left fail too.
            tries_left = max(settings.arq_deadline - quote.attempt, 0)
            drop = prediction.activity * prediction.harm * self.failures.value**tries_left
            total += exp(self.drops.log_price) * drop
        if settings.max_duty is not None:
            total += exp(self.duty.log_price)
        return total or LEAST_COST

    def on_bid(self, chance: float, quote: Quote, settings: Settings) -> None:
        if quote.payer is None:
            self.loss.on_bid(chance, quote, settings)
            return
        if quote.payer not in self.phones:
            if len(self.phones) > MOST_PHONES:
                del self.phones[next(iter(self.phones))]
            self.phones[quote.payer] = LossPrice()
        self.phones[quote.payer].on_bid(chance, quote, settings)

    def on_lower_budget(self) -> None:
        for price in (self.loss, *self.phones.values()):
            price.start_over()

    def on_try(self, tried: Try, settings: Settings) -> None:
        """Steer toward the owner's limits. The floor's step is the paper's for ν."""
        acked = tried.feedback == "ack"
        if settings.pu_floor:
            got = (tried.pu_rate or 0.0) if acked else 0.0
            aim = FLOOR_AIM + HEADROOM * tried.quote.throughput_error / settings.pu_floor
            self.floor.step(FLOOR_STEP * (aim - got / settings.pu_floor))
        if settings.max_duty:
            self.duty.step((1.0 / settings.max_duty if tried.sent else 0.0) - DUTY_AIM)
        if settings.max_pu_drops and settings.arq_deadline and tried.feedback != "idle":
            if tried.attempt > 1 and not tried.sent:
                self.failures.note(not acked, MEDIUM)
            if acked:
                aim = 1.0 - HEADROOM * tried.quote.drop_share_error / settings.max_pu_drops
                self.drops.step(-DROPS_STEP * clip(aim, 0.0, DROPS_AIM))
            elif tried.attempt >= settings.arq_deadline:
                self.drops.step(1.0, slots=round(DROPS_STEP / settings.max_pu_drops) + 1)
