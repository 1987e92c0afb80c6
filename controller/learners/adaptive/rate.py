"""Learns R_s as the channel's level plus a margin, both in dB, so that no scale is special.

The level follows the SNR by stochastic gradient descent. The margin comes from a histogram
of what packets really meet around that level, interference included, so no fading law is
assumed. All SNRs are the radio's estimates; the decoder's learned gap turns them into rates.
"""

import math
from bisect import bisect_right
from itertools import accumulate

from msgspec import Struct, field

from controller.chain.decoder import Decoder
from controller.chain.observation import Observation
from controller.chain.outcome import PU_CLEAR, SU_DECODES, Outcome
from controller.config import MAX_RATE
from controller.units import capacity, clip, from_db, to_db

FIRST_RATE = 1.0  # until an SNR has been reported
MIN_RATE = 1e-6
SNR_RANGE_DB = (-40.0, 80.0)
LEVEL_STEPS = (0.002, 0.03, 0.12, 0.5)
MAX_ERROR_DB = 15.0  # bounds what one absurd sample can do
SCORE_MEMORY = 200  # samples
STEADY_DB = 1.0  # a standard deviation
HISTOGRAM_MEMORY = 1000  # samples
STRANDED_MEMORY = 100  # packets
REVIEW_EVERY = (4, 32)  # samples: at first, and in the long run
PEAK_FLOOR = 0.93
# Margins from −42 to 11 dB, finest near 0, where a steady channel needs them.
MARGINS_DB = tuple(1.5 * math.sinh((index + 0.5) / 7) for index in range(-29, 19))
_GAINS = tuple(from_db(margin) for margin in MARGINS_DB)


class Level(Struct):
    """The typical SNR in dB: descents at several steps race, and the best predictor leads."""

    estimates: list[float] = field(default_factory=lambda: [0.0] * len(LEVEL_STEPS))
    scores: list[float] = field(default_factory=lambda: [0.0] * len(LEVEL_STEPS))
    samples: int = 0
    db: float = 0.0

    @property
    def is_steady(self) -> bool:
        """Such an SNR may as well be stuck: it cannot tell one slot's verdict from another's."""
        seen = min(self.samples / SCORE_MEMORY, 1.0)
        return self.samples != 1 and self.scores[0] <= STEADY_DB**2 * seen

    def add(self, snr_db: float) -> None:
        if self.samples == 0:
            self.estimates = [snr_db] * len(LEVEL_STEPS)
        self.samples += 1
        estimates, scores, first_steps = self.estimates, self.scores, 1 / self.samples
        for index, step in enumerate(LEVEL_STEPS):
            error = clip(snr_db - estimates[index], -MAX_ERROR_DB, MAX_ERROR_DB)
            estimates[index] += error * (step if step > first_steps else first_steps)
            scores[index] += (error * error - scores[index]) / SCORE_MEMORY
        self.db = estimates[scores.index(min(scores))]


class Interference(Struct):
    """What the PU's signal does to an SU packet, learned without knowing the PU's rate."""

    stranded: float = 0.0  # of the packets that need P cancelled, the share that never get it
    blocked: int = 0  # how many needed it
    pu_needs: float = 1.0  # the γps above which P decodes
    guess_db: float = 0.0  # stands in for γps when the radio does not measure it

    def observe(self, seen: Observation) -> None:
        blocked = seen.sent and seen.outcome is Outcome.SU_WAITS_ON_PU
        if blocked or seen.stranded:
            self.blocked += blocked
            error = seen.stranded - blocked * self.stranded
            self.stranded += error / min(self.blocked + 2, STRANDED_MEMORY)

    def usable_snr(self, seen: Observation, snr: float, needs: float) -> float:
        """The SNR that decides the packet's fate if P is not learned from another slot."""
        if seen.feedback == "idle" or seen.outcome is None:
            return snr
        if seen.pu_snr is None:
            usable = snr / (1 + from_db(self.guess_db))
            if snr > needs:
                self.guess_db += 0.5 * ((usable > needs) - (seen.outcome in SU_DECODES))
            return usable
        if seen.outcome not in PU_CLEAR:
            self.pu_needs = max(self.pu_needs, seen.pu_snr)
            return snr / (1 + seen.pu_snr)
        self.pu_needs = min(self.pu_needs, seen.pu_snr)
        return min(snr, (snr + seen.pu_snr - self.pu_needs) / (1 + self.pu_needs))


