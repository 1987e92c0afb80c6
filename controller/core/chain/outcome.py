"""y_S: the seven regions of the two-user multiple-access channel at the SU's receiver."""

from typing import Final

from controller.core.maths.units import required_snr

Outcome = int  # as a report's `y_s` numbers them

BOTH: Final = 1
SU_ALONE: Final = 2
PU_ALONE: Final = 3
SU_WAITS_ON_PU: Final = 4
PU_WAITS_ON_SU: Final = 5
MUTUAL: Final = 6
NOTHING: Final = 7

# Where a packet decodes in spite of the other one.
SU_DECODES: Final = frozenset({BOTH, SU_ALONE})
PU_DECODES: Final = frozenset({BOTH, PU_ALONE})
# Where it decodes if the other one is absent or cancelled.
SU_CLEAR: Final = SU_DECODES | {SU_WAITS_ON_PU, MUTUAL}
PU_CLEAR: Final = PU_DECODES | {PU_WAITS_ON_SU, MUTUAL}


def classify(snr: float, pu_snr: float, rate: float, pu_rate: float) -> Outcome:
    """The region of the linear SNRs γs and γps, for the two rates in bit/s/Hz.

    >>> classify(snr=10.0, pu_snr=2.0, rate=3.0, pu_rate=3.0) == SU_WAITS_ON_PU
    True
    """
    su_needs = required_snr(rate)
    pu_needs = required_snr(pu_rate)
    su_clear = snr > su_needs
    pu_clear = pu_snr > pu_needs
    if su_clear and pu_clear:
        both_need = su_needs + pu_needs + su_needs * pu_needs
        return BOTH if snr + pu_snr > both_need else MUTUAL
    if su_clear:
        return SU_ALONE if snr > su_needs * (1.0 + pu_snr) else SU_WAITS_ON_PU
    if pu_clear:
        return PU_ALONE if pu_snr > pu_needs * (1.0 + snr) else PU_WAITS_ON_SU
    return NOTHING


def undecoded(su_clear: bool, pu_clear: bool) -> Outcome:
    """The outcome of a collision in which neither packet decoded."""
    if su_clear:
        return MUTUAL if pu_clear else SU_WAITS_ON_PU
    return PU_WAITS_ON_SU if pu_clear else NOTHING
