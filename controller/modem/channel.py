"""Channel estimation on a grid of [symbols, carriers], for any OFDM waveform.

A channel is a sum of a few modes across the carriers, which the echoes' delays fix. Those change
slowly, so they are learned across slots, and that lets pilots under another user's data suffice.
Within a slot, each carrier's gain may move along a straight line.
"""

import math
from typing import NamedTuple

import numpy as np

from controller.modem.code.min_sum import Indices
from controller.modem.code.qam import Complex, Real
from controller.modem.compiled import kernel

TINY = 1e-100
SURPRISE = 4.0  # a mode this many times above the noise is believed, expected or not
_ECHO_SLOTS = 128  # how long they are remembered
_SLOTS_PER_UPDATE = 32
_NOISE_SPREAD = 1.8  # noise alone gives eigenvalues up to this many times its variance


class Modes(NamedTuple):
    shapes: Complex  # [modes, carriers], orthonormal
    powers: Real  # what each usually has, as a multiple of the noise


@kernel
def power(value: complex) -> float:
    return value.real * value.real + value.imag * value.imag


@kernel
def project(raw: Complex, shapes: Complex) -> Complex:
    weights = np.zeros(len(shapes), np.complex128)
    for mode in range(len(shapes)):
        total = 0j
        for carrier in range(len(raw)):
            total += raw[carrier] * shapes[mode, carrier].conjugate()
        weights[mode] = total
    return weights


@kernel
def smooth(raw: Complex, variance: float, shapes: Complex, powers: Real) -> Complex:
    """Wiener-filter [carriers] gains, each measured with this variance."""
    weights = project(raw, shapes)
    gains = np.zeros(len(raw), np.complex128)
    for mode in range(len(shapes)):
        expected = max(powers[mode], power(weights[mode]) - SURPRISE * variance)
        if expected > 0:
            weight = weights[mode] * (expected / (expected + variance))
            for carrier in range(len(raw)):
                gains[carrier] += weight * shapes[mode, carrier]
    return gains


@kernel
def equalise(
    heard: Complex, rows: Indices, centre: float, gains: Complex, slopes: Complex, noise: Real
) -> tuple[Complex, Real]:
    """The symbols in these rows, and their SINRs. `gains` hold at the symbol `centre`."""
    count = len(gains)
    symbols = np.empty(len(rows) * count, np.complex128)
    sinr = np.empty(len(rows) * count)
    for index, row in enumerate(rows):
        for carrier in range(count):
            gain = gains[carrier] + (row - centre) * slopes[carrier]
            at = index * count + carrier
            strength = power(gain)
            symbols[at] = heard[row, carrier] * gain.conjugate() * (1 / (strength + TINY))
            sinr[at] = strength / noise[carrier]
    return symbols, sinr


@kernel
def capacity(signal: Real, noise: Real) -> float:
    """In bit/s/Hz, over the carriers."""
    total = 0.0
    for carrier in range(len(signal)):
        total += math.log2(1 + signal[carrier] / noise[carrier])
    return total / len(signal)


@kernel
def _line_fit(
    heard: Complex, sent: Complex, trust: Real, shapes: Complex, powers: Real
) -> tuple[Complex, Complex, float]:
    """Weighted least squares for each carrier's gain and slope, and the symbol they refer to."""
    symbols, count = heard.shape
    weight = 0.0
    middle = 0.0
    spread = 0.0
    for row in range(symbols):
        weight += trust[row]
        middle += trust[row] * row
    middle /= weight
    gains = np.zeros(count, np.complex128)
    slopes = np.zeros(count, np.complex128)
    for row in range(symbols):
        spread += trust[row] * (row - middle) ** 2
    energies = np.full(count, TINY)
    for row in range(symbols):
        for carrier in range(count):
            energies[carrier] += trust[row] * power(sent[row, carrier])
            gains[carrier] += trust[row] * heard[row, carrier] * sent[row, carrier].conjugate()
    for carrier in range(count):
        gains[carrier] *= 1 / energies[carrier]
    for row in range(symbols):
        lever = trust[row] * (row - middle) / spread
        for carrier in range(count):
            error = heard[row, carrier] - gains[carrier] * sent[row, carrier]
            slopes[carrier] += lever * error * sent[row, carrier].conjugate()
    gains = smooth(gains, 1 / weight, shapes, powers)
    # No slope is expected, and among so many modes noise would often pass for one.
    return gains, smooth(slopes, 2.5 / spread, shapes, np.zeros(len(powers))), middle


@kernel
def refit(heard: Complex, sent: Complex, gains: Complex, shapes: Complex, powers: Real) -> Complex:
    """What a decoded grid became on its way here, starting from these rough gains."""
    symbols, count = heard.shape
    trust = np.zeros(symbols)
    fitted = sent.copy()
    slopes = gains * 0
    middle = 0.0
    for round_ in range(4):
        for row in range(symbols):  # trust each symbol as far as the other user leaves it clear
            residue = 0.0
            energy = 0.0
            for carrier in range(count):
                gain = gains[carrier] + (row - middle) * slopes[carrier]
                fitted[row, carrier] = gain * sent[row, carrier]
                residue += power(heard[row, carrier] - fitted[row, carrier])
                energy += power(sent[row, carrier])
            trust[row] = count / max(residue, 0.5 * count) if energy else 0.0
        if round_ < 3:
            gains, slopes, middle = _line_fit(heard, sent, trust, shapes, powers)
    return fitted


class DelayProfile:
    """Learns which modes a transmitter's channel has."""

    def __init__(self, shapes: Complex) -> None:
        self._shapes = shapes
        self._slots = 0
        self._variance = 0.0
        self._covariance = np.zeros((len(shapes),) * 2, np.complex128)
        # Without it, the unused modes of a covariance of low rank would be a matter of rounding.
        self._grading = np.diag(np.linspace(2e-3, 1e-3, len(shapes)))
        self.modes = Modes(shapes, np.zeros(len(shapes)))

    def learn(self, raw: Complex, variance: float) -> None:
        self._slots += 1
        step = 1 / min(self._slots, _ECHO_SLOTS)
        _blend(self._covariance, project(raw, self._shapes), step)
        self._variance += step * (variance - self._variance)
        if self._slots % _SLOTS_PER_UPDATE == 1 or self._slots in (3, 5, 9, 17):
            powers, vectors = np.linalg.eigh(self._covariance + self._grading)
            above_noise = np.maximum(powers - _NOISE_SPREAD * self._variance, 0)
            self.modes = Modes(vectors.T @ self._shapes, above_noise)


@kernel
def _blend(covariance: Complex, weights: Complex, step: float) -> None:
    for row in range(len(weights)):
        for column in range(len(weights)):
            product = weights[row] * weights[column].conjugate()
            covariance[row, column] += step * (product - covariance[row, column])
