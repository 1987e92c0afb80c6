"""A slot's grid as samples and back, at 15 kHz: 3GPP TS 38.211, clause 5.3.1."""

import cmath
import math
from functools import cache

import numpy as np
from numpy.typing import NDArray

from controller.modem.code.min_sum import Indices
from controller.modem.code.qam import Complex
from controller.modem.compiled import kernel

SYMBOLS, SPACING_HZ, SLOTS_PER_FRAME = 14, 15_000, 10
_WEAKEST_MODE = 1e-5  # of the strongest


class Numerology:
    def __init__(self, carriers: int) -> None:
        self.size = size = max(128, 1 << math.ceil(math.log2(carriers / 0.85)))
        prefix = 144 * size // 2048
        prefixes = prefix + (np.arange(SYMBOLS) % 7 == 0) * (16 * size // 2048)
        ends = np.cumsum(prefixes + size)
        self.slot_samples = int(ends[-1])
        self._bins = np.arange(carriers) - carriers // 2
        self._cyclic = np.concatenate(
            [row * size + np.arange(-length, size) % size for row, length in enumerate(prefixes)]
        )
        # The receiver's window opens early, so that a signal may be early as well as late.
        self.starts = ends - size - prefix // 4
        self._windows = self.starts[:, None] + np.arange(size)
        # What echoes within the prefix can do across the carriers, in as few modes as will do.
        echoes = np.exp(
            -2j * np.pi * np.outer(np.linspace(0, prefix, 8 * prefix), self._bins) / size
        )
        _, strengths, shapes = np.linalg.svd(echoes, full_matrices=False)
        self.shapes: Complex = shapes[strengths**2 > _WEAKEST_MODE * strengths[0] ** 2]

    def modulate(self, grid: Complex) -> Complex:
        """[14, carriers] → [slot_samples]."""
        return np.asarray(self.to_windows(grid, 0.0).take(self._cyclic))

    def cut(self, samples: NDArray[np.complexfloating]) -> Complex:
        """[slot_samples] → [14, size], without the prefixes."""
        return np.asarray(samples.take(self._windows), np.complex128)

    def to_grid(self, windows: Complex, turn: float) -> Complex:
        """For a transmitter whose phase moves by `turn` radians a sample."""
        spectrum = np.fft.fft(_spun(windows, self.starts, -turn), norm="forward")
        return _gathered(spectrum, self._bins)

    def to_windows(self, grid: Complex, turn: float) -> Complex:
        return _spun(np.fft.ifft(_scattered(grid, self._bins, self.size)), self.starts, turn)


@kernel
def _spun(windows: Complex, starts: Indices, turn: float) -> Complex:
    spun, within = np.empty_like(windows), np.exp(1j * turn * np.arange(windows.shape[1]))
    for row in range(len(starts)):
        phase = cmath.exp(1j * turn * starts[row])
        for n in range(len(within)):
            spun[row, n] = windows[row, n] * within[n] * phase
    return spun


@kernel
def _gathered(spectrum: Complex, bins: Indices) -> Complex:
    grid, scale = np.empty((SYMBOLS, len(bins)), np.complex128), math.sqrt(spectrum.shape[1])
    for row in range(SYMBOLS):
        for carrier in range(len(bins)):
            grid[row, carrier] = spectrum[row, bins[carrier]] * scale
    return grid


@kernel
def _scattered(grid: Complex, bins: Indices, size: int) -> Complex:
    spectrum = np.zeros((SYMBOLS, size), np.complex128)
    for row in range(SYMBOLS):
        for carrier in range(len(bins)):
            spectrum[row, bins[carrier]] = grid[row, carrier] * math.sqrt(size)
    return spectrum


numerology = cache(Numerology)
