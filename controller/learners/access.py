"""Learns ν: the budget becomes a share of the slots, and ν descends toward that share."""

import math

from msgspec import Struct

from controller.chain.policy import send_probability
from controller.decision import CdState
from controller.pu_monitor import PuMonitor

CREDIT_SCALE = 60.0  # ACKs of debt at which the SU stops altogether
MIN_HARM=0.1
FLOOR=-1
SLOW_PROBES=0.07
MAX_BONUS = 0.25  # so savings raise the spending by a quarter at most
STEP = 0.004
FAST_STEP = 1.0  # over the number of transmissions behind the estimate of ρ1
PLATEAU = 0.5  # width of the stretch of `level` on which ν stays at exactly 1
HEADROOM = 0.3  # the same at ν = 2
MIN_PROBES = 0.01
PROBES_WHEN_UNSURE = 5.0  # over the number of idle slots behind the estimate of ρ0
SILENCE_STEP = 1e-4


class AccessLearner(Struct):
    budget: float = 0.0
    level: float = 0.0
    credit: float = 0.0  # ACKs that the PU could have lost within the budget, and did not
    sent: int = 0

    @property
    def nu(self) -> float:
        if self.level <= 1.0:
            return max(self.level, 0.0)
        return min(max(self.level - self._plateau(), 1.0), 2.0)

    def set_budget(self, budget: float) -> None:
        if budget < self.budget:  # a tighter budget holds at once
            self.level = min(self.level, self.nu * budget / self.budget)
            self.credit = min(self.credit, 0.0)
        self.budget = budget

    def learn(self, sent: bool, pu: PuMonitor) -> None:
        """credit ← credit + ∇th·(ACKs alone) − (ACKs lost);  level ← level + β(share − a_S)."""
        if pu.silent:
            if self.level < 0.0:
                self.level = min(self.level + SILENCE_STEP, 0.0)
            return
        self.sent += sent
        scale = CREDIT_SCALE * pu.inertia
        earned = self.budget * pu.slot_alone - pu.slot_lost
        self.credit = min(self.credit + earned, MAX_BONUS * scale)
        allowance = self.budget * pu.alone * max(1 + self.credit / scale, 0.0)
        harm = max(pu.harm, allowance, MIN_HARM)
        gradient = ((0.0 if pu.unheard else allowance) - sent * max(pu.harm, FLOOR)) / harm
        share = max(allowance / harm, 0.01)
        step = max(STEP / math.sqrt(share * pu.inertia), min(FAST_STEP / pu.busy.weight, 0.2))
        top = 2.0 + self._plateau() + HEADROOM
        self.level = min(max(self.level + step * gradient, -1.0), top)

    def send_probability(self, state: CdState, waiting: int, pu: PuMonitor) -> float:
        if pu.silent:
            wanted = float(self.level >= 0.0)
        else:
            wanted = send_probability(self.nu, state, waiting)
        probes = min(max(PROBES_WHEN_UNSURE / pu.quiet.weight, MIN_PROBES, SLOW_PROBES*pu.slowness), 0.3)
        return min(wanted, 1 - probes)

    def _plateau(self) -> float:
        return min(PLATEAU, self.sent / 2000)
