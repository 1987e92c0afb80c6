"""What the SU's transmissions cost the PU, estimated from ACKs alone.

A transmission costs the chance that the PU would have got through without it, less
whether it did. That chance, 1 − ρ0, comes from the slots in which the SU is idle.
"""

from msgspec import Struct, field

from controller.observation import Observation, is_fresh

QUIET_MEMORY = 2000  # idle slots
QUIET_SHELF_LIFE = 20_000  # slots; rare idle slots must not vouch for ρ0 forever
BUSY_MEMORY = 200  # transmissions
LOSS_MEMORY = 5000  # slots
RECENT = 30  # samples in which a jump is sought
JUMP_SIGMAS = 4.0
DIFFERENCE_SIGMAS = 2.5


class AckRate(Struct):
    """A running mean that starts afresh when recent samples stray unusually far from it."""

    mean: float
    weight: float
    drift: float = 0.0  # mean of the recent errors
    usual_drift: float = 0.25 / RECENT  # its mean square; slow fading makes it large

    def add(self, acked: bool, memory: float) -> bool:
        """Take a sample, and say whether it revealed a jump."""
        error = acked - self.mean
        self.weight = min(self.weight + 1, memory)
        self.mean += error / self.weight
        self.drift += (error - self.drift) / RECENT
        self.usual_drift += (self.drift**2 - self.usual_drift) / (30 * RECENT)
        if self.drift**2 < JUMP_SIGMAS**2 * max(self.usual_drift, 0.05 / RECENT):
            return False
        self.mean = min(max(self.mean + self.drift, 0.0), 1.0)
        self.drift = 0.0
        self.doubt()
        return True

    def doubt(self) -> None:
        self.weight = min(self.weight, RECENT / 2)


class PuMonitor(Struct):
    # The priors are the worst case: a PU that succeeds alone, and fails under the SU.
    quiet_fresh: AckRate = field(default_factory=lambda: AckRate(1.0, 2.0))
    quiet_chained: AckRate = field(default_factory=lambda: AckRate(1.0, 1.0))
    busy: AckRate = field(default_factory=lambda: AckRate(0.0, 1.0))
    chained_share: float = 0.0  # of the transmissions, those outside state 0
    harm: float = 1.0  # ACKs lost per transmission, ρ1 − ρ0
    alone: float = 0.0  # ACKs per slot that the PU would get alone, 1 − ρ0
    lost: float = 0.0  # ACKs per slot that it loses
    heard: int = 0
    unheard: int = 0  # slots since the last feedback
    silent: bool = False  # the PU sent nothing in the last slot
    slot_alone: float = 0.0  # the last slot's part in `alone`
    slot_lost: float = 0.0  # and in `lost`

    @property
    def loss(self) -> float | None:
        """The PU's recent loss, or None while there are too few idle slots to judge by."""
        if self.quiet_weight < RECENT / 2 or self.alone <= 0:
            return None
        return min(max(self.lost / self.alone, 0.0), 1.0)

    @property
    def quiet_weight(self) -> float:
        return self.quiet_fresh.weight + self.quiet_chained.weight

    def observe(self, seen: Observation) -> None:
        self.silent = seen.feedback == "idle"
        self.unheard = self.unheard + 1 if seen.feedback == "unknown" else 0
        if self.silent or self.unheard:
            self.slot_alone = 0.0
            self.slot_lost = self.harm if self.unheard and seen.sent else 0.0
            return

        acked, fresh = seen.feedback == "ack", is_fresh(seen.state, seen.waiting)
        self.quiet_fresh.weight *= 1 - 1 / QUIET_SHELF_LIFE
        self.quiet_chained.weight *= 1 - 1 / QUIET_SHELF_LIFE
        if not seen.sent:
            (self.quiet_fresh if fresh else self.quiet_chained).add(acked, QUIET_MEMORY)
        else:
            if self.busy.add(acked, BUSY_MEMORY):  # the PU's own channel may be what changed
                self.quiet_fresh.doubt()
                self.quiet_chained.doubt()
            self.chained_share += ((not fresh) - self.chained_share) / self.busy.weight

        in_fresh, in_chained = self._quiet_ack_rates()
        expected = in_fresh + self.chained_share * (in_chained - in_fresh)
        self.harm = max(expected - self.busy.mean, 0.0)
        self.slot_alone = (in_fresh if fresh else in_chained) if seen.sent else float(acked)
        self.slot_lost = self.slot_alone - acked
        self.heard += 1
        memory = min(self.heard, LOSS_MEMORY)
        self.alone += (self.slot_alone - self.alone) / memory
        self.lost += (self.slot_lost - self.lost) / memory

    def _quiet_ack_rates(self) -> tuple[float, float]:
        """1 − ρ0 in state 0, and in the other states.

        Under slow fading the two differ, since the other states follow a NACK, and only a
        comparison within a state is fair. Otherwise pooling them is far more precise. So
        their difference is believed to the extent that it stands out from chance.
        """
        fresh, chained = self.quiet_fresh, self.quiet_chained
        total = fresh.weight + chained.weight
        difference = chained.mean - fresh.mean
        pooled = fresh.mean + difference * chained.weight / total
        by_chance = DIFFERENCE_SIGMAS**2 * 0.25 * total
        evidence = difference**2 * fresh.weight * chained.weight
        if evidence <= by_chance:
            return pooled, pooled
        belief = 1 - (by_chance / evidence) ** 2
        return pooled + belief * (fresh.mean - pooled), pooled + belief * (chained.mean - pooled)
