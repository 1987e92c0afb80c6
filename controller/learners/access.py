"""Learns ν: the budget becomes a share of the slots, and ν descends toward that share."""

import math

from msgspec import Struct

from controller.chain.policy import send_probability
from controller.decision import CdState
from controller.pu_monitor import PuMonitor

CREDIT_SCALE = 60.0  # ACKs of debt at which the SU stops altogether
MAX_CREDIT = 15.0  # so savings raise the spending by a quarter at most
STEP = 0.004
FAST_STEP = 1.0  # over the number of transmissions behind the estimate of ρ1
PLATEAU = 0.5  # width of the stretch of `level` on which ν stays at exactly 1
HEADROOM = 0.3  # the same at ν = 2
MIN_PROBES = 0.01
PROBES_WHEN_UNSURE = 10.0  # over the number of idle slots behind the estimate of ρ0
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
        self.credit = min(self.credit + self.budget * pu.slot_alone - pu.slot_lost, MAX_CREDIT)
        allowance = self.budget * pu.alone * max(1 + self.credit / CREDIT_SCALE, 0.0)
        share = min(allowance / max(pu.harm, 1e-3), 1.5)
        step = max(STEP / math.sqrt(max(share, 0.01)), min(FAST_STEP / pu.busy.weight, 0.2))
        level = self.level + step * ((0.0 if pu.unheard else share) - sent)
        self.level = min(max(level, -1.0), 2.0 + self._plateau() + HEADROOM)

    def send_probability(self, state: CdState, waiting: int, pu: PuMonitor) -> float:
        if pu.silent:
            wanted = float(self.level >= 0.0)
        else:
            wanted = send_probability(self.nu, state, waiting)
        probes = min(max(PROBES_WHEN_UNSURE / pu.quiet_weight, MIN_PROBES), 0.3)
        return min(wanted, 1 - probes)

    def _plateau(self) -> float:
        return min(PLATEAU, self.sent / 2000)
