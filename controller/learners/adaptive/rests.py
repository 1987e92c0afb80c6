"""When the SU rests. A rest both repays a PU that reacts, and shows how it fares alone.

A PU that sends in every slot at one rate is visibly not reacting, so it needs no rests.
"""

import math
from dataclasses import dataclass, field

from controller.chain.observation import Try
from controller.pu.monitor import PuMonitor
from controller.pu.reaction import MEMORY, Reaction
from controller.units import clip

# In slots.
SHORTEST_REST = 750
USUAL_REST = 3500  # the first few are shorter
LONGEST = 12_000  # of resting, or of sending
# The PU is measured after a recovery: the longer its luck lasts, the longer that is taken to be.
RECOVERY_PER_MEMORY = 50
LEAST_MEASURED = 0.6  # of a rest
CAUTION = 1.0  # standard errors, charged on top of the cost
TRUST = 3.0  # the most that the charge falls in one cycle, as a ratio


@dataclass(slots=True)
class Rests:
    reaction: Reaction = field(default_factory=Reaction)
    needed: bool = False
    pu_heard: bool = False  # since the last rest began
    pu_paused: bool = False  # since it ended
    pu_adapted: bool = False
    left: int = 0  # slots of the present rest
    measured: int = 0  # how many of its last count
    # In slots' worth of the PU's goodput. The two sums fade with the evidence.
    charge: float = 1.0 + CAUTION  # for each transmission
    sends: float = 0.0
    credit: float = 0.0  # the budget, less the visible loss
    before_rest: tuple[float, float] = (0.0, 0.0)  # the monitor's `lost` and `sends`
    loss: tuple[float, float] | None = None  # with its standard error, as of the last rest

    def learn(self, seen: Try, pu: PuMonitor, budget: float) -> None:
        is_pause = seen.feedback == "idle"
        if not (self.needed or is_pause or pu.changed_rate):
            self.pu_heard = True
            return
        self.pu_heard |= not is_pause
        self.pu_paused |= is_pause
        self.pu_adapted |= pu.changed_rate
        if not self.needed:
            self.needed, self.reaction = True, Reaction()
            self._begin(0.0, pu)
            return
        bits = (pu.slot_got + pu.slot_lost) * pu.usual_rate
        self.reaction.count(0 < self.left <= self.measured, seen.sent, not is_pause, bits)
        self.credit += budget - (pu.slot_lost / pu.alone if pu.alone > 0 else 0.0)
        self.sends += seen.sent and self.pu_heard
        self.credit = min(self.credit, self.charge * self.sends + budget * USUAL_REST)  # no bursts
        if self.left:
            self.left -= 1
            if not self.left:
                self._end(pu, budget)
            return
        debt = self.charge * self.sends - self.credit
        rest = clip(SHORTEST_REST * self.reaction.tries_per_slot.cycles, SHORTEST_REST, USUAL_REST)
        if debt > budget * rest or self.reaction.exposed.slots >= LONGEST:
            self._begin(debt / budget if budget else 0.0, pu)

    def _begin(self, slots: float, pu: PuMonitor) -> None:
        self.before_rest, self.pu_heard = (pu.lost, pu.sends), False
        self.left = int(clip(slots, SHORTEST_REST, LONGEST))
        memory = self.reaction.bits_per_try.memory if self.pu_adapted else 0.0
        recovery = (1 - LEAST_MEASURED) * SHORTEST_REST + RECOVERY_PER_MEMORY * memory
        self.measured = int(max(self.left - recovery, LEAST_MEASURED * self.left))

    def _end(self, pu: PuMonitor, budget: float) -> None:
        if not self.pu_heard:  # whoever comes next is a stranger
            self.credit -= self.charge * self.sends
            self.reaction, self.charge, self.sends = Reaction(), 1 + CAUTION, 0.0
            return
        reaction = self.reaction
        reaction.end_cycle(self.pu_adapted, pu.pauses.grow_after_failures)
        # Trust grows step by step, so that a reaction shows while it is still cheap.
        least = self.charge / TRUST if reaction.tries_per_slot.exposure else self.charge
        self.charge = max(reaction.cost + CAUTION * reaction.error, least)
        self.sends *= 1 - 1 / MEMORY
        self.credit *= 1 - 1 / MEMORY
        self.needed = self.pu_paused or self.pu_adapted
        self.pu_paused = self.pu_adapted = False
        self.loss = None
        if self.needed and (visible := pu.loss):
            # The running means peak as a rest begins, and are lowest as it ends.
            peak = self.before_rest[0] / pu.alone + reaction.cost * self.before_rest[1]
            low = visible[0] + reaction.cost * pu.sends
            error = math.hypot(visible[1], reaction.error * self.before_rest[1], (peak - low) / 2)
            self.loss = (peak + low) / 2, error
