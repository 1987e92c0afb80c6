"""A link's physics: four mean SNRs and two rates, and the probabilities that follow."""

import math
from dataclasses import dataclass

from controller.core.maths.units import required_snr

PAPER_SNR = 20.0


def rayleigh_rate(mean_snr: float) -> float:
    """The best rate without interference: W(mean SNR) / ln 2.

    >>> round(rayleigh_rate(20.0), 5)
    3.18115
    """
    # Newton's method for Lambert's W; SciPy would triple the size of the sidecar's install.
    w = math.log1p(mean_snr)
    for _ in range(50):
        w -= (w - mean_snr * math.exp(-w)) / (1 + w)
    return w / math.log(2)


def cross_gain(distance: float) -> float:
    """A cross link's power relative to a direct link's, with the pairs `distance` apart."""
    return 1 / (1 + distance * distance)


@dataclass(frozen=True)
class Scenario:
    """Mean SNRs are linear, rates in bit/s/Hz."""

    su_snr: float  # γ̄s
    pu_snr: float  # γ̄p
    pu_to_su_snr: float  # γ̄ps
    su_to_pu_snr: float  # γ̄sp
    su_rate: float
    pu_rate: float

    @classmethod
    def at_distance(
        cls, distance: float, su_snr: float = PAPER_SNR, pu_snr: float = PAPER_SNR
    ) -> "Scenario":
        """The paper's geometry: two parallel links of length 1, `distance` apart."""
        gain = cross_gain(distance)
        rates = (rayleigh_rate(su_snr), rayleigh_rate(pu_snr))
        return cls(su_snr, pu_snr, pu_snr * gain, su_snr * gain, *rates)


@dataclass(frozen=True)
class Probabilities:
    """The seven regions in the order of y_S, and the PU's chances."""

    both: float  # δsp
    su_alone: float  # δs
    pu_alone: float  # δp
    su_waits: float  # υs
    pu_waits: float  # υp
    mutual: float  # υsp
    nothing: float  # υ∅
    su_clear: float  # Ds
    pu_clear: float  # Dp
    ack: tuple[float, float]  # 1 − ρ0 and 1 − ρ1
    max_loss: float  # ∇max

    def share_for(self, max_pu_loss: float) -> float:
        """ε: the share of the slots in which the budget lets the SU send."""
        if max_pu_loss <= 0:
            return 0.0
        return 1.0 if max_pu_loss >= self.max_loss else max_pu_loss / self.max_loss


def probabilities(scenario: Scenario) -> Probabilities:
    su_needs = required_snr(scenario.su_rate)
    pu_needs = required_snr(scenario.pu_rate)
    su_mean = scenario.su_snr
    pu_mean = scenario.pu_to_su_snr
    su_clear = math.exp(-su_needs / su_mean)
    pu_clear = math.exp(-pu_needs / pu_mean)
    su_alone = su_clear * _beats_weak_interferer(su_needs, su_mean, pu_needs, pu_mean)
    pu_alone = pu_clear * _beats_weak_interferer(pu_needs, pu_mean, su_needs, su_mean)
    # An exponential forgets: past the two thresholds, the excesses must add up to a·b.
    both = su_clear * pu_clear * _sum_exceeds(su_needs * pu_needs, su_mean, pu_mean)
    ack_alone = math.exp(-pu_needs / scenario.pu_snr)
    harm = pu_needs * scenario.su_to_pu_snr / scenario.pu_snr
    return Probabilities(
        both=both,
        su_alone=su_alone,
        pu_alone=pu_alone,
        su_waits=max(su_clear * (1 - pu_clear) - su_alone, 0.0),
        pu_waits=max(pu_clear * (1 - su_clear) - pu_alone, 0.0),
        mutual=max(su_clear * pu_clear - both, 0.0),
        nothing=(1 - su_clear) * (1 - pu_clear),
        su_clear=su_clear,
        pu_clear=pu_clear,
        ack=(ack_alone, ack_alone / (1 + harm)),
        max_loss=harm / (1 + harm),
    )


def _beats_weak_interferer(needs: float, mean: float, other_needs: float, other: float) -> float:
    """P(Y < other_needs and X > needs·(1 + Y) | X > needs), for exponential X and Y."""
    decay = 1 / other + needs / mean
    return -math.expm1(-other_needs * decay) / (other * decay)


def _sum_exceeds(threshold: float, mean: float, other_mean: float) -> float:
    """P(X + Y > threshold), in a form that holds as the two means meet."""
    slow, fast = sorted((threshold / mean, threshold / other_mean))
    gap = fast - slow
    return math.exp(-slow) * (1 + slow * (-math.expm1(-gap) / gap if gap else 1.0))
