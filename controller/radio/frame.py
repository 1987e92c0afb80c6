"""A slot on air. The PU begins each with a beacon, which gives its start and its number.

    | prefix, pilots, pilots, number | guard | the modem's slot | guard |

The SU leaves the beacon clear, so it hears that even while it sends in every slot.
"""

import numpy as np
from numpy.typing import NDArray

from controller.modem.code.blocks import block_format, fixed_bits
from controller.modem.code.qam import Complex, to_symbols
from controller.modem.ofdm.slot import CARRIERS, FFT_SIZE, PREFIX, SLOT_SAMPLES

Samples = NDArray[np.complex64]

GUARD = 16
BEACON = 2 * PREFIX + 3 * FFT_SIZE
SLOT_START = BEACON + GUARD
FRAME = SLOT_START + SLOT_SAMPLES + GUARD
AMPLITUDE = 0.25  # keeps I and Q within a converter's ±1
NUMBER = block_format(0.75, len(CARRIERS))  # four bytes, and a CRC
PILOTS = to_symbols(fixed_bits("beacon", 2 * len(CARRIERS)), 2)


def in_time(carriers: Complex) -> Complex:
    spectrum = np.zeros(FFT_SIZE, np.complex128)
    spectrum[CARRIERS] = carriers
    return np.fft.ifft(spectrum, norm="ortho")


PILOT_SYMBOL = in_time(PILOTS)


def with_beacon(number: int, slot: Samples) -> Samples:
    told, gap = in_time(NUMBER.encode(number.to_bytes(4, "big"))), np.zeros(GUARD)
    parts = PILOT_SYMBOL[-PREFIX:], PILOT_SYMBOL, PILOT_SYMBOL, told[-PREFIX:], told, gap, slot, gap
    return np.concatenate(parts).astype(np.complex64)


def spin(offset: float, count: int) -> Samples:
    """A frequency offset in carriers. Two short exponentials are far cheaper than one long."""
    coarse = np.exp(2j * np.pi * offset * np.arange(count // FFT_SIZE + 1))
    fine = np.exp(2j * np.pi * offset * np.arange(FFT_SIZE) / FFT_SIZE)
    return np.outer(coarse, fine).ravel()[:count].astype(np.complex64)


MARGIN = 6  # samples that `delayed` needs at each end


def delayed(samples: Samples, fraction: float) -> Samples:
    """Later by less than a sample either way, and shorter by a margin at each end."""
    lags = np.arange(-MARGIN, MARGIN + 1) - fraction
    taps = np.sinc(lags) * np.cos(np.pi / 2 * lags / (MARGIN + 1)) ** 2
    return np.convolve(samples, taps.astype(np.complex64), "valid")
