"""The rate for a radio whose SNR is absent or useless: a bandit tries those near its best."""

import math
from bisect import bisect_right
from dataclasses import dataclass, field
from typing import Final

from controller.core.chain.observation import Observation
from controller.core.maths.mean import MEDIUM
from controller.core.maths.units import nearest
from controller.core.settings import MAX_RATE

REACH: Final = 1.35  # how far from the best rate others are tried, as a ratio
SIGMAS: Final = 1.5  # of optimism
LOST_AFTER: Final = 16  # transmissions in a row that brought nothing

_FREE_RATES: Final = [MAX_RATE * 2 ** (-step / 8) for step in range(104, -1, -1)]


@dataclass(slots=True)
class RateBandit:
    rate: float = 1.0  # the one to try next
    # By rate: transmissions, and packets decoded, whether at once or by a chain.
    tallies: dict[float, tuple[float, float]] = field(default_factory=dict)
    fruitless: int = 0

    def learn(self, seen: Observation, rates: list[float] | None) -> None:
        rates = rates or _FREE_RATES
        for packet in seen.decoded:
            self._count(nearest(packet.rate, rates), 0, 1)
        if seen.packet is None or seen.outcome is None:
            return
        if not seen.decoded:
            self.fruitless += 1
        # After a fruitless run, the channel is no longer the one that was tallied.
        keep = 1 - 0.5 / MEDIUM if self.fruitless % LOST_AFTER or not self.fruitless else 0.0
        self.tallies = {
            rate: (n * keep, s * keep) for rate, (n, s) in self.tallies.items() if n + s > 0.2
        }
        self._count(nearest(seen.packet.rate, rates), 1, 0)
        best = max(self.tallies, key=self._at_worst)
        proven = self._at_worst(best) > 0
        if not proven:  # nothing has worked yet: go down
            best = min(self.tallies) / REACH
        # However coarse the table, both neighbours are in reach.
        first = max(bisect_right(rates, best / REACH) - 1, 0)
        last = max(bisect_right(rates, best * REACH), bisect_right(rates, best) + 1)
        self.rate = max(rates[first : last if proven else first + 2], key=self._at_best)

    def _count(self, rate: float, sent: int, decoded: int) -> None:
        tries, successes = self.tallies.get(rate, (0.0, 0.0))
        self.tallies[rate] = tries + sent, successes + decoded
        if decoded:
            self.fruitless = 0

    def _at_worst(self, rate: float) -> float:
        tries, successes = self.tallies[rate]
        return rate * (successes - 0.5) / (tries + 2)

    def _at_best(self, rate: float) -> float:
        """The bits of a transmission, by Wilson's upper bound on the share that decode."""
        tries, successes = self.tallies.get(rate, (0.0, 0.0))
        variance = max(successes * (1 - successes / tries), 0.0) if tries else 0.0
        spread = SIGMAS * math.sqrt(variance + SIGMAS**2 / 4)
        return rate * (successes + SIGMAS**2 / 2 + spread) / (tries + SIGMAS**2)
