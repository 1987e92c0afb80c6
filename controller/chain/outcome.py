"""y_S: the seven regions of the two-user multiple-access channel at the SU's receiver."""

from enum import IntEnum

from controller.maths.units import required_snr


class Outcome(IntEnum):
    BOTH = 1
    SU_ALONE = 2
    PU_ALONE = 3
    SU_WAITS_ON_PU = 4
    PU_WAITS_ON_SU = 5
    MUTUAL = 6
    NOTHING = 7


# Where a packet decodes in spite of the other one.
SU_DECODES = frozenset({Outcome.BOTH, Outcome.SU_ALONE})
PU_DECODES = frozenset({Outcome.BOTH, Outcome.PU_ALONE})
# Where it decodes if the other one is absent or cancelled.
SU_CLEAR = SU_DECODES | {Outcome.SU_WAITS_ON_PU, Outcome.MUTUAL}
PU_CLEAR = PU_DECODES | {Outcome.PU_WAITS_ON_SU, Outcome.MUTUAL}
# An enum's members are slow to look up, and each slot needs several.
BOTH, SU_ALONE, PU_ALONE, SU_WAITS_ON_PU, PU_WAITS_ON_SU, MUTUAL, NOTHING = Outcome


def classify(snr: float, pu_snr: float, rate: float, pu_rate: float) -> Outcome:
    """The region of the linear SNRs γs and γps, for the two rates in bit/s/Hz.

    >>> classify(snr=10.0, pu_snr=2.0, rate=3.0, pu_rate=3.0).name
    'SU_WAITS_ON_PU'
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
