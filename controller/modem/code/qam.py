"""QPSK, 16-QAM and 64-QAM, as in 3GPP TS 38.211, section 5.1, at unit mean power.

Bits fill the symbols' most reliable places first, which is the interleaver of TS 38.212.
"""

import numpy as np
from numpy.typing import NDArray

from controller.modem.code.ldpc import Bits, Llrs

Complex = NDArray[np.complex128]
Real = NDArray[np.float64]


def _spacing(width: int) -> float:
    """Half the distance between neighbouring points."""
    return float(np.sqrt(1.5 / (2**width - 1)))


def to_symbols(bits: Bits, width: int) -> Complex:
    """[width × n] → [n], with `width` bits a symbol.

    >>> to_symbols(np.array([0, 1, 1, 0], np.uint8), 4) * 10**0.5
    array([3.-1.j])
    """
    signs = 1.0 - 2.0 * bits.reshape(width // 2, 2, -1)  # [place, I or Q, n]
    level = signs[-1]
    for place in range(1, width // 2):
        level = signs[-1 - place] * (2**place - level)
    symbols: Complex = (level[0] + 1j * level[1]) * _spacing(width)
    return symbols


def to_llrs(symbols: Complex, sinr: Real, width: int) -> Llrs:
    """[n] equalised symbols and their SINRs → [width × n], by the distance to each boundary."""
    spacing = _spacing(width)
    distances = np.empty((width // 2, 2, len(symbols)), np.float32)
    distances[0, 0], distances[0, 1] = symbols.real, symbols.imag
    for place in range(1, width // 2):
        distances[place] = spacing * 2 ** (width // 2 - place) - abs(distances[place - 1])
    distances *= (4 * spacing * sinr).astype(np.float32)
    return distances.ravel()
