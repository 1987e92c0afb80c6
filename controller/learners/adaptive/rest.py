"""When the SU rests. A rest both repays a PU that reacts, and shows how it fares alone.

A PU that sends in every slot at one rate is visibly not reacting, so it needs no rests.
"""

from msgspec import Struct, field

from controller.pu.monitor import PuMonitor
from controller.pu.reaction import Reaction
from controller.units import clip

# In slots.
RECOVERY = 450  # at the start of a rest, before the PU is measured
SHORTEST_REST = 750
USUAL_REST = 2000
LONGEST_SPELL = 8000  # of resting, or of sending


class Rests(Struct):
    reaction: Reaction = field(default_factory=Reaction)
    needed: bool = False
    pu_varied: bool = False  # since the last rest ended
    length: int = 0  # of the present rest
    left: int = 0

    def learn(self, sent: bool, pu: PuMonitor, budget: float) -> None:
        reaction = self.reaction
        self.pu_varied = self.pu_varied or pu.varied
        if not self.needed:
            if pu.varied:
                self.needed, reaction.before = True, None
                self.length = self.left = SHORTEST_REST
            return

        recovered = 0 < self.left <= self.length - RECOVERY
        reaction.count(recovered, sent, pu.slot_bits, pu.slot_lost * pu.usual_rate)
        if self.left:
            self.left -= 1
            if not self.left:
                reaction.end_rest(pu.usual_rate, pu.pauses.grow_after_failures)
                self.needed, self.pu_varied = self.pu_varied, False
            return
        spell = reaction.exposed
        if reaction.hidden_debt() > budget * USUAL_REST or spell.slots >= LONGEST_SPELL:
            repaid_after = reaction.taken() / budget - spell.slots if budget else 0.0
            self.length = self.left = int(clip(repaid_after, SHORTEST_REST, LONGEST_SPELL))
