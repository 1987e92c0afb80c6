"""What a transmitter's two reference symbols tell: its frequency offset, and the noise."""

import cmath

import numpy as np

from controller.modem.channel import TINY, DelayProfile, power, project, smooth
from controller.modem.code.qam import Complex, Real
from controller.modem.compiled import kernel
from controller.modem.ofdm.slot import CARRIERS, FFT_SIZE, PREFIX, REFERENCE_GAP, Layout

_OFFSET_SLOTS = 32  # how long it is remembered

# 18 modes hold any channel whose echoes all come within the cyclic prefix.
_ECHOES = np.exp(-2j * np.pi * np.outer(CARRIERS, np.linspace(0, PREFIX, 65)) / FFT_SIZE)
SHAPES: Complex = np.linalg.svd(_ECHOES, full_matrices=False)[0][:, :18].T.copy()


@kernel
def compare(
    heard: Complex, row: int, reference: Complex, shapes: Complex, powers: Real
) -> tuple[Complex, Complex, float]:
    """Raw gains and their slopes on each carrier, and the variance of a raw gain.

    What the difference has in the usual modes is the channel's own motion, and the rest is noise.
    """
    first = heard[row]
    second = heard[row + REFERENCE_GAP]
    count = len(reference)
    gains = np.empty(count, np.complex128)
    slopes = np.empty(count, np.complex128)
    noise = 0.0
    for carrier in range(count):
        known = reference[carrier].conjugate()
        gains[carrier] = 0.5 * (first[carrier] + second[carrier]) * known
        slopes[carrier] = (second[carrier] - first[carrier]) * known * (1 / REFERENCE_GAP)
        noise += power(slopes[carrier])
    for mode, weight in enumerate(project(slopes, shapes)):
        if powers[mode] > len(first):  # as strong as the noise on every carrier
            noise -= power(weight)
            count -= 1
    return gains, slopes, max(noise, 0.0) / count * REFERENCE_GAP**2 / 4 + TINY


@kernel
def estimate_channel(
    heard: Complex, row: int, reference: Complex, shapes: Complex, powers: Real
) -> tuple[Complex, Complex, Real]:
    """Smoothed gains, their slopes and their powers, from the references that begin in a row."""
    raw, slopes, variance = compare(heard, row, reference, shapes, powers)
    gains = smooth(raw, variance, shapes, powers)
    # A slope is stretched to the slot's ends, so only a clear one is worth its noise.
    doubt = 2 * variance * 4 / REFERENCE_GAP**2
    return gains, smooth(slopes, doubt, shapes, powers * 0), gains.real**2 + gains.imag**2


@kernel
def _phase_between(first: Complex, second: Complex) -> complex:
    """Weighted by the SNR, so that the receiver's gain does not matter."""
    product = 0j
    energy = TINY
    for n in range(PREFIX, len(first)):
        product += first[n].conjugate() * second[n]
        energy += 0.5 * (power(first[n]) + power(second[n]))
    return product * (1 / (1.001 * energy - abs(product)))


class Tracker:
    """What changes slowly about one transmitter."""

    def __init__(self, layout: Layout) -> None:
        self._first = layout.references.start
        self._correlation = 0j
        self.delay_profile = DelayProfile(SHAPES)

    def follow_offset(self, samples: Complex) -> float:
        """In radians a symbol."""
        news = _phase_between(samples[self._first], samples[self._first + REFERENCE_GAP])
        self._correlation += news - self._correlation / _OFFSET_SLOTS
        return cmath.phase(self._correlation) / REFERENCE_GAP
