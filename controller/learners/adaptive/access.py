"""Learns ν from the PU's budget, by two nested loops.

The outer one keeps the books in ACKs, and turns the budget into an allowance per slot. The
inner one moves ν by stochastic gradient steps until the transmissions cost just that.
"""

import math

from msgspec import Struct

from controller.chain.policy import send_probability
from controller.decision import CdState
from controller.pu.monitor import MAX_UNHEARD_SLOTS, PuMonitor
from controller.units import clip

CREDIT_SCALE = 150.0  # ACKs of debt at which the allowance reaches 0
MAX_BONUS = 0.25  # savings never raise the allowance by more, so they cannot cause a burst
STEP = 0.004
MAX_STEP = 0.2
MIN_HARM = 0.1  # bounds the step when transmissions seem free
# `level` runs on past ν = 1 and ν = 2 for a while before ν moves, because jitter around
# those corners only ever costs throughput.
PLATEAU = 0.5
PLATEAU_GROWTH = 1 / 2000  # per transmission: a young link cannot afford to wait there
HEADROOM = 0.3
# Shares of the slots left idle whatever ν is, to keep ρ0 in view.
MIN_PROBES, SLOW_FADING_PROBES, MAX_PROBES = 0.005, 0.07, 0.3
PROBES_WHEN_UNSURE = 5.0  # divided by the number of idle slots behind the estimate
DOUBT = 0.25  # half a standard error of an ACK rate
PAUSE_OCTAVES = 16  # below level 0, the SU uses a pause only after 2^(−16·level) slots
STALL_SLOTS = 300


class AccessLearner(Struct):
    budget: float = 0.0
    credit: float = 0.0  # ACKs that the PU could have lost within the budget, and did not
    level: float = 0.0
    plateau: float = 0.0
    stalled: int = 0  # slots for which idle ones prove nothing, because the SU held back

    @property
    def nu(self) -> float:
        if self.level <= 1.0:
            return clip(self.level, 0.0, 1.0)
        return clip(self.level - self.plateau, 1.0, 2.0)

    def set_budget(self, budget: float) -> None:
        if budget < self.budget:  # a tighter budget holds at once
            self.level = min(self.level, self.nu * budget / self.budget)
            self.credit = min(self.credit, 0.0)
        self.budget = budget

    def learn(self, sent: bool, withheld: bool, pu: PuMonitor) -> None:
        self.stalled = STALL_SLOTS if withheld else 0 if sent else max(self.stalled - 1, 0)
        if pu.silent:  # nothing is earned or spent
            return
        if pu.jumped:  # level and savings were earned in a world that is gone
            self.level, self.credit = min(self.level, 0.0), min(self.credit, 0.0)
        if self.stalled:
            return
        if sent and self.plateau < PLATEAU:
            self.plateau += PLATEAU_GROWTH

        # Underrating the PU would feed itself: more sending leaves fewer idle slots to correct
        # it. So toward ν = 2 each transmission is charged for the doubt about ρ0 as well.
        doubt = DOUBT * clip(self.nu - 1, 0.0, 1.0) / math.sqrt(pu.quiet.weight) if sent else 0.0
        scale = CREDIT_SCALE * pu.inertia
        earned = self.budget * pu.slot_alone - pu.slot_lost - doubt
        self.credit = clip(self.credit + earned, -math.inf, MAX_BONUS * scale)
        allowance = self.budget * pu.alone * clip(1 + self.credit / scale, 0.0, math.inf)

        # In units of one transmission's harm, the gradient is (affordable share − a_S).
        unit = clip(pu.harm, MIN_HARM, 1.0)
        spent = pu.harm + doubt if sent else 0.0
        gradient = -sent if pu.unheard >= MAX_UNHEARD_SLOTS else (allowance - spent) / unit
        steady_step = STEP / math.sqrt(clip(allowance / unit, 0.01, 1.0) * pu.inertia)
        step = clip(1 / pu.busy.weight, steady_step, MAX_STEP)  # bolder while ρ1 is news
        self.level = clip(
            self.level + step * gradient * pu.slot_size, -1.0, 2.0 + self.plateau + HEADROOM
        )

    def send_probability(self, nu: float, state: CdState, waiting: int, pu: PuMonitor) -> float:
        if pu.silent:  # the longer it has been, the likelier it is to stay so
            wanted = float(math.log2(pu.pauses.gap - 1) >= -PAUSE_OCTAVES * self.level)
        else:
            wanted = send_probability(nu, state, waiting)
        if wanted <= 1 - MAX_PROBES:
            return wanted
        fewest = MIN_PROBES + SLOW_FADING_PROBES * pu.slowness
        return min(wanted, 1 - clip(PROBES_WHEN_UNSURE / pu.quiet.weight, fewest, MAX_PROBES))
