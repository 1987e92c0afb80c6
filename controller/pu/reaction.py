"""What a transmission costs a PU that reacts to it, measured against the SU's rests.

A PU that lowers its rate, backs off or defers loses bits that no NACK shows. Whatever the
reaction, the PU recovers when it is left alone. So how it fares late in each rest stands for what
it would have had between the rests. Costs are in slots' worth of its goodput, per transmission.
"""

import math
from dataclasses import dataclass, field

MEMORY = 50  # cycles from one rest to the next
PROOF = 3.0  # standard errors
FIRST_NOISE = 4.0  # times the squared level, until rests have shown the true one


@dataclass(slots=True)
class Stretch:
    """A run of slots."""

    slots: int = 0
    sends: int = 0  # of the SU
    tries: int = 0  # of the PU
    bits: float = 0.0  # that it got, or visibly lost in a collision


@dataclass(slots=True)
class Shortfall:
    """A ratio estimator of how far an amount falls short: bits over tries, or tries over slots."""

    reference: tuple[float, int] | None = None  # the amount and its base, in the last rest
    noise: float = 0.0  # the amount's variance, for each unit of the base
    memory: float = 0.0  # that over the squared level: about the slots for which its luck lasts
    cycles: int = 0
    # Fading sums over cycles. Exposure is what would be lost if each transmission cost a slot.
    short: float = 0.0
    variance: float = 0.0
    exposure: float = 0.0

    def add(self, amount: float, base: int, share: float, rest: tuple[float, int]) -> None:
        """Take a cycle in which the SU sent in `share` of the slots, and the rest that ended it."""
        before, self.reference = self.reference, rest if rest[1] else None
        if before is None or not rest[1]:
            return
        first, second = before[0] / before[1], rest[0] / rest[1]
        level, spread = (first + second) / 2, 1 / before[1] + 1 / rest[1]
        if not self.noise:
            self.noise, self.cycles = FIRST_NOISE * level**2, 1
        self.cycles += self.cycles < MEMORY
        self.noise += ((first - second) ** 2 / spread - self.noise) / self.cycles
        self.memory = self.noise / (level**2 + 1e-12)
        short, exposure = level * base - amount, level * base * share
        # A rest enters this cycle by half and the next by half, so its noise counts in full.
        variance = self.noise * base * (1 + base * spread / 2)
        keep, expected = 1 - 1 / MEMORY, max(self.cost()[0], 0.0) * exposure
        if short - expected > (PROOF + 1) * math.sqrt(variance):  # it is not the PU that we knew
            keep = 0.0
        self.short = keep * self.short + short
        self.variance = keep * keep * self.variance + variance
        self.exposure = keep * self.exposure + exposure

    def cost(self) -> tuple[float, float]:
        """The posterior mean and variance, if a transmission costs 1 ± 1 a priori."""
        noise = self.variance + 1e-12
        evidence = self.exposure**2 + noise
        return (self.short * self.exposure + noise) / evidence, noise / evidence

    @property
    def is_proven(self) -> bool:
        """The fewer cycles have shown the noise, the more standard errors that takes."""
        return self.short > PROOF * (1 + PROOF / (self.cycles + 1)) * math.sqrt(self.variance)


@dataclass(slots=True)
class Reaction:
    exposed: Stretch = field(default_factory=Stretch)  # since the last rest, recovery included
    alone: Stretch = field(default_factory=Stretch)  # the late part of the present rest
    bits_per_try: Shortfall = field(default_factory=Shortfall)
    tries_per_slot: Shortfall = field(default_factory=Shortfall)
    cost: float = 0.0
    error: float = 0.0

    def count(self, has_recovered: bool, sent: bool, pu_sent: bool, bits: float) -> None:
        stretch = self.alone if has_recovered else self.exposed
        stretch.slots += 1
        stretch.sends += sent
        stretch.tries += pu_sent
        stretch.bits += bits

    def end_cycle(self, adapts: bool, backs_off: bool) -> None:
        exposed, alone = self.exposed, self.alone
        self.exposed, self.alone = Stretch(), Stretch()
        share = exposed.sends / exposed.slots
        self.bits_per_try.add(exposed.bits, exposed.tries, share, (alone.bits, alone.tries))
        self.tries_per_slot.add(exposed.tries, exposed.slots, share, (alone.tries, alone.slots))
        costs = [self.bits_per_try.cost()] if adapts else []
        # No rest could ever clear a PU with wild traffic, so its pauses need a proof.
        if backs_off or self.tries_per_slot.is_proven:
            costs.append(self.tries_per_slot.cost())
        self.cost = sum(mean for mean, _ in costs)
        self.error = math.sqrt(sum(variance for _, variance in costs))
