"""What the SU's transmissions cost the PU, estimated from ACKs alone.

A transmission costs the chance that the PU would have got through without it, less
whether it did. That chance, 1 − ρ0, comes from the slots in which the SU is idle.

Each packet counts by its rate, so an "ACK" here is the bits of a usual packet. Feedback that
was not heard counts as no ACK on both sides of the comparison, which covers a PU without NACKs.
"""

from msgspec import Struct, field

from controller.pu.pauses import Pauses
from controller.report import Feedback
from controller.units import clip

QUIET_MEMORY = 5000  # idle slots
QUIET_SHELF_LIFE = 50_000  # slots; rare idle slots must not vouch for ρ0 forever
BUSY_MEMORY = 200  # transmissions
CORRELATION_MEMORY = 1000  # slots
CHANCE = 0.06  # as much correlation as chance produces
LOSS_MEMORY = 5000  # slots
RECENT = 30  # samples in which a jump is sought
JUMP_SIGMAS = 4.5
# After this many slots in a row without feedback, the SU stays idle until it returns.
MAX_UNHEARD_SLOTS = 8
MAX_ODDS = 20.0  # the most that one idle slot may weigh


class AckRate(Struct):
    """A running mean that notices when recent samples stray unusually far from it."""

    mean: float
    weight: float
    drift: float = 0.0  # mean of the recent errors
    usual_drift: float = 0.2 / RECENT  # its mean square; slow fading makes it large

    def add(self, error: float, memory: float) -> bool:
        """Take a sample's distance from the mean, and say whether it revealed a jump."""
        self.weight = clip(self.weight + 1, 1.0, memory)
        self.mean = clip(self.mean + error / self.weight, 0.0, 1.0)
        self.drift += (error - self.drift) / RECENT
        square = self.drift * self.drift
        self.usual_drift += (square - self.usual_drift) / (30 * RECENT)
        if square < JUMP_SIGMAS**2 * clip(self.usual_drift, 0.05 / RECENT, 1.0):
            return False
        self.mean = clip(self.mean + self.drift, 0.0, 1.0)
        self.drift = 0.0
        return True


