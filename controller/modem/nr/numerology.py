"""An allocation's grid as a carrier's samples and back: 3GPP TS 38.211, clauses 5.3.1 and 5.4.

The receiver works on windows [14, size]: each symbol without its prefix, centred on the allocation
and only as fast as that needs. So all but the first FFT is as cheap in a wide carrier as alone.
"""

import cmath
import math
from functools import cache
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from controller.modem.code.min_sum import Indices
from controller.modem.code.qam import Complex, Real
from controller.modem.compiled import kernel
from controller.modem.nr.fft import LANES, transform

SYMBOLS = 14
FFT_STEP = 128  # an FFT's size is a multiple of this, so that each prefix is whole samples
_WEAKEST_MODE = 1e-5  # of the strongest


def usual_fft_size(carriers: int) -> int:
    return max(FFT_STEP, 1 << math.ceil(math.log2(carriers / 0.85)))


class Carrier(NamedTuple):
    fft_size: int
    spacing_khz: int
    frequency_hz: float
    centre: int  # of the allocation, in subcarriers from the carrier's own

    @property
    def sample_rate(self) -> int:
        return self.fft_size * self.spacing_khz * 1000

    @property
    def slots_per_subframe(self) -> int:
        return self.spacing_khz // 15


class Numerology:
    def __init__(self, carriers: int, carrier: Carrier) -> None:
        wide = carrier.fft_size
        per_subframe = carrier.slots_per_subframe
        self.carrier = carrier
        self.size = usual_fft_size(carriers)
        prefix = 9 * wide // 128
        is_long = np.arange(SYMBOLS) % (7 * per_subframe) == 0
        prefixes = np.where(is_long, prefix + per_subframe * wide // 128, prefix)
        ends = np.cumsum(prefixes + wide)
        self.slot_samples = int(ends[-1])
        self._bins = np.arange(carriers) - carriers // 2
        self._cyclic = np.concatenate(
            [row * wide + np.arange(-length, wide) % wide for row, length in enumerate(prefixes)]
        )
        # Clause 5.4: each symbol's phase is as if the carrier had begun with it.
        seconds = (
            ends - wide + self.slot_samples * np.arange(per_subframe)[:, None]
        ) / carrier.sample_rate
        self._phases = np.exp(-2j * np.pi * (carrier.frequency_hz * seconds % 1))
        self._undoing = self._phases[0].conj()
        # The receiver's window opens early, so that a signal may be early as well as late.
        self._opens = ends - wide - prefix // 4
        self.starts: Real = self._opens * (self.size / wide)  # in the windows' own samples
        near = np.fft.fftfreq(self.size, 1 / self.size).astype(int)
        self._near = near[(-wide // 2 <= near) & (near < wide // 2)]
        self._kept = (carrier.centre + self._near) % wide
        self.shapes = _delay_modes(self._bins, self.size)
        self.dc: Complex = self.cut(np.ones(self.slot_samples, np.complex64))

    def modulate(self, grid: Complex, slot: int) -> Complex:
        """[14, carriers] → [slot_samples]."""
        carrier = self.carrier
        phases = self._phases[slot % len(self._phases)]
        spectrum = np.zeros((SYMBOLS, carrier.fft_size), np.complex128)
        spectrum[:, self._bins + carrier.centre] = grid * phases[:, None]
        return np.asarray(np.fft.ifft(spectrum, norm="ortho").take(self._cyclic))

    def cut(self, samples: NDArray[np.complexfloating]) -> Complex:
        """[slot_samples] → windows. A slot's own phase is left to the channel."""
        wide = self.carrier.fft_size
        undoing = self._undoing
        samples = np.ascontiguousarray(samples, np.complex64)
        if wide == self.size and not self.carrier.centre:
            return _windows(samples, self._opens, wide, undoing)
        # The subcarriers beside the allocation come along, for undoing a frequency offset.
        spectrum = np.fft.fft(_windows(samples, self._opens, wide, undoing), norm="ortho")
        return _to_windows(
            spectrum.take(self._kept, axis=1), self._near, self.size, self.starts, 0.0
        )

    def to_grid(self, windows: Complex, phase_step: float) -> Complex:
        """For a transmitter whose phase moves by so many radians a sample of the windows."""
        return _to_grid(windows, self._bins, self.starts, phase_step)

    def to_windows(self, grid: Complex, phase_step: float) -> Complex:
        return _to_windows(grid, self._bins, self.size, self.starts, phase_step)


def _delay_modes(bins: Indices, size: int) -> Complex:
    """What echoes within the prefix can do across the carriers, in as few modes as will do."""
    prefix = 9 * size // 128
    echoes = np.exp(-2j * np.pi * np.outer(np.linspace(0, prefix, 8 * prefix), bins) / size)
    _, strengths, shapes = np.linalg.svd(echoes, full_matrices=False)
    return np.asarray(shapes[strengths**2 > _WEAKEST_MODE * strengths[0] ** 2])


@kernel
def _windows(samples: NDArray[np.complex64], opens: Indices, size: int, phases: Complex) -> Complex:
    windows = np.empty((SYMBOLS, size), np.complex128)
    for row in range(SYMBOLS):
        window = samples[opens[row] :]
        for n in range(size):
            windows[row, n] = window[n] * phases[row]
    return windows


@kernel
def _to_grid(windows: Complex, bins: Indices, starts: Real, phase_step: float) -> Complex:
    size = windows.shape[1]
    parts = np.zeros((size, 2 * LANES), np.float32)
    within = 1 + 0j
    step = cmath.exp(-1j * phase_step)
    phases = np.exp(-1j * phase_step * starts) / math.sqrt(size)
    for n in range(size):
        for row in range(SYMBOLS):
            value = windows[row, n] * within
            parts[n, row] = value.real
            parts[n, LANES + row] = value.imag
        within *= step
    parts = transform(parts, -1)
    grid = np.empty((SYMBOLS, len(bins)), np.complex128)
    for carrier in range(len(bins)):
        heard = parts[bins[carrier]]
        for row in range(SYMBOLS):
            grid[row, carrier] = complex(heard[row], heard[LANES + row]) * phases[row]
    return grid


@kernel
def _to_windows(
    grid: Complex, bins: Indices, size: int, starts: Real, phase_step: float
) -> Complex:
    parts = np.zeros((size, 2 * LANES), np.float32)
    within = 1 + 0j
    step = cmath.exp(1j * phase_step)
    phases = np.exp(1j * phase_step * starts) / math.sqrt(size)
    for carrier in range(len(bins)):
        sent = parts[bins[carrier]]
        for row in range(SYMBOLS):
            value = grid[row, carrier] * phases[row]
            sent[row] = value.real
            sent[LANES + row] = value.imag
    parts = transform(parts, 1)
    windows = np.empty((SYMBOLS, size), np.complex128)
    for n in range(size):
        for row in range(SYMBOLS):
            windows[row, n] = complex(parts[n, row], parts[n, LANES + row]) * within
        within *= step
    return windows


numerology = cache(Numerology)
