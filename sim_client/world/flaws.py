"""How a real receiver falls short of the paper's."""

from dataclasses import dataclass
from random import Random

from controller.maths.units import from_db, required_snr


@dataclass(frozen=True)
class Flaws:
    gap_db: float = 0.0  # from capacity
    gap_slope_db: float = 0.0  # more for each bit/s/Hz
    softness_db: float = 0.0  # the standard deviation of the threshold, from packet to packet
    residue: float = 0.0  # the share of a cancelled packet's power that stays
    snr_noise_db: float = 0.0  # the standard deviation of both SNR estimates
    snr_bias_db: float = 0.0  # of the SU's own estimate
    stuck_snr_db: float | None = None  # reported whatever the channel is
    no_snr: bool = False

    @property
    def decodes_jointly(self) -> bool:
        """Only an ideal decoder does. A real one takes one packet, then the other."""
        return not (self.gap_db or self.gap_slope_db or self.softness_db or self.residue)

    def needs(self, rate: float, rng: Random | None = None) -> float:
        """The SINR above which a packet decodes: this one's, or without `rng` the usual one."""
        luck_db = rng.gauss(0, self.softness_db) if rng and self.softness_db else 0.0
        gap_db = self.gap_db + self.gap_slope_db * rate + luck_db
        return required_snr(rate) * (from_db(gap_db) if gap_db else 1.0)

    def estimate(self, snr: float, rng: Random) -> float:
        return snr * from_db(rng.gauss(0, self.snr_noise_db)) if self.snr_noise_db else snr

    def reported(self, estimate: float) -> float | None:
        if self.no_snr:
            return None
        if self.stuck_snr_db is not None:
            return from_db(self.stuck_snr_db)
        return estimate * from_db(self.snr_bias_db)


@dataclass(frozen=True)
class Impairments:
    """Of a cheap radio's samples. Levels are against the noise."""

    dc_db: float | None = None
    spur_db: float | None = None
    spur_at: float = 7.3  # carriers from the centre
    gain_steps_db: float = 0.0  # each slot has this gain or none, at random
    clip_db: float | None = None  # the level at which I and Q saturate
    nans: float = 0.0  # a share of the samples
    swap_iq: bool = False
    offset: float = 0.0  # of the frequency, in carriers
    slip: int = 0  # samples by which every slot comes late


IDEAL = Flaws()
ORDINARY = Flaws(gap_db=1.5, gap_slope_db=0.4, softness_db=0.35, residue=0.01, snr_noise_db=0.7)
