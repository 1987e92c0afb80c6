"""Between a slot's samples and its carriers, for a transmitter with a frequency offset.

At this size a compiled product with the DFT matrix is quicker than a call of NumPy's FFT.
"""

import cmath

import numpy as np
from numpy.typing import NDArray

from controller.modem.code.qam import Complex
from controller.modem.compiled import kernel
from controller.modem.ofdm.slot import CARRIERS, FFT_SIZE, PREFIX

_Parts = NDArray[np.float32]  # real and imaginary, along the first axis

_DFT = np.exp(-2j * np.pi * np.outer(CARRIERS, np.arange(FFT_SIZE)) / FFT_SIZE) / FFT_SIZE**0.5
_FORWARD = np.array([_DFT.real, _DFT.imag], np.float32)
_BACKWARD = np.zeros((2, FFT_SIZE, FFT_SIZE), np.float32)  # padded, for whole vectors
_BACKWARD[:, :, : len(CARRIERS)] = _DFT.real.T, -_DFT.imag.T


@kernel
def _dot(matrix: _Parts, row: int, vector: _Parts) -> complex:
    real = np.float32(0)
    imaginary = np.float32(0)
    for n in range(FFT_SIZE):
        real += matrix[0, row, n] * vector[0, n] - matrix[1, row, n] * vector[1, n]
        imaginary += matrix[0, row, n] * vector[1, n] + matrix[1, row, n] * vector[0, n]
    return complex(real, imaginary)


@kernel
def _within_symbol(phase_step: float) -> Complex:
    phases = np.ones(FFT_SIZE, np.complex128)
    step = cmath.exp(1j * phase_step / (PREFIX + FFT_SIZE))
    for n in range(1, FFT_SIZE):
        phases[n] = phases[n - 1] * step
    return phases


@kernel
def to_carriers(samples: Complex, phase_step: float) -> Complex:
    """[symbols, samples] → [symbols, carriers], undoing `phase_step` radians a symbol."""
    grid = np.empty((len(samples), len(CARRIERS)), np.complex128)
    within = _within_symbol(-phase_step)
    parts = np.empty((2, FFT_SIZE), np.float32)
    for symbol in range(len(samples)):
        phase = cmath.exp(-1j * phase_step * symbol)
        for n in range(FFT_SIZE):
            value = samples[symbol, PREFIX + n] * within[n]
            parts[0, n] = value.real
            parts[1, n] = value.imag
        for carrier in range(len(CARRIERS)):
            grid[symbol, carrier] = _dot(_FORWARD, carrier, parts) * phase
    return grid


@kernel
def without(samples: Complex, grid: Complex, phase_step: float) -> Complex:
    """The samples, less a grid that came with that offset. The prefixes stay as they are."""
    left = samples.copy()
    within = _within_symbol(phase_step)
    parts = np.zeros((2, FFT_SIZE), np.float32)
    for symbol in range(len(samples)):
        phase = cmath.exp(1j * phase_step * symbol)
        for carrier in range(len(CARRIERS)):
            value = grid[symbol, carrier] * phase
            parts[0, carrier] = value.real
            parts[1, carrier] = value.imag
        for n in range(FFT_SIZE):
            left[symbol, PREFIX + n] -= _dot(_BACKWARD, n, parts) * within[n]
    return left
