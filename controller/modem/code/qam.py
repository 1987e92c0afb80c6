"""QPSK, 16-QAM and 64-QAM, as in 3GPP TS 38.211, section 5.1, at unit mean power.

Bits fill the symbols' most reliable places first, which is the interleaver of TS 38.212.
"""

import math

import numpy as np
from numpy.typing import NDArray

from controller.modem.code.ldpc import Bits, Llrs
from controller.modem.compiled import kernel

Complex = NDArray[np.complex128]
Real = NDArray[np.float64]


@kernel
def _spacing(width: int) -> float:
    """Half the distance between neighbouring points."""
    return math.sqrt(1.5 / ((1 << width) - 1))


@kernel
def to_symbols(bits: Bits, width: int) -> Complex:
    """[width × n] → [n], with `width` bits a symbol."""
    count = len(bits) // width
    # [place, I or Q, n]
    levels = np.zeros((2, count))
    signs = bits.reshape(width // 2, 2, count)
    for place in range(width // 2):
        for axis in range(2):
            for n in range(count):
                sign = 1.0 - 2.0 * signs[width // 2 - 1 - place, axis, n]
                levels[axis, n] = sign * ((1 << place) - levels[axis, n])
    symbols = np.empty(count, np.complex128)
    spacing = _spacing(width)
    for n in range(count):
        symbols[n] = complex(levels[0, n] * spacing, levels[1, n] * spacing)
    return symbols


@kernel
def to_llrs(symbols: Complex, sinr: Real, width: int) -> Llrs:
    """[n] equalised symbols and their SINRs → [width × n], by the distance to each boundary."""
    count = len(symbols)
    spacing = _spacing(width)
    llrs = np.empty((width // 2, 2, count), np.float32)
    for n in range(count):
        real = symbols[n].real
        imaginary = symbols[n].imag
        weight = 4 * spacing * sinr[n]
        for place in range(width // 2):
            llrs[place, 0, n] = real * weight
            llrs[place, 1, n] = imaginary * weight
            boundary = spacing * (1 << (width // 2 - 1 - place))
            real = boundary - abs(real)
            imaginary = boundary - abs(imaginary)
    return llrs.ravel()
