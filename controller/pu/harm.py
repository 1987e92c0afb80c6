"""Predicts how many ACKs a collision would cost the PU, from how its latest packets fared.

While a fade lasts, an ACK in spite of the SU means that the PU has margin to spare, and a NACK
beside an idle SU that it is lost anyway. So each context of recent feedback has its own ACK rates.
How far they count against the pooled ones is learned too: not at all, if fades do not last.
"""

from msgspec import Struct, field

from controller.chain.observation import Notice, Outlook
from controller.mean import LONG, MEDIUM, SHORT, Mean
from controller.units import OCTAVES, octave

PRIOR = 3.0  # samples' worth of what is assumed before any have come
# The covariance of ACKs with their contexts: the most that chance gives, and a clear one.
BY_CHANCE, CLEAR = 0.001, 0.005
JUMP = 0.3  # a drop in the collisions' ACK rate: 4.5 standard deviations if fades do not last


class AckRates(Struct, gc=False):
    """The PU's ACKs under one action of the SU."""

    pooled: Mean
    by_context: dict[int, Mean] = field(default_factory=dict)
    acked: bool = True  # its latest packet
    at: int = -(1 << OCTAVES)  # the model's clock then


class HarmModel(Struct, gc=False):
    # The priors are the worst case: a PU that succeeds alone, and fails under the SU.
    idle: AckRates = field(default_factory=lambda: AckRates(Mean(1.0, count=1.0)))
    busy: AckRates = field(default_factory=lambda: AckRates(Mean(0.0, count=1.0)))
    clock: int = 0  # slots booked
    covariance: Mean = field(default_factory=lambda: Mean(0.0, count=LONG))
    weight: float = 0.0  # of the contexts against the pool, from 0 to 1
    drift: Mean = field(default_factory=lambda: Mean(0.0, count=SHORT))  # ACKs less those predicted

    @property
    def fades_last(self) -> bool:
        return self.weight >= 0.5

    def predict(self, notice: Notice, is_repeat: bool) -> Outlook:
        """The context is the latest outcome under each action, which is older, and how old."""
        idle, busy, weight = self.idle, self.busy, self.weight
        is_idle_older = idle.at < busy.at
        age = octave(self.clock - (idle.at if is_idle_older else busy.at))
        context = age << 4 | is_idle_older << 3 | busy.acked << 2 | idle.acked << 1 | is_repeat
        alone, covered, samples = idle.pooled.value, busy.pooled.value, idle.pooled.count
        doubt = PRIOR / (samples + PRIOR)  # the harm is overrated while idle slots are few
        if weight:
            own = idle.by_context.get(context) or Mean(alone)
            alone += weight * (own.value - alone)
            samples += weight * (own.count - samples)
            covered += weight * (busy.by_context.get(context, busy.pooled).value - covered)
        harm = alone - covered + doubt if alone > covered else doubt
        unsure = PRIOR / (samples + PRIOR * PRIOR)
        return Outlook(notice, is_repeat, context, alone=alone, collision=harm, unsure=unsure)

    def learn(self, outlook: Outlook, *, sent: bool, acked: bool) -> None:
        rates = self.busy if sent else self.idle
        pooled, own = rates.pooled.value, rates.by_context.get(outlook.context)
        if own is None:
            own = rates.by_context[outlook.context] = Mean(pooled, count=PRIOR)
        if sent:
            self.drift.update(acked - pooled - self.weight * (own.value - pooled), SHORT)
        self.covariance.update((own.value - pooled) * (acked - pooled), LONG)
        weight = (self.covariance.value - BY_CHANCE) / (CLEAR - BY_CHANCE)
        self.weight = 0.0 if weight < 0.0 else 1.0 if weight > 1.0 else weight
        own.update(acked, LONG)
        rates.pooled.update(acked, MEDIUM if sent else LONG)
        rates.acked, rates.at = acked, self.clock

    def has_jumped(self) -> bool:
        """Whether the latest collisions failed too often for chance."""
        return self.drift.value < -JUMP * (1.0 + self.weight)

    def forget_collisions(self) -> None:
        self.busy.pooled, self.drift.value = Mean(0.0, count=1.0), 0.0
