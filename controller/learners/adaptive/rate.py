"""What a transmission would bring the SU, and at which rate.

Two capacities are forecast for the slot: with P cancelled, and under P. A packet whose rate lies
between them waits on P, and is worth what such packets have brought so far. SNRs are the radio's
estimates, and the decoder's learned gap turns them into rates.
"""

from bisect import bisect_right
from dataclasses import dataclass, field
from math import log2

from controller.chain.observation import UNGRANTED, Observation, Outlook
from controller.chain.outcome import SU_CLEAR, SU_DECODES
from controller.chain.verdicts import Decoders
from controller.config import MAX_RATE
from controller.learners.adaptive.forecast import LEAST_SCALE, MEMORY, Forecast
from controller.units import OCTAVES, clip, from_db, logistic, octave, to_db

STEADY_DB = 0.1


@dataclass(slots=True)
class RatePicker:
    clear: Forecast = field(default_factory=Forecast)
    covered: Forecast = field(default_factory=Forecast)
    level_db: float = 0.0  # of the SNRs as reported
    spread_db: float = 0.0
    usual_bits: float = 1.0  # of a transmission with P cancelled, knowing no recent SNR
    clear_bits: float = 0.0  # and knowing the latest
    clear_age: int = -1  # the octave for which that was forecast
    snr: float = 0.0  # the latest γs, less the decoder's gap
    age: int = 1 << OCTAVES  # slots since then
    pu_snr: float = 0.0  # the latest γps
    pu_needs: float = 1.0  # the γps above which P decodes
    is_ideal: bool = True  # the receiver can decode both packets jointly
    # By whether P was readable: the bits that had to wait, and those that recordings gave back.
    waited: list[float] = field(default_factory=lambda: [4.0, 4.0])
    freed: list[float] = field(default_factory=lambda: [2.0, 2.0])
    kept: list[float] = field(default_factory=lambda: [0.5, 0.5])  # their ratio
    was_readable: bool = False

    @property
    def snr_varies(self) -> bool:
        """One that does not may as well be stuck: it cannot tell one verdict from another."""
        return self.spread_db > STEADY_DB

    def gain(self, outlook: Outlook, pu_known: bool) -> float:
        """A packet's bits as a multiple of the usual. The outlook notes what that rests on."""
        outlook.age = age = octave(self.age)
        outlook.clear = clear = log2(1.0 + self.snr)
        outlook.covered = covered = log2(1.0 + self._under_pu(self.snr))
        outlook.pu_readable = readable = self.pu_snr > self.pu_needs
        if age != self.clear_age:  # until then nothing new is known of the SU's own channel
            self.clear_age, self.clear_bits = age, self.clear.predict(clear, age)[0]
        high = self.clear_bits
        if pu_known:
            return high / self.usual_bits
        low = self.covered.predict(covered, age)[0]
        return (low + self.kept[readable] * (high - low)) / self.usual_bits

    def choose(
        self, outlook: Outlook, pu_known: bool, rates: list[float] | None, root_rate: float
    ) -> tuple[float, float, float]:
        """The rate with the most expected bits, those bits, and the root's chance of arriving."""
        bits, high, high_scale = self.clear.predict(outlook.clear, outlook.age)
        best, kept, low, low_scale = bits + high_scale, 1.0, high, high_scale
        candidates = [best]
        if not pu_known:
            bits, low, low_scale = self.covered.predict(outlook.covered, outlook.age)
            safe, kept = bits + low_scale, self.kept[outlook.pu_readable]
            candidates = [safe + kept * (best - safe), safe, best]
        if rates:  # the table's two around the blend, and that below the safe one
            above, below = bisect_right(rates, candidates[0]), bisect_right(rates, min(candidates))
            candidates = [rates[below - (below > 0)], *rates[above - (above > 0) : above + 1]]

        def arrives(rate: float) -> float:
            at_once = logistic((low - rate) / low_scale)
            return (
                at_once
                if pu_known
                else at_once + kept * (logistic((high - rate) / high_scale) - at_once)
            )

        bits, best = max([(rate * arrives(rate), rate) for rate in candidates])
        return clip(best, 0.0, MAX_RATE), bits, arrives(root_rate) if root_rate else 0.0

    def learn(self, seen: Observation, decoders: Decoders) -> None:
        self.age += 1
        if seen.feedback == "idle":
            if seen.outlook.pause != UNGRANTED:  # a grant will say when the PU is back
                self.pu_snr = 0.0
        elif seen.pu_snr is not None:
            self.pu_snr = seen.pu_snr
        packet, outlook = seen.packet, seen.outlook
        for other in seen.decoded:
            self.freed[self.was_readable] += other.rate * (other != packet)
        if packet is None or seen.outcome is None:  # idle radios report "no signal" marks
            return
        if seen.outcome in SU_CLEAR and packet not in seen.decoded:
            index = self.was_readable = outlook.pu_readable
            self.waited[index] += packet.rate - self.waited[index] / MEMORY
            self.freed[index] -= self.freed[index] / MEMORY
            self.kept[index] = clip(self.freed[index] / self.waited[index], 0.0, 1.0)
        if seen.snr is None:
            return

        self.snr, self.age = seen.snr / from_db(decoders.su.gap_db(packet.rate)), 1
        self.is_ideal = not decoders.su.gaps_db
        if seen.pu_snr is not None:
            self.pu_needs = decoders.pu_needs(seen.pu_rate)
        elif seen.feedback != "idle" and seen.outcome in SU_CLEAR:
            # Unmeasured, γps is guessed: it moves until it explains the verdicts.
            error = (log2(1.0 + self._under_pu(self.snr)) > packet.rate) - (
                seen.outcome in SU_DECODES
            )
            self.pu_snr, self.pu_needs = (self.pu_snr + LEAST_SCALE) * from_db(error / 2), 1e30
        self.clear.learn(outlook.clear, outlook.age, log2(1.0 + self.snr))
        self.covered.learn(outlook.covered, outlook.age, log2(1.0 + self._under_pu(self.snr)))
        error_db, samples = clip(to_db(seen.snr), -40.0, 80.0) - self.level_db, self.clear.samples
        self.level_db += error_db / samples
        self.spread_db += (abs(error_db) * (samples > 1) - self.spread_db) / samples
        self.usual_bits, self.clear_age = self.clear.usual_bits() + LEAST_SCALE, -1

    def _under_pu(self, snr: float) -> float:
        """The SNR that is left if P is taken for noise, or else decoded in the same slot."""
        pu_snr, needs = self.pu_snr, self.pu_needs
        if pu_snr > needs * (1.0 + snr):
            return snr
        if pu_snr > needs and self.is_ideal:
            return (snr + pu_snr - needs) / (1.0 + needs)
        return snr / (1.0 + pu_snr)