class RateLearner(Struct):
    level: Level = field(default_factory=Level)
    interference: Interference = field(default_factory=Interference)
    # Bin i counts the samples that cleared exactly the first i margins.
    histogram: list[float] = field(default_factory=lambda: [0.0] * (len(MARGINS_DB) + 1))
    margin_db: float = -3.0
    unreviewed: int = 0  # samples

    def learn(
        self, seen: Observation, decoder: Decoder, surprised: bool, rates: list[float] | None
    ) -> float | None:
        """The new R_s, or None if the slot says nothing about the SU's channel."""
        self.interference.observe(seen)
        if seen.snr is None or not seen.rate:  # in an idle slot, radios report "no signal" marks
            return None
        level, (lowest, highest) = self.level, SNR_RANGE_DB
        snr_db = clip(to_db(seen.snr), lowest, highest)
        needs = from_db(decoder.needs_db(seen.rate))
        usable_db = min(to_db(self.interference.usable_snr(seen, seen.snr, needs)), snr_db)
        expected_db = level.db if level.samples else snr_db
        stranded = clip(self.interference.stranded, 0.0, 1.0)
        self.histogram[bisect_right(MARGINS_DB, snr_db - expected_db)] += 1 - stranded
        self.histogram[bisect_right(MARGINS_DB, usable_db - expected_db)] += stranded
        level.add(snr_db)
        self.unreviewed += 1
        if surprised or self.unreviewed >= clip(level.samples / 8, *REVIEW_EVERY):
            self._review_margin(decoder, seen.rate, rates)
        return clip(capacity(from_db(level.db + self.margin_db)), MIN_RATE, MAX_RATE)

    def _review_margin(self, decoder: Decoder, rate: float, rates: list[float] | None) -> None:
        """Pick the margin with the most expected bits, and let the histogram age."""
        clearing = list(accumulate(reversed(self.histogram)))[::-1]  # samples in bin i or above
        if rates is None:
            gap_db = decoder.gap_db(rate)
            level = from_db(self.level.db - gap_db)
            counts = zip(_GAINS, clearing[1:], strict=True)
            bits = [math.log2(1 + level * gain) * n for gain, n in counts]
            self.margin_db = _peak_centre(bits) - gap_db
        else:
            margins = {rate: decoder.needs_db(rate) - self.level.db for rate in rates}
            best = max(rates, key=lambda rate: rate * _interpolate(clearing, margins[rate]))
            self.margin_db = margins[best] - decoder.gap_db(best)
        ageing, self.unreviewed = 1 - self.unreviewed / HISTOGRAM_MEMORY, 0
        self.histogram = [count * ageing for count in self.histogram]


def _peak_centre(bits: list[float]) -> float:
    """The margin at the middle of the highest peak, which is far steadier than its very top."""
    top = bits.index(max(bits))
    if bits[top] == 0:  # no sample has cleared any margin yet
        return MARGINS_DB[0]
    floor = PEAK_FLOOR * bits[top]
    first = last = top
    while first > 0 and bits[first - 1] > floor:
        first -= 1
    while last < len(bits) - 1 and bits[last + 1] > floor:
        last += 1
    peak = range(first, last + 1)
    weight = sum(bits[i] - floor for i in peak)
    return sum(MARGINS_DB[i] * (bits[i] - floor) for i in peak) / weight


def _interpolate(clearing: list[float], margin_db: float) -> float:
    """How many samples cleared a margin that lies between two of the histogram's."""
    above = bisect_right(MARGINS_DB, margin_db)
    if above == len(MARGINS_DB):
        return 0.0
    if above == 0:
        return clearing[0]
    part = (margin_db - MARGINS_DB[above - 1]) / (MARGINS_DB[above] - MARGINS_DB[above - 1])
    return clearing[above] + part * (clearing[above + 1] - clearing[above])
