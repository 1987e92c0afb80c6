"""What the samples tell of one transmitter: its frequency offset and its channel.

The fading is new in each slot. The offset and the echoes' delays change slowly, so they are
learned across slots, which is what lets pilots that lie under another user's data suffice.
"""

from typing import NamedTuple

import numpy as np

from controller.modem.code.qam import Complex, Real
from controller.modem.ofdm.slot import (
    CARRIERS,
    FFT_SIZE,
    PREFIX,
    REFERENCE_GAP,
    SYMBOLS,
    Layout,
    to_carriers,
    to_time,
)

_OFFSET_SLOTS, _ECHO_SLOTS = 32, 128  # how long each is remembered
_SLOTS_PER_UPDATE = 8
_NOISE_SPREAD = 1.8  # noise alone gives eigenvalues up to this many times its variance
_SURPRISE = 4.0  # a mode this many times above the noise is believed, expected or not
_TINY = 1e-100
_SYMBOL_TIMES = np.arange(SYMBOLS) - (SYMBOLS - 1) / 2
_SAMPLE_TIMES = np.arange(FFT_SIZE) / (PREFIX + FFT_SIZE)  # in symbols too

# 18 modes hold any channel whose echoes all come within the cyclic prefix.
_ECHOES = np.exp(-2j * np.pi * np.outer(CARRIERS, np.linspace(0, PREFIX, 65)) / FFT_SIZE)
_MODES: Complex = np.linalg.svd(_ECHOES, full_matrices=False)[0][:, :18]


def _unwinding(turn: float) -> Complex:
    """[symbols, FFT_SIZE]: undoes an offset of `turn` radians a symbol."""
    return np.outer(np.exp(-1j * turn * _SYMBOL_TIMES), np.exp(-1j * turn * _SAMPLE_TIMES))


def power(values: Complex) -> Real:
    squares: Real = values.real**2 + values.imag**2
    return squares


class Prior(NamedTuple):
    """What is known of a transmitter before its slot is looked at closely."""

    turn: float  # the frequency offset, in radians a symbol
    unwinding: Complex
    modes: Complex  # [carriers, modes]
    mode_powers: Real

    def smooth(self, raw: Complex, variance: float) -> Complex:
        """Wiener-filter [carriers] gains, each measured with this variance."""
        weights = (raw.conj() @ self.modes).conj()
        expected = np.maximum(self.mode_powers, power(weights) - _SURPRISE * variance)
        smoothed: Complex = self.modes @ (weights * (expected / (expected + variance + _TINY)))
        return smoothed

    def references(self, samples: Complex, layout: Layout) -> tuple[Complex, float]:
        """The mean of the two reference symbols [carriers], and the variance of that mean."""
        first, second = to_carriers(samples[layout.references] * self.unwinding[layout.references])
        difference = second - first
        return (first + second) / 2, np.vdot(difference, difference).real / (4 * len(CARRIERS))

    def cancel(self, samples: Complex, grid: Complex) -> Complex:
        """Fit the offset and the channel to a decoded [symbols, carriers], and subtract it."""
        energy, conjugate = power(grid), grid.conj()
        heard = to_carriers(samples * self.unwinding)
        rough = _MODES @ (_MODES.conj().T @ ((heard * conjugate).sum(0) / energy.sum(0)))
        # Trust each symbol as far as the other user leaves it clear.
        residue = power(heard - rough * grid).sum(1)
        trust = 1 / (residue + 1e-3 * residue.mean() + _TINY)
        match = trust * ((heard * conjugate) @ rough.conj())
        weight = trust * (energy @ power(rough)) + _TINY
        times = _SYMBOL_TIMES - weight @ _SYMBOL_TIMES / weight.sum()
        unwinding = _unwinding(self.turn + (times @ match.imag) / (times**2 @ weight))

        heard, total = to_carriers(samples * unwinding), trust @ energy
        gains = self.smooth(trust @ (heard * conjugate) / total, 1 / total.sum())
        return samples - to_time(gains * grid) * unwinding.conj()


class Tracker:
    def __init__(self, layout: Layout) -> None:
        self._layout, self._slots = layout, 0
        self._correlation, self._variance = 0j, 0.0
        self._covariance = np.zeros((_MODES.shape[1],) * 2, np.complex128)
        self.prior = Prior(0.0, _unwinding(0.0), _MODES, np.zeros(_MODES.shape[1]))

    def follow_offset(self, samples: Complex) -> None:
        first, second = samples[self._layout.references]
        self._correlation += np.vdot(first, second) - self._correlation / _OFFSET_SLOTS
        turn = float(np.angle(self._correlation)) / REFERENCE_GAP
        self.prior = self.prior._replace(turn=turn, unwinding=_unwinding(turn))

    def follow_echoes(self, raw: Complex, variance: float) -> None:
        self._slots += 1
        weights, step = (raw.conj() @ _MODES).conj(), 1 / min(self._slots, _ECHO_SLOTS)
        self._covariance += step * (weights[:, None] * weights.conj() - self._covariance)
        self._variance += step * (variance - self._variance)
        if self._slots % _SLOTS_PER_UPDATE == 1:
            powers, vectors = np.linalg.eigh(self._covariance)
            self.prior = self.prior._replace(
                modes=_MODES @ vectors,
                mode_powers=np.maximum(powers - _NOISE_SPREAD * self._variance, 0),
            )