class PuMonitor(Struct):
    # The priors are the worst case: a PU that succeeds alone, and fails under the SU.
    quiet: AckRate = field(default_factory=lambda: AckRate(1.0, 1.0))
    busy: AckRate = field(default_factory=lambda: AckRate(0.0, 1.0))
    matched: float = 1.0  # 1 − ρ0 in slots like those in which the SU sends
    matched_weight: float = 1.0
    last_error: float = 0.0
    covariance: float = 0.0  # of consecutive slots' errors
    variance: float = 0.25
    slowness: float = 0.0  # 0 if slots' ACKs are independent, 1 if they clearly are not
    inertia: float = 1.0  # slots that are worth one independent sample
    harm: float = 1.0  # ACKs lost per transmission, ρ1 − ρ0
    alone: float = 0.0  # ACKs per slot that the PU would get alone, 1 − ρ0
    lost: float = 0.0  # ACKs per slot that it loses
    jumped: bool = False  # the last slot revealed a sudden change
    slot_alone: float = 0.0  # the last slot's part in `alone`
    slot_lost: float = 0.0  # and in `lost`
    heard: int = 0  # slots behind `alone` and `lost`
    unheard: int = 0  # slots since the last feedback
    silent: bool = False  # the PU sent nothing in the last slot
    pauses: Pauses = field(default_factory=Pauses)
    varied: bool = False  # it was silent, or changed its rate
    rate: float = 0.0  # the last that was reported
    usual_rate: float = 1.0
    slot_size: float = 1.0  # the last packet's rate, as a multiple of that
    slot_bits: float = 0.0  # what it delivered in the last slot

    @property
    def loss(self) -> float | None:
        """The PU's recent loss, or None while there are too few idle slots to judge by."""
        if self.quiet.weight < RECENT / 3 or self.alone <= 0:
            return None
        return clip(self.lost / self.alone, 0.0, 1.0)

    def miss_transmission(self) -> None:
        """The SU may have sent in a slot that was never reported: assume that the PU paid."""
        self.unheard += 1
        self.silent = self.varied = self.jumped = False
        self.slot_alone, self.slot_lost, self.slot_bits = 0.0, max(self.harm, 0.0), 0.0

    def observe(
        self, feedback: Feedback, rate: float | None, sent: bool, send_probability: float
    ) -> None:
        self.silent = self.varied = feedback == "idle"
        self.unheard = self.unheard + 1 if feedback == "unknown" else 0
        self.pauses.observe(feedback)
        if self.silent or (self.unheard > MAX_UNHEARD_SLOTS and not sent):
            self.slot_alone = self.slot_lost = self.slot_bits = 0.0
            self.jumped = False
            return

        self.heard += self.heard < LOSS_MEMORY
        self.slot_size = size = self._size_of(rate)
        acked = 1.0 if feedback == "ack" else 0.0
        self._update_ack_rates(acked, sent, send_probability)
        expected = self.quiet.mean + self.slowness * (self.matched - self.quiet.mean)
        self.harm = expected - self.busy.mean
        self.slot_bits = acked * size * self.usual_rate
        self.slot_alone = size * (expected if sent else acked)
        self.slot_lost = self.slot_alone - size * acked
        self.alone += (self.slot_alone - self.alone) / self.heard
        self.lost += (self.slot_lost - self.lost) / self.heard

    def _size_of(self, rate: float | None) -> float:
        if rate and rate != self.rate:
            self.varied = self.rate > 0
            self.rate, self.usual_rate = rate, self.usual_rate if self.varied else rate
        if not self.rate:
            return 1.0
        self.usual_rate += (self.rate - self.usual_rate) / (self.heard + 1)
        return self.rate / self.usual_rate

    def _update_ack_rates(self, acked: float, sent: bool, send_probability: float) -> None:
        quiet, size = self.quiet, self.slot_size
        quiet.weight *= 1 - 1 / QUIET_SHELF_LIFE
        if sent:
            error = size * (acked - self.busy.mean)
            self.jumped = self.busy.add(error, BUSY_MEMORY * self.inertia)
        else:
            error = size * (acked - quiet.mean)
            self.jumped = quiet.add(error, QUIET_MEMORY)
            self._match(acked, send_probability)
        if self.jumped:  # it may be the PU's own channel that changed, so doubt both
            quiet.weight = min(quiet.weight, RECENT / 2)
            self.busy.mean, self.busy.weight = 0.0, 1.0
            self.matched_weight = min(self.matched_weight, RECENT)
        self._correlate(error)

    def _match(self, acked: float, send_probability: float) -> None:
        """Under slow fading the SU sends mostly after NACKs, when the PU does worse anyway.

        An idle slot that lost a coin flip stands for as many transmissions as its odds.
        That is unbiased but noisy, so it is relied on only as far as ACKs are correlated.
        """
        if 0.0 < send_probability < 1.0:
            odds = self.slot_size * clip(send_probability / (1 - send_probability), 0.0, MAX_ODDS)
            self.matched_weight = clip(self.matched_weight + odds, 1.0, QUIET_MEMORY)
            self.matched += odds * (acked - self.matched) / self.matched_weight

    def _correlate(self, error: float) -> None:
        self.covariance += (error * self.last_error - self.covariance) / CORRELATION_MEMORY
        self.variance += (error * error - self.variance) / CORRELATION_MEMORY
        self.last_error = error
        correlation = self.covariance / (self.variance + 0.01)
        # Slow fading makes it positive, and HARQ negative: there a repeat is the easier try.
        self.slowness, self.inertia = clip((abs(correlation) - CHANCE) / 0.08, 0.0, 1.0), 1.0
        if correlation >= CHANCE:
            self.inertia = min((1 + correlation) / (1.01 - min(correlation, 1.0)), 10.0)
