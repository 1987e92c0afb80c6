"""Learns R_s from successes alone: a bandit that tries the rates around its best so far."""

import math
from bisect import bisect_right

from msgspec import Struct, field

from controller.config import MAX_RATE

RUNGS_PER_OCTAVE = 12
REACH = 1.35  # how far from the best rate others are tried, as a ratio
MEMORY = 600  # transmissions
AGE_EVERY = 20
SIGMAS = 1.5  # of optimism
LOST_AFTER = 16  # transmissions in a row that brought nothing

_FREE_RATES = [MAX_RATE * 2 ** (-step / 8) for step in range(104, -1, -1)]


def _rung(rate: float) -> int:
    return round(RUNGS_PER_OCTAVE * math.log2(max(rate, 1e-9)))


class Ladder(Struct):
    # By rung: transmissions, and packets decoded, whether at once or by a chain.
    tallies: dict[int, tuple[float, float]] = field(default_factory=dict)
    unaged: int = 0
    fruitless: int = 0

    def count(self, rate: float, sent: int, decoded: int) -> None:
        self.fruitless = 0 if decoded else self.fruitless + sent
        if self.fruitless >= LOST_AFTER:  # the channel is no longer the one that was tallied
            self.tallies, self.fruitless = {}, 0
        rung = _rung(rate)
        tries, successes = self.tallies.get(rung, (0.0, 0.0))
        self.tallies[rung] = tries + sent, successes + decoded
        self.unaged += sent
        if self.unaged >= AGE_EVERY:
            keep, self.unaged = 1 - AGE_EVERY / MEMORY, 0
            self.tallies = {
                r: (n * keep, s * keep) for r, (n, s) in self.tallies.items() if n > 0.2
            }

    def choose(self, last_rate: float, rates: list[float] | None) -> float:
        """The rate near the best that could be the best, by its upper confidence bound."""
        tallies, rates = self.tallies, rates or _FREE_RATES
        bits = {
            r: 2 ** (r / RUNGS_PER_OCTAVE) * (s - 0.5) / (n + 2) for r, (n, s) in tallies.items()
        }
        proven = [rung for rung in bits if bits[rung] > 0]
        if proven:
            best = 2 ** (max(proven, key=bits.__getitem__) / RUNGS_PER_OCTAVE)
        else:  # nothing has worked yet: go down
            best = min([last_rate, *(2 ** (rung / RUNGS_PER_OCTAVE) for rung in tallies)]) / REACH
        # However coarse the table, both neighbours are in reach.
        first = bisect_right(rates, best / REACH) - 1
        last = max(bisect_right(rates, best * REACH), bisect_right(rates, best * 1.03) + 1)
        near = rates[max(first, 0) : last if proven else max(first, 0) + 2]
        return max(near, key=lambda rate: rate * self._at_best(_rung(rate)))

    def _at_best(self, rung: int) -> float:
        """Wilson's upper bound on the share of transmissions that decode."""
        tries, successes = self.tallies.get(rung, (0.0, 0.0))
        variance = max(successes * (1 - successes / tries), 0.0) if tries else 0.0
        spread = SIGMAS * math.sqrt(variance + SIGMAS**2 / 4)
        return (successes + SIGMAS**2 / 2 + spread) / (tries + SIGMAS**2)
