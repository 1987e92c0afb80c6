"""A slot on air. The PU begins each with a beacon, which gives its start and its number.

    | prefix, pilots, pilots, number | guard | the modem's slot | guard |

The SU leaves the beacon clear, so it hears that even while it sends in every slot.
"""

import cmath
import math

import numpy as np
from numpy.typing import NDArray

from controller.modem.code.blocks import block_format, fixed_bits
from controller.modem.code.qam import Complex, to_symbols
from controller.modem.compiled import kernel
from controller.modem.ofdm.slot import CARRIERS, FFT_SIZE, PREFIX, SLOT_SAMPLES

Samples = NDArray[np.complex64]

GUARD = 16
BEACON = 2 * PREFIX + 3 * FFT_SIZE
SLOT_START = BEACON + GUARD
FRAME = SLOT_START + SLOT_SAMPLES + GUARD
AMPLITUDE = 0.25  # keeps I and Q within a converter's ±1
NUMBER = block_format(0.75, len(CARRIERS))  # four bytes, and a CRC
PILOTS = to_symbols(fixed_bits("beacon", 2 * len(CARRIERS)), 2)


MARGIN = 6  # samples that a fractional delay needs at each end
_TO_TIME = np.exp(2j * np.pi * np.outer(np.arange(FFT_SIZE), CARRIERS) / FFT_SIZE) / FFT_SIZE**0.5
PILOT_SYMBOL: Complex = _TO_TIME @ PILOTS


def with_beacon(number: int, slot: Samples) -> Samples:
    return _framed(NUMBER.encode(number.to_bytes(4, "big")), slot)


@kernel
def _framed(number: Complex, slot: Samples) -> Samples:
    samples = np.zeros(FRAME, np.complex64)
    for n in range(PREFIX + 2 * FFT_SIZE):
        samples[n] = PILOT_SYMBOL[(n - PREFIX) % FFT_SIZE]
    for n in range(FFT_SIZE):
        told = 0j
        for carrier in range(len(number)):
            told += _TO_TIME[n, carrier] * number[carrier]
        samples[BEACON - FFT_SIZE + n] = told
    for n in range(PREFIX):
        samples[BEACON - FFT_SIZE - PREFIX + n] = samples[BEACON - PREFIX + n]
    for n in range(SLOT_SAMPLES):
        samples[SLOT_START + n] = slot[n]
    return samples


@kernel
def spin(offset: float, count: int) -> Samples:
    """A frequency offset in carriers. Two short exponentials are far cheaper than one long."""
    samples = np.empty(count, np.complex64)
    fine = np.ones(FFT_SIZE, np.complex128)
    step = cmath.exp(2j * np.pi * offset / FFT_SIZE)
    for n in range(1, FFT_SIZE):
        fine[n] = fine[n - 1] * step
    for start in range(0, count, FFT_SIZE):
        coarse = cmath.exp(2j * np.pi * offset * (start // FFT_SIZE))
        for n in range(min(FFT_SIZE, count - start)):
            samples[start + n] = coarse * fine[n]
    return samples


@kernel
def delayed(samples: Samples, fraction: float) -> Samples:
    """Later by less than a sample either way, and shorter by a margin at each end."""
    later = np.zeros(len(samples) - 2 * MARGIN, np.complex64)
    sums = later.view(np.float32)
    for tap in range(2 * MARGIN + 1):
        lag = MARGIN - tap - fraction
        weight = np.float32(np.sinc(lag) * math.cos(np.pi / 2 * lag / (MARGIN + 1)) ** 2)
        parts = samples[tap:].view(np.float32)
        for n in range(len(sums)):
            sums[n] += weight * parts[n]
    return later


def as_burst(slot: Samples, fraction: float, offset: float) -> Samples:
    """Delayed by that fraction, on that carrier, and longer by a margin at each end."""
    padded = np.zeros(len(slot) + 4 * MARGIN, np.complex64)
    padded[2 * MARGIN : -2 * MARGIN] = AMPLITUDE * slot
    return delayed(padded, fraction) * spin(offset, len(slot) + 2 * MARGIN)
