"""Finds the tones that a cheap radio adds, a DC offset and spurs, and subtracts them."""

from typing import NamedTuple

import numpy as np

from controller.modem.channel import TINY
from controller.modem.code.qam import Complex, Real
from controller.modem.compiled import kernel
from controller.modem.ofdm.slot import (
    CARRIERS,
    FFT_SIZE,
    PREFIX,
    SLOT_SAMPLES,
    SYMBOLS,
)
from controller.modem.ofdm.transform import to_carriers

_MOST_SPURS = 4
_BINS = 4096
_BINS_PER_CARRIER = _BINS // FFT_SIZE
_LOOKS = 4  # over which the spectrum is averaged
_SLOTS_PER_LOOK = 32  # after the first few
_PROMINENCE = 8.0  # over the spectrum nearby; the peaks of OFDM data seldom reach half of that


class Tones(NamedTuple):
    waves: Complex  # [tones, symbols, samples], of unit amplitude; the first is DC
    blur: Real  # on each carrier: the share of the signal that is taken away with them


_DC = Tones(np.ones((1, SYMBOLS, PREFIX + FFT_SIZE), np.complex128), np.zeros(len(CARRIERS)))


@kernel
def subtract(samples: Complex, waves: Complex) -> None:
    """Fit each wave's amplitude and phase to this slot alone, and take it out in place."""
    for wave in waves:
        total = 0j
        for row in range(SYMBOLS):
            for n in range(PREFIX, PREFIX + FFT_SIZE):  # where carriers and DC are orthogonal
                total += samples[row, n] * wave[row, n].conjugate()
        amplitude = total * (1 / (SYMBOLS * FFT_SIZE))
        for row in range(SYMBOLS):
            for n in range(PREFIX + FFT_SIZE):
                samples[row, n] -= amplitude * wave[row, n]


class ToneFinder:
    def __init__(self) -> None:
        self._slots = 0
        self._looks = 0
        self._spectrum = np.zeros(_BINS)
        self._tones = _DC

    def remove(self, samples: Complex) -> Tones:
        if self._slots < _LOOKS or self._slots % _SLOTS_PER_LOOK == 0:
            self._look(samples)
        self._slots += 1
        subtract(samples, self._tones.waves)
        return self._tones

    def _look(self, samples: Complex) -> None:
        transform = np.fft.fft(samples.ravel() - samples[:, PREFIX:].mean(), _BINS)
        self._looks = min(self._looks + 1, _LOOKS)
        cycles = _spurs(transform, self._spectrum, 1 / self._looks)
        self._tones = _DC
        if len(cycles):
            spurs = np.exp(2j * np.pi * np.outer(cycles, np.arange(SLOT_SAMPLES)))
            waves = np.concatenate((_DC.waves, spurs.reshape(-1, *_DC.waves.shape[1:])))
            shares = abs(to_carriers(waves[1:, 0].copy(), 0.0)) ** 2 / FFT_SIZE
            self._tones = Tones(waves, shares.sum(axis=0) / SYMBOLS)


@kernel
def _spurs(transform: Complex, spectrum: Real, step: float) -> Real:
    """Average a slot into the spectrum, and return its peaks, in cycles a sample."""
    powers = transform.real**2 + transform.imag**2
    spectrum += step * (powers * (1 / (powers.mean() + TINY)) - spectrum)
    left = spectrum.copy()
    cycles = np.empty(0)
    for _ in range(_MOST_SPURS):
        peak = np.argmax(left)
        nearby = TINY
        for distance in range(_BINS_PER_CARRIER // 2, _BINS_PER_CARRIER):
            nearby += spectrum[peak - distance] + spectrum[(peak + distance) % _BINS]
        if left[peak] < _PROMINENCE * nearby / _BINS_PER_CARRIER * (1 + step):
            break
        before = spectrum[peak - 1]
        top = spectrum[peak]
        after = spectrum[(peak + 1) % _BINS]
        between = 0.5 * (before - after) / (before - 2 * top + after - TINY)  # a parabola's top
        cycles = np.append(cycles, (peak + between) / _BINS)
        for distance in range(-_BINS_PER_CARRIER // 2, _BINS_PER_CARRIER // 2):
            left[(peak + distance) % _BINS] = 0
    return cycles
