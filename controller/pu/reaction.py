"""What a transmission costs a PU that reacts to it, measured against the SU's rests.

A PU that lowers its rate, backs off or defers loses bits that no NACK shows. Whatever the
reaction, the PU recovers when it is left alone. So its goodput late in each rest stands for what
it would have had between the rests, and what the NACKs do not explain of the difference is hidden.

Costs are in slots' worth of the PU's goodput, per SU transmission.
"""

import math

from msgspec import Struct, field

from controller.units import clip

EVIDENCE_MEMORY = 24  # cycles from one rest to the next
LOSS_MEMORY = 4  # cycles
MAX_NOISE_STEP = 4.0  # one shift in the PU's own fortunes must not pass for noise
CHANGE_SIGMAS = 4.0
DOUBT = 0.5  # standard deviations of the cost, charged on top of it


def hidden_cost(measured: float, error: float, prior_odds: float) -> tuple[float, float]:
    """The hidden cost to expect and its standard deviation, given a measurement and its error.

    A priori the PU either does not react at all or, with those odds, costs 1 ± 1. So the ups
    and downs of its own traffic count for little, and a clear measurement counts in full.

    >>> [round(hidden_cost(measured, 0.1, 0.1)[0], 2) for measured in (0.1, 0.8)]
    [0.0, 0.8]
    """
    measured, spread = max(measured, 0.0), 1 + error**2
    evidence = ((measured / error) ** 2 - (measured - 1) ** 2 / spread) / 2
    odds = prior_odds * error / math.sqrt(spread) * math.exp(clip(evidence, -50.0, 50.0))
    chance = 1 - 1 / (1 + odds)
    return chance * (measured + error**2) / spread, chance * error / math.sqrt(spread)


class Stretch(Struct):
    """A run of slots, and the PU's bits in it."""

    slots: int = 0
    sends: int = 0
    got: float = 0.0
    hit: float = 0.0  # lost in the very slots in which the SU sent


class Reaction(Struct):
    exposed: Stretch = field(default_factory=Stretch)  # since the last rest, recovery included
    alone: Stretch = field(default_factory=Stretch)  # the late part of the present rest
    before: Stretch | None = None  # and of the one before
    noise: float = 0.0  # the variance of a slot's goodput
    cycles: int = 0
    # Fading sums over cycles, in bits. Exposure is transmissions times the goodput alone.
    hidden: float = 0.0
    hidden_variance: float = 0.0
    exposure: float = 0.0
    recent_hit: float = 0.0
    recent_exposure: float = 0.0
    recent_alone: float = 0.0
    cost: float = 1 + DOUBT  # the hidden cost to plan with
    arrears: float = 0.0  # by which the last cycle turned out to be undercharged
    loss: float | None = None

    def count(self, recovered: bool, sent: bool, got: float, hit: float) -> None:
        stretch = self.alone if recovered else self.exposed
        stretch.slots += 1
        stretch.sends += sent
        stretch.got += got
        stretch.hit += hit

    def end_rest(self, usual_rate: float, backs_off: bool) -> None:
        before, exposed, after = self.before, self.exposed, self.alone
        self.before, self.exposed, self.alone = after, Stretch(), Stretch()
        if before is None:
            return
        goodputs = before.got / before.slots, after.got / after.slots
        goodput, spread = sum(goodputs) / 2, 1 / before.slots + 1 / after.slots
        if self.noise == 0:
            self.noise, self.cycles = usual_rate**2, 1
        self.cycles = min(self.cycles + 1, EVIDENCE_MEMORY)
        noise = min((goodputs[0] - goodputs[1]) ** 2 / spread, MAX_NOISE_STEP * self.noise)
        self.noise += (noise - self.noise) / self.cycles

        exposure = goodput * exposed.sends
        if exposure > 0:
            hidden = goodput * exposed.slots - exposed.got - exposed.hit
            # The reference enters this cycle by half and the next by half, so it counts in full.
            variance = self.noise * exposed.slots * (1 + exposed.slots * spread / 2)
            self._add_evidence(hidden, variance, exposure)
        keep = 1 - 1 / LOSS_MEMORY
        self.recent_hit = keep * self.recent_hit + exposed.hit
        self.recent_exposure = keep * self.recent_exposure + exposure
        self.recent_alone = keep * self.recent_alone + goodput * (exposed.slots + after.slots)
        expected = doubt = 0.0  # a PU with nothing to send loses nothing
        if self.exposure > 0:
            error = max(math.sqrt(self.hidden_variance) / self.exposure, 1e-6)
            # No rest could ever clear a PU with wild traffic, so it gets the benefit of the doubt.
            odds = math.inf if backs_off else goodput**2 / self.noise
            expected, doubt = hidden_cost(self.hidden / self.exposure, error, odds)
        if self.recent_alone > 0:
            lost = self.recent_hit + expected * self.recent_exposure
            self.loss = clip(lost / self.recent_alone, 0.0, 1.0)
        # Trust grows step by step, so that a reaction shows while it is still cheap.
        cost = max(expected + DOUBT * doubt, self.cost / 3)
        self.cost, self.arrears = cost, max(cost - self.cost, 0.0) * exposed.sends

    def hidden_debt(self) -> float:
        return self.arrears + self.cost * self.exposed.sends

    def taken(self) -> float:
        """Slots' worth of goodput that the PU has lost since the last rest."""
        exposed, before = self.exposed, self.before or self.exposed
        goodput = max(before.got / before.slots, (exposed.got + exposed.hit) / exposed.slots)
        return self.hidden_debt() + (exposed.hit / goodput if goodput > 0 else 0.0)

    def _add_evidence(self, hidden: float, variance: float, exposure: float) -> None:
        keep = 1 - 1 / EVIDENCE_MEMORY
        surprise = hidden - self.cost * exposure
        if surprise > CHANGE_SIGMAS * math.sqrt(variance):  # this is not the PU that we knew
            keep = 0.0
        self.hidden = keep * self.hidden + hidden
        self.hidden_variance = keep * keep * self.hidden_variance + variance
        self.exposure = keep * self.exposure + exposure
