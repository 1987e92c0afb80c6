"""The price of the PU's loss: the budget's dual variable, learned by SGD.

It moves until the transmissions are expected to cost just the allowance. What that expectation
misses shows in the guard's ledger, whose credit raises or lowers the allowance.
"""

from msgspec import Struct, field

from controller.mean import MEDIUM, SHORT, Mean
from controller.pu.guard import FEWEST_IDLE
from controller.units import logistic

FIRST_LOG_PRICE = 1.0  # above a usual slot's worth: a new link listens first
# Of the choice, in nepers: hard in the paper's world, and softer where the past predicts.
SOFTNESS, MORE_IF_LASTING = 0.015, 0.05
STEP = 0.001  # for each slot. A new link's is larger, and shrinks as 1 / slots.
BATCH = 5  # slots to a step, which saves time


class Price(Struct, gc=False):
    log_price: float = FIRST_LOG_PRICE
    steps: int = 0
    usual_chance: Mean = field(default_factory=Mean)

    def chance(self, log_worth: float, weight: float) -> float:
        return logistic((log_worth - self.log_price) / (SOFTNESS + MORE_IF_LASTING * weight))

    def step(self, *, chance: float, spent: float, allowed: float) -> None:
        """Both amounts are multiples of what the budget allows in a usual slot."""
        gradient = (spent if spent < SHORT else SHORT) - (allowed if allowed > 0.0 else 0.0)
        self.steps += BATCH
        self.usual_chance.update(chance, MEDIUM / BATCH)
        if gradient > 0.0 or self.usual_chance.value < 1.0 - FEWEST_IDLE:  # else it buys nothing
            self.log_price += gradient * BATCH * STEP * (1.0 + MEDIUM / (self.steps + 8))

    def start_over(self) -> None:
        self.log_price, self.steps = max(self.log_price, FIRST_LOG_PRICE), 0
