"""What a transmission would bring the SU, and at which rate.

Two capacities are forecast for the slot: with P cancelled, and under P. A packet whose rate lies
between them waits on P, and is worth what such packets have brought so far. SNRs are the radio's
estimates, and the decoder's learned gap turns them into rates.
"""

from bisect import bisect_right
from dataclasses import dataclass, field
from math import inf, log2

from controller.core.chain.crc_results import Decoders
from controller.core.chain.graph import Graph
from controller.core.chain.observation import Bid, Observation
from controller.core.chain.outcome import SU_CLEAR, SU_DECODES
from controller.core.chain.packets import labels
from controller.core.learners.adaptive.forecast import (
    RESOLUTION,
    Forecast,
    best_bits,
    best_rate,
    survival,
)
from controller.core.maths.mean import MEDIUM, Mean
from controller.core.maths.units import MAX_SNR, OCTAVES, clip, from_db, octave
from controller.core.settings import MAX_RATE


@dataclass(slots=True)
class Waiting:
    """Fading sums of the bits that had to wait on P, and of those that recordings gave back."""

    waited: float = 4.0
    freed: float = 2.0
    kept: float = 0.5  # their ratio


class Arrival:
    """The two capacities of one slot, each as a Gumbel distribution. With P known they agree."""

    def __init__(self, high: float = 0.0, high_scale: float = 1.0) -> None:
        self.high = high
        self.high_scale = high_scale
        self.low = high
        self.low_scale = high_scale
        self.kept = 0.0  # the share of the packets between them that a chain frees

    def chance(self, rate: float) -> float:
        """That a packet at this rate arrives, now or later."""
        at_once = survival(rate, self.low, self.low_scale)
        return at_once + self.kept * (survival(rate, self.high, self.high_scale) - at_once)


