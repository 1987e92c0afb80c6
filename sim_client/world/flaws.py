"""What can go wrong: in a receiver, in a radio's samples, and on the way to the controller."""

from dataclasses import dataclass
from typing import Any

from controller.core.rules import declare


@dataclass(frozen=True)
class Flaws:
    """How a real receiver falls short of the paper's."""

    gap_db: float = declare(
        float, 0.0, "The decoder's gap to capacity.", low=0, high=30, example="2"
    )
    gap_slope_db: float = declare(
        float, 0.0, "More gap for each bit/s/Hz.", low=0, high=10, example="0.4"
    )
    softness_db: float = declare(
        float, 0.0, "Spread of the decoder's threshold.", low=0, high=10, example="0.35"
    )
    residue: float = declare(
        float, 0.0, "Share of a cancelled packet that stays.", low=0, high=1, example="0.01"
    )
    snr_noise_db: float = declare(
        float, 0.0, "Spread of the SNR estimates.", low=0, high=30, example="0.7"
    )
    snr_bias_db: float = declare(
        float, 0.0, "Error of the SU's estimate of its SNR.", low=-60, high=60, example="10"
    )
    stuck_snr_db: float | None = declare(
        float, None, "Always report this SNR.", low=-100, high=100, example="30"
    )
    no_snr: bool = declare(bool, False, "Report no SNR at all.")


def _share_of(what: str) -> Any:
    return declare(float, 0.0, f"Share of {what}.", low=0, high=1, example="0.05")


@dataclass(frozen=True)
class Faults:
    """Between a radio and its controller."""

    lost: float = _share_of("slots in which the report is lost")
    repeated: float = _share_of("slots in which the report is sent twice")
    late: float = _share_of("slots in which the decision comes too late")
    stale: float = _share_of("slots in which an old report turns up again")
    unheard: float = _share_of("slots in which the PU's feedback is missed")
    bad_snr: float = _share_of("slots in which the SNR is missing or absurd")
    misheard: float = _share_of("slots in which ACK and NACK are mixed up")
    missed_grants: float = _share_of("slots in which a grant is missed")
    wrong_grants: float = 0.0  # the share that name another process; it has no flag
    garbled_grants: float = _share_of("the grants reported as missed")
    overlooked_grants: float = _share_of("the grants reported as false")
    flipped_grants: float = _share_of("the grants whose `new` is wrong")
    unheard_phone: float = _share_of("the grants whose slot is reported as idle")

    @property
    def need_grants(self) -> bool:
        of_grants = (
            self.wrong_grants,
            self.garbled_grants,
            self.overlooked_grants,
            self.flipped_grants,
        )
        return any((self.missed_grants, self.unheard_phone, *of_grants))


def _level(text: str, *, low: float, high: float) -> Any:
    return declare(float, None, f"{text} In dB above the noise.", low=low, high=high, example="20")


@dataclass(frozen=True)
class Impairments:
    """Of a cheap radio's samples."""

    dc_db: float | None = _level("A DC offset.", low=-40, high=60)
    spur_db: float | None = _level("A narrow spur.", low=-40, high=60)
    spur_at: float = declare(float, 7.3, "Its place, in carriers.", low=-32, high=32, example="7")
    gain_steps_db: float = declare(float, 0.0, "An AGC's steps.", low=0, high=100, example="20")
    clip_db: float | None = _level("Where I and Q clip.", low=-20, high=100)
    nans: float = declare(float, 0.0, "Share of NaN samples.", low=0, high=0.2, example="0.001")
    swap_iq: bool = declare(bool, False, "Swap I and Q.")
    offset: float = declare(float, 0.0, "A carrier offset.", low=-32, high=32, example="0.16")
    slip: int = declare(int, 0, "Samples by which every slot comes late.", low=0, high=1120)


NO_FAULTS = Faults()
IDEAL = Flaws()
ORDINARY = Flaws(gap_db=1.5, gap_slope_db=0.4, softness_db=0.35, residue=0.01, snr_noise_db=0.7)
