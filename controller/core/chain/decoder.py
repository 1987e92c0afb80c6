"""What a real decoder needs at each rate, learned from the CRC results that contradict its SNRs."""

from dataclasses import dataclass, field
from typing import Final

from controller.core.maths.mean import Mean
from controller.core.maths.units import clip, to_db

KNOTS: Final = 9  # the gap is kept at whole rates from 0 to 8, with straight lines between
# The step grows while surprises agree, and shrinks when they alternate.
LEAST_STEP_DB: Final = 0.05
MOST_STEP_DB: Final = 2.0
MEMORY: Final = 100.0  # CRC results


@dataclass(slots=True)
class Decoder:
    """The gap from capacity, in dB of the SNR as the radio estimates it, so any bias is in it.

    It starts at 0 and moves only on a surprise, so an ideal decoder leaves it there.
    """

    gaps_db: tuple[float, ...] = ()  # empty while all are 0
    step_db: float = 0.4  # signed as the last surprise was
    # Shares of the recent CRC results.
    failures: Mean = field(default_factory=lambda: Mean(0.4, count=MEMORY))
    surprises: Mean = field(default_factory=lambda: Mean(0.0, count=MEMORY))

    @property
    def snr_is_usable(self) -> bool:
        """Whether the SNR makes at most half the mistakes of always guessing the same."""
        mistakes = 2.0 * self.surprises.value
        return mistakes <= self.failures.value <= 1.0 - mistakes

    def gap_db(self, rate: float) -> float:
        if not self.gaps_db:
            return 0.0
        below = int(rate) if rate < KNOTS - 1 else KNOTS - 2
        low = self.gaps_db[below]
        high = self.gaps_db[below + 1]
        return low + (rate - below) * (high - low) if rate < KNOTS - 1 else high

    def needs_db(self, rate: float) -> float:
        return to_db(2.0**rate - 1.0) + self.gap_db(rate)

    def learn(self, snr: float | None, rate: float, decoded: bool) -> bool:
        """Take one CRC result, and say whether the SNR had predicted the other."""
        self.failures.note(not decoded, MEMORY)
        if snr is None:  # as good as a guess
            self.surprises.update(min(self.failures.value, 1 - self.failures.value), MEMORY)
            return False
        surprised = (to_db(snr) > self.needs_db(rate)) != decoded
        self.surprises.note(surprised, MEMORY)
        if surprised:
            self._shift(-1 if decoded else 1, min(rate, KNOTS - 1.0))
        return surprised

    def _shift(self, direction: int, rate: float) -> None:
        growth = 1.4 if direction * self.step_db > 0 else 0.5
        self.step_db = direction * clip(abs(self.step_db) * growth, LEAST_STEP_DB, MOST_STEP_DB)
        # Other rates follow, the less the further away they are.
        self.gaps_db = tuple(
            gap + self.step_db / (1 + abs(knot - rate) / KNOTS)
            for knot, gap in enumerate(self.gaps_db or (0.0,) * KNOTS)
        )
