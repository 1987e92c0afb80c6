"""One user's part in one slot's samples: how to find it, decode it and take it out."""

from dataclasses import dataclass

import numpy as np

from controller.modem.code.blocks import BlockFormat
from controller.modem.code.ldpc import Llrs
from controller.modem.code.qam import Complex, Real
from controller.modem.ofdm.estimation import Prior, Tracker, power
from controller.modem.ofdm.slot import (
    PU,
    PU_PILOTS,
    PU_REFERENCES,
    SU,
    SU_REFERENCE,
    Layout,
    PuHeader,
    to_carriers,
)

_NOISE_SLOTS = 8
_MAX_SNR = 1e6  # keeps a loopback without noise finite
_SILENCE = 1e-100
_HEADER_ODDS = 5.0  # the log-likelihood by which the best header must beat the next
_SAME_RATE_ODDS = 10.0  # a misread change of rate would send the link into a long rest
_HEADERS = list(PU_REFERENCES)
_HEADER_RATES = np.array([header.rate for header in _HEADERS])
_HEADER_WORDS = (np.array(list(PU_REFERENCES.values())) - PU_PILOTS).view(np.float64)


@dataclass
class Layer:
    layout: Layout
    reference: Complex
    rate: float
    rv: int
    prior: Prior  # as it was in that slot, so that a recording decodes alike at any later time
    gains: Complex  # [carriers]

    @property
    def format(self) -> BlockFormat:
        return self.layout.format(self.rate)

    def sound(self, samples: Complex) -> None:
        """Estimate the channel again, now that another layer is gone."""
        mean, variance = self.prior.references(samples, self.layout)
        self.gains = self.prior.smooth(mean * self.reference.conj(), variance)

    def capacity(self, disturbance: Real | float) -> float:
        """In bit/s/Hz, against noise and interference of this power on each carrier."""
        return float(np.log2(1 + power(self.gains) / disturbance).sum()) / len(self.gains)

    def equalise(self, samples: Complex) -> Complex:
        """The data symbols."""
        heard = to_carriers((samples * self.prior.unwinding)[self.layout.data])
        return (heard * (self.gains.conj() / (power(self.gains) + _SILENCE))).ravel()

    def soft_bits(self, samples: Complex, disturbance: Real | float) -> Llrs:
        sinr = np.tile(power(self.gains) / disturbance, len(self.layout.data))
        return self.format.soft_bits(self.equalise(samples), sinr, self.rv)

    def cancel(self, samples: Complex, packet: bytes) -> Complex:
        grid = self.layout.grid(self.reference, self.format.encode(packet, self.rv))
        return self.prior.cancel(samples, grid)


class FrontEnd:
    """Finds the layers in each slot. Call `find_pu` first: it also measures the noise."""

    def __init__(self) -> None:
        self._pu, self._su, self._slots = Tracker(PU), Tracker(SU), 0
        self._pu_rate = 0.0
        self.noise = _SILENCE  # on each carrier

    def find_pu(self, samples: Complex) -> tuple[Layer, PuHeader] | None:
        """None if the PU is silent, or too faint for its header to be read."""
        self._pu.follow_offset(samples)
        mean, variance = self._pu.prior.references(samples, PU)
        variance = max(variance, np.vdot(samples, samples).real / samples.size / _MAX_SNR, _SILENCE)
        self._slots += 1
        self.noise += (2 * variance - self.noise) / min(self._slots, _NOISE_SLOTS)

        # Every other carrier is a pilot, so doubling them fills the gaps once smoothed.
        rough = self._pu.prior.smooth(2 * mean * PU_PILOTS.conj(), 2 * variance)
        scores = _HEADER_WORDS @ (mean * rough.conj()).view(np.float64) * (2 / variance)
        scores[self._pu_rate == _HEADER_RATES] += _SAME_RATE_ODDS
        runner_up, best = np.argpartition(scores, -2)[-2:]
        if scores[best] - scores[runner_up] < (_HEADER_ODDS if self._pu_rate else _SAME_RATE_ODDS):
            return None
        header = _HEADERS[best]
        reference, self._pu_rate = PU_REFERENCES[header], header.rate
        gains = _learn(self._pu, mean * reference.conj(), variance)
        return Layer(PU, reference, header.rate, header.rv, self._pu.prior, gains), header

    def find_su(self, samples: Complex, rate: float) -> Layer:
        self._su.follow_offset(samples)
        mean, variance = self._su.prior.references(samples, SU)
        gains = _learn(self._su, mean * SU_REFERENCE.conj(), variance)
        return Layer(SU, SU_REFERENCE, rate, 0, self._su.prior, gains)


def _learn(tracker: Tracker, raw: Complex, variance: float) -> Complex:
    tracker.follow_echoes(raw, variance)
    return tracker.prior.smooth(raw, variance)
