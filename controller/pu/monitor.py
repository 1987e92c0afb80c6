"""What the PU loses in the very slots in which the SU sends, estimated from its ACKs alone.

The estimate is doubly robust. A transmission is charged the ACK that the harm model predicts for
an idle SU, less what came. An idle slot shows the model's error, and corrects as many
transmissions as the odds of its coin. So a wrong model costs precision, but brings no bias.

Each packet counts by its rate, so an "ACK" here is the bits of a usual packet. Feedback that
was not heard counts as no ACK on both sides of the comparison, which covers a PU without NACKs.
"""

import math
from dataclasses import dataclass, field

from controller.chain.observation import Outlook, Try
from controller.pu.harm import RECENT, HarmModel
from controller.pu.pauses import Pauses

LOSS_MEMORY = 20_000  # slots
BATCH = 500  # slots
MAX_ODDS = 50.0  # the most that one idle slot may weigh
# After this many slots in a row without feedback, the SU stays idle until it returns.
MAX_UNHEARD_SLOTS = 8


@dataclass(slots=True)
class PuMonitor:
    model: HarmModel = field(default_factory=HarmModel)
    pauses: Pauses = field(default_factory=Pauses)
    unheard: int = 0  # slots since the last feedback
    has_rate: bool = False
    rate: float = 1.0  # the last that was reported
    usual_rate: float = 1.0
    changed_rate: bool = False  # in the last slot
    # The last slot, in ACKs: what the PU got, and what it lost.
    slot_got: float = 0.0
    slot_lost: float = 0.0
    # Running means over so many slots.
    heard: int = 0
    alone: float = 0.0  # ACKs that the PU would get alone
    lost: float = 0.0
    lost_variance: float = 0.0  # of that mean
    sends: float = 0.0
    batch: float = 0.0

    @property
    def is_lost(self) -> bool:
        return self.unheard >= MAX_UNHEARD_SLOTS

    @property
    def loss(self) -> tuple[float, float] | None:
        """The recent loss and its standard error, once there are idle slots to judge by."""
        if self.model.idle.count < RECENT or self.alone <= 0:
            return None
        return self.lost / self.alone, math.sqrt(self.lost_variance) / self.alone

    def outlook(self) -> Outlook:
        return Outlook(self.model.context(), self.pauses.context())

    def observe(self, seen: Try) -> None:
        model, outlook, feedback = self.model, seen.outlook, seen.feedback
        self.unheard = self.unheard + 1 if feedback == "unknown" else 0
        self.pauses.observe(feedback, outlook.pause)
        model.idle.age += 1
        model.busy.age += 1
        self.slot_got = self.slot_lost = 0.0
        self.changed_rate = model.jumped = False
        if self.unheard > MAX_UNHEARD_SLOTS and not seen.sent:
            return
        self.heard += self.heard < LOSS_MEMORY
        if seen.sight == "missed":
            self.slot_lost = max(model.predict(outlook.context)[0], 0.0) if seen.sent else 0.0
            self.slot_got = -self.slot_lost  # so that it earns nothing
        elif seen.sight == "blind":  # all that can be booked is what the model expects
            alone = model.idle.predict(outlook.context, model.weight)
            self.slot_lost = max(model.predict(outlook.context)[0], 0.0) if seen.sent else 0.0
            self.slot_got = max(alone - self.slot_lost, 0.0)
        elif feedback != "idle":
            if seen.pu_rate and seen.pu_rate != self.rate:
                self._change_rate(seen.pu_rate)
            self.usual_rate += (self.rate - self.usual_rate) / (model.samples + 1)
            size, acked = self.rate / self.usual_rate, feedback == "ack"
            # Where the past predicts nothing, any idle slot may stand for any transmission.
            chance = model.share + model.weight * (outlook.chance - model.share)
            surprise = size * (acked - model.learn(outlook.context, seen.sent, acked))
            odds = chance / (1.0 - chance) if chance < MAX_ODDS / (MAX_ODDS + 1) else MAX_ODDS
            self.slot_got, self.slot_lost = (
                size * acked,
                -surprise if seen.sent else odds * surprise,
            )
        step = 1.0 / self.heard
        self.alone += step * (self.slot_got + self.slot_lost - self.alone)
        self.lost += step * (self.slot_lost - self.lost)
        # Slots are not independent, so their excesses are summed in batches as well.
        self.batch += self.slot_lost - self.lost - self.batch / BATCH
        variance = self.slot_lost * self.slot_lost + 2.0 * self.batch * self.batch / BATCH
        self.lost_variance += step * (step * variance - (2.0 - step) * self.lost_variance)
        self.sends += step * (seen.sent - self.sends)

    def miss_transmission(self, outlook: Outlook) -> None:
        """The SU may have sent in a slot that was never reported: assume that the PU paid."""
        self.unheard += 1
        self.changed_rate = self.model.jumped = False
        self.slot_got = 0.0
        self.slot_lost = max(self.model.predict(outlook.context)[0], 0.0)

    def _change_rate(self, rate: float) -> None:
        self.changed_rate, self.rate = self.has_rate, rate
        if not self.has_rate:
            self.has_rate, self.usual_rate = True, rate
