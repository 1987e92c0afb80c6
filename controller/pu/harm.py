"""Predicts what a transmission would cost the PU, from how its latest packets fared.

While a fade lasts, an ACK in spite of the SU means that the PU has margin to spare, and a NACK
beside an idle SU that it is lost anyway. So each context of recent feedback has its own ACK rates.
How far they count against the pooled ones is learned too: not at all, if fades do not last.
"""

from dataclasses import dataclass, field

from controller.units import OCTAVES, clip, octave

CONTEXTS = 8 * OCTAVES
MEMORY = 2000  # samples
POOLED_BUSY_MEMORY = 200
FREE = 0.03  # ACKs: no transmission is taken to cost less
CLEARLY_PREDICTS = 0.01  # a covariance; chance produces a fiftieth of it
RECENT, JUMP = 30.0, 0.3  # collisions, and a drop in their ACK rate of 4.5 standard deviations
PRIOR = 3  # samples' worth of the pooled rate, in a context that is new


@dataclass(slots=True)
class AckRates:
    """Running means of the ACKs under one action of the SU: pooled, and for each context."""

    pooled: float
    count: int = 0
    means: list[float] = field(default_factory=lambda: [0.0] * CONTEXTS)
    counts: list[int] = field(default_factory=lambda: [0] * CONTEXTS)
    acked: bool = True  # the PU's latest packet under this action
    age: int = 1 << OCTAVES  # slots since then

    def predict(self, context: int, weight: float) -> float:
        pooled = self.pooled
        return pooled + weight * (self.means[context] - pooled) if self.counts[context] else pooled

    def add(self, context: int, acked: bool, pooled_memory: int) -> float:
        """Return the product of the outcome and its context's mean, both less the pooled one."""
        count, pooled = self.counts[context], self.pooled
        mean = self.means[context] if count else pooled
        self.counts[context] = count = count + (count < MEMORY)
        self.means[context] = mean + (acked - mean) / (count + PRIOR)
        self.count += self.count < pooled_memory
        self.pooled += (acked - pooled) / (self.count + 1)
        self.acked, self.age = acked, 0
        return (mean - pooled) * (acked - pooled)


@dataclass(slots=True)
class HarmModel:
    # The priors are the worst case: a PU that succeeds alone, and fails under the SU.
    idle: AckRates = field(default_factory=lambda: AckRates(1.0))
    busy: AckRates = field(default_factory=lambda: AckRates(0.0))
    covariance: float = 0.0  # of the ACKs with what their contexts predicted
    weight: float = 0.0  # of the contexts against the pool, from 0 to 1
    usual: float = 1.0  # the contexts' mean harm
    share: float = 0.0  # of the PU's packets that the SU covers
    samples: int = 0
    drift: float = 0.0  # the recent collisions' ACKs, less those predicted
    jumped: bool = False  # that has just become too low for chance

    def context(self) -> int:
        """The latest outcome under each action, which of the two is older, and how old."""
        idle, busy = self.idle, self.busy
        outcomes = 2 * busy.acked + idle.acked
        if idle.age > busy.age:
            return 8 * octave(idle.age) + 4 + outcomes
        return 8 * octave(busy.age) + outcomes

    def predict(self, context: int) -> tuple[float, float, float]:
        """The ACKs that a collision would cost, ρ1 − ρ0, overrated while idle slots are few.

        Also that as a multiple of the usual, and how many idle slots vouch for it.
        """
        idle, busy, weight = self.idle, self.busy, self.weight
        count, pooled = idle.counts[context], idle.pooled - busy.pooled
        own = idle.means[context] if count else idle.pooled
        own -= busy.means[context] if busy.counts[context] else busy.pooled
        if own < 0.0:
            own = 0.0
        self.usual += (own - self.usual) / (self.samples + 1)
        return (
            pooled + weight * (own - pooled) + PRIOR / (idle.count + PRIOR),
            1.0 + weight * (own - self.usual) / (self.usual + FREE),
            idle.count + weight * (count - idle.count),
        )

    def learn(self, context: int, sent: bool, acked: bool) -> float:
        """Take a packet's outcome, and return the 1 − ρ0 that was predicted for it."""
        idle = self.idle
        alone = idle.predict(context, self.weight)
        if sent:
            self._watch(acked - self.busy.predict(context, self.weight))
            product = self.busy.add(context, acked, POOLED_BUSY_MEMORY)
        else:
            product = idle.add(context, acked, MEMORY)
        self.covariance += (product - self.covariance) / MEMORY
        self.weight = clip(self.covariance / CLEARLY_PREDICTS, 0.0, 1.0)
        self.samples += self.samples < MEMORY
        self.share += (sent - self.share) / self.samples
        return alone

    def _watch(self, error: float) -> None:
        self.drift += (error - self.drift) / RECENT
        if self.drift < -JUMP:
            self.busy.pooled, self.busy.count, self.samples = 0.0, 0, int(RECENT)
            self.jumped, self.drift = True, 0.0