@dataclass(slots=True)
class RatePicker:
    clear: Forecast = field(default_factory=Forecast)
    covered: Forecast = field(default_factory=Forecast)
    usual_bits: float = 1.0  # of a transmission with P cancelled, knowing no recent SNR
    reported: float = 0.0  # the latest γs
    changes: Mean = field(default_factory=Mean)  # how often it differs from the one before
    snr: float = 0.0  # the same, less the decoder's gap
    age: int = 1 << OCTAVES  # slots since then
    known: Bid = field(default_factory=lambda: Bid(gain=1.0))  # for a slot in which P is known
    pu_snr: float = 0.0  # the latest γps
    pu_needs: float = 1.0  # the γps above which P decodes
    is_ideal: bool = True  # the receiver can decode both packets jointly
    # By whether P was readable.
    waiting: tuple[Waiting, Waiting] = field(default_factory=lambda: (Waiting(), Waiting()))
    was_readable: bool = False

    def snr_varies(self) -> bool:
        """One that does not may as well be stuck: it cannot tell one CRC result from another."""
        return self.changes.value > 1.0 / MEDIUM

    def forecast(self, *, pu_known: bool) -> Bid:
        """A bid with a packet's bits as a multiple of the usual, and with what that rests on."""
        known = self.known
        readable = self.pu_snr > self.pu_needs
        covered = log2(1.0 + self._under_pu(self.snr))
        gain = known.gain
        if not pu_known:
            at_once = self._gain(self.covered, covered, known.age)
            gain = at_once + self._waiting(readable).kept * (gain - at_once)
        return Bid(
            gain=gain, age=known.age, clear=known.clear, covered=covered, pu_readable=readable
        )

    def choose(self, graph: Graph, bid: Bid, rates: list[float] | None) -> tuple[float, bool]:
        """The rate with the most expected bits, and whether the root promises as many."""
        high, high_scale = self.clear.predict(bid.clear, bid.age)
        arrival = Arrival(high, high_scale)
        best = best_rate(high, high_scale)
        candidates = [best]
        if not graph.pu_known:
            arrival.low, arrival.low_scale = self.covered.predict(bid.covered, bid.age)
            arrival.kept = self._waiting(bid.pu_readable).kept
            safe = best_rate(arrival.low, arrival.low_scale)
            candidates = [safe + arrival.kept * (best - safe), safe, best]
        if rates:  # the table's two around the blend, and that below the safe one
            above = bisect_right(rates, candidates[0])
            below = bisect_right(rates, min(candidates))
            candidates = [rates[max(below - 1, 0)], *rates[max(above - 1, 0) : above + 1]]
        most_bits = -inf
        for rate in candidates:
            bits = rate * arrival.chance(rate)
            if bits > most_bits or (bits == most_bits and rate > best):
                most_bits = bits
                best = rate
        root = graph.due_for_retransmission()
        promised = 0.0 if root is None else arrival.chance(root.rate) * graph.bits_at_stake()
        rate = best if rates else clip(best, RESOLUTION, MAX_RATE)
        return rate, promised > 0.0 and promised >= most_bits

    def learn(self, seen: Observation, decoders: Decoders) -> None:
        packet = seen.packet
        bid = seen.bid
        tried = seen.tried
        self.age += 1
        if not self.age & (self.age - 1):  # it has entered its next octave
            self.refresh()
        if tried.feedback == "idle":
            if not tried.quote.expects_no_pu:  # else we will know when the PU is back
                self.pu_snr = 0.0
        elif seen.pu_snr is not None:
            self.pu_snr = seen.pu_snr
        for other in seen.decoded:
            if not other.matches(packet):
                self._waiting(self.was_readable).freed += other.rate
        if packet is None or seen.outcome is None:  # idle radios report "no signal" marks
            return
        if seen.outcome in SU_CLEAR and packet.label not in labels(seen.decoded):
            self.was_readable = bid.pu_readable
            waiting = self._waiting(bid.pu_readable)
            waiting.waited += packet.rate - waiting.waited / MEDIUM
            waiting.freed -= waiting.freed / MEDIUM
            waiting.kept = min(waiting.freed / waiting.waited, 1.0)
        if seen.snr is None:
            return
        if self.clear.mean.count:
            self.changes.note(abs(seen.snr - self.reported) > RESOLUTION * seen.snr, MEDIUM)
        self.reported = seen.snr
        self.age = 1
        self.is_ideal = not decoders.su.gaps_db
        self.snr = seen.snr / from_db(decoders.su.gap_db(packet.rate))
        if seen.pu_snr is not None:
            self.pu_needs = decoders.pu_needs(tried.pu_rate)
        elif tried.feedback != "idle" and seen.outcome in SU_CLEAR:
            # Unmeasured, γps is guessed: it moves by half a dB until it explains the CRC results.
            was_expected = log2(1.0 + self._under_pu(self.snr)) > packet.rate
            if was_expected != (seen.outcome in SU_DECODES):
                self.pu_snr = (self.pu_snr + RESOLUTION) * from_db(0.5 if was_expected else -0.5)
            self.pu_needs = MAX_SNR
        self.clear.learn(bid.clear, bid.age, log2(1.0 + self.snr))
        self.covered.learn(bid.covered, bid.age, log2(1.0 + self._under_pu(self.snr)))
        self.usual_bits = self.clear.usual_bits() + RESOLUTION
        self.refresh()

    def refresh(self) -> None:
        age = octave(self.age)
        clear = log2(1.0 + self.snr)
        self.known = Bid(gain=self._gain(self.clear, clear, age), age=age, clear=clear)

    def _waiting(self, is_pu_readable: bool) -> Waiting:
        return self.waiting[1] if is_pu_readable else self.waiting[0]

    def _gain(self, forecast: Forecast, latest: float, age: int) -> float:
        mode, scale = forecast.predict(latest, age)
        return (best_bits(mode, scale) + RESOLUTION) / self.usual_bits

    def _under_pu(self, snr: float) -> float:
        """The SNR that is left if P is taken for noise, or else decoded in the same slot."""
        pu_snr = self.pu_snr
        needs = self.pu_needs
        if pu_snr > needs * (1.0 + snr):
            return snr
        if pu_snr > needs and self.is_ideal:
            return (snr + pu_snr - needs) / (1.0 + needs)
        return snr / (1.0 + pu_snr)
