"""From samples to layers: it mends them, scales them to the noise, and reads the header."""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from controller.modem.channel import TINY, power, smooth
from controller.modem.code.qam import Complex, Real
from controller.modem.compiled import kernel
from controller.modem.ofdm.estimation import Tracker
from controller.modem.ofdm.layers import Effort, OfdmLayer
from controller.modem.ofdm.slot import (
    IS_PU_PILOT,
    PU,
    PU_PILOTS,
    PU_REFERENCES,
    SLOT_SAMPLES,
    SU,
    SU_REFERENCE,
    SYMBOLS,
    PuHeader,
)
from controller.modem.ofdm.tones import ToneFinder, Tones
from controller.modem.ofdm.transform import to_carriers

_NOISE_SLOTS = 8
_GAIN_STEP = 1.8  # a noise estimate that differs by this ratio is no chance: the gain has changed
_MAX_SNR = 1e7  # keeps a loopback without noise finite
_HEADER_ODDS = 5.0  # the log-likelihood by which the best header must beat the next
_SAME_RATE_ODDS = 10.0
# A header counts as decoded at this correlation with the samples. A new rate needs the higher one,
# or the lower twice in a row: a misread one would send the link into a long rest.
_SURE = 0.72
_CERTAIN = 0.88
_HEADERS = list(PU_REFERENCES)
_RATES = np.array([header.rate for header in _HEADERS])
_WORDS = np.array(list(PU_REFERENCES.values()))[:, ~IS_PU_PILOT].copy().view(np.float64)
_HEADER_CARRIERS = np.flatnonzero(~IS_PU_PILOT)


class Slot(NamedTuple):
    samples: Complex  # [symbols, samples], without tones, and with noise of power 1 on a carrier
    tones: Tones
    pu: OfdmLayer | None = None  # None if it is silent, or too faint for its header to be read
    header: PuHeader | None = None
    is_sure: bool = False  # of that header


class FrontEnd:
    def __init__(self, effort: Effort | None = None) -> None:
        self._pu = Tracker(PU)
        self._su = Tracker(SU)
        self._tones = ToneFinder()
        self._effort = effort or Effort()
        self._pu_rate = 0.0
        self._likely_rate = 0.0
        self._noise = 0.0
        self._noise_slots = 0
        self.bad_samples = 0  # NaN or infinite, and so taken for 0

    def listen(self, raw: NDArray[np.complexfloating]) -> Slot:
        """Take [SLOT_SAMPLES]. A ValueError changes nothing."""
        if np.shape(raw) != (SLOT_SAMPLES,):
            raise ValueError(f"a slot is {SLOT_SAMPLES} samples, not an array of {np.shape(raw)}")
        samples, bad, energy = _mended(np.array(raw, np.complex64))
        if bad > SLOT_SAMPLES // 2:
            raise ValueError("most samples are NaN or infinite")
        self.bad_samples += bad
        tones = self._tones.remove(samples)
        phase_step = self._pu.follow_offset(samples)
        modes = self._pu.delay_profile.modes
        heard = to_carriers(samples, phase_step)
        first, second = heard[PU.references]
        variance = max(_variance(first, second), energy / SLOT_SAMPLES / _MAX_SNR)
        scale = 1 / math.sqrt(self._follow_noise(2 * variance))
        _scale(scale, samples, heard)

        best, odds, fit = _read_header(first, second, variance * scale**2, self._pu_rate, *modes)
        header = _HEADERS[best]
        is_sure = fit > (_SURE if header.rate in (self._pu_rate, self._likely_rate) else _CERTAIN)
        self._likely_rate = header.rate if fit > _SURE else 0.0
        if odds < (_HEADER_ODDS if header.rate == self._pu_rate else _SAME_RATE_ODDS):
            return Slot(samples, tones)
        if is_sure:
            self._pu_rate = header.rate
        reference = PU_REFERENCES[header]
        block = PU.format(header.rate)
        pu = OfdmLayer(PU, reference, block, header.rv, phase_step, tones, self._effort)
        pu.find(samples, self._pu.delay_profile, heard)
        return Slot(samples, tones, pu, header, is_sure)

    def find_su(self, slot: Slot, rate: float) -> OfdmLayer:
        phase_step = self._su.follow_offset(slot.samples)
        su = OfdmLayer(SU, SU_REFERENCE, SU.format(rate), 0, phase_step, slot.tones, self._effort)
        su.find(slot.samples, self._su.delay_profile)
        return su

    def _follow_noise(self, measured: float) -> float:
        if not self._noise / _GAIN_STEP < measured < self._noise * _GAIN_STEP:
            self._noise_slots = 0
        self._noise_slots = min(self._noise_slots + 1, _NOISE_SLOTS)
        step = 1 / self._noise_slots
        self._noise = (1 - step) * self._noise + step * measured
        return self._noise


@kernel
def _mended(raw: NDArray[np.complex64]) -> tuple[Complex, int, float]:
    """A copy as [symbols, samples], how many NaNs and infinities became 0, and the energy."""
    samples = np.zeros(len(raw), np.complex128)
    bad = 0
    energy = 0.0
    for n in range(len(raw)):
        if abs(raw[n].real) + abs(raw[n].imag) < 1e30:
            samples[n] = raw[n]
            energy += power(samples[n])
        else:
            bad += 1
    return samples.reshape(SYMBOLS, -1), bad, energy


@kernel
def _scale(factor: float, samples: Complex, grid: Complex) -> None:
    for values in (samples.ravel().view(np.float64), grid.ravel().view(np.float64)):
        for n in range(len(values)):
            values[n] *= factor


@kernel
def _variance(first: Complex, second: Complex) -> float:
    """Of the mean of two symbols that differ by noise, and by one factor as the channel moves."""
    one = TINY
    other = TINY
    product = 0j
    for carrier in range(len(first)):
        one += power(first[carrier])
        other += power(second[carrier])
        product += first[carrier].conjugate() * second[carrier]
    # The smaller eigenvalue of their covariance is what no common signal explains.
    unexplained = (one + other) / 2 - math.sqrt((one - other) ** 2 / 4 + power(product))
    return max(unexplained, TINY) / (2 * (len(first) - 2))


@kernel
def _read_header(
    first: Complex,
    second: Complex,
    variance: float,
    usual_rate: float,
    shapes: Complex,
    powers: Real,
) -> tuple[int, float, float]:
    """The likeliest header, its log-odds against the next, and its correlation with the samples."""
    mean = 0.5 * (first + second)
    # Every other carrier is a pilot, so doubling them fills the gaps once smoothed.
    gains = smooth(2 * mean * np.conj(PU_PILOTS), 2 * variance, shapes, powers)
    matched = np.empty(_WORDS.shape[1])
    heard = TINY
    expected = TINY
    for index, carrier in enumerate(_HEADER_CARRIERS):
        product = mean[carrier] * gains[carrier].conjugate()
        matched[2 * index] = product.real
        matched[2 * index + 1] = product.imag
        heard += power(mean[carrier])
        expected += power(gains[carrier])
    best = 0
    top = -1e300
    runner_up = -1e300
    match = 0.0
    for word in range(len(_WORDS)):
        total = 0.0
        for index in range(len(matched)):
            total += _WORDS[word, index] * matched[index]
        score = total * 2 / variance
        if _RATES[word] == usual_rate:
            score += _SAME_RATE_ODDS
        runner_up = max(runner_up, min(score, top))
        if score > top:
            best = word
            top = score
            match = total
    return best, top - runner_up, match / math.sqrt(heard * expected)
