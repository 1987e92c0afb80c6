"""Removes a receiver's DC offset, which falls on the subcarrier at the carrier's centre."""

import numpy as np

from controller.modem.channel import power
from controller.modem.code.qam import Complex
from controller.modem.compiled import kernel

_SLOTS = 64  # over which it is averaged, since data on that subcarrier averages to 0
_SIGMAS = 2.0
_HARMLESS = 0.02  # a smaller offset, against that data, is left alone


class DcFilter:
    def __init__(self, wave: Complex) -> None:
        """`wave` is what a DC of 1 becomes in the windows: nothing, if it lies far outside."""
        self._wave = wave
        self._energy = float(np.vdot(wave, wave).real)
        self._slots = 0
        self._mean = 0j
        self._variance = 0.0

    def remove(self, windows: Complex) -> None:
        if self._energy < 1.0:
            return
        level, variance = _level(windows, self._wave)
        is_step = abs(level - self._mean) ** 2 > 4 * max(variance, self._variance)  # as from an AGC
        self._slots = 1 if is_step else min(self._slots + 1, _SLOTS)
        self._mean += (level - self._mean) / self._slots
        self._variance += (variance - self._variance) / self._slots
        by_chance = _SIGMAS**2 / (len(windows) * self._slots)
        if abs(self._mean) ** 2 > self._variance * max(by_chance, _HARMLESS):
            windows -= self._mean * self._wave


@kernel
def _level(windows: Complex, wave: Complex) -> tuple[complex, float]:
    """The mean over the symbols, and their variance around it."""
    mean = 0j
    energy = 0.0
    scale = 1 / (windows.shape[1] * power(wave[0, 0]))
    for row in range(len(windows)):
        level = 0j
        for n in range(windows.shape[1]):
            level += windows[row, n] * wave[row, n].conjugate()
        mean += level * scale / len(windows)
        energy += power(level * scale)
    return mean, max(energy / len(windows) - power(mean), 0.0)
