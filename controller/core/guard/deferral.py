"""How far the PU defers to the SU, by a score test on the coins of the empty slots.

If the PU does not sense the channel, it starts as often after an empty slot in which the coin said
to send as after one in which it held the SU back.
"""

from dataclasses import dataclass, field
from math import sqrt
from typing import Final

from controller.core.guard.direct_loss import LEAST_ODDS, MOST_ODDS
from controller.core.guard.records import Try
from controller.core.maths.mean import MEDIUM, Mean
from controller.core.maths.units import clip

MEMORY: Final = 100.0  # the most that `expected` grows to; then the older starts fade
FAIR_UNTIL: Final = 10.0  # the coin stays fair until `expected` is so large, to learn quickly
SHOWN_AT: Final = 3.0  # standard errors, which takes about a dozen deferred tries
SENSES_AT: Final = 0.25  # the PU may be sensing the channel until `upper` is below this


@dataclass(slots=True)
class Deferral:
    # Sums over the slots that follow an empty one, each weighted by the coin of that.
    expected: float = 0.0  # starts, after the SU had sent
    missing: float = 0.0  # how many of them did not come
    variance: float = 0.0
    upper: float = 1.0  # their share, plus a standard error
    starts: Mean = field(default_factory=Mean)  # how often the PU does, where it may
    chance: float = 0.0  # of the last slot's coin, if that slot was empty and the coin was flipped
    was_ordered: bool = False

    @property
    def needs_probes(self) -> bool:
        """Whether it is neither shown nor yet measured well."""
        return self.expected < MEMORY and not self.is_shown

    @property
    def is_shown(self) -> bool:
        return self.missing >= SHOWN_AT * self._error

    @property
    def _error(self) -> float:
        """One start is added, since a PU that has never surprised us still may."""
        return sqrt(self.variance + 1.0)

    @property
    def may_sense(self) -> bool:
        return self.upper > SENSES_AT

    @property
    def highest_chance(self) -> float:
        odds = clip(self.expected / FAIR_UNTIL, LEAST_ODDS, MOST_ODDS)
        return odds / (1.0 + odds)

    def on_slot(self, tried: Try) -> None:
        is_busy = tried.feedback != "idle"
        if self.chance:
            self._learn(is_busy, tried.quote.prediction.activity)
            if not self.was_ordered and not tried.quote.expects_no_pu:
                self.starts.note(is_busy, MEDIUM)
        is_flipped = not is_busy and tried.chance < 1.0
        is_obeyed = tried.sent == tried.was_ordered
        self.chance = tried.chance if is_flipped and is_obeyed else 0.0
        self.was_ordered = tried.was_ordered

    def _learn(self, has_started: bool, predicted: float) -> None:
        surprise = 1.0 - predicted if has_started else -predicted
        if self.was_ordered:
            self.expected += (1.0 - self.chance) * predicted
            score = (self.chance - 1.0) * surprise
        else:
            score = self.chance * surprise
        self.missing += score
        self.variance += score * score
        if self.expected > MEMORY:
            keep = MEMORY / self.expected
            self.expected = MEMORY
            self.missing *= keep
            self.variance *= keep * keep
        upper = max(self.missing, 0.0) + self._error
        self.upper = min(upper / max(self.expected, 1.0), 1.0)
