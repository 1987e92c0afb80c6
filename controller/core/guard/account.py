"""The one estimate of the PU's loss, with its error: for the bucket, the page and the audit.

The books are running sums, in bit/s/Hz. Any span's loss follows from the difference of two.
"""

from dataclasses import dataclass, field, fields
from math import hypot, sqrt
from operator import add, attrgetter, sub
from typing import Any, Final, NamedTuple

from controller.core.guard.switchback import Cycle

# The lasting loss for each unit of exposure, before anything is measured. An outer loop gives
# up about so many packets for each failure that it is made to see.
FIRST_COST: Final = 4.0
FIRST_COST_ERROR: Final = 8.0
# Of a cycle's shortfall, as a share of its bits, until cycles show their own.
FIRST_NOISE: Final = 0.1
MARKS: Final = 20  # which divide the recent span
IMPLAUSIBLE: Final = 3.0  # standard errors below zero


class Estimate(NamedTuple):
    value: float
    error: float  # one standard error

    @property
    def is_implausible(self) -> bool:
        """The PU cannot gain from the SU, so a loss far below zero casts doubt on the reports."""
        return self.value + IMPLAUSIBLE * self.error < 0.0


@dataclass(slots=True)
class Books:
    slots: int = 0
    tries: int = 0  # that were seen, in this link's turns
    got: float = 0.0
    direct: float = 0.0
    direct_variance: float = 0.0
    surprise: float = 0.0  # the ACK model's squared errors, over the slots that were wished for
    allowed: float = 0.0  # the budget's share of what the PU got or lost directly
    exposure: float = 0.0
    charged: float = 0.0  # to the bucket, for the lasting loss
    # Over the measured cycles: their shortfalls s, their exposures e, and the products.
    cycles: int = 0
    sum_s: float = 0.0
    sum_e: float = 0.0
    sum_ss: float = 0.0
    sum_se: float = 0.0
    sum_ee: float = 0.0

    def values(self) -> tuple[Any, ...]:
        values: tuple[Any, ...] = _values_of(self)
        return values

    def copy(self) -> "Books":
        return Books(*self.values())

    def since(self, earlier: "Books") -> "Books":
        return Books(*map(sub, self.values(), earlier.values()))

    def plus(self, other: "Books") -> "Books":
        return Books(*map(add, self.values(), other.values()))

    def add_cycle(self, cycle: Cycle) -> None:
        shortfall = cycle.shortfall
        exposure = cycle.seen_exposure
        self.cycles += 1
        self.sum_s += shortfall
        self.sum_e += exposure
        self.sum_ss += shortfall * shortfall
        self.sum_se += shortfall * exposure
        self.sum_ee += exposure * exposure

    @property
    def budget(self) -> float:
        """The mean of those that were in force."""
        bits = self.got + self.direct
        return self.allowed / bits if bits > 0.0 else 0.0

    def measured_cost(self) -> Estimate | None:
        """The lasting loss for each unit of exposure, by the ratio estimator."""
        if self.cycles <= 0 or self.sum_e <= 0.0 or self.got <= 0.0:
            return None
        ratio = self.sum_s / self.sum_e
        residuals = self.sum_ss - 2.0 * ratio * self.sum_se + ratio * ratio * self.sum_ee
        noise = hypot(sqrt(max(residuals, 0.0)), FIRST_NOISE * self.got / self.cycles)
        return Estimate(ratio, noise / self.sum_e)

    def lasting_cost(self) -> Estimate:
        """The measured cost and the first guess, each weighted by its precision."""
        measured = self.measured_cost()
        if measured is None:
            return Estimate(FIRST_COST, FIRST_COST_ERROR)
        weight = (FIRST_COST_ERROR / hypot(FIRST_COST_ERROR, measured.error)) ** 2
        value = FIRST_COST + weight * (measured.value - FIRST_COST)
        return Estimate(value, measured.error * sqrt(weight))

    def loss(self, cost: Estimate | None = None) -> Estimate | None:
        """As a share of what the PU would have got. A short span may borrow a longer one's cost."""
        if cost is None:
            cost = self.lasting_cost()
        lost = self.direct + cost.value * self.exposure
        alone = self.got + max(lost, self.direct)
        if alone <= 0.0:
            return None
        error = hypot(sqrt(max(self.direct_variance, 0.0)), cost.error * self.exposure)
        return Estimate(lost / alone, error / alone)


_values_of: Final[Any] = attrgetter(*[each.name for each in fields(Books)])


@dataclass(slots=True)
class Account:
    total: Books = field(default_factory=Books)
    marks: list[Books] = field(default_factory=lambda: [Books()])  # the total at earlier times
    reviewed: Books = field(default_factory=Books)  # and at the budget's last review

    def recent(self) -> Books:
        return self.total.since(self.marks[0])

    def review(self, budget: float) -> Books:
        """Return the books since the last time."""
        news = self.total.since(self.reviewed)
        self.total.allowed += budget * (news.got + news.direct)
        self.reviewed = self.total.copy()
        return news

    def mark(self) -> None:
        self.marks = [*self.marks[-MARKS:], self.total.copy()]
