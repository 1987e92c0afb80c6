"""The price of the PU's loss: the budget's dual variable, learned by SGD.

It moves until the transmissions are expected to cost just the allowance. The books are kept in
ACKs, so what that expectation misses becomes a debt, which lowers the allowance.
"""

from dataclasses import dataclass
from math import hypot, log, sqrt

from controller.pu.monitor import PuMonitor
from controller.units import clip, logistic

# The softness of the choice, in nepers: hard in the paper's world. Where the past predicts,
# the SU also tries slots that look worse, since it learns of a change only by sending.
SOFTNESS, MORE_IF_LASTING = 0.015, 0.2
STEP = 0.001
FIRST_STEP, FIRST_SLOTS = 0.04, 8.0  # a new link's steps are larger, and shrink as 1 / slots
# The allowance reaches 0 at a debt of so many ACKs, and so many errors of the recent loss.
DEBT_SCALE, DEBT_ERRORS = 50.0, 2.0
MAX_BONUS = 0.2  # savings never raise the allowance by more, so they cannot cause a burst
RESERVE = 0.1  # standard errors of the loss so far, which are left unspent
MAX_GRADIENT = 50.0
SATURATED = 0.99  # above this usual chance, a lower price would buy nothing


@dataclass(slots=True)
class Price:
    log_price: float = MORE_IF_LASTING  # above any slot's worth: a new link listens first
    credit: float = 0.0  # ACKs that the PU could have lost within the budget, and did not
    error: float = 0.0  # the standard error of that
    steps: float = 0.0
    usual_chance: float = 0.0

    def chance(self, worth: float, weight: float) -> float:
        """`worth` is the SU's gain over the PU's harm, both as multiples of the usual."""
        softness = SOFTNESS + MORE_IF_LASTING * weight
        return logistic((log(worth + 1e-9) - self.log_price) / softness)

    def start_over(self) -> None:
        """The price and the savings were earned in a world that is gone. A debt stays."""
        self.log_price, self.steps = max(self.log_price, MORE_IF_LASTING), 0.0
        self.credit = min(self.credit, 0.0)

    def keep_books(self, pu: PuMonitor, budget: float) -> None:
        lost, error = pu.slot_lost, hypot(self.error, pu.slot_lost)
        self.credit += budget * (pu.slot_got + lost) - lost - RESERVE * (error - self.error)
        self.error = error

    def step(self, chance: float, harm: float, pu: PuMonitor, budget: float) -> None:
        if pu.alone <= 0.0:  # nothing is earned or spent
            return
        weight = pu.model.weight
        scale = DEBT_SCALE + DEBT_ERRORS * pu.heard * sqrt(pu.lost_variance)
        if (bonus := self.credit / scale) > MAX_BONUS:
            bonus, self.credit = MAX_BONUS, min(self.credit, 2 * MAX_BONUS * scale)
        spent = clip(chance * harm / budget / pu.alone, 0.0, MAX_GRADIENT)
        gradient = spent - 1.0 - bonus if bonus > -1.0 else spent
        self.steps += 1.0
        self.usual_chance += (chance - self.usual_chance) * 0.01
        if gradient > 0.0 or self.usual_chance < SATURATED:
            step = STEP / (1.0 + weight) + FIRST_STEP / (1.0 + self.steps / FIRST_SLOTS)
            self.log_price += step * gradient
